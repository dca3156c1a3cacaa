"""On data the transient time is limited by default, on every route, and that refuses nothing."""

import shutil

import numpy as np
import pytest
import yaml
from oracle import ROOT, assert_feasible, gaussian, transient_time

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.runs.problems import pose

RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(size=(200, 4)) @ RANDOM.normal(size=(4, 4)) * [1, 3, 10, 30]
DATA = lpc.inputs.Samples(X)
OLD = ROOT / "tests" / "fixtures" / "format4"


@pytest.mark.parametrize(("r_min", "limit"), [(-0.01, 2), (-0.1, 2), (-0.55, 4), (-0.9, 18)])
def test_the_default_follows_the_response_time(r_min, limit):
    assert lpc.Problem(DATA, -4, r_min).transient_time == pytest.approx(limit)
    assert lpc.Problem(DATA, -4, r_min, transient_time=None).transient_time is None
    assert lpc.Problem(gaussian(4), -4, r_min).transient_time is None


def test_data_does_not_ring_unless_the_limit_is_turned_off(tmp_path):
    assert transient_time(lpc.solve(lpc.Problem(DATA, -6), trials=1).weights) <= 2
    lpc.solve(lpc.Problem(DATA, -6, transient_time=None), trials=1).save(tmp_path / "result.ckpt")
    for free in (lpc.load(tmp_path), lpc.load(tmp_path, lpc.Problem(DATA, -6))):
        assert (free.problem.transient_time, transient_time(free.weights) > 4) == (None, True)


@pytest.mark.parametrize(
    ("words", "limit"),
    [([], 2), (["--transient_time", "null"], None), (["--config", "transient_time: null"], None)],
)
def test_flags_and_configs_have_the_default_and_can_turn_it_off(words, limit, tmp_path):
    np.save(tmp_path / "x.npy", X)
    for command in ("fit", "anneal", "crosscheck", "ensemble", "sweep"):
        values = parse(command, [f"--data={tmp_path / 'x.npy'}", *words])
        assert pose(values)[0].transient_time == limit


@pytest.mark.parametrize(
    "options",
    [
        {"entropy": 3, "r_min": -0.8},
        {"entropy": -0.2, "r_min": -0.8, "mask": np.eye(4)[[1, 2, 0, 3]]},
        {"entropy": -0.5, "r_min": -0.8, "signs": [-1] * 4},
        {"entropy": -20, "mask": lpc.masks.ring(4, 2)},
    ],
)
def test_the_default_leaves_room_for_other_constraints(options):
    problem = lpc.Problem(DATA, **options)
    assert_feasible(lpc.solve(problem, trials=1).weights, problem)


def test_the_default_yields_where_it_cannot_be_met_and_a_given_limit_does_not(tmp_path):
    """One weight w between two units gives T = 1 + w^2 / 4."""
    pair = lpc.inputs.Samples(X[:, :2])
    options = {"mask": [[0, 1], [0, 0]], "at_most": {"strong": (lambda W, _: -W[0, 1], -6)}}
    with pytest.warns(lpc.TransientWarning, match="limit was lifted.*transient time is 10"):
        lpc.solve(lpc.Problem(pair, 0, **options), trials=1).save(tmp_path / "result.ckpt")
    result = lpc.load(tmp_path, lpc.Problem(pair, 0, **options))
    assert (result.problem.transient_time, result.problem.has_yielded) == (None, True)
    with pytest.raises(lpc.InputError, match="another problem"):
        lpc.load(tmp_path, lpc.Problem(pair, 0, transient_time=2, **options))


def test_the_default_yields_in_a_lightning_run_and_after_its_resumption(tmp_path, monkeypatch):
    monkeypatch.setattr("lpctorch.model.problem.USUAL_TIME", 1.001)
    np.save(tmp_path / "x.npy", X[:, :3])
    np.save(tmp_path / "cycle.npy", np.roll(np.eye(3), 1, 1))
    words = ["fit", f"--data={tmp_path / 'x.npy'}", f"--mask={tmp_path / 'cycle.npy'}"]
    words += ["--entropy=-0.005", "--trials=1", f"--out={tmp_path / 'run'}"]
    assert main(words) == 0
    first = lpc.load(tmp_path / "run")
    assert first.problem.has_yielded and transient_time(first.weights) > 1.001
    assert main(["fit", f"--ckpt_path={tmp_path / 'run'}", f"--out={tmp_path / 'again'}"]) == 0
    assert lpc.load(tmp_path / "again").weights.equal(first.weights)


def test_minibatches_go_on_from_a_start_that_rings():
    from lpctorch.training import MinibatchModule

    start = lpc.solve(lpc.Problem(DATA, -6, transient_time=None), trials=1)
    assert MinibatchModule(lpc.Problem(DATA, -6)).problem.transient_time == 2
    assert MinibatchModule(lpc.Problem(DATA, -6), start=start).problem.has_yielded


@pytest.mark.filterwarnings("ignore::lpctorch.DataWarning")
@pytest.mark.parametrize("way", ["config", "ckpt_path"])
def test_a_run_from_before_these_defaults_keeps_its_meaning(way, tmp_path):
    run = shutil.copytree(OLD / "run", tmp_path / "old")
    config = yaml.safe_load((run / "config.yaml").read_text())
    assert (config["transient_time"], config["drop_outliers"]) == (None, False)
    path = run / "config.yaml" if way == "config" else run
    assert main(["fit", f"--{way}={path}", f"--data={OLD / 'data.csv'}", f"--out={tmp_path}"]) == 0
    assert lpc.load(tmp_path).problem.fingerprint() == lpc.load(run).problem.fingerprint()
    assert lpc.load(run).problem.inputs.samples.shape == (60, 4)
