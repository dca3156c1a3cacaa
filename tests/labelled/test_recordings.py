"""Recorded data on its way to a problem: names, rank, units, and what a run says."""

import mne
import numpy as np
import pandas as pd
import pytest

import lpctorch as lpc
from lpctorch.cli.parsing import parse
from lpctorch.runs.networks import open_network
from lpctorch.runs.options import InputOptions
from lpctorch.runs.problems import Sources, pose

Samples = lpc.inputs.Samples
RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(scale=10, size=(300, 4)) @ (np.eye(4) + 0.3)
REFERENCED = X - X.mean(1, keepdims=True)
FRAME = pd.DataFrame(X, columns=list("ABCD"))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def fitted():
    return lpc.solve(lpc.Problem(Samples(FRAME), -4), trials=1)


def posed(*words):
    return pose(parse("fit", words))


def raw(order):
    names, kinds = [*order, "eye", "Z"], ["eeg"] * len(order) + ["eog", "eeg"]
    info = mne.create_info(names, 250, kinds)
    info["bads"] = ["Z"]
    return mne.io.RawArray(np.c_[FRAME[list(order)], X[::-1, :2]].T, info, verbose=False)


@pytest.mark.parametrize("style", ["%.4f", "%.1f", "%.0f", "%d"])
def test_rounding_does_not_hide_an_average_reference(style):
    np.savetxt("x.txt", np.c_[np.arange(300), REFERENCED + 500, X[::-1, 0]], fmt=style)
    message = r"rank 4 for 5 columns\): columns 2, 3, 4, 5 \(.*Leave out column 5 "
    with pytest.raises(lpc.InputError, match=message):
        posed("--data=x.txt")
    assert posed("--data=x.txt", "--exclude=5")[0].units == 4
    assert posed("--data=x.txt", "--noise=0.01")[0].units == 5


def test_a_converters_steps_do_not_hide_it_either():
    with pytest.raises(lpc.InputError, match="rank 3 for 4"):
        Samples((REFERENCED / 0.0223).round() * 0.0223e-6 + 1e-3)


def test_counts_and_coarse_numbers_have_full_rank():
    shared = RANDOM.poisson(0.05, (2000, 1))
    assert Samples(shared + RANDOM.poisson(0.0015, (2000, 4))).units == 4
    assert Samples((X[:, :1] + 1.5 * RANDOM.normal(size=(300, 4))).round()).units == 4


def test_a_constant_column_is_numbered_as_in_the_file():
    np.savetxt("x.txt", np.c_[np.arange(300), X[:, :2], np.full(300, 187500.02), X[:, 2]])
    with pytest.raises(lpc.InputError, match="constant in column 4 "):
        posed("--data=x.txt")
    notices = posed("--data=x.txt", "--exclude=4", "--holdout=0.1")[1].notices
    assert "x.txt: using 270 rows, and holding out 30, of 3 columns (2-3,5)." in notices


def test_mixed_units_are_refused_unless_standardized():
    mixed = FRAME * [1e-6, 1e-6, 1e-14, 1e-13]
    with pytest.raises(lpc.InputError, match=r"'B' is .* that of column 'C'.*standardize"):
        Samples(mixed)
    Samples(mixed, standardize=True)


def test_frames_and_recordings_keep_their_names():
    for source in (FRAME, raw("ABCD")):
        inputs = Samples(source)
        assert (inputs.names, inputs.fingerprint()) == (tuple("ABCD"), Samples(X).fingerprint())
    assert Samples(pd.DataFrame(X)).names is None
    with pytest.raises(lpc.InputError, match="column 'site' holds text"):
        Samples(FRAME.assign(site="Bern"))
    with pytest.warns(UserWarning, match="column 'time' is fitted"):
        assert Samples(FRAME.assign(time=np.arange(300) / 250)).units == 5


def test_transform_matches_columns_by_name(fitted):
    expected = fitted.transform(X)
    for other in (FRAME[list("DBAC")].assign(site="Bern"), raw("CADB"), pd.DataFrame(X)):
        assert fitted.transform(other).equal(expected)
    assert fitted.transform(FRAME.iloc[3, ::-1]).allclose(expected[3])
    assert fitted.with_held_out(FRAME.iloc[:, ::-1]).held_out_energy == pytest.approx(fitted.energy)
    with pytest.raises(lpc.InputError, match="lacks or repeats 'B'"):
        fitted.transform(FRAME.rename(columns={"B": "b"}))


def test_a_labelled_weight_matrix_is_matched_to_the_data(fitted):
    FRAME[list("DBAC")].to_csv("x.csv", index=False)
    pd.DataFrame(fitted.weights.numpy(), list("ABCD"), list("ABCD")).to_csv("w.csv")
    subject = open_network("w.csv", Sources(InputOptions(data="x.csv")))
    assert subject.measures.energy == pytest.approx(fitted.energy)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_config_files_as_windows_writes_them(tmp_path, encoding):
    text = "data: µ.csv\r\ncolumns: [3, A]\r\nexclude: 4\r\nr_min: -0.3\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    FRAME.to_csv("µ.csv", index=False)
    values = parse("fit", ["--config", "c.yaml", "--r_min", "-0.2"])
    assert (pose(values)[0].names, values["r_min"]) == (("C", "A"), -0.2)
    assert str(values["config"][-1]) == "c.yaml"
    assert parse("fit", ["--columns=007"])["columns"] == "007"
