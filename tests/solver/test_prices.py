"""A price is the slope of the least objective, as finite differences find it, or is None."""

import numpy as np
import pytest
from oracle import gaussian

import lpctorch as lpc

STEPS = {"entropy": 0.03, "r_min": 0.01, "own": 0.01}


def decay(W, activity):
    return activity.sum() + 0.01 * W.square().sum()


def equality(tolerance):
    def options(free, shift):
        target = 0.85 * free[0, 1] + shift
        limit = (lambda W, a: (W[0, 1] - target).abs(), tolerance)
        return {"objective": decay, "at_most": {"own": limit}}

    return options


def cap(free, shift):
    bound = 0.97 * free.square().sum(1).max() + shift
    return {"objective": decay, "at_most": {"own": (lambda W, a: W.square().sum(1).max(), bound)}}


def synapses(free, shift):
    return {"objective": lambda W, a: a.sum() + 0.03 * W.abs().sum()}


@pytest.mark.parametrize(
    ("seed", "kind", "known"),
    [(0, equality(1e-4), 2), (1, equality(1e-4), 1), (2, equality(1e-2), 2), (3, cap, 2),
     (4, synapses, 1)],
)  # fmt: skip
def test_prices_of_one_trial_on_a_random_problem(seed, kind, known):
    mixing = np.random.default_rng(seed).standard_normal((2 + seed % 2, 6))
    inputs = lpc.inputs.Gaussian(mixing @ mixing.T / 6)
    free = lpc.solve(lpc.Problem(inputs, -2, -0.2, objective=decay), trials=1).weights

    def solved(start, entropy=0, r_min=0, own=0):
        problem = lpc.Problem(inputs, -2 + entropy, -0.2 + r_min, **kind(free, own))
        return lpc.solve(problem, trials=1, start=start)

    result = solved(free)
    prices = {name: price for name, price in result.prices.items() if price is not None}
    assert len(prices) >= known
    for name, price in prices.items():
        up, down = (solved(result.weights, **{name: h * STEPS[name]}).objective for h in (1, -1))
        slope = (up - down) / (2 * STEPS[name])
        slope = -abs(slope) if name == "own" else slope  # a tolerance opens both ways
        assert price == pytest.approx(slope, rel=0.15, abs=3e-4), name  # as the manual states


def test_the_entropy_has_its_one_sided_price_where_the_signs_leave_it_no_room():
    """One weight is 0.6, and the other S / 0.6, so E = G (1.8 + 0.8 S) to first order."""
    result = lpc.solve(lpc.Problem(gaussian(2, 0.6), 0, -0.5, signs=[-1, -1]), trials=1)
    assert result.prices["entropy"] == pytest.approx(0.8 * (2 / np.pi) ** 0.5, rel=1e-3)
