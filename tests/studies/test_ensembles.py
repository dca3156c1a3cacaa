"""Ensembles, their error bars and their folders."""

import csv
import json
import math
import shutil
from dataclasses import replace
from unittest.mock import Mock

import loky
import numpy as np
import pytest
import torch
from oracle import ROOT, assert_feasible, decaying, gaussian, hinge

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.ensemble import _sentences
from lpctorch.studies.ensembles import _usual_share
from lpctorch.studies.members import Plan

FIXTURES = ROOT / "tests" / "fixtures" / "format4"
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
    problem = lpc.Problem(
        lpc.inputs.Samples(planted(300), drop_outliers=None), -12, -0.9, transient_time=None
    )
    found = lpc.ensemble(problem, 3, workers=1, within=1, **options)
    assert (found.reliability > 0.97).sum() == 1
    rows = {float(result.problem.inputs.samples.sum()) for result in found.results}
    assert len(rows) == (3 if options else 1)


def test_members_are_ranked_by_the_users_objective_and_measured_once(monkeypatch):
    problem = lpc.Problem(gaussian(2), -2, objective=lambda W, activity: 2 * activity.sum() - 1)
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
def test_modules_and_budgets_give_their_members_one_by_one(one_cycle):
    modular = lpc.ensemble(lpc.Problem(gaussian(4), -4, mask=lpc.masks.blocks(4)), 2, workers=1)
    assert modular.usage.tolist() == np.asarray(modular.problem.mask).tolist()
    learned = lpc.ensemble(
        lpc.Problem(gaussian(3), -1, -0.9, connections=4), 2, workers=1, within=1
    )
    assert learned.usage.sum() == pytest.approx(4)


@pytest.fixture
def solving(monkeypatch):
    """The batches that were `asked` for. The user presses Ctrl-C, once, at that of `stop`."""
    solve = Plan.solve
    watch = Mock(asked=[], stop=None)

    def watched(plan, first, count, problem):
        if first == watch.stop:
            watch.stop = None
            raise KeyboardInterrupt
        watch.asked.append(first)
        return solve(plan, first, count, problem)

    monkeypatch.setattr(Plan, "solve", watched)
    return watch


def test_a_killed_ensemble_goes_on_and_opens_again(group, tmp_path, solving):
    solving.stop = 8
    with pytest.raises(KeyboardInterrupt):
        lpc.ensemble(CHAIN, 10, workers=1, out=tmp_path)
    with pytest.raises(lpc.InputError, match="not finished"):
        lpc.Ensemble.load(tmp_path)
    with pytest.raises(lpc.InputError, match="another problem, or seed"):
        lpc.ensemble(CHAIN, 10, seed=1, workers=1, out=tmp_path)
    lpc.ensemble(CHAIN, 10, workers=1, out=tmp_path).save(tmp_path / "copy.ckpt")
    assert solving.asked.count(0) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"ensemble.ckpt", "copy.ckpt"}
    for path in (tmp_path, tmp_path / "copy.ckpt"):
        assert lpc.Ensemble.load(path).weights.equal(group.weights)
    with pytest.raises(lpc.InputError, match="a larger ensemble"):
        lpc.ensemble(CHAIN, 8, workers=1, out=tmp_path)
    with pytest.raises(lpc.InputError, match="another problem"):
        lpc.Ensemble.load(tmp_path, PAIR)
    with pytest.raises(lpc.InputError, match=r"Open it with lpctorch\.Ensemble\.load"):
        lpc.load(tmp_path / "copy.ckpt")


def test_overwriting_loses_neither_the_old_result_nor_finished_batches(tmp_path, solving):
    old = lpc.ensemble(PAIR, 3, workers=1, out=tmp_path)
    command = f"ensemble --units=2 --correlation=0.5 --size=9 --workers=1 --out={tmp_path}".split()
    solving.asked.clear()
    solving.stop = 8
    for more, code in (([], 2), (["--overwrite", "--block=200"], 2), (["--overwrite"], 130)):
        assert main([*command, *more]) == code
        assert lpc.Ensemble.load(tmp_path).weights.equal(old.weights)
    assert main([*command, "--overwrite"]) == 0
    assert (len(lpc.Ensemble.load(tmp_path).weights), solving.asked) == (9, [0, 8, -1])


def test_a_batch_whose_workers_keep_dying_loses_no_other(tmp_path, inline, monkeypatch):
    solve = Plan.solve

    def dying(plan, first, count, problem):
        if first == 0:
            raise loky.BrokenProcessPool
        return solve(plan, first, count, problem)

    with monkeypatch.context() as patch:
        patch.setattr(Plan, "solve", dying)
        with pytest.raises(lpc.SolveError, match=r"kept dying.*members are kept in"):
            lpc.ensemble(PAIR, 9, workers=2, out=tmp_path)
    assert inline.done == 3 + 2
    assert len(list(tmp_path.glob("ensemble-batch*"))) == 2
    assert len(lpc.ensemble(PAIR, 9, workers=2, out=tmp_path).weights) == 9


