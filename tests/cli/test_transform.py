"""A fitted network's outputs: in time, and from one file to another."""

import shutil
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
import torch
from oracle import gain
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lpctorch as lpc
from lpctorch.cli import main

RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(size=(200, 5)) @ (np.eye(5) + 0.3) + 3
NAMES = ["Fz", "=1+1", "µ, left", "C3", "C4"]
FRAME = pd.DataFrame(X, columns=NAMES)
# A pair that rings, and a chain, whose W has no basis of eigenvectors.
W = np.zeros((5, 5))
W[[0, 3, 2, 4], [3, 0, 1, 2]] = 4, -3, 2, -1.5


def network(names=NAMES, cost="absolute"):
    inputs = lpc.inputs.Samples(X, standardize=True, names=names)
    problem = lpc.Problem(inputs, -1, mask=W != 0, cost=cost)
    blocks = problem.mask.split(torch.tensor(W))
    return lpc.Result(problem, blocks, lpc.Status.CONVERGED, (), "gradient", 0)


RESULT = network()
SIGNALS = (X - X.mean(0)) / X.std(0)
STEADY = SIGNALS @ gain(W).T


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lpctorch.results.portable.CELLS", 5 * 64)
    RESULT.save("run/result.ckpt")


@pytest.fixture
def run(capfd):
    def call(line, code=0):
        assert main(["transform", "run", *line.split()]) == code
        return "".join(capfd.readouterr())

    return call


def integrated(signals, step):
    states = [gain(W) @ signals[0]]
    for s in signals[1:]:
        path = solve_ivp(
            lambda _, x, s=s: s - x - W @ x, (0, step), states[-1], "DOP853", rtol=1e-11, atol=1e-12
        )
        states.append(path.y[:, -1])
    return np.array(states)


@pytest.mark.parametrize("step", [1e-3, 0.2, 3])
def test_rows_in_time_match_direct_integration(step, monkeypatch):
    monkeypatch.setattr("lpctorch.model.dynamics.SCANNED", 13)
    expected = integrated(SIGNALS[:30], step)
    assert RESULT.transform(X[:30], step).numpy() == pytest.approx(expected, abs=1e-8)


def test_a_long_sequence_through_one_module_follows_the_recurrence():
    weights = 0.3 * RANDOM.standard_normal((5, 5)) * (1 - np.eye(5))
    problem = lpc.Problem(RESULT.problem.inputs, -1)
    dense = replace(RESULT, problem=problem, blocks=(torch.tensor(weights),))
    steady, decay = (
        np.tile(SIGNALS, (25, 1)) @ gain(weights).T,
        expm(-0.002 * (np.eye(5) + weights)),
    )
    expected = list(accumulate(steady, lambda x, u: u + decay @ (x - u)))
    assert np.abs(dense.transform(np.tile(X, (25, 1)), 0.002).numpy() - expected).max() < 1e-12


def test_the_limits_of_the_step():
    assert RESULT.transform(X, 1e300).numpy() == pytest.approx(STEADY)
    assert RESULT.transform(X, 1e-15).numpy() == pytest.approx(np.tile(STEADY[0], (200, 1)))
    assert RESULT.transform(X[7], 0.1).numpy() == pytest.approx(STEADY[7])
    for step in (0, -1, np.nan):
        with pytest.raises(lpc.InputError, match="step is"):
            RESULT.transform(X, step)


def test_each_sequence_and_each_epoch_starts_afresh():
    pieces = X.reshape(4, 50, 5)
    expected = torch.stack([RESULT.transform(piece, 0.1) for piece in pieces])
    assert RESULT.transform(pieces, 0.1).allclose(expected)
    info = mne.create_info(NAMES, 100, "eeg")
    epochs = mne.EpochsArray(pieces.transpose(0, 2, 1), info, verbose=False)
    assert RESULT.transform(epochs, 0.1).allclose(expected.flatten(0, 1))


def test_the_command_matches_names_and_keeps_them_text(run):
    FRAME.iloc[:, ::-1].assign(site="Bern").to_csv("x.csv")
    assert f"{np.abs(STEADY).sum(1).mean():.6g}" in run("--data x.csv --out y.csv")
    written = pd.read_csv("y.csv")
    assert written.to_numpy() == pytest.approx(STEADY, rel=1e-12)
    assert list(written) == ["Fz", "'=1+1", *NAMES[2:]]

    FRAME.rename(columns={"C3": "c3"}).to_csv("x.csv", index=False)
    assert "lacks or repeats 'C3'" in run("--data x.csv --out y.npy", 2)
    run("--data x.csv --out y.npy --columns 1-5")
    assert np.load("y.npy") == pytest.approx(STEADY)


