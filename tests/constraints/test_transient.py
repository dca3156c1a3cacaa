import json
import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_feasible, evaluations, feature, gaussian, random_weights, transient_time
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lpctorch as lpc
from lpctorch import plots
from lpctorch.cli import main
from lpctorch.constraints import transient
from lpctorch.masks.wiring import Mask
from lpctorch.model.dynamics import settling
from lpctorch.reference.speed import settles_in_time
from lpctorch.solver.descent import schedule
from lpctorch.solver.descent.batch import Outcome
from lpctorch.solver.descent.space import LIMITS
from lpctorch.solver.search import Solver

SKEW = random_weights(5, size=2) - random_weights(5, size=2).T
WEIGHTS = {"generic": SKEW + random_weights(5, 1), "defective": 3 * np.eye(5, k=1), "skew": SKEW}
each_matrix = pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
RANDOM = np.random.default_rng(1)
ROWS = RANDOM.laplace(size=(600, 6)) @ RANDOM.standard_normal((6, 6))


@pytest.fixture(scope="module")
def ringing():
    with pytest.warns(lpc.TransientWarning, match="transient_time=2"):
        return lpc.solve(lpc.Problem(gaussian(10, 0.8), -10), trials=1)


@pytest.fixture(scope="module")
def limited():
    with warnings.catch_warnings(action="error"):
        return lpc.solve(lpc.Problem(gaussian(10, 0.8), -10, transient_time=1.5), trials=1)


@given(st.integers(2, 9), st.integers(0, 10**6), st.floats(0, 0.5), st.floats(0, 1))
def test_the_cheap_bound_is_never_below_the_transient_time(units, seed, size, spread):
    turn = random_weights(units, seed, size=2)
    scale = np.exp(spread * np.random.default_rng(seed).standard_normal(units))
    weights = (turn - turn.T + random_weights(units, seed + 1, size)) * scale / scale[:, None]
    stable = np.linalg.eigvals(weights).real.min() > -1
    exact = transient_time(weights) if stable else math.inf
    assert transient.time_bound(torch.tensor(weights)[None]) >= exact * (1 - 1e-12)


def test_a_large_detector_is_cleared_of_ringing_without_its_exact_measures(monkeypatch):
    monkeypatch.delattr("lpctorch.results.verdicts.ringing")
    assert transient_time(lpc.solve(lpc.Problem(feature(100), -300)).weights.numpy()) < 1.01


@each_matrix
def test_the_transient_time_is_the_integral_of_the_dynamics(weights):
    def rates(_, state):
        x = state[:-1].reshape(5, 5)
        return np.append(-x - weights @ x, 2 * np.sum(x * x) / 5)

    path = solve_ivp(rates, (0, 60), np.append(np.eye(5), 0), rtol=1e-11, atol=1e-13)
    assert lpc.measure(weights).transient_time == pytest.approx(path.y[-1, -1], rel=1e-8)


@each_matrix
def test_its_gradient_passes_gradcheck(weights):
    tensor = torch.tensor(weights, requires_grad=True)
    assert torch.autograd.gradcheck(transient.transient_time, tensor)
    transient.transient_time(tensor).backward()
    closed_form = transient.time_and_gradient(tensor.detach())[1]
    assert closed_form.numpy() == pytest.approx(tensor.grad.numpy(), rel=1e-9, abs=1e-12)


@given(st.integers(2, 9), st.floats(0.05, 0.8), st.floats(0, 4), st.integers(0, 99))
def test_both_codes_agree_with_scipy_in_any_units(units, size, decades, seed):
    scale = np.logspace(0, decades, units)
    weights = random_weights(units, seed, size) * scale[:, None] / scale
    found = lpc.measure(weights)
    if found.r_min <= -1:
        assert (found.transient_time, found.noise_tolerance) == (math.inf, 0)
        assert found.summary()["transient_time"] is None
        return
    assert found.transient_time == pytest.approx(transient_time(weights), rel=1e-7)
    gain = np.linalg.inv(np.eye(units) + weights)
    verdicts = [settles_in_time(gain, 0, units, k * found.transient_time) for k in (0.999, 1.001)]
    assert verdicts == [False, True]


