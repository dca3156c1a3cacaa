"""Ensembles and extents."""

import csv
import json
import math
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from oracle import GAUSS, assert_feasible, decaying, feature, gaussian
from scipy.optimize import brentq

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.ensemble import _sentences
from lpctorch.studies.ensembles import _usual_share
from lpctorch.studies.members import Plan

PAIR = lpc.Problem(lpc.inputs.Gaussian(np.eye(2)), -2)
CHAIN = lpc.Problem(decaying(np.arange(6)[:, None]), -6)


def planted(rows=600):
    """One very sparse source among five Gaussian ones."""
    random = np.random.default_rng(0)
    sources = np.c_[random.laplace(size=rows) ** 3 / 20, random.normal(size=(rows, 5))]
    return sources @ np.linalg.qr(random.normal(size=(6, 6)))[0]


@pytest.fixture(scope="module")
def group():
    return lpc.ensemble(CHAIN, 10, workers=1)


@pytest.mark.parametrize("within", [1e-2, 1e-4])
def test_the_extent_of_a_pairs_weight_is_that_of_the_closed_form(within):
    def excess(size):
        energy = GAUSS * (math.hypot(1, size) + math.hypot(1, (math.e**2 - 1) / size)) / math.e**2
        return energy - best.energy * (1 + within)

    best, middle = lpc.solve(PAIR, trials=1), math.sqrt(math.e**2 - 1)
    found = lpc.extent(best, lambda W, activity: W[0, 1].abs(), within, starts=2)
    low, high = brentq(excess, 1, middle), brentq(excess, middle, 9)
    assert low <= found.low < found.high <= high
    assert found.high - found.low > 0.98 * (high - low)
    for end, witness in ((found.low, found.lowest), (found.high, found.highest)):
        assert_feasible(witness.weights, PAIR)
        assert witness.objective == witness.energy <= best.energy * (1 + within)
        assert abs(witness.weights[0, 1]) == end


def test_the_smoothing_of_a_detector_does_not_close_a_narrow_extent():
    best = lpc.solve(lpc.Problem(feature(4), -6), trials=2)
    found = lpc.extent(best, lambda W, activity: activity[0], 1e-4, starts=0)
    assert found.high - found.low > 0.005 * best.energy / 4


def test_an_extent_keeps_the_users_objective_and_limits():
    at_most = {"cap": (lambda W, activity: W[1, 0].abs(), 2.6)}
    problem = lpc.Problem(PAIR.inputs, -2, objective=lambda W, a: a.sum() - 1, at_most=at_most)
    best = lpc.solve(problem, trials=1)
    found = lpc.extent(best, lambda W, activity: W[1, 0].abs(), 0.01, starts=0)
    assert 2.599 < found.high <= 2.6
    assert found.lowest.objective == pytest.approx(best.objective * 0.99, rel=1e-4)


def test_an_extent_warns_of_a_result_that_is_not_the_best():
    poor = lpc.solve(
        lpc.Problem(PAIR.inputs, -2, at_most={"a": (lambda W, a: W[0].abs(), 2)}), trials=1
    )
    poor = lpc.Result(PAIR, poor.blocks, poor.status, (), "gradient", 0)
    with pytest.warns(lpc.ConvergenceWarning, match="another search reached"):
        lpc.extent(poor, lambda W, activity: activity[0], starts=1)


def test_members_are_optimal_and_share_their_activity_but_not_their_weights(group):
    assert group.weights.shape == (10, 6, 6)
    for result, weights, energy in zip(group.results, group.weights, group.energies, strict=True):
        assert_feasible(weights, CHAIN)
        assert result.gap < 1e-3
        assert result.energy == pytest.approx(float(energy))
    assert group.spread(lambda W, activity: activity).deviation.max() < 1e-3
    assert group.spread(lambda W, activity: W[0, 1]).deviation > 0.3
    summary = group.summary()
    assert abs(summary["weight_correlation"]) < 0.3 < 0.99 < summary["overlap_correlation"]
    assert summary["reliable_outputs"] == []


@pytest.mark.parametrize("options", [{}, {"resample": True, "block": 5}])
@pytest.mark.slow
def test_just_the_output_that_carries_a_source_is_reliable(options):
    problem = lpc.Problem(lpc.inputs.Samples(planted()), -12, transient_time=2)
    found = lpc.ensemble(problem, 5, workers=1, within=0.05, **options)
    assert (found.reliability > 0.97).sum() == 1
    rows = {float(result.problem.inputs.samples.sum()) for result in found.results}
    assert len(rows) == (5 if options else 1)


def test_members_are_ranked_by_the_users_objective_and_measured_once(monkeypatch):
    problem = lpc.Problem(gaussian(4), -4, objective=lambda W, activity: 2 * activity.sum() - 1)
    measured = Mock(wraps=lpc.activity)
    monkeypatch.setattr("lpctorch.studies.ensembles.activity", measured)
    found = lpc.ensemble(problem, 2, workers=1)
    assert found.objectives.tolist() == pytest.approx((2 * found.energies - 1).tolist())
    assert measured.call_count == 2


def test_blocks_of_rows_stay_together():
    problem = lpc.Problem(lpc.inputs.Samples(rows := planted(60), center=False), -6)
    drawn = Plan(0, 10, None).problem_of(problem, 3).inputs.samples.numpy()
    numbers = (drawn[:, None] == rows).all(2).argmax(1).reshape(6, 10)
    assert (np.diff(numbers) % 60 == 1).all()
    assert len(set(numbers[:, 0])) > 1


