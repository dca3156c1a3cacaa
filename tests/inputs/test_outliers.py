"""Rows and channels that would rule a fit, and sparse signals, which must not pass for them."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import simulated

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.diagnostics.outliers import find_outliers
from lpctorch.notices import command_line
from lpctorch.runs.problems import pose

Samples = lpc.inputs.Samples
RANDOM = np.random.default_rng(0)
NAMES = ["Fz", "Cz", "Pz", "C3", "C4"]
X = (RANDOM.laplace(scale=10, size=(600, 5)) @ (np.eye(5) + 0.3)).round(2)
RAILED = np.where(np.arange(600)[:, None] == 300, 187500, X)
SHAPES = (600, 3), (600, 32), (3000, 8)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def posed(values, *words, header=NAMES):
    pd.DataFrame(values).to_csv("x.csv", index=False, header=header)
    return pose(parse("fit", ["--data=x.csv", *words]))


@pytest.mark.parametrize(
    "name",
    [name for name in simulated.SIGNALS if "Student" not in name and name != "mixed calcium"],
)
def test_sparse_signals_get_no_warning(name):
    alarms = simulated.false_alarms(name, SHAPES, range(3))
    assert len(alarms) > 6 and not any(alarms)


@pytest.mark.parametrize("fault", [name for name in simulated.FAULTS if "30 SD" not in name])
def test_each_kind_of_fault_is_found(fault):
    for background in ("mixed Laplace", "calcium"):
        assert not any(simulated.misses(fault, background, SHAPES, range(2)))


def test_a_lone_transient_is_a_signal_but_a_lone_step_of_its_size_is_not():
    rows, time = np.random.default_rng(1).standard_normal((600, 3)), np.arange(600)[:, None] - 200
    Samples(rows + [250, 0, 0] * (time >= 0) * np.exp(-np.abs(time) / 10))
    with pytest.warns(lpc.DataWarning, match="rows 200-209 "):
        Samples(rows + np.array([250, 0, 0]) * ((time >= 0) & (time < 10)))


def test_a_railed_row_is_named_as_in_the_file_and_left_out_unless_it_is_kept():
    with pytest.warns(lpc.DataWarning, match=r"x.csv: row 302 .*187500.*can rule the fit"):
        assert posed(RAILED, "--drop_outliers=false")[0].inputs.count == 600
    with pytest.warns(lpc.DataWarning, match="left out 1 of 600 rows as outliers: row 302,"):
        problem = posed(RAILED)[0]
    assert problem.inputs.fingerprint() == Samples(np.delete(X, 300, 0)).fingerprint()
    with pytest.warns(lpc.DataWarning, match="as outliers: column 301,"):
        posed(RAILED.T, "--transpose", header=False)


def test_in_python_the_rows_count_from_zero_and_the_warning_is_the_callers():
    with pytest.warns(lpc.DataWarning, match=r"row 300 \(counting from 0\) lies") as caught:
        assert Samples(RAILED, drop_outliers=False).count == 600
    assert caught[0].filename == __file__
    with pytest.warns(lpc.DataWarning, match="left out 1 of 600.*drop_outliers=False"):
        dropped = Samples(RAILED)
    assert dropped.fingerprint() == Samples(np.delete(X, 300, 0)).fingerprint()
    assert Samples(X, drop_outliers=False).fingerprint() == Samples(X).fingerprint()


def test_outliers_leave_the_held_out_rows_too():
    with pytest.warns(lpc.DataWarning, match="row 302"):
        sources = posed(RAILED, "--holdout=0.6")[1]
    assert sources.held_out.tolist() == np.delete(X, 300, 0)[240:].tolist()


@pytest.mark.parametrize("code", [-9999, 3.4e38, -1.7e308])
def test_a_code_of_any_size_is_found_in_a_later_block(code):
    rows = np.random.default_rng(2).laplace(size=(40_000, 3))
    rows[[16_384, 39_999], 1], rows[5] = code, np.nan
    found = find_outliers(rows.__getitem__, len(rows))
    assert (found.rows.tolist(), found.column, found.value) == ([16_384, 39_999], 1, code)


def test_a_channel_that_dwarfs_the_rest_is_named():
    with pytest.warns(lpc.DataWarning, match=r"column 'Pz' is .* times the usual"):
        Samples(X * [1, 1, 100, 1, 1], names=NAMES)
    Samples(X * [1, 1, 3000, 1, 1], standardize=True)
    Samples(X * [1, 1, 10, 1, 1])
    spikes = np.exp(-(np.arange(600)[:, None] % 100) / 10)
    Samples(X + spikes * [0, 0, 10_000, 0, 0])  # an active cell among silent ones
    with pytest.warns(lpc.DataWarning, match="column 3 .* times the usual"):
        Samples((X + 1000 * spikes) * [1, 1, 3000, 1, 1])


@pytest.mark.parametrize(
    "units", [[1, 1, 3000, 1, 1], [1, 1e3, 1e3, 1, 1e3], [1e-6, 1, 1, 1, 1], [1, 30, 1e3, 1e4, 1e5]]
)
def test_columns_in_different_units_are_refused_with_both_remedies(units, capfd):
    with pytest.raises(
        lpc.InputError, match=r"different units.*standardize=True.*standardize=False"
    ):
        Samples(X * units)
    assert np.allclose(Samples(X * units, standardize=True).samples, (X - X.mean(0)) / X.std(0))
    assert np.allclose(Samples(X * units, standardize=False).samples, (X - X.mean(0)) * units)
    np.save("x.npy", X * units)
    for route in (["anneal"], ["fit", "--batch_size=50"]):
        assert main([*route, "--data=x.npy"]) == 2
        assert "Use --standardize to bring them to one size" in capfd.readouterr().err


def test_a_dead_channel_is_not_taken_for_another_unit():
    assert Samples(X * [1, 1, 1e-3, 1, 1]).scale.tolist() == [1] * 5


def test_each_type_of_sensor_is_scaled_as_a_whole():
    mne = pytest.importorskip("mne")
    values = X * [1e-13, 3e-13, 1e-6, 2e-6, 1e-6]
    info = mne.create_info(NAMES, 100, ["mag", "mag", "eeg", "eeg", "eeg"])
    raw = mne.io.RawArray(values.T, info, verbose=False)
    centred = values - values.mean(0)
    expected = np.repeat([centred[:, :2].std(), centred[:, 2:].std()], [2, 3])
    assert Samples(raw).scale.numpy() == pytest.approx(expected, rel=1e-9, abs=0)
    assert Samples(raw, standardize=False).scale.tolist() == [1] * 5
    assert len({Samples(raw, standardize=each).fingerprint() for each in (None, False, True)}) == 3


def test_ids_above_spike_counts_are_taken_for_a_header():
    counts = np.random.default_rng(3).poisson(1.5, (600, 5))
    counts[0, 1] = 26  # a burst, which must not go with the ids
    ids = [3, 17, 42, 58, 131]
    for drop, count in (("true", 600), ("false", 601)):
        with pytest.warns(lpc.DataWarning) as caught, command_line():
            assert posed(counts, f"--drop_outliers={drop}", header=ids)[0].inputs.count == count
        assert re.search("row 1 .*ids.*--header true", str(caught[0].message))
    assert posed(counts, "--header=true", header=ids)[0].inputs.count == 600


def test_a_row_of_times_above_channels_asks_for_the_transpose():
    table = np.r_[[0.004 * np.arange(12)], 50 * X[:72].reshape(30, 12)]
    with pytest.warns(lpc.DataWarning, match="--transpose"), command_line():
        posed(table, header=False)
    with pytest.raises(lpc.InputError, match="That is after --transpose"), command_line():
        posed(table, "--transpose", header=False)


def test_few_rounded_rows_are_not_blamed_on_a_reference():
    noise = np.random.default_rng(4).standard_normal((60, 49))
    with pytest.raises(lpc.InputError, match="60 rows are too few for 48 columns"):
        Samples((10 * noise[:, :1] + noise[:, 1:]).round())
    with pytest.warns(lpc.DataWarning, match="60 rows are too few for 49 columns"):
        Samples(noise)


def test_a_long_table_is_refused_with_the_notices_that_explain_it(capfd):
    long = pd.DataFrame(X, columns=NAMES).melt(var_name="channel", ignore_index=False)
    long.to_csv("x.csv", index_label="time")
    assert main(["fit", "--data=x.csv"]) == 2
    told = capfd.readouterr().err
    assert "a column for each channel" in told and "left out column 2 ('channel')" in told


def test_the_command_line_prints_the_warning_once(capfd):
    np.save("x.npy", RAILED)
    np.save("w.npy", np.zeros((5, 5)))
    with warnings.catch_warnings(action="always"):
        assert main(["analyze", "w.npy", "w.npy", "--data=x.npy"]) == 0
    assert capfd.readouterr().err.count("warning: x.npy: left out 1 of 600") == 1