@pytest.mark.slow
def test_networks_stay_stable_at_the_noise_that_they_are_said_to_tolerate(
    ringing, limited, paper_result
):
    draws = np.random.default_rng(0).standard_normal((400, 10, 10))
    for result in (ringing, limited, paper_result):
        noise = result.measures.noise_tolerance
        stable = [
            np.mean(np.linalg.eigvals(result.weights.numpy() * (1 + k * draws)).real.min(1) > -1)
            for k in (noise, 8 * noise)
        ]
        assert stable[0] >= 0.95
        assert stable[1] < 0.6


def test_the_limit_is_met_for_little_energy(ringing, limited, tmp_path):
    assert_feasible(limited.weights, limited.problem)
    assert 1.499 < limited.transient_time <= 1.5 < 5 < ringing.transient_time
    assert 1 < limited.energy / ringing.energy < 1.03
    assert evaluations(limited) <= 900
    limited.save(tmp_path / "result.ckpt")
    assert lpc.load(tmp_path).problem.transient_time == 1.5
    assert limited.problem.fingerprint() != ringing.problem.fingerprint()


def test_two_units_match_a_search_along_their_one_free_weight():
    a = np.outer([-1, 1], np.linspace(0.2, 4, 800_001)).ravel()
    b = (1 - math.e) / a
    energies = (2 / np.pi) ** 0.5 * (
        np.sqrt(1 - 3.6 * a + 4 * a * a) + np.sqrt(4 - 3.6 * b + b * b)
    )
    times = 1 + (a + b) ** 2 / (4 * math.e)  # the closed form for two units
    inputs = lpc.inputs.Gaussian([[1, 1.8], [1.8, 4]])
    found = lpc.solve(lpc.Problem(inputs, -1, transient_time=1.01), trials=2)
    assert times[energies.argmin()] > 1.02
    assert found.energy == pytest.approx(energies[times <= 1.01].min() / math.e, rel=1e-5)


def _feedforward():
    mask = np.array(lpc.masks.blocks(6))
    mask[3:, :3] = True
    return mask


AWKWARD = {
    "modules": (lpc.inputs.Samples(ROWS), -6, -0.3, lpc.masks.blocks(6)),
    "feedforward": (gaussian(6, 0.9), -6, -0.3, _feedforward()),
    "acyclic": (gaussian(5, 0.9), 0, -0.1, np.triu(np.ones((5, 5)))),
    "positive entropy": (gaussian(6, 0.9), 0.1, -0.3, None),
    "one-way": (feature(9), -0.2, -0.6, lpc.masks.random(9, 3, reciprocal=False)),
    "mixed units": (lpc.inputs.Samples(ROWS * np.logspace(-1, 1, 6)), -6, -0.3, None),
    "close features": (
        lpc.inputs.Features(lpc.inputs.random_directions(8, 3, 0.2)),
        -8,
        -0.5,
        None,
    ),
}


@pytest.mark.parametrize("arguments", AWKWARD.values(), ids=AWKWARD)
def test_the_limit_holds_in_every_module_of_awkward_problems(arguments):
    result = lpc.solve(problem := lpc.Problem(*arguments, transient_time=1.2), trials=1)
    assert_feasible(result.weights, problem)
    assert result.status is lpc.Status.CONVERGED
    assert result.transient_time == pytest.approx(transient_time(result.weights))


def test_impossible_limits_get_clear_errors():
    with pytest.raises(lpc.InputError, match="Pass more than 1"):
        lpc.Problem(gaussian(4), -4, transient_time=1)
    with pytest.raises(lpc.InputError, match=r"the most is 0\.0398"):
        lpc.Problem(gaussian(4), 0.1, -0.5, transient_time=1.01)
    inputs, cycle = lpc.inputs.Gaussian(np.diag([1, 1, 1e6])), np.roll(np.eye(3), 1, 1)
    with pytest.raises(lpc.SolveError, match=r"least transient time was 1\.\d.*standardize=True"):
        lpc.solve(lpc.Problem(inputs, -0.4, -0.9, cycle, transient_time=1.05), trials=1)


@pytest.mark.slow
def test_the_annealer_and_the_cross_check_honour_the_limit():
    problem = lpc.Problem(gaussian(3, 0.8), -3, -0.3, transient_time=1.1)
    found = lpc.crosscheck(problem, trials=3)
    assert found.failures == ()
    assert 1.099 < found.reference.transient_time <= 1.1
    assert found.reference.annealer_energy == pytest.approx(found.candidate.solver_energy, rel=1e-3)
    free = lpc.solve(lpc.Problem(gaussian(3, 0.8), -3, -0.3), trials=1)
    failures = lpc.crosscheck(replace(free, problem=problem), trials=1).failures
    assert failures == ("the network under test has a transient time above 1.1",)