def test_a_poor_member_stays_but_is_kept_out_of_the_summaries(group):
    objectives = group.objectives.clone()
    worst = (group.best + 1) % 10
    objectives[worst] *= 1.02
    spoilt = replace(group, objectives=objectives)
    values = spoilt.spread(lambda W, activity: W[0, 1]).values
    assert values.tolist() == np.delete(group.weights[:, 0, 1].numpy(), worst).tolist()
    assert (len(spoilt.results), spoilt.summary()["kept"]) == (10, 9)


@pytest.mark.slow
def test_modules_and_budgets_give_their_members_one_by_one(monkeypatch):
    monkeypatch.setattr("lpctorch.solver.wiring.tuning.CYCLES", 1)
    modular = lpc.ensemble(lpc.Problem(gaussian(4), -4, mask=lpc.masks.blocks(4)), 3, workers=1)
    assert modular.usage.tolist() == np.asarray(modular.problem.mask).tolist()
    learned = lpc.ensemble(lpc.Problem(gaussian(4), -4, connections=4), 3, workers=1, within=1)
    assert learned.usage.sum() == pytest.approx(4)


@pytest.mark.slow
def test_workers_change_no_member(group):
    assert lpc.ensemble(CHAIN, 10, workers=2).weights.equal(group.weights)


def test_a_killed_ensemble_goes_on_and_opens_again(group, tmp_path, monkeypatch):
    solve, asked = Plan.solve, []

    def dying(plan, first, count, problem):
        asked.append(first)
        if asked == [0, 8]:
            raise KeyboardInterrupt
        return solve(plan, first, count, problem)

    monkeypatch.setattr(Plan, "solve", dying)
    with pytest.raises(KeyboardInterrupt):
        lpc.ensemble(CHAIN, 10, workers=1, out=tmp_path)
    assert torch.load(tmp_path / "ensemble.ckpt", weights_only=True)["jobs"] == {}
    assert "problem" not in torch.load(tmp_path / "ensemble-batch0.ckpt", weights_only=True)
    with pytest.raises(lpc.InputError, match="not finished"):
        lpc.Ensemble.load(tmp_path)
    with pytest.raises(lpc.InputError, match="another problem, or seed"):
        lpc.ensemble(CHAIN, 10, seed=1, workers=1, out=tmp_path)
    lpc.ensemble(CHAIN, 10, workers=1, out=tmp_path).save(tmp_path / "copy.ckpt")
    assert asked.count(0) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"ensemble.ckpt", "copy.ckpt"}
    for path in (tmp_path, tmp_path / "copy.ckpt"):
        assert lpc.Ensemble.load(path).weights.equal(group.weights)
    assert torch.load(tmp_path / "copy.ckpt", weights_only=True)["kind"] == "ensemble"
    with pytest.raises(lpc.InputError, match=r"Open it with lpctorch\.Ensemble\.load"):
        lpc.load(tmp_path / "copy.ckpt")


def test_the_batches_of_a_deleted_ensemble_join_no_other(tmp_path):
    lpc.ensemble(PAIR, 3, seed=1, workers=1).save(tmp_path / "ensemble-batch0.ckpt")
    found = lpc.ensemble(PAIR, 3, workers=1, out=tmp_path)
    assert found.weights.equal(lpc.ensemble(PAIR, 3, workers=1).weights)


def test_the_command_names_the_reliable_output_and_writes_labelled_tables(tmp_path, capsys):
    np.savetxt(tmp_path / "x.csv", planted(), delimiter=",", header="a,b,c,d,e,=f", comments="")
    options = f"--data={tmp_path / 'x.csv'} --entropy=-12 --size=4 --within=0.05 --out={tmp_path}"
    assert main(["ensemble", *options.split()]) == 0
    said = capsys.readouterr().out
    (name,) = json.loads((tmp_path / "ensemble.json").read_text())["reliable_outputs"]
    assert f"1 reliable output: {name}." in said
    rows = list(csv.DictReader((tmp_path / "spread.csv").read_text().splitlines()))
    assert (len(rows), rows[4]["source"], rows[4]["target"]) == (30, "'=f", "a")
    assert (tmp_path / "ensemble.png").exists()
    assert main(["ensemble", "--resample", f"--out={tmp_path}"]) == 2
    assert "only recorded rows can be resampled" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("correlation", "verdict"),
    [(0.95, "agree:"), (0.85, "agree only in part"), (0.1, "are mostly accidents")],
)
def test_the_verdict_on_single_weights_follows_their_correlation(group, correlation, verdict):
    said = _sentences(group.summary() | {"weight_correlation": correlation})
    assert said[2].startswith(f"Single weights {verdict}")


def test_on_data_the_default_share_grows_until_enough_members_count():
    random = np.random.default_rng(0)
    rows = random.laplace(size=(500, 6)) @ random.normal(size=(6, 6))
    problem = lpc.Problem(lpc.inputs.Samples(rows), -6, transient_time=2)
    group = lpc.ensemble(problem, 5, workers=1)
    assert group.kept.sum() >= 3
    assert group.reliability.isfinite().all()
    for third, share in ((1.005, 0.01), (1.03, 0.03), (1.2, 0.05)):
        objectives = torch.tensor([1.3, third, 1, 1.001, 1.4], dtype=torch.float64)
        assert _usual_share(problem, objectives) == pytest.approx(share)
