import io
import math
import os
import re
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import (
    GAUSS,
    PAPER,
    ROOT,
    assert_feasible,
    evaluations,
    feature,
    gaussian,
    paper_problem,
    three_point_energy,
)
from scipy.linalg import block_diag

import lpctorch as lpc
from lpctorch.constraints.spectral import Barrier
from lpctorch.masks.wiring import Mask
from lpctorch.numerics.preconditioner import SparseMetric
from lpctorch.solver.descent import schedule
from lpctorch.solver.running import following, show
from lpctorch.solver.search import Solver
from lpctorch.solver.trials import Phase


@pytest.mark.parametrize(
    ("entropy", "r_min", "printed", "most"),
    [
        (-10, -0.99999, "2.82695", 200),
        (-10, -0.1, "2.82695", 450),
        (-20, -0.1, "1.03996", 250),
        (-10, -0.01, "2.8292", 14_000),
    ],
)
@pytest.mark.slow
def test_the_papers_energies(entropy, r_min, printed, most):
    result = lpc.solve(problem := paper_problem(entropy, r_min))
    assert_feasible(result.weights, problem)
    assert f"{result.energy:.{len(printed) - 2}f}" == printed
    assert result.energy == pytest.approx(three_point_energy(result.weights, PAPER), rel=1e-11)
    assert result.status is lpc.Status.CONVERGED
    assert evaluations(result) <= most


def test_gaussian_input_reaches_the_ideal_gas_law():
    entropy = 5 * math.log(0.4 / GAUSS) - math.log(0.6**4 * 2.6) / 2
    assert lpc.solve(lpc.Problem(gaussian(5), entropy, -0.55)).energy == pytest.approx(2, rel=1e-6)


def test_two_units_match_a_search_along_their_one_free_weight():
    # det = 1 - ab is fixed, so W has one degree of freedom.
    a = np.linspace(0.05, 5, 200_001)
    b = (1 - math.e) / a
    energies = GAUSS * (np.sqrt(1 - a + a * a) + np.sqrt(1 - b + b * b)) / math.e
    found = lpc.solve(lpc.Problem(gaussian(2, 0.5), -1)).energy
    assert found == pytest.approx(energies.min(), rel=1e-7)


@pytest.mark.slow
def test_detection_emerges_from_random_starts():
    result = lpc.solve(paper_problem(), trials=120, start="random")
    energies = np.array([trial.energy for trial in result.trials])
    assert len(energies) == 120
    # A fifth of the starts find it, so the count is 24 +- 4.4, and under 10 for one seed in 7,000.
    assert 10 <= (energies < 2.82696).sum() < 60
    assert result.sensitivity > 0.9999
    assert evaluations(result) <= 120 * 250


@pytest.mark.parametrize(("units", "count", "most"), [(20, 1, 200), (100, 1, 40), (300, 5, 60)])
def test_large_networks_reach_the_bound_in_few_evaluations(units, count, most):
    result = lpc.solve(problem := lpc.Problem(feature(units, count, seed=1), -2.5 * units))
    assert_feasible(result.weights, problem)
    assert 0 <= result.gap < (1e-6 if units > 20 else 1e-4)
    assert len(set(result.measures.sensitive_units)) == count
    assert result.sensitivity > 0.999
    assert evaluations(result) <= most


@pytest.mark.slow
def test_no_trial_jams_on_its_way_to_a_very_tight_limit():
    result = lpc.solve(lpc.Problem(feature(16, seed=5), -25, -0.003), trials=4)
    assert {trial.status for trial in result.trials} == {lpc.Status.CONVERGED}


@pytest.mark.slow
def test_angled_features_get_a_unit_each():
    inputs = lpc.inputs.Features(lpc.inputs.random_directions(20, 2, np.pi / 4))
    result = lpc.solve(lpc.Problem(inputs, -40))
    assert result.energy == pytest.approx(2.0442, rel=1e-4)  # the paper's, for other features
    assert len(set(result.measures.sensitive_units)) == 2


def _with(mask, *edges):
    mask = np.array(mask)
    mask[tuple(np.array(edges).T)] = True
    return mask


AWKWARD = {
    "shallow": (feature(6), -0.01, -0.1, None),
    "zero entropy": (feature(6), 0, -0.1, None),
    "nearly the most entropy": (feature(10), 0.3, -0.1, None),
    "acyclic": (gaussian(5), 0, -0.1, np.triu(np.ones((5, 5)))),
    "one-way cycle": (feature(5), -0.1, -0.7, np.roll(np.eye(5), 1, 1)),
    "one-way random": (feature(12), -1, -0.6, lpc.masks.random(12, 3, reciprocal=False)),
    "feedforward between loops": (feature(8), -8, -0.1, _with(lpc.masks.blocks(8), (5, 0))),
    "isolated units": (feature(5), -2, -0.1, _with(np.zeros((5, 5), bool), (0, 3), (3, 0))),
    "features on the axes": (lpc.inputs.Features(np.eye(6)[:2]), -6, -0.1, None),
    "no bound": (feature(6, p0=0.2), -6, -0.1, None),
    "laplace": (feature(8, 2, distribution="laplace"), -8, -0.3, None),
    "positive total": (gaussian(8), 0.05, -0.1, lpc.masks.blocks(8)),
    "ring": (feature(12), -18, -0.1, lpc.masks.ring(12, 4)),
}


