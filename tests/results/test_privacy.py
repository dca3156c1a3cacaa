"""No file holds the recording unless that is asked for, and a result works without it."""

import io
import json

import numpy as np
import pytest
import torch
from oracle import gain

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.plots import report

X = np.random.default_rng(0).laplace(size=(400, 3)) @ np.triu(np.ones((3, 3))) + 5
FITTED, HELD = X[:300], X[300:]


def holds_rows(data):
    """Whether these bytes hold a fitted or a held-out row, raw or centred, in any width."""
    rows = [X[k] - shift for k in (150, 350) for shift in (0, FITTED.mean(0))]
    for dtype, size, slack in (("<f8", 8, 1e-12), ("<f4", 4, 1e-6)):
        parts = (data[k : k + (len(data) - k) // size * size] for k in range(size))
        with np.errstate(all="ignore"):
            found = np.concatenate([np.frombuffer(part, dtype) for part in parts]).astype(float)
            if any(all((np.abs(found - each) < slack).any() for each in row) for row in rows):
                return True
    return any(f"{row[0]:.10f}"[:9].encode() in data for row in rows)


def posed(rows=FITTED, **options):
    return lpc.Problem(lpc.inputs.Samples(rows), -3, **options)


@pytest.fixture(scope="module")
def fit():
    return lpc.solve(posed(), trials=1).with_held_out(HELD)


def test_a_result_has_all_its_figures_without_the_rows(fit, tmp_path):
    fit.save(path := tmp_path / "result.ckpt")
    lpc.load(path).save(path)
    assert not holds_rows(path.read_bytes())
    loaded = lpc.load(path)
    sizes = np.abs((X - FITTED.mean(0)) @ gain(loaded.weights).T).sum(1)
    assert loaded.energy == pytest.approx(sizes[:300].mean(), rel=1e-12)
    assert loaded.held_out_energy == pytest.approx(sizes[300:].mean(), rel=1e-12)
    assert loaded.summary() == fit.summary() | {
        "uniform_gain_energy": pytest.approx(np.abs(FITTED - FITTED.mean(0)).sum(1).mean() / np.e)
    }
    assert lpc.baselines(loaded) == lpc.baselines(fit)
    assert [len(each) for each in lpc.baselines(loaded).values()] == [2, 2, 2]
    assert lpc.baselines(loaded, X[:50]) == lpc.baselines(fit, X[:50])
    assert loaded.with_held_out(X[:50]).held_out_energy == pytest.approx(sizes[:50].mean())
    assert loaded.transform(X).equal(fit.transform(X))
    assert loaded.portable.baseline.stretches.equal(fit.portable.baseline.stretches)
    assert lpc.solve(posed(), start=loaded).energy <= fit.energy * (1 + 1e-12)


def test_the_report_is_the_same_without_the_rows(fit, tmp_path):
    fit.save(path := tmp_path / "result.ckpt")
    pictures = io.BytesIO(), io.BytesIO()
    for result, picture in zip((fit, lpc.load(path)), pictures, strict=True):
        (figure := report(result)).set_layout_engine("none")  # which takes most of the time
        figure.savefig(picture, format="raw", dpi=30)
    assert pictures[0].getvalue() == pictures[1].getvalue()
    drawn = {ax.get_title(): ax for ax in figure.axes}
    outputs = gain(fit.weights) @ FITTED.T
    assert np.allclose(drawn["Output correlations"].images[0].get_array(), np.corrcoef(outputs))
    assert "Other codes of this entropy" in drawn


def test_what_needs_the_rows_says_how_to_get_them(fit, tmp_path):
    fit.save(path := tmp_path / "result.ckpt")
    with pytest.raises(lpc.InputError, match=r"does not hold.*lpctorch.load\(path, problem\)"):
        lpc.solve(lpc.load(path).problem)
    again = lpc.load(path, posed())
    assert float(lpc.energy(again.weights, again.problem.inputs)) == pytest.approx(fit.energy)
    assert lpc.baselines(again) == lpc.baselines(fit)
    with pytest.raises(lpc.InputError, match="another problem"):
        lpc.load(path, posed(X))


def test_the_rows_are_kept_if_that_is_asked_for(fit, tmp_path):
    fit.save(path := tmp_path / "result.ckpt", include_data=True)
    assert holds_rows(path.read_bytes())
    assert lpc.load(path).problem.inputs.samples.equal(fit.problem.inputs.samples)
    assert lpc.baselines(lpc.load(path)) == lpc.baselines(fit)


def test_the_squared_cost_needs_only_the_stored_covariance(tmp_path):
    result = lpc.solve(posed(cost="squared"), trials=1)
    result.save(path := tmp_path / "result.ckpt")
    loaded = lpc.load(path)
    filters = gain(loaded.weights)
    exact = np.trace(filters @ np.cov(FITTED.T, bias=True) @ filters.T)
    assert float(lpc.energy(loaded.weights, loaded.problem.inputs, "squared")) == pytest.approx(
        exact
    )
    assert loaded.bound == result.bound < exact


@pytest.mark.parametrize(
    ("name", "more"),
    [("x.csv", ["--trials=1"]), ("x.npy", ["--batch_size=100", "--trainer.max_epochs=2"])],
)
def test_a_run_folder_names_its_data_and_works_without_it(name, more, tmp_path, capsys):
    data, run = tmp_path / name, tmp_path / "run"

    def write(rows):
        np.save(data, rows) if name == "x.npy" else np.savetxt(data, rows, delimiter=",")

    write(X)
    assert main(["fit", f"--data={data}", "--holdout=0.25", f"--out={run}", *more]) == 0
    assert [path.name for path in run.iterdir() if holds_rows(path.read_bytes())] == []
    assert np.allclose(lpc.load(run).problem.inputs.samples, FITTED - FITTED.mean(0))

    write(X[::-1])
    with pytest.raises(lpc.InputError, match="has changed since it was fitted"):
        lpc.load(run).problem.inputs.sample(1)
    data.unlink()
    capsys.readouterr()
    assert main(["analyze", str(run), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads((run / "summary.json").read_text())
    assert main(["simulate", str(run)]) == 0
    assert main(["crosscheck", str(run)]) == 2
    assert "is no longer there" in capsys.readouterr().err


def test_weights_come_to_the_device_of_the_inputs(fit):
    problem = posed()
    problem.inputs.device = torch.device("meta")
    assert lpc.Result.from_state(problem, fit.state()).blocks[0].is_meta