@pytest.mark.slow
def test_the_commands_warn_limit_and_resume(ringing, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ringing.save("ringing.ckpt")
    assert main(["analyze", "ringing.ckpt"]) == 0
    assert "--transient_time 2" in capfd.readouterr().err
    limited = lpc.solve(lpc.Problem(gaussian(4, 0.8), -4, transient_time=1.1), trials=1)
    options = ["--units=4", "--correlation=0.8", "--transient_time=1.1", "--trials=1", "--out=a"]
    assert main(["fit", *options, "--trainer.max_steps=2"]) == 1
    assert main(["fit", "--ckpt_path=a"]) == 0
    assert lpc.load("a").weights.equal(limited.weights)
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert summary["transient_time"] == limited.transient_time == pytest.approx(1.1, rel=1e-3)


@pytest.mark.parametrize(("units", "error"), [(6, 1e-9), (210, 0.02)])
def test_the_settling_curve_follows_the_matrix_exponential(units, error):
    weights = np.triu(random_weights(units, size=4 / units**0.5))
    times, distances = settling(Mask.of(np.ones_like(weights)), [torch.tensor(weights)], 5)
    exact = np.linalg.norm(expm(-(np.eye(units) + weights) * float(times[30]))) / units**0.5
    assert distances[30].item() == pytest.approx(exact, rel=error)


def test_a_report_on_data_shows_its_filters_by_name():
    inputs = lpc.inputs.Samples(ROWS[:, :3], names=["Fz", "Cz", "Pz"])
    result = lpc.solve(lpc.Problem(inputs, -3, transient_time=2), trials=1)
    panels = {ax.get_title(): ax for ax in plots.report(result).axes}
    filters = panels["Learned filters"]
    assert [label.get_text() for label in filters.get_xticklabels()] == ["Fz", "Cz", "Pz"]
    gain = np.linalg.inv(np.eye(3) + result.weights.numpy())
    assert np.sign(filters.images[0].get_array()).tolist() == np.sign(gain).tolist()
    assert "Settling, over all inputs" in panels


@pytest.mark.slow
def test_sweeps_vary_the_limit_and_report_the_measure(tmp_path, inline):
    told, options = [], {"correlation": 0.95, "units": 6, "trials": 1, "workers": 1}
    free, held = lpc.sweep({"transient_time": [None, 1.5]}, tmp_path, notify=told.append, **options)
    assert (free["transient_time"], held["transient_time"]) == (None, 1.5)
    assert held["achieved_transient_time"] <= 1.5 < free["achieved_transient_time"]
    assert ["transient_time=2" in notice for notice in told] == [True]
    (row,) = lpc.sweep({"seed": [0]}, tmp_path, **options)
    assert row["transient_time"] == free["achieved_transient_time"]


@pytest.mark.slow
def test_trials_on_a_ringing_mixture_do_not_jam():
    random = np.random.default_rng(1)
    mixing = random.standard_normal((12, 12))
    inputs = lpc.inputs.Samples(random.laplace(size=(4000, 12)) @ mixing.T)
    assert evaluations(lpc.solve(lpc.Problem(inputs, -12, transient_time=2), trials=8)) <= 1550


def test_a_trial_that_is_stuck_outside_the_limit_gets_room_and_a_heavier_barrier():
    solver = Solver(lpc.Problem(lpc.inputs.Gaussian(0.2 * np.eye(6) + 0.8), -6, transient_time=1.5))
    solver.step()
    batch = solver.pool.batch
    with torch.inference_mode():
        batch.descent.point.figures[:, LIMITS : LIMITS + 2] = torch.tensor([0, 1.501])
        batch.stage.settings[:, 0] = -0.05
        batch.descent.line.step[0] = 1e-12
        before, everyone = batch.stage.barrier.clone(), ~batch.done
        schedule.next_stage(batch, everyone, everyone, solver.pool.space_of(batch))
    assert batch.stage.outcome[:2].tolist() == [Outcome.BLOCKED, Outcome.APPROACHING]
    assert (batch.stage.barrier / before)[:2].tolist() == pytest.approx([3, 1])
    assert batch.stage.settings[0, 0] <= -0.1 + 1e-9