@pytest.mark.parametrize("arguments", AWKWARD.values(), ids=AWKWARD)
def test_awkward_problems_are_solved(arguments):
    result = lpc.solve(problem := lpc.Problem(*arguments), trials=2)
    assert_feasible(result.weights, problem)
    assert result.status is lpc.Status.CONVERGED
    assert result.gap is None or result.gap >= 0


@pytest.mark.parametrize("start", ["informed", "random"])
def test_a_ring_is_as_good_as_the_pairs_that_it_contains(start):
    inputs = feature(30)
    pairs = lpc.solve(lpc.Problem(inputs, -60, mask=lpc.masks.blocks(30, 15)), trials=1)
    ring = lpc.solve(lpc.Problem(inputs, -60, mask=lpc.masks.ring(30, 2)), trials=3, start=start)
    assert max(trial.energy for trial in ring.trials) < 1.001 * pairs.energy


@settings(max_examples=6)
@given(st.integers(3, 5), st.floats(-1.5, -0.05), st.floats(-0.9, -0.05), st.integers(0, 99))
@pytest.mark.slow
def test_every_step_holds_the_entropy_and_the_mask(units, depth, r_min, seed):
    allowed = np.random.default_rng(seed).random((units, units)) < 0.6
    mask = allowed | np.asarray(lpc.masks.ring(units, 2))
    problem = lpc.Problem(feature(units, seed=seed), depth * units, r_min, mask)
    solver = Solver(problem, seed, trials=2)
    while not solver.finished:
        solver.step()
        batch = solver.pool.batch
        for weights in [] if batch is None else batch.descent.point.position:
            assert np.linalg.slogdet(np.eye(units) + weights.numpy())[1] == pytest.approx(
                -problem.entropy, abs=1e-9
            )
            assert not weights.numpy()[~np.asarray(problem.mask)].any()
    assert_feasible(solver.result().weights, problem)


def test_each_module_gets_its_own_entropy():
    result = lpc.solve(lpc.Problem(feature(8), (-2, -6), mask=lpc.masks.blocks(8)), trials=2)
    volumes = [np.linalg.slogdet(np.eye(4) + block.numpy())[1] for block in result.blocks]
    assert volumes == pytest.approx([2, 6], abs=1e-9)


def test_trials_that_lag_on_a_plateau_are_stopped_early():
    result = lpc.solve(lpc.Problem(feature(20, seed=1), [-20, -20], mask=lpc.masks.blocks(20, 2)))
    assert max(trial.evaluations for trial in result.trials) <= 100


def test_a_trial_far_behind_the_leader_is_not_resolved_as_finely():
    spent = []
    for leader in (math.inf, -1.0):
        solver = Solver(lpc.Problem(feature(7, seed=1), -9), trials=1)
        solver.step()
        space = solver.pool.space_of(solver.pool.batch)
        with torch.inference_mode():
            batch = schedule.advance(space, range(2000), torch.tensor([leader]), solver.pool.batch)
        assert batch.done.all()
        spent.append(int(batch.evaluations))
    assert spent[1] < 0.6 * spent[0]


def test_a_total_entropy_is_divided_at_least_as_well_as_by_a_scan():
    covariance = np.diag([1.0, 1, 4, 4]) + 0.9 * np.eye(4)[[1, 0, 3, 2]] * [1, 1, 0, 0]
    inputs, mask = lpc.inputs.Gaussian(covariance), lpc.masks.blocks(4)
    scan = [
        lpc.solve(lpc.Problem(inputs, (share, -5 - share), mask=mask), trials=2).energy
        for share in np.linspace(-2, -1, 11)
    ]
    assert 0 < np.argmin(scan) < 10
    assert lpc.solve(lpc.Problem(inputs, -5, mask=mask)).energy <= min(scan) * (1 + 1e-7)


