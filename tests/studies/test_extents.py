"""Extents."""

import math

import numpy as np
import pytest
from oracle import GAUSS, assert_feasible, feature
from scipy.optimize import brentq

import lpctorch as lpc

PAIR = lpc.Problem(lpc.inputs.Gaussian(np.eye(2)), -2)


@pytest.mark.parametrize("within", [1e-2, 1e-4])
def test_the_extent_of_a_pairs_weight_is_that_of_the_closed_form(within):
    def excess(size):
        energy = GAUSS * (math.hypot(1, size) + math.hypot(1, (math.e**2 - 1) / size)) / math.e**2
        return energy - best.energy * (1 + within)

    best, middle = lpc.solve(PAIR, trials=1), math.sqrt(math.e**2 - 1)
    found = lpc.extent(best, lambda W, activity: W[0, 1].abs(), within, starts=2)
    low, high = brentq(excess, 1, middle), brentq(excess, middle, 9)
    assert low <= found.low < found.high <= high
    assert found.high - found.low > 0.98 * (high - low)
    for end, witness in ((found.low, found.lowest), (found.high, found.highest)):
        assert_feasible(witness.weights, PAIR)
        assert witness.objective == witness.energy <= best.energy * (1 + within)
        assert abs(witness.weights[0, 1]) == end


def test_the_smoothing_of_a_detector_does_not_close_a_narrow_extent():
    best = lpc.solve(lpc.Problem(feature(4), -6), trials=2)
    found = lpc.extent(best, lambda W, activity: activity[0], 1e-4, starts=0)
    assert found.high - found.low > 0.005 * best.energy / 4


def test_an_extent_keeps_the_users_objective_and_limits():
    at_most = {"cap": (lambda W, activity: W[1, 0].abs(), 2.6)}
    problem = lpc.Problem(PAIR.inputs, -2, objective=lambda W, a: a.sum() - 1, at_most=at_most)
    best = lpc.solve(problem, trials=1)
    found = lpc.extent(best, lambda W, activity: W[1, 0].abs(), 0.01, starts=0)
    assert 2.599 < found.high <= 2.6
    assert found.lowest.objective == pytest.approx(best.objective * 0.99, rel=1e-4)


def test_an_extent_warns_of_a_result_that_is_not_the_best():
    poor = lpc.solve(
        lpc.Problem(PAIR.inputs, -2, at_most={"a": (lambda W, a: W[0].abs(), 2)}), trials=1
    )
    poor = lpc.Result(PAIR, poor.blocks, poor.status, (), "gradient", 0)
    with pytest.warns(lpc.ConvergenceWarning, match="another search reached"):
        lpc.extent(poor, lambda W, activity: activity[0], starts=1)
