"""Giving sources to units, against the cost's definition and an exhaustive search."""

import itertools

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import lpctorch as lpc
from lpctorch.solver.starts.arranging import SOFTENING, Prices, QuadraticCost, arrangements

PRICES = Prices(slowness=0.035, symmetry=0.04, ringing=0.3)


def mixing(n, seed):
    return 2 * np.random.default_rng(seed).standard_normal((n, n))


def quadratic(system):
    """The same cost by a Lyapunov equation, with no singular vectors."""
    n, powers = len(system), np.square(system).sum(1)
    softening = SOFTENING * abs(np.linalg.det(system)) ** (2 / n)
    part = (system + system.T) / 2 - np.eye(n)
    change = solve_continuous_lyapunov(system @ system.T + softening / 2 * np.eye(n), part)
    cost = (np.square(system.diagonal() - 1) / powers).sum()
    cost += PRICES.symmetry * np.trace(system @ system) / np.exp(np.log(powers).mean())
    return cost + PRICES.ringing * (part * change).sum()


def whole(system):
    values = np.linalg.eigvals(system).astype(complex)
    change = np.log(values / (np.maximum(values.real, 1) + 1j * values.imag))
    return quadratic(system) + PRICES.slowness * np.square(np.abs(change)).sum()


def best(sources):
    *_, (_, found) = arrangements(QuadraticCost(sources, PRICES))
    return found


@pytest.mark.parametrize("seed", range(3))
def test_the_cost_and_its_slope_give_the_change_of_a_flip_exactly(seed):
    random, sources = np.random.default_rng(seed), mixing(7, seed)
    order, signs = random.permutation(7), random.choice([-1, 1], 7)
    cost, system = QuadraticCost(sources, PRICES), sources[:, order] * signs
    expected = quadratic(system) - quadratic(sources)
    assert cost.of(system) - cost.of(sources) == pytest.approx(expected)
    slope = cost.slope(np.eye(7)[order] * signs[:, None])
    for unit in range(7):
        change = quadratic(system * np.where(np.arange(7) == unit, -1, 1)) - quadratic(system)
        assert -2 * signs[unit] * slope[unit, order[unit]] == pytest.approx(change)


@pytest.mark.parametrize(("n", "seed"), [(2, 0), (3, 1), (4, 2), (4, 3), (5, 4)])
def test_a_few_sources_get_the_best_of_all_arrangements(n, seed):
    sources = mixing(n, seed)
    every = itertools.product(
        itertools.permutations(range(n)), itertools.product([1, -1], repeat=n)
    )
    least = min(whole(sources[:, order] * signs) for order, signs in every)
    assert whole(best(sources)) == pytest.approx(least)


def test_the_order_and_signs_in_which_sources_were_found_do_not_matter():
    random, sources = np.random.default_rng(0), mixing(20, 0)
    shuffled = sources[:, random.permutation(20)] * random.choice([-1, 1], 20)
    assert np.array_equal(best(sources), best(shuffled))


@pytest.mark.filterwarnings("error")
def test_rows_of_very_different_sizes_still_give_each_source_to_one_unit():
    sources = mixing(8, 0) * np.logspace(-8, 8, 8)[:, None]
    assert np.array_equal(np.sort(np.abs(best(sources))), np.sort(np.abs(sources)))


@pytest.mark.filterwarnings("ignore:the network is slower")
@pytest.mark.slow
def test_first_trials_agree_across_seeds_and_later_ones_look_elsewhere():
    samples = np.random.default_rng(1).laplace(size=(6000, 14)) @ mixing(14, 5)
    problem = lpc.Problem(lpc.inputs.Samples(samples), -14, transient_time=None)
    first = [lpc.solve(problem, seed, trials=1).energy for seed in range(3)]
    assert max(first) / min(first) - 1 < 5e-4
    later = [lpc.solve(problem, seed, trials=2).trials[1].energy for seed in range(2)]
    assert max(later) / min(later) - 1 > 5e-4