@pytest.mark.draws
@pytest.mark.slow
def test_many_modules_never_form_the_whole_matrix(monkeypatch, tmp_path):
    from lpctorch.cli.closing import close

    monkeypatch.setattr(Mask, "join", None)
    result = lpc.solve(lpc.Problem(feature(2000), -4000, mask=lpc.masks.blocks(2000, 100)))
    assert close(result, tmp_path, {}) == 0
    assert result.entropy == pytest.approx(-4000, abs=1e-9)
    assert evaluations(result) <= 100 * 35
    assert (tmp_path / "result.ckpt").stat().st_size < 2000**2 / 4
    assert len((tmp_path / "connections.csv").read_text().splitlines()) == 1 + 2000 * 19


def test_an_unreachable_speed_is_an_error_that_says_how_near_it_came():
    with pytest.raises(lpc.SolveError, match=r"had r_min -0\.\d+\. Lower r_min"):
        lpc.solve(lpc.Problem(feature(6), -0.1, -0.1, np.roll(np.eye(6), 1, 1)))


def test_running_out_of_budget_is_not_called_convergence(monkeypatch):
    monkeypatch.setattr("lpctorch.solver.descent.schedule.TRIAL_BUDGET", 5)
    with pytest.warns(lpc.ConvergenceWarning, match="still falling"):
        result = lpc.solve(problem := paper_problem(r_min=-0.5), trials=1)
    assert result.status is lpc.Status.UNCONVERGED
    assert_feasible(result.weights, problem)


def test_progress_shows_a_stage_and_an_energy_before_any_trial_ends(capsys):
    solver = Solver(lpc.Problem(gaussian(6, 0.8), -6), trials=1)
    with following(solver, True) as bar:
        unconnected = 6 * math.sqrt(2 / math.pi)
        assert f"building starts, energy {unconnected:.6g} at W = 0" in capsys.readouterr().err
        solver.step()
        show(bar, solver)
        assert re.search(r"0/1 trials.*(limits|left), energy 1\.\d+, 20 evaluations", str(bar))


def test_a_start_on_data_reports_its_energy_as_it_is_built_and_is_the_same_for_it():
    random = np.random.default_rng(0)
    samples = random.laplace(size=(600, 6)) @ random.standard_normal((6, 6))
    problem = lpc.Problem(lpc.inputs.Samples(samples), -6, transient_time=None)
    solver, said = Solver(problem, trials=1), []
    solver.watch(lambda: said.append(solver.progress.split(", energy ")))
    while not solver.finished:
        solver.step()
    stages, energies = [stage for stage, _ in said], [float(energy) for _, energy in said]
    assert stages[0] == "unmixing the data" and "arranging the sources, 50%" in stages
    assert min(energies) > solver.objective and energies[-1] < energies[0]
    assert solver.result().weights.equal(lpc.solve(problem, trials=1).weights)


def test_a_broken_trial_harms_no_other():
    solver = Solver(paper_problem(), trials=2)
    solver.step()
    line = solver.pool.batch.descent.line
    line.direction, line.step = line.direction.clone(), torch.ones(2, dtype=torch.float64)
    line.direction[0] = math.nan
    while not solver.finished:
        solver.step()
    assert f"{solver.result().trials[1].energy:.5f}" == "2.82695"


def test_a_seed_fixes_the_weights_and_global_state_is_untouched(paper_result):
    def state():
        return torch.get_rng_state().tolist(), torch.get_num_threads(), torch.get_default_dtype()

    before = state()
    assert lpc.solve(paper_problem()).weights.equal(paper_result.weights)
    assert not lpc.solve(paper_problem(), seed=1).weights.equal(paper_result.weights)
    assert state() == before


def test_reloading_after_every_step_changes_nothing():
    problem = lpc.Problem(feature(6), -6, -0.5, np.equal.outer(*[[0, 0, 1, 1, 1, 1]] * 2))
    solver = Solver(problem, trials=2, start="random")
    while not solver.finished:
        solver.step()
        torch.save(solver.state_dict(), stored := io.BytesIO())
        solver = Solver(problem, trials=2, start="random")
        solver.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    straight = lpc.solve(problem, trials=2, start="random")
    assert solver.result().weights.equal(straight.weights)
    assert solver.result().trials == straight.trials


def test_a_search_resumes_after_the_optimisers_fields_are_renamed():
    solver = Solver(paper_problem(), trials=2)
    solver.step()
    state = solver.state_dict()
    line = state["optimiser"]["state"]["descent"]["line"]
    line["length"] = line.pop("step")
    solver = Solver(paper_problem(), trials=2)
    solver.load_state_dict(state)
    assert solver.pool.records[0].start.equal(state["trials"][0]["weights"])
    while not solver.finished:
        solver.step()
    assert f"{solver.result().energy:.5f}" == "2.82695"


