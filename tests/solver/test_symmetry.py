"""Starts favour no network over its mirror images, and an entropy of 0 is like any other."""

import numpy as np
import pytest
import torch
from oracle import assert_feasible, decaying, feature, gaussian

import lpctorch as lpc
from lpctorch.arrays import generator
from lpctorch.solver.group import module_groups
from lpctorch.solver.starts.proposals import propose

DRAWS = 200
CHAIN = decaying(np.arange(5)[:, None])


def starts(problem, rank=None):
    group = module_groups(problem)[0]
    arguments = group, group.places([0]), problem.entropy, rank
    drawn = (propose(*arguments, generator(k), (-1) ** k, False).weights for k in range(DRAWS))
    return torch.stack(list(drawn)).numpy()


def assert_centred(values):
    assert (np.abs(values.mean(0)) <= 4.5 * values.std(0) / DRAWS**0.5 + 1e-12).all()


def pfaffian(weights):
    return sum(
        sign * weights[:, 0, a] * weights[:, b, c]
        for sign, a, b, c in ((1, 1, 2, 3), (-1, 2, 1, 3), (1, 3, 1, 2))
    )


@pytest.mark.parametrize("entropy", [-2, 0.01])
@pytest.mark.parametrize("mask", [None, lpc.masks.ring(4, 2)], ids=["dense", "ring"])
@pytest.mark.parametrize("signs", [None, [1, -1, 1, -1]], ids=["free", "signs"])
def test_random_starts_are_alike_under_the_symmetries_of_their_problem(entropy, mask, signs):
    weights = starts(lpc.Problem(gaussian(4), entropy, mask=mask, signs=signs))
    for order in ([2, 1, 0, 3], [2, 3, 0, 1]):
        swapped = weights[:, order][:, :, order]
        assert_centred(weights - swapped)
        assert_centred(weights**2 - swapped**2)
        assert_centred(pfaffian(weights) - pfaffian(swapped))


def test_a_detector_turns_the_other_units_either_way():
    weights = starts(lpc.Problem(feature(4), -4), rank=0)
    assert_centred(np.sign(pfaffian(weights - weights.mT)))


def test_a_layer_starts_either_way():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        signs = [lpc.LateralNetwork(2, entropy=-2).weights[0, 1] > 0 for _ in range(40)]
    assert 10 < sum(signs) < 30


@pytest.mark.parametrize("sign", [1, -1])
def test_two_trials_reach_a_limit_that_only_one_orientation_meets(sign):
    problem = lpc.Problem(gaussian(2), -2, at_most={"side": (lambda W, a: -sign * W[0, 1], -1)})
    assert sign * lpc.solve(problem, trials=2).weights[0, 1] >= 1


@pytest.mark.parametrize("entropy", [0, 1e-12])
def test_the_least_energy_is_continuous_at_zero_entropy(entropy):
    def solved(entropy):
        return lpc.solve(lpc.Problem(CHAIN, entropy, -0.5, signs=[-1] * 5), trials=1)

    at = solved(entropy)
    assert_feasible(at.weights, at.problem)
    assert at.energy == pytest.approx(solved(0.01).energy, rel=0.004)


def test_at_zero_entropy_a_pair_of_one_sign_predicts_one_way():
    result = lpc.solve(lpc.Problem(gaussian(2, 0.6), 0, -0.5, signs=[-1, -1]), trials=1)
    assert_feasible(result.weights, result.problem)
    assert sorted(result.weights.flatten().tolist()) == pytest.approx([0, 0, 0, 0.6], abs=1e-3)