def test_the_members_of_one_function_are_not_taken_for_anothers(tmp_path, solving):
    for _ in range(2):
        lpc.ensemble(hinge(3), 2, workers=1, out=tmp_path)
    assert solving.asked == [0, -1]
    assert lpc.Ensemble.load(tmp_path, hinge(3)).results[0].problem.objective.code
    with pytest.raises(lpc.InputError, match="changed"):
        lpc.Ensemble.load(tmp_path, hinge(20))
    with pytest.raises(lpc.InputError, match=r"changed.*overwrite=True"):
        lpc.ensemble(hinge(20), 2, workers=1, out=tmp_path)
    found = lpc.ensemble(hinge(20), 2, workers=1, out=tmp_path, overwrite=True)
    free = lpc.solve(lpc.Problem(found.problem.inputs, -2), trials=1)
    assert found.objectives.tolist() == pytest.approx([free.energy] * 2, rel=1e-4)


def test_an_ensemble_from_before_the_default_limit_goes_on_without_it(tmp_path, solving):
    folder = shutil.copytree(FIXTURES / "half_unlimited", tmp_path / "group")
    problem = lpc.Problem(lpc.inputs.Samples(np.random.default_rng(0).laplace(size=(40, 2))), -2)
    for _ in range(2):
        found = lpc.ensemble(problem, 9, workers=1, out=folder)
        assert (found.problem.transient_time, solving.asked) == (None, [8, -1])


def test_resampled_ensembles_of_format_4_open_and_go_on(tmp_path, solving):
    old = lpc.Ensemble.load(FIXTURES / "resampled")
    own = pytest.approx([0.69923703, 0.66014298, 0.83205211, 0.84245066])
    assert [each.energy for each in old.results] == own
    assert old.kept.tolist() == [True, False, True, True]
    old.save(tmp_path / "bare.ckpt")
    assert [each.energy for each in lpc.Ensemble.load(tmp_path / "bare.ckpt").results] == own
    problem = lpc.Problem(old.problem.inputs, -2, transient_time=2)
    for name, finished, missing in (("resampled", 4, []), ("half_resampled", 2, [2, 3])):
        folder = shutil.copytree(FIXTURES / name, tmp_path / name)
        found = lpc.ensemble(problem, 4, resample=True, workers=1, out=folder)
        assert found.weights[:finished].equal(old.weights[:finished])
        assert solving.asked == missing
    best = [lpc.solve(each.problem, trials=4).energy for each in found.results]
    above = np.divide([each.energy for each in found.results], best) - 1
    assert (found.excess.numpy() <= above + 1e-4).all()
    assert found.excess.max() == pytest.approx(above[found.excess.argmax()], abs=1e-4)


@pytest.mark.parametrize("standardize", [False, True])
def test_resampled_members_are_those_of_an_independent_bootstrap(standardize):
    """With two units the entropy fixes one weight given the other, so a scan solves each sample."""
    x = np.random.default_rng(1).exponential(size=(30, 2)) @ [[1, 1], [0, 2]]
    problem = lpc.Problem(lpc.inputs.Samples(x, standardize=standardize), -2, cost="squared")
    found = lpc.ensemble(problem, 6, resample=True, workers=1, within=0.001)
    sizes = np.geomspace(0.3, 20, 5000)
    networks = np.array([[[0, w], [(1 - math.e**2) / w, 0]] for w in np.r_[sizes, -sizes]])
    gains = np.linalg.inv(np.eye(2) + networks)
    above = []
    for result in found.results:
        inputs = result.problem.inputs
        rows = inputs.decode(inputs.samples).numpy()
        assert np.isclose(rows[:, None], x).all(2).any(1).all()
        covariance = np.corrcoef(rows.T) if standardize else np.cov(rows.T, ddof=0)
        above.append(result.energy / ((gains @ covariance) * gains).sum((1, 2)).min() - 1)
    assert found.excess.tolist() == pytest.approx(above, abs=1e-4)
    own = [each.energy for each, kept in zip(found.results, found.kept, strict=True) if kept]
    assert found.spread(lambda W, activity: activity.sum()).values.tolist() == pytest.approx(own)
    assert found.energies[found.kept].max() > 1.005 * found.energies.min()


@pytest.mark.parametrize("resample", [False, True])
def test_no_file_holds_the_rows_and_the_figures_open_without_them(resample, tmp_path, solving):
    x = np.random.default_rng(0).laplace(size=(100, 2)) @ [[1, 1], [0, 1]]
    problem = lpc.Problem(lpc.inputs.Samples(x, center=False), -2, transient_time=2)
    options = {"resample": resample, "workers": 1, "within": 0.5, "out": tmp_path}

    def leaks():
        files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        return [name for name, data in files.items() if any(row.tobytes() in data for row in x)]

    solving.stop = 2 if resample else -1
    with pytest.raises(KeyboardInterrupt):
        lpc.ensemble(problem, 3, **options)
    assert (any(tmp_path.iterdir()), leaks()) == (True, [])
    found = lpc.ensemble(problem, 3, **options)
    found.save(tmp_path / "whole.ckpt", include_data=True)
    assert leaks() == ["whole.ckpt"]

    def figures(group):
        spread = group.spread(lambda W, activity: activity).deviation
        own = [each.energy for each in group.results]
        return np.r_[own, group.reliability, spread, group.summary()["weight_correlation"]]

    bare = lpc.Ensemble.load(tmp_path)
    assert figures(bare) == pytest.approx(figures(found))
    assert bare.results[0].transform(x).shape == x.shape
    rows = found.results[1].problem.inputs.samples
    for group in lpc.Ensemble.load(tmp_path, problem), lpc.Ensemble.load(tmp_path / "whole.ckpt"):
        assert group.results[1].problem.inputs.samples.equal(rows)


