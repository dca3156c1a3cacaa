"""A fitted network on other rows: the same checks on every route, and a file to hand over."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.estimator import LateralCoder
from lpctorch.runs.folder import write_result
from lpctorch.runs.problems import pose

Samples = lpc.inputs.Samples
RANDOM = np.random.default_rng(0)
NAMES = ["Fz", "Cz", "Pz", "Oz"]
ALL = RANDOM.laplace(size=(900, 4)) @ (np.eye(4) + 0.3) * [1, 2, 9, 30] + [5, -3, 0, 40]
X = ALL[:600]
NEW = ALL[600:]
W = np.array([[0, 0.5, 0, -0.25], [-0.75, 0, 0, 0], [0, 0.125, 0, 1], [0, 0, -0.5, 0]])


def fitted(inputs):
    problem = lpc.Problem(inputs, -1)
    return lpc.Result(problem, (torch.tensor(W),), lpc.Status.CONVERGED, (), "gradient", 0)


RESULT = fitted(Samples(X, standardize=True, names=NAMES))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(Path("run"), RESULT)
    with mne.use_log_level("error"):
        yield


@pytest.fixture
def run(capfd):
    def call(line, code=0):
        with warnings.catch_warnings(action="always", category=lpc.DataWarning):
            assert main(line.split()) == code
        return capfd.readouterr()

    return call


@pytest.fixture(scope="module")
def coder():
    return LateralCoder(-1, r_min=-0.9, transient_time=None, standardize=True, trials=1).fit(X)


def raw(rows):
    return mne.io.RawArray(rows.T.copy(), mne.create_info(NAMES, 100, "eeg"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (NEW * 1e6, "times the fitted one"),
        (NEW * 1e-6, "times the fitted one|is flat"),
        (NEW + 100, "times the fitted one"),
        (NEW[:, ::-1], "times the fitted one"),
        (np.where([0, 0, 1, 0], 1e-6 * NEW, NEW), "flat in column (3|'Pz')"),
        (np.r_[NEW[:150], NEW[150:] * [1, 1, 0, 1]], "flat in column (3|'Pz')"),
    ],
)
def test_unlike_rows_get_a_warning_on_every_route(rows, message, coder, run):
    handed = lpc.PortableNetwork.load("run/network.json")
    for call in (RESULT.transform, RESULT.with_held_out, handed.transform, coder.transform):
        with pytest.warns(lpc.DataWarning, match=message):
            call(rows)
    np.save("x.npy", rows)
    for line in ("transform run --out y.npy", "analyze run", "analyze run/network.json"):
        assert "warning: the " in run(f"{line} --data x.npy").err


def test_probes_and_other_stretches_get_no_warning():
    for rows in (NEW, NEW[:30], 1e3 * np.eye(4), np.zeros(4)):
        RESULT.transform(rows)
        RESULT.with_held_out(rows)
    bursts = np.repeat(RANDOM.random((200, 4)) < 0.05, 40, axis=0) * RANDOM.poisson(3, (8000, 4))
    sparse = fitted(Samples(bursts[:6000], center=False))
    for start in range(6000, 8000, 100):
        sparse.transform(bursts[start : start + 100])


@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"center": False}])
def test_centring_and_rescaling_undo_offsets_and_units(options, run):
    result = fitted(Samples(X, names=NAMES, **options))
    expected = result.transform(X).numpy()
    assert result.transform(X + 100, recenter=True).numpy() == pytest.approx(expected)
    other = X * [1e-6, 1e-6, 1, 50] + 3
    assert result.with_held_out(other, rescale=True).held_out_energy == pytest.approx(result.energy)
    result.portable.save("n.json")
    np.save("x.npy", other)
    assert "warning" not in run("transform n.json --data x.npy --out y.npy --rescale").err
    assert np.load("y.npy") == pytest.approx(expected, abs=1e-6)


def test_bad_channels_and_projectors_are_named(in_process, run):
    raw(X).save("x_raw.fif")
    fitted(pose({"data": "x_raw.fif", "standardize": True})[0].inputs).save("r.ckpt")
    spoiled = raw(NEW)
    spoiled.info["bads"] = ["Cz"]
    with pytest.warns(lpc.DataWarning, match="needs 'Cz', which this recording marks bad"):
        RESULT.transform(spoiled)
    spoiled.save("bad_raw.fif")
    assert "needs 'Cz'" in run("transform r.ckpt --data bad_raw.fif --out y.npy").err
    epochs = mne.make_fixed_length_epochs(raw(NEW).set_eeg_reference(projection=True), 1)
    for result in (lpc.load("r.ckpt"), fitted(Samples(raw(X), standardize=True))):
        with pytest.warns(lpc.DataWarning) as caught:
            result.transform(epochs.load_data())
        assert "projector 'Average EEG reference'" in str(caught[0].message)


def test_held_out_rows_lose_their_bad_spans_and_outliers():
    gapped = raw(NEW).set_annotations(mne.Annotations(1, 0.5, "BAD_gap"))
    gapped[:, 110:140] = np.nan
    expected = RESULT.with_held_out(np.delete(NEW, np.s_[100:150], 0)).held_out_energy
    with pytest.warns(lpc.DataWarning, match="left out 50 of 300"):
        assert RESULT.with_held_out(gapped).held_out_energy == pytest.approx(expected)
    assert RESULT.transform(gapped).isnan().any(1).sum() == 30
    fitted(Samples(X, standardize=True, drop_outliers=True)).save("r.ckpt")
    railed = np.insert(NEW[:10], 7, -9999, axis=0)
    with pytest.warns(lpc.DataWarning, match="1 of 11 held-out rows as outliers: held-out row 7"):
        cleaned = lpc.load("r.ckpt").with_held_out(railed)
    assert cleaned.held_out_energy == pytest.approx(RESULT.with_held_out(NEW[:10]).held_out_energy)


def test_epochs_stay_apart_however_they_are_given(run, in_process):
    pieces = NEW.reshape(3, 100, 4)
    expected = RESULT.transform(pieces, 0.1).numpy()
    flat = pytest.approx(expected.reshape(-1, 4), abs=1e-5)
    time = np.tile(np.arange(100) / 100, 3)
    for timing in (
        {"time": time},
        {"Time (s)": np.arange(300) / 8, "epoch": np.repeat(list("a=b"), 100)},
    ):
        frame = pd.DataFrame(timing).join(pd.DataFrame(NEW, columns=NAMES))
        assert RESULT.transform(frame, 0.1).numpy() == flat
        assert RESULT.transform(frame.set_index(list(timing)), 0.1).numpy() == flat
        frame.to_csv("x.csv", index=False)
        run("transform run --data x.csv --out y.csv --step 0.1 --overwrite")
        written = pd.read_csv("y.csv").replace("'=", "=")
        assert written[NAMES].to_numpy() == flat
        assert written.drop(columns=NAMES).equals(frame.drop(columns=NAMES))
        frame.T.to_csv("x.csv", header=False)
        run("transform run --data x.csv --out z.csv --step 0.1 --overwrite --transpose")
        assert Path("z.csv").read_text() == Path("y.csv").read_text()
    for array, flag in ((pieces, ""), (pieces.swapaxes(1, 2), "--transpose")):
        np.save("x.npy", array)
        run(f"transform run --data x.npy --out y.npy --step 0.1 --overwrite {flag}")
        assert np.load("y.npy") == pytest.approx(expected)
    joined = mne.concatenate_raws([raw(piece) for piece in pieces])
    assert RESULT.transform(joined, 0.1).numpy() == flat
    joined.save("x_raw.fif")
    run("transform run --data x_raw.fif --out y.npy --step 0.1 --overwrite")
    assert np.load("y.npy") == flat


def test_times_that_are_dates_or_text_start_epochs_too(run):
    expected = RESULT.transform(NEW.reshape(3, 100, 4), 0.1).flatten(0, 1)
    elapsed = pd.to_timedelta(np.tile(np.arange(100) / 50, 3), "s")
    dates = pd.Timestamp("2020-01-31 23:00:59", tz="UTC") + elapsed
    frame = pd.DataFrame(NEW, columns=NAMES)
    assert RESULT.transform(frame.set_axis(elapsed), 0.1).allclose(expected)
    remarked = ["start", *elapsed.total_seconds()[1:]]
    unsigned = np.arange(300, dtype=np.uint32) % 100
    for time in (dates, dates.strftime("%H:%M:%S.%f"), remarked, unsigned):
        assert RESULT.transform(frame.assign(time=time), 0.1).allclose(expected)
        frame.assign(time=time).to_csv("x.csv", index=False)
        run("transform run --data x.csv --out y.npy --step 0.1 --overwrite")
        assert np.load("y.npy") == pytest.approx(expected.numpy())


def test_an_xarrays_coordinates_start_epochs():
    class Coordinate(list):
        dims = ("row",)

    class Cube:
        dims = ("row", "unit")
        indexes = MappingProxyType({"unit": NAMES})
        coords = MappingProxyType({"epoch": Coordinate(np.arange(300) // 100)})

        def __array__(self, dtype=None, copy=None):
            return NEW

    expected = RESULT.transform(NEW.reshape(3, 100, 4), 0.1).flatten(0, 1)
    assert RESULT.transform(Cube(), 0.1).allclose(expected)


def test_jitter_counters_and_spare_electrodes_start_no_epoch():
    time = np.arange(300) + RANDOM.uniform(-0.8, 0.8, 300)
    frame = pd.DataFrame(NEW, columns=NAMES)
    frame = frame.assign(time=time, sample=np.arange(300) % 64, T7=np.arange(300) % 9)
    assert RESULT.transform(frame, 0.1).equal(RESULT.transform(NEW, 0.1))


def test_analyze_gives_the_bits_of_an_infomax_fit_on_other_data(tmp_path, capsys):
    first, second = np.random.default_rng(0).normal(size=(2, 300, 3)) @ np.triu(np.ones((3, 3)))
    problem = lpc.Problem(lpc.inputs.Samples(first, False), None, -0.9, objective=lpc.Infomax())
    (result := lpc.solve(problem, trials=1)).save(tmp_path / "r.ckpt")
    np.save(tmp_path / "x.npy", second)
    assert main(["analyze", f"{tmp_path}/r.ckpt", f"--data={tmp_path}/x.npy", "--json"]) == 0
    expected = float(lpc.information(result.weights, lpc.inputs.Samples(second, False)))
    assert json.loads(capsys.readouterr().out)["bits"] == pytest.approx(expected)


def test_analyze_measures_other_data_and_simulate_refuses_it(run):
    pd.DataFrame(NEW, columns=NAMES).iloc[:, ::-1].to_csv("x.csv")
    for path in ("run", "run/network.json"):
        figures = json.loads(run(f"analyze {path} --data x.csv --json").out)
        assert figures["energy"] == pytest.approx(RESULT.with_held_out(NEW).held_out_energy)
        assert "transform --step" in run(f"simulate {path} --data x.csv", 2).err


def test_the_file_gives_the_outputs_by_its_own_formula(run):
    stored = json.loads(Path("run/network.json").read_text())
    assert stored["formula"].startswith("x = (I + W)^-1 (s - mean) / scale")
    assert (stored["names"], stored["format_version"]) == (NAMES, 1)
    signals = (NEW - stored["mean"]) / stored["scale"]
    outputs = np.linalg.solve(np.eye(4) + stored["weights"], signals.T).T
    assert RESULT.transform(NEW).numpy() == pytest.approx(outputs)
    assert Path("run/network.json").stat().st_size < 1500
    np.savetxt("d.txt", NEW[0])
    paths = ("run", "run/network.json")
    first, second = (run(f"simulate {path} --direction d.txt --eta 0").out for path in paths)
    assert first == second


def test_a_large_sparse_network_lists_its_connections(monkeypatch):
    monkeypatch.setattr("lpctorch.results.network_file.LARGEST_MATRIX", 3)
    weights = torch.tensor(W * (np.abs(W) >= 0.5))
    replace(RESULT, blocks=(weights,)).portable.save("n.json")
    assert json.loads(Path("n.json").read_text())["connections"]["from"] == [1, 0, 3, 2]
    assert lpc.PortableNetwork.load("n.json").weights.equal(weights)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer"),
        ({"scale": [1, 1, 0, 1]}, "not positive"),
        ({"mean": [0, 0, 0]}, "3 by 3"),
        ({"names": "abcd"}, "one text for each"),
        ({"weights": (-np.eye(4)[::-1]).tolist()}, "no stable steady state"),
        ({"connections": {"to": [9], "from": [0], "weight": [1]}}, "damaged"),
        ({"baseline": {"energy": 1}}, "lacks 'level'"),
    ],
)
def test_a_faulty_file_is_refused(change, message, run):
    Path("n.json").write_text(json.dumps(json.loads(Path("run/network.json").read_text()) | change))
    assert message in run("simulate n.json", 2).err
