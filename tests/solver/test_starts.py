import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import GAUSS, assert_feasible, evaluations, feature, gaussian, paper_problem

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.masks.trees import tree_rotation
from lpctorch.runs.problems import pose


@given(st.integers(2, 70), st.integers(0, 99))
def test_the_tree_holds_a_rotation_that_spares_the_feature_and_the_hub(units, seed):
    random, hub = np.random.default_rng(seed), seed % units
    phi = random.standard_normal(units) * (random.random(units) < 0.8)
    turn, allowed = tree_rotation(phi, hub, random), np.asarray(lpc.masks.tree(units, hub))
    assert np.abs(turn[~allowed]).max() < 1e-14
    assert np.abs(turn @ phi).max() < 1e-9
    assert not turn[hub].any()
    turning, rates = (units - 2) // 2 * 2, np.linalg.svd(turn)[1]
    assert rates[turning:] == pytest.approx(0, abs=1e-9)
    assert rates[2 * (units % 2) : turning] == pytest.approx(1, abs=1e-9)
    assert allowed.sum() < 4 * units * np.log2(units)


@pytest.mark.parametrize(("units", "most"), [(30, 400), (200, 60)])
def test_a_tree_keeps_the_feature_and_most_of_its_saving(units, most):
    problem = pose({"units": units, "entropy": -2 * units, "mask": "tree"})[0]
    result = lpc.solve(problem, trials=1 if units < 100 else None)
    assert_feasible(result.weights, problem)
    undetected = (GAUSS / 0.3**0.5) ** (1 / units) - 1
    assert result.sensitivity > 0.999
    assert result.gap < 0.15 * undetected
    assert evaluations(result) <= most


@pytest.mark.slow
def test_a_tree_detects_on_the_best_of_the_units_that_can_be_its_hub():
    direction = np.random.default_rng(0).standard_normal(30)
    direction[:3] = 0.05, 0.05, 1.1  # this tree connects all three to every unit
    problem = lpc.Problem(lpc.inputs.Features(direction), -60, mask=lpc.masks.tree(30))
    result = lpc.solve(problem, trials=1)
    assert (result.measures.sensitive_units, result.sensitivity > 0.999) == ((2,), True)


@pytest.mark.slow
def test_an_odd_tree_leaves_the_saddle_of_its_still_mode():
    units = 101
    result = lpc.solve(pose({"units": units, "entropy": -2 * units, "mask": "tree"})[0])
    assert result.sensitivity > 0.98
    undetected = (GAUSS / 0.3**0.5) ** (1 / units) - 1
    assert result.gap < 0.6 * undetected
    assert evaluations(result) <= 600


@pytest.mark.slow
def test_the_mode_that_an_odd_network_cannot_rotate_becomes_its_detector():
    direction = np.array([0.1, 0.7, 0.5, -0.3, -0.2, -0.2, 0.3])
    problem = lpc.Problem(lpc.inputs.Features(direction), -12)
    result = lpc.solve(problem, trials=7)  # three of them leave that mode out
    assert_feasible(result.weights, problem)
    values, vectors = np.linalg.eig(result.weights.numpy())
    assert np.abs(vectors[:, np.abs(values.imag).argmin()]).argmax() == 1
    assert result.energy < 0.98 * min(trial.energy for trial in result.trials[:2])


@pytest.mark.parametrize("options", [{"units": 11}, {"entropy": -0.5}, {"correlation": 0.3}])
def test_a_tree_works_where_it_was_not_designed_to(options):
    problem = pose(options | {"mask": "tree", "r_min": -0.3})[0]
    assert_feasible(lpc.solve(problem, trials=1).weights, problem)


@pytest.mark.parametrize(
    "changes",
    [{"entropy": -12}, {"r_min": -0.03}, {"transient_time": 1.01}, {"mask": lpc.masks.ring(10, 8)}],
    ids=str,
)
def test_a_result_is_continued_under_other_constraints(paper_result, changes):
    problem = lpc.Problem(paper_result.problem.inputs, **{"entropy": -10} | changes)
    result = lpc.solve(problem, start=paper_result)
    assert_feasible(result.weights, problem)
    assert (len(result.trials), result.status) == (1, lpc.Status.CONVERGED)
    assert result.measures.sensitive_units == paper_result.measures.sensitive_units
    assert result.sensitivity > 0.99


@pytest.mark.parametrize("mask", [None, lpc.masks.blocks(6)], ids=str)
@pytest.mark.slow
def test_a_feasible_start_is_never_made_worse(mask):
    problem = lpc.Problem(gaussian(6, 0.7), -6, -0.4, mask)
    first = lpc.solve(problem, trials=3)
    for start in (first, first.network()):
        again = lpc.solve(problem, seed=1, start=start)
        assert again.energy <= first.energy
        assert again.status is lpc.Status.CONVERGED


def test_a_feasible_start_survives_a_search_that_fails(paper_result, monkeypatch):
    monkeypatch.setattr("lpctorch.solver.group.project", lambda w, _, entropy: (w, entropy > 0))
    with pytest.warns(lpc.ConvergenceWarning):
        result = lpc.solve(paper_problem(), start=paper_result)
    assert result.weights.equal(paper_result.weights)


def test_useless_starts_are_replaced_and_wrong_ones_refused():
    problem = lpc.Problem(feature(4), -4, -0.5, signs=[1, -1, 1, -1])
    for start in (np.zeros((4, 4)), np.full((4, 4), 3.0)):
        assert_feasible(lpc.solve(problem, start=start).weights, problem)
    with pytest.raises(lpc.InputError, match="start has 3 units"):
        lpc.solve(problem, start=np.zeros((3, 3)))
    with pytest.raises(lpc.InputError, match="is unknown"):
        lpc.solve(problem, start="run-001")


@pytest.mark.slow
def test_the_commands_start_from_a_path(paper_result, tmp_path, monkeypatch, capfd, inline):
    monkeypatch.chdir(tmp_path)
    paper_result.save("a/result.ckpt")
    np.savetxt("w.csv", paper_result.weights.numpy(), fmt="%.17g", delimiter=",")
    expected = lpc.solve(paper_problem(entropy=-12), start=paper_result)
    assert main(["fit", "--entropy=-12", "--start=a", "--out=b", "--trainer.max_steps=1"]) == 1
    assert main(["fit", "--ckpt_path=b"]) == 0
    assert lpc.load("b").weights.equal(expected.weights)
    (row,) = lpc.sweep({"entropy": [-12]}, "c", start="w.csv", workers=1)
    assert (row["energy"], row["evaluations"]) == pytest.approx(
        (expected.energy, evaluations(expected))
    )
    assert main(["fit", "--start=rnadom"]) == 2
    assert "neither a file nor a kind of start" in capfd.readouterr().err