def test_a_sample_with_a_constant_or_dependent_column_is_drawn_again():
    x = np.random.default_rng(0).normal(size=(20, 3))
    x[1:, 1] = 0  # one spike
    x[np.arange(20) != 2, 2] = x[np.arange(20) != 2, 0]  # a copy, but for one row
    problem = lpc.Problem(lpc.inputs.Samples(x, drop_outliers=None), -3)
    for member in range(20):
        rows = Plan(0, 1, None).problem_of(problem, member).inputs.samples
        assert np.linalg.matrix_rank(np.cov(rows.numpy().T)) == 3
    spikes = lpc.Problem(lpc.inputs.Samples(np.eye(120)[:, :24], drop_outliers=None), -3)
    with pytest.raises(lpc.InputError, match="always constant or dependent"):
        lpc.ensemble(spikes, 3, resample=True)


def test_an_ensemble_that_rings_says_so():
    problem = lpc.Problem(lpc.inputs.Gaussian(np.diag([1, 1e4])), -2)
    with pytest.warns(lpc.TransientWarning, match="2 of the 2 kept members ring"):
        lpc.ensemble(problem, 2, workers=1)


@pytest.mark.slow
def test_the_default_limit_yields_for_a_whole_ensemble_or_sweep(
    tmp_path, solving, inline, monkeypatch
):
    """One weight w between two units gives T = 1 + w^2 / 4."""
    monkeypatch.setattr("lpctorch.studies.members.ATTEMPTS", 1)
    pair = lpc.inputs.Samples(np.random.default_rng(0).laplace(size=(100, 2)))
    options = {"mask": [[0, 1], [0, 0]], "at_most": {"strong": (lambda W, _: -W[0, 1], -6)}}
    default = lpc.Problem(pair, 0, **options)
    asked = lpc.Problem(pair, 0, transient_time=2, **options)
    for batches in ([0, 0, -1], []):
        solving.asked.clear()
        with pytest.warns(lpc.TransientWarning) as said:
            found = lpc.ensemble(default, 2, workers=1, out=tmp_path)
        assert ("lifted" in str(said[0].message), solving.asked) == (True, batches)
    assert [each.transient_time for each in found.results] == pytest.approx([10, 10], rel=1e-3)
    assert lpc.Ensemble.load(tmp_path, default).results[0].problem.has_yielded
    with pytest.raises(lpc.InputError, match="another problem"):
        lpc.ensemble(asked, 2, workers=1, out=tmp_path)

    told = []
    grid = {"given": [default, asked]}
    rows = lpc.sweep(grid, tmp_path, problem=lambda given: given, trials=1, notify=told.append)
    assert [row["status"] for row in rows] == ["converged", "failed"]
    assert ["lifted" in notice for notice in told] == [True]


def test_an_absurd_size_is_refused_at_once(tmp_path):
    with pytest.raises(lpc.InputError, match="past the limit"):
        lpc.ensemble(PAIR, 10**12, out=tmp_path / "out")
    assert not any(tmp_path.iterdir())


def test_the_batches_of_a_deleted_ensemble_join_no_other(tmp_path):
    lpc.ensemble(PAIR, 3, seed=1, workers=1).save(tmp_path / "ensemble-batch0.ckpt")
    found = lpc.ensemble(PAIR, 3, workers=1, out=tmp_path)
    assert found.weights.equal(lpc.ensemble(PAIR, 3, workers=1).weights)


def test_the_command_names_the_reliable_output_and_writes_labelled_tables(tmp_path, capsys):
    np.savetxt(tmp_path / "x.csv", planted(), delimiter=",", header="a,b,c,d,e,=f", comments="")
    options = f"--data={tmp_path / 'x.csv'} --entropy=-12 --size=4 --within=0.05 --out={tmp_path}"
    options += " --r_min=-0.9"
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


@pytest.mark.filterwarnings("ignore:an informed start did")
def test_on_data_the_default_share_grows_until_enough_members_count():
    random = np.random.default_rng(0)
    rows = random.laplace(size=(500, 6)) @ random.normal(size=(6, 6))
    problem = lpc.Problem(lpc.inputs.Samples(rows), -6, transient_time=2)
    group = lpc.ensemble(problem, 5, workers=1)
    assert group.kept.sum() >= 3
    assert group.reliability.isfinite().all()
    for third, share in ((1.005, 0.01), (1.03, 0.03), (1.2, 0.05)):
        objectives = torch.tensor([1.3, third, 1, 1.001, 1.4], dtype=torch.float64)
        assert _usual_share(problem, objectives - 1) == pytest.approx(share)
