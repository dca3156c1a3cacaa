import itertools
import math
import os
import signal
import threading
import time

import numba
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_info

from lpctorch import masks
from lpctorch.errors import ConvergenceWarning, InputError, SolveError
from lpctorch.inputs import Features, Gaussian, Samples, equicorrelated, random_directions
from lpctorch.model.problem import Problem
from lpctorch.reference import anneal, compiling, score, search
from lpctorch.reference.speed import fast_enough
from lpctorch.results.result import Status
from lpctorch.runs.loading import load

GAUSS = math.sqrt(2 / math.pi)
brief = pytest.mark.filterwarnings("ignore::lpctorch.ConvergenceWarning")


def white(units):
    return Gaussian(np.eye(units))


def recordings(units, rows=200):
    random = np.random.default_rng(0)
    return random.laplace(size=(rows, units)) @ (
        np.eye(units) + 0.3 * random.random((units, units))
    )


def cycle(units):
    return np.roll(np.eye(units, dtype=bool), 1, axis=1)


def assert_feasible(result):
    problem, weights = result.problem, np.asarray(result.weights)
    assert not weights[~np.asarray(problem.mask)].any()
    assert np.linalg.eigvals(weights).real.min() >= problem.r_min
    sign, logdet = np.linalg.slogdet(np.eye(problem.units) + weights)
    assert sign == 1
    assert -logdet == pytest.approx(problem.entropy, abs=1e-9)