@pytest.mark.parametrize("name", ["x.csv", "x.npy"])
def test_rows_stay_aligned_and_the_dynamics_cross_the_blocks(run, name):
    holed = X.copy()
    holed[[0, 63, 199]], holed[100, 2] = np.nan, np.inf
    pd.DataFrame(holed, columns=NAMES).to_csv("x.csv", index=False)
    np.save("x.npy", holed)
    told = run(f"--data {name} --out y.npy --step 0.1")
    expected = np.full_like(X, np.nan)
    for rows in (np.s_[1:63], np.s_[64:100], np.s_[101:199]):
        expected[rows] = RESULT.transform(X[rows], 0.1)
    assert np.load("y.npy") == pytest.approx(expected, nan_ok=True)
    assert "NaN in 4 rows" in told
    assert f"real activity        {np.nanmean(np.abs(expected).sum(1)):#.6g}" in told


def test_a_recording_keeps_its_bad_spans(run, in_process):
    network(list("ABCDE")).save("run/result.ckpt")
    raw = mne.io.RawArray(X.T, mne.create_info(list("ABCDE"), 100, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(1, 0.5, "BAD")).save("x_raw.fif", verbose=False)
    assert "kept 50 rows marked bad" in run("--data x_raw.fif --out y.npy")
    assert np.load("y.npy") == pytest.approx(STEADY, abs=1e-5)


def test_without_names_the_fits_own_choice_of_columns_holds(run):
    network(None).save("run/result.ckpt")
    np.save("x.npy", X[:, ::-1].T)
    options = f"data: {Path('x.npy').resolve()}\ntranspose: true\ncolumns: 5,4,3,2,1\n"
    Path("run/config.yaml").write_text(options)
    assert "took columns 5,4,3,2,1" in run("--data x.npy --out y.npy")
    assert np.load("y.npy") == pytest.approx(STEADY)
    shutil.copy("x.npy", "other.npy")
    Path("run/config.yaml").unlink()
    assert "--transpose" in run("--data other.npy --out z.npy", 2)


def test_names_that_are_numbers_are_not_taken_for_a_row(run):
    network(["3", "17", "42", "58", "131"]).save("run/result.ckpt")
    np.savetxt("x.csv", X[:, ::-1], delimiter=",", header="131,58,42,17,3", comments="")
    run("--data x.csv --out y.npy")
    assert np.load("y.npy") == pytest.approx(STEADY)


def test_nothing_is_overwritten_unasked_or_half_written(run, file_size_limit):
    np.save("x.npy", X)
    Path("y.csv").write_text("mine")
    assert "--overwrite" in run("--data x.npy --out y.csv", 2)
    assert "the data itself" in run("--data x.npy --out x.npy --overwrite", 2)
    assert ".csv or .npy" in run("--data x.npy --out y.xlsx", 2)
    assert "--out is missing" in run("--data x.npy", 2)
    assert "step is 0" in run("--data x.npy --out y.csv --overwrite --step 0", 2)
    with file_size_limit(5000):
        run("--data x.npy --out y.csv --overwrite", 2)
    assert Path("y.csv").read_text() == "mine"
    assert sorted(path.name for path in Path().iterdir()) == ["run", "x.npy", "y.csv"]
    run("--data x.npy --out y.csv --overwrite")
    assert len(pd.read_csv("y.csv")) == 200


def test_the_printed_energy_has_the_networks_cost(run):
    network(cost="squared").save("run/result.ckpt")
    np.save("x.npy", X)
    assert run("--data x.npy --out y.npy").count(f"{np.square(STEADY).sum(1).mean():#.6g}") == 2


def test_rows_in_other_units_get_a_warning(run):
    np.save("x.npy", 1000 * X)
    assert "warning: the energy of these rows" in run("--data x.npy --out y.npy")


@pytest.mark.parametrize("options", ["--out y.csv", "--out y.npy --step 0.1"])
def test_times_that_are_not_written_get_a_notice(run, options):
    FRAME.assign(time=np.arange(200) / 8).to_csv("x.csv", index=False)
    assert "the outputs lack 'time'" in run(f"--data x.csv {options}")
    written = np.load("y.npy") if "npy" in options else pd.read_csv("y.csv")
    assert written.shape == X.shape
    assert "lack" not in run("--data x.csv --out z.csv --step 0.1")


def test_epochs_that_were_never_written_get_no_outputs(run, in_process):
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", (6, 50, 5), float)[:4] = X.reshape(4, 50, 5)
    assert "never to have been written" in run("--data x.h5 --out y.npy")
    assert np.load("y.npy")[:4].reshape(-1, 5) == pytest.approx(STEADY)
    assert np.isnan(np.load("y.npy")[4:]).all()
