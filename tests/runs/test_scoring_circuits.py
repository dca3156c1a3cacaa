"""The cross-check of problems that the annealer cannot search."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from oracle import gaussian

import lpctorch as lpc


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("lpctorch.runs.crosscheck.DRAWS", 20_000)


def test_the_bits_of_white_noise_are_those_of_the_closed_form():
    problem = lpc.Problem(gaussian(2, 0), None, objective=lpc.Infomax(0.5, 0.4))
    found = lpc.crosscheck(problem)
    assert (found.failures, found.reference) == ((), None)
    assert found.candidate.bits == pytest.approx(math.log2(1 + 1 / (0.25 + 0.16 * 1.25)))


@pytest.mark.parametrize("cost", ["absolute", "squared"])
def test_the_codes_agree_on_data_in_tied_modules(cost):
    rows = np.random.default_rng(0).laplace(size=(100, 4)).cumsum(1) + 1
    inputs = lpc.inputs.Samples(rows, center=False, noise=0.1)
    tie = lpc.ties.by_type(["e", "i", "e", "i"], np.arange(16).reshape(4, 4))
    for goal in (None, lpc.Infomax([0, 0.1, 0.2, 0.3])):
        wiring = lpc.masks.blocks(4, 2)
        problem = lpc.Problem(inputs, None, -0.5, wiring, tie=tie, cost=cost, objective=goal)
        assert lpc.crosscheck(lpc.solve(problem, trials=1)).failures == ()


def test_a_wrong_network_fails_each_check():
    def failures(result, weights):
        wrong = replace(result, blocks=(torch.tensor(weights, dtype=torch.float64),))
        return " ".join(lpc.crosscheck(wrong).failures)

    pair = gaussian(2, 0.5)
    tied = lpc.solve(lpc.Problem(pair, None, tie=lpc.ties.symmetric(2)), trials=1)
    assert "breaks the tie" in failures(tied, [[0, 0.05], [0.0500001, 0]])
    assert "breaks the tie" not in failures(tied, [[0, 0.05], [0.05, 0]])
    assert "different score" in failures(tied, [[0, 0.05], [0.05, 0]])
    informed = lpc.solve(lpc.Problem(pair, None, objective=lpc.Infomax()), trials=1)
    assert "different information" in failures(informed, [[0, 0], [0, 0]])
    assert "entropy below -N" in failures(informed, [[0, 3], [-3, 0]])
