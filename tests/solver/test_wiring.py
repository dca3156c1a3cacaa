import csv
import io
import re

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import GAUSS, assert_feasible, decaying, evaluations, feature, gaussian, lattice
from scipy.spatial.distance import cdist

import lpctorch as lpc
from lpctorch import plots
from lpctorch.cli import main
from lpctorch.constraints.budget import Budget
from lpctorch.constraints.term import LocalModel
from lpctorch.estimator import LateralCoder
from lpctorch.runs.problems import pose
from lpctorch.solver.wiring import tuning
from lpctorch.solver.wiring.search import search_for
from lpctorch.solver.wiring.worth import Pruning
from lpctorch.training import MinibatchModule

ROWS = np.random.default_rng(0).laplace(size=(400, 6)) @ (np.eye(6) + 0.4)


@pytest.fixture(autouse=True)
def few_cycles(monkeypatch):
    monkeypatch.setattr(tuning, "CYCLES", 4)


@pytest.mark.slow
def test_the_search_is_as_good_as_the_best_of_all_pairings(monkeypatch):
    monkeypatch.undo()  # the whole search: with four cycles, about one seed in six falls short
    covariance = np.eye(4) + 0.8 * np.eye(4)[[2, 3, 0, 1]] + 0.1
    inputs, pairings = lpc.inputs.Gaussian(covariance), ([1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0])
    each = [lpc.solve(lpc.Problem(inputs, -2, mask=np.eye(4)[p]), trials=2) for p in pairings]
    result = lpc.solve(lpc.Problem(inputs, -2, connections=4))
    assert result.energy <= min(own.energy for own in each) * (1 + 1e-5)


def test_white_input_reaches_its_bound_with_one_partner_for_each_unit():
    result = lpc.solve(lpc.Problem(lpc.inputs.Gaussian(np.eye(8)), -8, connections=8))
    assert result.energy == pytest.approx(8 * GAUSS / np.e, rel=1e-5)


def test_a_search_that_gains_nothing_ends_when_its_patience_does(monkeypatch):
    monkeypatch.setattr(tuning, "CYCLES", 2 * tuning.PATIENCE)
    # Every pairing is as good as another, so the first wiring is already the best.
    search = search_for(lpc.Problem(lpc.inputs.Gaussian(np.eye(4)), -4, connections=4), trials=1)
    cycles = set()
    while not search.finished:
        search.step()
        cycles.update(map(int, re.findall(r"cycle (\d+)", search.progress)))
    assert tuning.PATIENCE <= max(cycles) < tuning.CYCLES


PROBLEMS = {
    "a feature": lambda: lpc.Problem(feature(4), -6, connections=8),
    "a tight transient": lambda: lpc.Problem(
        gaussian(4, 0.7), -4, transient_time=1.1, connections=8
    ),
    "signs": lambda: lpc.Problem(gaussian(6), -4, signs=[1, -1] * 3, connections=14),
    "data": lambda: lpc.Problem(
        lpc.inputs.Samples(ROWS[:, :4]), -4, transient_time=2, connections=8
    ),
    "modules": lambda: lpc.Problem(gaussian(8), -8, mask=lpc.masks.blocks(8), connections=14),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_a_learned_wiring_holds_the_budget_and_every_limit(name, tmp_path):
    result = lpc.solve(problem := PROBLEMS[name](), trials=1)
    assert_feasible(result.weights, problem)
    assert result.status == "converged"
    assert result.summary()["connections"] == result.weights.count_nonzero() <= problem.budget.total
    assert result.energy < 1.1 * result.sizes[0].energy
    assert (result.sizes[0].connections == problem.mask.connections) == (problem.signs is None)
    assert result.sizes[-1].energy == result.energy
    assert evaluations(result) <= 3500
    result.save(tmp_path / "a.ckpt")
    loaded = lpc.load(tmp_path / "a.ckpt")
    assert (loaded.sizes, loaded.problem.fingerprint()) == (result.sizes, problem.fingerprint())
    assert result.network(constrained=True).mask.equal(result.weights != 0)


@pytest.mark.slow
def test_a_budget_of_wire_beats_the_shortest_connections():
    points = lattice(3)
    inputs, near = decaying(points), lpc.masks.nearby(points, 1)
    result = lpc.solve(lpc.Problem(inputs, -9, wire=24, positions=points), trials=2)
    assert cdist(points, points)[result.weights != 0].sum() == result.summary()["wire"] <= 24
    assert result.energy < lpc.solve(lpc.Problem(inputs, -9, mask=near), trials=2).energy


@given(st.integers(0, 99), st.integers(1, 27))
def test_the_shortest_connections_fill_a_budget_that_they_meet_exactly(seed, pairs):
    apart = cdist(*[points := np.random.default_rng(seed).random((8, 2))] * 2)
    allowed = ~np.eye(8, dtype=bool)
    expected = allowed & (apart <= np.sort(apart[allowed])[2 * pairs - 1])
    assert (Budget("wire", apart[expected].sum(), points).shortest(allowed) == expected).all()


def test_the_penalty_has_its_gradient():
    weights, curvature = torch.rand(2, 1, 4, 4, generator=torch.Generator().manual_seed(0)).double()
    model = LocalModel.empty(weights)
    penalty = Pruning(curvature, 0.1 * curvature.mT, weights.new_ones(1))
    penalty.add_term(model, weights.requires_grad_(), None, None, None)
    torch.testing.assert_close(model.gradient, torch.autograd.grad(model.value, weights)[0])


@pytest.mark.slow
def test_a_start_within_the_budget_is_never_made_worse_and_a_larger_one_is_pruned(one_cycle):
    first = lpc.solve(lpc.Problem(feature(6), -8, -0.7, connections=16), trials=1)
    assert lpc.solve(first.problem, 1, trials=1, start=first).energy <= first.energy
    smaller = lpc.solve(lpc.Problem(feature(6), -8, -0.7, connections=10), trials=1, start=first)
    assert smaller.measures.connections <= 10


def test_a_budget_that_the_mask_fits_changes_nothing():
    plain, ample = (
        lpc.solve(lpc.Problem(gaussian(4), -4, -0.9, connections=k), trials=1) for k in (None, 12)
    )
    assert ample.weights.equal(plain.weights)


@pytest.mark.slow
def test_a_wiring_search_shows_its_progress_and_resumes_bit_for_bit():
    problem = lpc.Problem(gaussian(3), -2, -0.5, transient_time=1.5, connections=4)
    search, said = search_for(problem, trials=2), set()
    while not search.finished:
        search.step()
        said.add(search.progress.split(" ")[0])
        if search.progress.startswith("rewiring") and search.objective:
            assert_feasible(search.result().weights, problem)
        torch.save(search.state_dict(), stored := io.BytesIO())
        search = search_for(problem, trials=2)
        search.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    assert said == {"solving", "pruning", "rewiring,", ""}
    straight = lpc.solve(problem, trials=2)
    assert search.result().weights.equal(straight.weights)
    assert search.result().sizes == straight.sizes


@pytest.mark.slow
def test_too_small_a_budget_says_how_few_connections_were_reached():
    with pytest.raises(lpc.SolveError, match=r"fewest that the search reached were \d connections"):
        lpc.solve(lpc.Problem(gaussian(5), -5, connections=1), trials=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"connections": 0}, "whole number"),
        ({"connections": 2.5}, "whole number"),
        ({"wire": 3}, "needs positions"),
        ({"wire": -1, "positions": range(4)}, "above 0"),
        ({"wire": 3, "positions": range(5)}, "5 positions but 4 units"),
        ({"wire": 3, "positions": range(4), "connections": 4}, "only one"),
    ],
)
def test_bad_budgets_are_refused(options, message):
    with pytest.raises(lpc.InputError, match=message):
        lpc.Problem(gaussian(4), -4, **options)


