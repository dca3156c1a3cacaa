"""Positive entropy, where units compete and a detector is slow."""

import numpy as np
import pytest
from oracle import PAPER, assert_feasible, evaluations, feature, gaussian, three_point_energy
from scipy.optimize import brentq

import lpctorch as lpc


def uniform_inhibition(units, entropy):
    def excess(w):
        return (units - 1) * np.log1p(-w) + np.log1p((units - 1) * w) + entropy

    return brentq(excess, 1e-9, 1 - 1e-12) * (1 - np.eye(units))


def test_a_slow_detector_is_found_and_beats_the_networks_that_detect_nothing():
    problem = lpc.Problem(lpc.inputs.Features(PAPER), 1, -0.99)
    result = lpc.solve(problem, trials=4)
    assert_feasible(result.weights, problem)
    assert result.sensitivity > 0.9
    assert result.r_min < -0.4
    assert result.energy < 0.995 * lpc.solve(problem, trials=2, start="random").energy
    assert evaluations(result) < 1500


@pytest.mark.parametrize("options", [{}, {"start": "random"}])
def test_a_high_entropy_is_reached_and_costs_no_more_than_uniform_inhibition(options):
    inputs = feature(16)
    problem, uniform = lpc.Problem(inputs, 11, -0.95), uniform_inhibition(16, 11)
    assert_feasible(uniform, problem)
    result = lpc.solve(problem, trials=1, **options)
    assert_feasible(result.weights, problem)
    assert result.energy < three_point_energy(uniform, inputs.directions.numpy())


def test_equally_correlated_units_inhibit_each_other_alike():
    result = lpc.solve(lpc.Problem(gaussian(5, 0.8), 3, -0.99), trials=2)
    assert result.weights.numpy() == pytest.approx(uniform_inhibition(5, 3), abs=1e-3)


def test_a_dense_network_is_not_advised_to_add_connections():
    with pytest.raises(lpc.SolveError, match=r"move the entropy toward 0\.$"):
        lpc.solve(lpc.Problem(gaussian(3), 1, -0.9, transient_time=1.4), trials=1)
