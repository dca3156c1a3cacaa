import numpy as np
import pytest
from oracle import PAPER, gain, published
from scipy.linalg import expm, solve_continuous_lyapunov

import lpctorch as lpc


def exact(weights, signal, time):
    steady = gain(weights) @ signal
    return steady - expm(-(np.eye(len(weights)) + weights) * time) @ steady


def test_the_fast_network_follows_the_papers_rule_at_the_papers_step():
    weights = published("fast_n10")
    response, state = lpc.simulate(weights, PAPER), np.zeros(10)
    for _ in range(round(float(response.times[100]) / 1e-3)):
        state = np.exp(-1e-3) * state + (1 - np.exp(-1e-3)) * (PAPER - weights @ state)
    assert response.states[100].numpy() == pytest.approx(state, abs=1e-12)
    assert 3 < response.settling_time < 5


@pytest.mark.parametrize(
    "weights",
    [
        published("fast_n10"),
        published("slow_n10"),
        np.array([[-0.99, 30], [-30, -0.99]]),  # the paper's step would diverge
        np.eye(3, k=1),  # defective
    ],
    ids=["fast", "slow", "ringing", "jordan"],
)
def test_responses_match_the_matrix_exponential(weights):
    signal = PAPER[: len(weights)]
    response = lpc.simulate(weights, signal, duration=150)
    for point in np.geomspace(1, len(response.times) - 1, 20).astype(int):
        error = response.states[point].numpy() - exact(
            weights, signal, float(response.times[point])
        )
        assert np.linalg.norm(error) < 0.01 * float(response.steady_state.norm())


def test_settling_time_and_frequency_of_a_rotation():
    response = lpc.simulate([[0, 3], [-3, 0]], [1, 0])
    assert response.frequency == pytest.approx(3)
    assert response.settling_time == pytest.approx(np.log(50), rel=0.01)
    assert lpc.simulate([[0, 3], [-3, 0]], [1, 0], duration=2).settling_time is None


def test_two_modes_that_cancel_do_not_hide_the_one_that_rings():
    weights = [[0, 0.5, 0, 0], [1e-6, 0, 0, 0], [0, 0, 0, 12], [0, 0, -12, 0]]
    assert lpc.simulate(weights, [0, 0.1, 12, 0]).frequency == pytest.approx(12)


def test_the_slow_network_rings_at_the_papers_frequency():
    assert lpc.simulate(published("slow_n10"), PAPER).frequency == pytest.approx(2.73, abs=0.01)


def test_noise_has_the_stationary_variance():
    weights = published("fast_n10")
    quiet, noisy = (lpc.simulate(weights, PAPER, duration=400, noise=eta) for eta in (0, 2))
    covariance = solve_continuous_lyapunov(np.eye(10) + weights, 4 * 1e-3 / 10 * np.eye(10))
    assert (noisy.states - quiet.states).var(0).sum() == pytest.approx(covariance.trace(), rel=0.08)


def test_an_unstable_network_is_refused():
    with pytest.raises(lpc.InputError, match="never settles"):
        lpc.simulate([[0, 2], [2, 0]], [1, 0])
