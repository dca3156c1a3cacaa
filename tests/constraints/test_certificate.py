import io
import json

import numpy as np
import pytest
import torch
from oracle import assert_feasible, decaying, evaluations, feature, lattice, transient_time
from scipy.linalg import eigh

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.constraints.certificate import proved_threshold
from lpctorch.constraints.probing import estimated_time, summed_time
from lpctorch.solver.descent.certified import CertifiedSpace
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.search import Solver


def sheet(side, inputs=None, depth=1, **limits):
    points = lattice(side)
    mask = lpc.masks.nearby(points, 1.5)
    return lpc.Problem(inputs or decaying(points), -depth * side**2, mask=mask, **limits)


def recording(side, rows=1500):
    mixing = decaying(lattice(side)).covariance.numpy() * np.geomspace(1, 30, side**2)
    return lpc.inputs.Samples(np.random.default_rng(0).laplace(size=(rows, side**2)) @ mixing)


def checkerboard(side):
    return np.where(lattice(side).sum(1) % 2, 1, -1)


def somewhere(problem):
    """A module and a point of it that is nearly skew-symmetric, with a random certificate."""
    module = CertifiedSpace(ModuleGroup(problem, [0]), 0, True)
    random, wiring = np.random.default_rng(0), module.wiring
    noise = random.standard_normal((problem.units,) * 2) * (1 if problem.signs is None else 0.3)
    weights = torch.tensor(0.3 * (noise - 0.9 * noise.T))[wiring.rows, wiring.columns]
    point = module.positions(wiring.dense(weights)[None])
    point[0, 0, module.count :] = torch.tensor(random.normal(0, 0.02, wiring.pairs.shape[1]))
    return module, point


@pytest.mark.parametrize("kind", ["gaussian", "feature", "samples", "signs", "squared"])
def test_the_sparse_objective_has_the_gradient_of_its_value(kind, monkeypatch):
    monkeypatch.setattr("lpctorch.inputs.marginals.SampleMarginals.rough", torch.float64)
    inputs = {"feature": feature(169), "samples": recording(13, 400)}.get(kind)
    signs = checkerboard(13) if kind == "signs" else None
    cost = kind if kind == "squared" else "absolute"
    module, point = somewhere(sheet(13, inputs, transient_time=1.001, signs=signs, cost=cost))
    assert module.wiring.band.count == 3
    settings = torch.tensor([[-3, 0.1, 0][: len(module.limits)]])
    objective = module.surface(module.module, None, settings, torch.tensor([0.1]).double(), True)
    # In proportion, since a signed weight's barrier is steep near zero.
    step = 1e-6 * point * torch.tensor(np.random.default_rng(1).standard_normal(point.shape))
    found, ahead, behind = (objective(point + k * step) for k in (0, 1, -1))
    change = float(ahead.value - behind.value) / 2
    assert float((found.gradient * step).sum()) == pytest.approx(change, rel=1e-5)
    volumes = [torch.logdet(torch.eye(169) + module.weights(point + k * step)) for k in (1, -1)]
    change = float(volumes[0] - volumes[1]) / 2
    assert float((found.volume_gradient * step).sum()) == pytest.approx(change, rel=1e-5)


def test_the_proved_threshold_is_the_least_eigenvalue_of_its_pencil():
    module, point = somewhere(sheet(13))
    model, weights, proof = (
        module.model(point),
        module.weights(point)[0].numpy(),
        np.zeros((169,) * 2),
    )
    proof[tuple(module.wiring.pairs)] = model.certificate
    proof = np.eye(169) + proof + proof.T
    least = eigh(proof @ weights + weights.T @ proof, 2 * proof, eigvals_only=True)[0]
    assert least - 1e-5 < proved_threshold(model, module.wiring) < least
    assert least < np.linalg.eigvals(weights).real.min()


@pytest.mark.filterwarnings("ignore:400 rows are too few")
def test_the_series_gives_the_transient_time_and_probes_estimate_it():
    module, point = somewhere(sheet(16, recording(16, 400)))
    weights, exact = module.model(point).weights, transient_time(module.weights(point)[0])
    assert float(summed_time(weights, module.wiring)) == pytest.approx(exact, rel=1e-7)
    assert float(estimated_time(weights, module.wiring)[0]) == pytest.approx(exact, rel=1e-2)


UNPOLISHED = {
    "a sheet": lambda: sheet(7, transient_time=2),
    "a tight transient": lambda: sheet(7, transient_time=1.03),
    "signs": lambda: sheet(7, depth=0.5, signs=checkerboard(7)),
    "data in mixed units": lambda: sheet(7, recording(7, 500), transient_time=None),
}