INPUTS = {
    "gaussian": lambda n: Gaussian(equicorrelated(n, 0.4)),
    "one three-point": lambda n: Features(random_directions(n)),
    "two three-point": lambda n: Features(random_directions(n, 2, angle=0.9), p0=0.3),
    "one laplace": lambda n: Features(random_directions(n), "laplace"),
    "two laplace": lambda n: Features(random_directions(n, 2, angle=0.9), "laplace"),
    "samples": lambda n: Samples(recordings(n)),
    "noisy samples": lambda n: Samples(recordings(n), noise=0.5),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_score_agrees_with_monte_carlo(kind):
    problem = Problem(INPUTS[kind](7), -1, mask=masks.blocks(7, 2))
    weights = 0.3 * np.random.default_rng(1).standard_normal((7, 7)) * np.asarray(problem.mask)
    found = score(problem, problem.mask.split(torch.tensor(weights, requires_grad=True)))
    system = np.eye(7) + weights
    norms = np.abs(problem.inputs.sample(200_000).numpy() @ np.linalg.inv(system).T).sum(1)
    assert found.energy == pytest.approx(norms.mean(), abs=4 * norms.std() / len(norms) ** 0.5)
    assert found.entropy == pytest.approx(-math.log(np.linalg.det(system)))
    assert found.r_min == pytest.approx(np.linalg.eigvals(weights).real.min())


@pytest.mark.parametrize("share", [1e-9, 0.04, 0.06, 0.7, 1.0])
def test_laplace_energy_agrees_with_quadrature(share):
    def mean_abs(mu, sigma):  # a Laplace variable is normal, with an exponential variance
        return GAUSS * quad(lambda u: 2 * u * math.hypot(sigma, mu * u) * math.exp(-u * u), 0, 9)[0]

    rest = math.sqrt(1 - share**2)
    problem = Problem(Features([share, rest], "laplace"), 0)
    expected = mean_abs(share, rest) + mean_abs(rest, share)
    assert score(problem, [np.zeros((2, 2))]).energy == pytest.approx(expected, rel=1e-10)


def test_noiseless_features_have_closed_forms():
    a, b = 0.6, 0.8
    pair = Problem(Features([[a, b], [-b, a]], "laplace"), 0)
    expected = math.sqrt(2) * (a * a + a * b + b * b) / (a + b)
    assert score(pair, [np.zeros((2, 2))]).energy == pytest.approx(expected, rel=1e-11)
    ten = Problem(Features(np.eye(10), p0=0.75), 0)
    assert score(ten, [np.zeros((10, 10))]).energy == pytest.approx(5, rel=1e-11)


def test_score_refuses_bad_weights():
    problem = Problem(white(2), -1)
    for block, message in [
        (np.zeros((3, 3)), "do not fit"),
        ([[0, 1], [1, 0]], "singular"),
        ([[0, math.nan], [1, 0]], "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            score(problem, [block])
    assert math.isnan(score(problem, [[[0, 2], [2, 0]]]).entropy)


def test_speed_test_agrees_with_eigenvalues():
    random = np.random.default_rng(2)
    for n, size, r_min in itertools.product((2, 5, 20), (0, 3, 1000), (-0.99999, -0.1, -1e-3)):
        draw = random.standard_normal((n, n))
        weights = size * (draw - draw.T) + random.standard_normal((n, n))
        slowest = np.linalg.eigvals(weights).real.min()
        for slack in (-2, -1e-2, -1e-6, 1e-6, 1e-2, 2):
            gain = np.linalg.inv(weights + (1 + r_min + slack - slowest) * np.eye(n))
            assert fast_enough(gain, 0, n, r_min, np.empty((2, n * n))) == (slack > 0)


def test_reaches_the_ideal_gas_law_and_fills_its_trials(tmp_path):
    covariance = equicorrelated(5, 0.4).numpy()
    result = anneal(Problem(Gaussian(covariance), -5, r_min=-0.9), trials=3)
    ideal = 5 * GAUSS * math.exp(np.linalg.slogdet(covariance)[1] / 10 - 1)
    assert ideal <= result.energy <= ideal * (1 + 1e-5)
    assert (result.method, result.status, len(result.trials)) == ("anneal", Status.CONVERGED, 3)
    for trial in result.trials:
        moves, energies = np.array(trial.history).T
        assert len(moves) == 31
        assert (np.diff(moves) > 0).all() and (np.diff(energies) <= 0).all()
        assert trial.history[-1] == (trial.evaluations, trial.energy)
    result.save(tmp_path / "result.ckpt")
    assert load(tmp_path).trials == result.trials


@pytest.mark.slow
def test_finds_a_hidden_feature():
    # The lower bound is within reach when one unit's share of the feature, times mean |a|, is E/N.
    feature, mean_abs = random_directions(6), math.sqrt(0.3)
    entropy = 6 * math.log(mean_abs * feature.abs().max()) - math.log(mean_abs * GAUSS**5)
    result = anneal(Problem(Features(feature), entropy, r_min=-0.9), trials=16)
    best = min(result.trials, key=lambda trial: trial.energy)
    assert result.sensitivity > 0.99
    assert result.gap < 2e-4
    assert best.sensitivity == pytest.approx(result.sensitivity)
    assert best.energy == pytest.approx(result.energy, rel=1e-11)


def test_a_tight_limit_is_approached_from_a_loose_one():
    result = anneal(Problem(white(6), -6, r_min=-0.02), trials=2, moves=60_000)
    assert_feasible(result)
    assert result.energy == pytest.approx(6 * GAUSS / math.e, rel=1e-4)
    assert all(trial.evaluations > 60_000 for trial in result.trials)


@pytest.mark.parametrize("entropy", [-3, -0.01, 0.1])
def test_two_units_match_a_line_search(entropy):
    covariance, product = np.array([[1, 0.5], [0.5, 2]]), -math.expm1(-entropy)

    def energy(log_weight, sign):
        weight = sign * math.exp(log_weight)
        gain = np.linalg.inv([[1, weight], [product / weight, 1]])
        return GAUSS * np.sqrt(np.diag(gain @ covariance @ gain.T)).sum()

    least = min(minimize_scalar(energy, bounds=(-9, 9), args=(sign,)).fun for sign in (1, -1))
    result = anneal(Problem(Gaussian(covariance), entropy, r_min=-0.5), trials=6)
    assert_feasible(result)
    assert result.energy == pytest.approx(least, rel=1e-6)


def test_a_total_entropy_flows_between_modules():
    inputs = Gaussian(np.diag([1.0, 1, 1, 1, 9, 9, 25]))
    mask = np.zeros((7, 7), bool)
    mask[:4, :4] = mask[4:6, 4:6] = True
    shared = anneal(Problem(inputs, -8, r_min=-0.5, mask=mask), trials=2)
    assert_feasible(shared)
    ideal = 6 * math.exp((2 * math.log(3) - 8) / 6) + 5
    assert shared.energy == pytest.approx(GAUSS * ideal, rel=1e-5)

    fixed = anneal(Problem(inputs, [-6, -2, 0], r_min=-0.5, mask=mask), trials=2)
    assert [trial.module for trial in fixed.trials] == [0, 0, 1, 1, 2]
    ideal = 4 * math.exp(-1.5) + 6 * math.exp(-1) + 5
    assert fixed.energy == pytest.approx(GAUSS * ideal, rel=1e-5)


def test_an_acyclic_mask_learns_the_regressions():
    covariance = equicorrelated(4, 0.6).numpy()
    result = anneal(Problem(Gaussian(covariance), 0, mask=np.tri(4, k=-1)), trials=1)
    assert_feasible(result)
    assert result.energy == pytest.approx(GAUSS * np.linalg.cholesky(covariance).trace(), rel=1e-5)


@brief
@pytest.mark.parametrize(
    ("mask", "entropy", "r_min"),
    [
        (cycle(3), -0.005, -0.1),
        (cycle(3), 0, -0.1),
        (cycle(4), 0.001, -0.2),
        (masks.random(7, 3, reciprocal=False), -0.02, -0.2),
        (masks.dense(5), 0.06, -0.1),
        (masks.dense(4), -48, -0.1),
        (masks.dense(5), -1e-12, -1e-6),
        (masks.ring(9, 2), -9, -0.01),
        (np.eye(3), 0, -0.1),
    ],
)
def test_awkward_requests_are_met(mask, entropy, r_min):
    problem = Problem(INPUTS["gaussian"](len(np.asarray(mask))), entropy, r_min, mask)
    assert_feasible(anneal(problem, trials=2, moves=6000))


@brief
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    units=st.integers(2, 7),
    density=st.floats(0, 1),
    depth=st.floats(0, 3),
    r_min=st.floats(-0.99999, -0.001),
    kind=st.sampled_from(sorted(INPUTS)),
    seed=st.integers(0, 1000),
)
@pytest.mark.slow
def test_any_wiring_gives_a_feasible_network(units, density, depth, r_min, kind, seed):
    mask = np.random.default_rng(seed).random((units, units)) < density
    mask[0, 1] = mask[1, 0] = True  # so that every negative entropy is within reach
    problem = Problem(INPUTS[kind](units), -depth * units, r_min, mask)
    result = anneal(problem, seed, trials=1, moves=1500)
    assert_feasible(result)
    assert score(problem, result.blocks).energy == pytest.approx(result.energy, rel=1e-9)


@brief
def test_the_scale_of_the_data_does_not_matter():
    small, large = (
        anneal(Problem(Samples(recordings(4) * scale), -4), trials=1, moves=6000)
        for scale in (2.0**-43, 2.0**20)
    )
    assert torch.equal(small.weights, large.weights)


@brief
def test_the_seed_alone_fixes_the_result(monkeypatch, capsys):
    def run(cores, seed, **options):
        monkeypatch.setattr(search, "cpu_count", lambda: cores)
        return anneal(Problem(INPUTS["one laplace"](4), -4), seed, trials=4, moves=3000, **options)

    pools = threadpool_info()
    assert run(1, 0).trials == run(3, 0).trials != run(3, 1).trials
    assert threadpool_info() == pools
    assert not capsys.readouterr().err
    run(2, 0, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("moves", [1, 600])
def test_a_short_run_is_not_called_converged(moves):
    with pytest.warns(ConvergenceWarning):
        result = anneal(Problem(INPUTS["one laplace"](8), -8), trials=2, moves=moves)
    assert_feasible(result)
    assert {trial.status for trial in result.trials} == {Status.UNCONVERGED}


def test_an_unreachable_entropy_raises():
    # On a 3-cycle the eigenvalues are cube roots, so det(I + W) is at most 1 + (2 |r*|)^3.
    with pytest.raises(SolveError, match="no trial reached"):
        anneal(Problem(white(3), -0.02, r_min=-0.1, mask=cycle(3)), trials=2)


@pytest.mark.parametrize(
    ("units", "options", "message"),
    [
        (129, {"moves": 10}, "128 in a module"),
        (100, {}, "set moves"),
        (4, {"trials": 0}, "trials"),
        (4, {"moves": 1.5}, "moves"),
        (4, {"seed": -1}, "seed"),
    ],
)
def test_refusals(units, options, message):
    with pytest.raises(InputError, match=message):
        anneal(Problem(white(units), -units), **options)


@brief
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_an_interrupt_stops_every_chain():
    problem = Problem(white(10), -10)
    anneal(problem, trials=1, moves=1)  # compiles
    threads = set(threading.enumerate())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    started = time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            anneal(problem, trials=50, moves=10**8)
    finally:
        timer.join()
        signal.signal(signal.SIGINT, handler)
    assert time.monotonic() - started < 5
    assert all(thread.daemon for thread in set(threading.enumerate()) - threads)


def test_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    double = compiling.cached(lambda x: 2 * x)
    assert double(2) == 4
    assert double.stats.cache_path is None