def test_methods_with_a_fixed_wiring_refuse_a_budget():
    for method in (lpc.anneal, lpc.crosscheck, MinibatchModule):
        with pytest.raises(lpc.InputError, match=r"fixed wiring.*connections <= 8"):
            method(PROBLEMS["data"]())
    with pytest.raises(lpc.InputError, match="fixed wiring"):
        lpc.LateralNetwork(6, entropy=-6, connections=14)


@pytest.mark.filterwarnings("default::lpctorch.WiringWarning")
@pytest.mark.parametrize("header", ["", "=a,-b,c d,e"])
@pytest.mark.slow
def test_the_run_folder_holds_a_wiring_that_reads_back(header, tmp_path, capsys, one_cycle):
    np.savetxt(data := tmp_path / "x.csv", ROWS[:, :4], delimiter=",", header=header, comments="")
    options = ["fit", f"--data={data}", "--connections=3", "--entropy=-1", "--trials=1"]
    options += ["--r_min=-0.9", "--transient_time=null"]
    assert main([*options, f"--out={tmp_path}", "--trainer.max_steps=12"]) == 1
    assert torch.load(tmp_path / "last.ckpt")["solver"]["rewiring"]
    assert main(["fit", f"--ckpt_path={tmp_path}"]) == 0
    assert "the learned wiring leaves" in capsys.readouterr().err
    result, text = lpc.load(tmp_path), (tmp_path / "wiring.csv").read_text()
    again, _ = pose({"data": str(data), "mask": str(tmp_path / "wiring.csv"), "entropy": -1})
    assert (np.asarray(again.mask) == (result.weights != 0).numpy()).all()
    assert not any(line.startswith(("=", "-")) for line in text.splitlines())
    sizes = list(csv.DictReader((tmp_path / "sizes.csv").read_text().splitlines()))
    assert [float(row["energy"]) for row in sizes] == [size.energy for size in result.sizes]
    (ax,) = (each for each in plots.report(result).axes if each.get_title() == "Wiring")
    drawn = {lines.get_label()[-7:]: len(lines.get_segments()) for lines in ax.collections[:-1]}
    assert 2 * drawn["two-way"] + drawn.get("one-way", 0) == result.measures.connections


@pytest.mark.slow
def test_the_estimator_and_sweeps_learn_a_wiring(tmp_path, inline, one_cycle):
    coder = LateralCoder(r_min=-0.9, connections=6, trials=1, random_state=0).fit(ROWS[:, :4])
    assert np.count_nonzero(coder.weights_) == 6
    rows = lpc.sweep({"connections": [6, 99]}, tmp_path, units=4, r_min=-0.9, trials=1)
    found = [(row["connections"], row["achieved_connections"]) for row in rows]
    assert found == [(6, 6), (99, 12)]