def test_the_multiplier_makes_up_for_an_estimate_that_is_too_low():
    """Each stage ends where the estimate's pull is the price, and the exact T is then 5% higher."""
    limit = sheet(2, transient_time=1.05).limits[1]
    multiplier, weight, price = torch.tensor([[0], [1e-4], [0.05]]).double()
    for _ in range(20):
        at_limit, stiffness = limit.pull(multiplier, weight * 0 + 1.05, weight)
        exact = 1 + 0.05 * ((price - at_limit) / stiffness + 0.05).exp()
        multiplier = limit.next_setting(multiplier, exact, weight)[0]
    assert limit.holds(exact) and multiplier < 1


@pytest.mark.parametrize("name", UNPOLISHED)
@pytest.mark.slow
def test_the_certificate_alone_holds_every_limit_without_the_spectral_barrier(name, monkeypatch):
    monkeypatch.delattr("lpctorch.constraints.speed.Barrier")
    result = lpc.solve(problem := UNPOLISHED[name](), trials=1, polish=False)
    assert_feasible(result.weights, problem)
    assert (result.status, result.polished) == ("converged", False)
    assert result.energy < 0.95 * result.measures.uniform_gain_energy
    assert evaluations(result) <= 1200
    assert name != "a tight transient" or result.transient_time > 1.029


def test_a_network_nearer_the_limit_than_bisection_resolves_stays_certified(monkeypatch):
    # Sheets of thousands of units end that near by themselves.
    monkeypatch.setattr("lpctorch.constraints.certificate.BISECTIONS", 4)
    monkeypatch.delattr("lpctorch.constraints.speed.Barrier")
    result = lpc.solve(problem := sheet(7), trials=1, polish=False)
    assert_feasible(result.weights, problem)
    assert (result.status, result.polished) == ("converged", False)


def test_rounding_in_the_falling_barrier_adds_no_stage_before_the_polish(monkeypatch):
    barriers, surface = set(), CertifiedSpace.surface

    def noting(space, module, entropy, settings, barrier, curved):
        barriers.add(round(float(barrier), 6))
        return surface(space, module, entropy, settings, barrier, curved)

    monkeypatch.setattr(CertifiedSpace, "surface", noting)
    solver = Solver(sheet(7), trials=1)
    while not barriers or "certificate" in solver.progress:
        solver.step()
    assert barriers == {3, 0.3, 0.03}  # where 3 * 0.1 * 0.1 > 0.03


@pytest.mark.slow
def test_an_unpolished_result_says_so_and_can_be_polished_later(monkeypatch, tmp_path):
    monkeypatch.setattr("lpctorch.solver.pool.POLISH_SECONDS", 0)
    with pytest.warns(lpc.PolishWarning, match="polish=True"):
        rough = lpc.solve(problem := sheet(7, r_min=-0.5, transient_time=2), trials=1)
    rough.save(tmp_path / "rough.ckpt")
    assert "not polished" in repr(lpc.load(tmp_path / "rough.ckpt"))
    fine = lpc.solve(problem, start=rough, polish=True)
    assert_feasible(fine.weights, problem)
    assert fine.polished
    assert 0.96 < fine.energy / rough.energy < 0.995


@pytest.mark.slow
def test_the_exact_barrier_takes_over_where_the_certificate_cannot_reach():
    mask = lpc.masks.random(48, 4, reciprocal=False)
    problem = lpc.Problem(decaying(np.arange(48)[:, None]), -1, -0.3, mask)
    result = lpc.solve(problem, trials=1, polish=False)
    assert_feasible(result.weights, problem)
    assert result.polished


@pytest.mark.slow
def test_a_search_under_the_certificate_resumes_bit_for_bit():
    problem = lpc.Problem(decaying(np.arange(48)[:, None]), -48, mask=lpc.masks.ring(48, 2))
    solver, said = Solver(problem, trials=1), set()
    while not solver.finished:
        solver.step()
        said.add("certificate" in solver.progress)
        torch.save(solver.state_dict(), stored := io.BytesIO())
        solver = Solver(problem, trials=1)
        solver.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    assert said == {True, False}
    assert solver.result().weights.equal(lpc.solve(problem, trials=1).weights)


def test_the_command_line_skips_the_polish_and_says_so(tmp_path, capsys):
    options = "--units 48 --correlation 0.5 --mask ring --trials 1 --polish false"
    assert main(["fit", *options.split(), f"--out={tmp_path}"]) == 0
    assert "--polish" in capsys.readouterr().out
    assert json.loads((tmp_path / "summary.json").read_text())["polished"] is False


def test_an_island_does_not_make_the_large_module_be_solved_again(monkeypatch):
    monkeypatch.setattr("lpctorch.solver.division.MOST_DIVISIONS", 1)
    points = np.vstack([lattice(7), [[30, 0], [30, 1], [31, 0]]])
    problem = lpc.Problem(decaying(points), -len(points), -0.3, mask=lpc.masks.nearby(points, 1.5))
    result = lpc.solve(problem, trials=1, polish=False)
    assert_feasible(result.weights, problem)
    modules = [trial.module for trial in result.trials]
    assert modules.count(0) == 1 < modules.count(1)