@pytest.mark.slow
def test_large_batches_survive_set_num_threads():
    # In its own process, because the call changes MKL for good.
    script = """
import re, torch, oracle, lpctorch as lpc
torch.set_num_threads(2)
problem = lpc.Problem(oracle.feature(320), -800, mask=lpc.masks.blocks(320, 2))
result = lpc.solve(problem, trials=2)
oracle.assert_feasible(result.weights, problem)
exact = oracle.three_point_energy(result.weights, problem.inputs.directions.numpy())
assert abs(result.energy / exact - 1) < 1e-10 and result.gap < 1e-3
from concurrent.futures import ThreadPoolExecutor
from lpctorch.solver.descent.threads import single_threaded
def limits():
    return set(re.findall(r"(?:num|max)_threads\\(\\) : (\\d+)", torch.__config__.parallel_info()))
with ThreadPoolExecutor(1, initializer=single_threaded) as pool:
    assert pool.submit(limits).result() == {"1"}
lpc.solve(oracle.paper_problem(), trials=1)
assert limits() == {"2"}
"""
    env = os.environ | {"OMP_WAIT_POLICY": "passive"}  # threads that spin crawl on a busy machine
    command = [sys.executable, "-c", script]
    subprocess.run(command, cwd=ROOT / "tests", env=env, check=True, timeout=300)


@pytest.mark.parametrize(("r_min", "binds"), [(-0.9, False), (-0.02, True)])
def test_the_barriers_curvature_is_modelled_only_where_it_binds(monkeypatch, r_min, binds):
    built = []

    def counted(*arguments, build=Barrier.low_rank):
        built.append(None)
        return build(*arguments)

    monkeypatch.setattr(Barrier, "low_rank", counted)
    result = lpc.solve(lpc.Problem(gaussian(5, 0.8), -3, r_min), trials=1, start="random")
    assert result.status == "converged"
    assert (result.r_min < r_min + 1e-3) == binds
    assert evaluations(result) > 2 * schedule.STALL_WINDOW  # it is never modelled in the first
    assert (len(built) > evaluations(result) / 10) == binds


def test_an_iteration_makes_few_torch_calls():
    calls = Counter()

    class Counting(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            calls[function.__name__] += 1
            return function(*arguments, **(keywords or {}))

    with Counting():
        result = lpc.solve(lpc.Problem(gaussian(5, 0.4), -3), trials=1)
    del calls["__get__"], calls["__len__"]  # attributes, which cost next to nothing
    assert 0 < calls.total() < 430 * evaluations(result)


@pytest.mark.slow
def test_a_sparse_metric_serves_several_evaluations(monkeypatch):
    built = []

    def counted(*arguments):
        built.append(None)
        return SparseMetric(*arguments)

    monkeypatch.setattr("lpctorch.solver.descent.surface.SparseMetric", counted)
    inputs = lpc.inputs.Gaussian(0.7 ** np.abs(np.subtract.outer(range(12), range(12))))
    mask = lpc.masks.overlapping(12, 3, 2)
    result = lpc.solve(lpc.Problem(inputs, -12, -0.5, mask), trials=1)
    assert result.status == "converged"
    assert 0 < len(built) < evaluations(result) / 4


def test_a_large_network_that_was_too_slow_without_barriers_goes_on_under_them():
    solver = Solver(problem := lpc.Problem(feature(48), -48, r_min=-0.002), trials=1)
    phases = []
    while not solver.finished:
        solver.step()
        phases.append(solver.pool.records[0].phase)
    assert list(dict.fromkeys(phases)) == [Phase.FREE, Phase.EXACT]
    assert_feasible(solver.result().weights, problem)


ONE_WAY = block_diag(1 - np.eye(2), np.roll(np.eye(3), 1, 1))


@pytest.mark.parametrize(
    ("mask", "signs", "entropy"),
    [(ONE_WAY, None, -5), (lpc.masks.blocks(4, 2), [1, -1, -1, -1], -2)],
    ids=["one-way", "one sign"],
)
def test_a_module_that_cannot_take_its_share_leaves_it_to_the_others(mask, signs, entropy):
    inputs = lpc.inputs.Gaussian(np.eye(len(np.asarray(mask))))
    given = lpc.solve(lpc.Problem(inputs, [entropy, 0], mask=mask, signs=signs), trials=1)
    result = lpc.solve(problem := lpc.Problem(inputs, entropy, mask=mask, signs=signs), trials=1)
    assert_feasible(result.weights, problem)
    assert result.energy <= given.energy * (1 + 1e-6)


@pytest.mark.slow
def test_autocast_changes_nothing():
    rows = np.random.default_rng(0).laplace(size=(300, 4))
    large = lpc.Problem(gaussian(48), -48, -0.5)
    for problem in (lpc.Problem(lpc.inputs.Samples(rows), -4), large):
        with torch.autocast("cpu"):
            inside = lpc.solve(problem, trials=1)
        assert inside.weights.equal(lpc.solve(problem, trials=1).weights)
