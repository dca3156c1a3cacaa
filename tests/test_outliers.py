"""Rows and channels that would rule a fit, and sparse signals, which must not pass for them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import simulated

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.inputs.outliers import find_outliers
from lpctorch.runs.posing import pose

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


def test_a_railed_row_is_named_as_in_the_file_and_can_be_dropped():
    with pytest.warns(lpc.DataWarning, match=r"x.csv: row 302 .*187500.*--drop_outliers"):
        assert posed(RAILED)[0].inputs.count == 600
    problem, sources = posed(RAILED, "--drop_outliers")
    assert "left out 1 of 600 rows as outliers: row 302," in sources.notices[0]
    assert problem.inputs.fingerprint() == Samples(np.delete(X, 300, 0)).fingerprint()
    with pytest.warns(lpc.DataWarning, match="column 301 lies far"):
        posed(RAILED.T, "--transpose", header=False)


def test_in_python_the_rows_count_from_zero_and_the_warning_is_the_callers():
    with pytest.warns(lpc.DataWarning, match=r"row 300 \(counting from 0\)") as caught:
        Samples(RAILED)
    assert caught[0].filename == __file__
    with pytest.warns(lpc.DataWarning, match="left out 1 of 600"):
        dropped = Samples(RAILED, drop_outliers=True)
    assert dropped.fingerprint() == Samples(np.delete(X, 300, 0)).fingerprint()
    assert Samples(X, drop_outliers=True).fingerprint() == Samples(X).fingerprint()


def test_outliers_leave_the_held_out_rows_too():
    sources = posed(RAILED, "--drop_outliers", "--holdout=0.6")[1]
    assert sources.held_out.tolist() == np.delete(X, 300, 0)[240:].tolist()


@pytest.mark.parametrize("code", [-9999, 3.4e38, -1.7e308])
def test_a_code_of_any_size_is_found_in_a_later_block(code):
    rows = np.random.default_rng(2).laplace(size=(40_000, 3))
    rows[[16_384, 39_999], 1], rows[5] = code, np.nan
    found = find_outliers(rows.__getitem__, len(rows))
    assert (found.rows.tolist(), found.column, found.value) == ([16_384, 39_999], 1, code)


def test_a_channel_that_dwarfs_the_rest_is_named():
    for factor in (100, 3000):
        with pytest.warns(lpc.DataWarning, match=r"column 'Pz' is .* times the usual"):
            Samples(X * [1, 1, factor, 1, 1], names=NAMES)
    Samples(X * [1, 1, 3000, 1, 1], standardize=True)
    Samples(X * [1, 1, 10, 1, 1])
    spikes = np.exp(-(np.arange(600)[:, None] % 100) / 10)
    Samples(X + spikes * [0, 0, 10_000, 0, 0])  # an active cell among silent ones
    with pytest.warns(lpc.DataWarning, match="column 3 .* times the usual"):
        Samples((X + 1000 * spikes) * [1, 1, 3000, 1, 1])


def test_ids_above_spike_counts_are_taken_for_a_header():
    counts = np.random.default_rng(3).poisson(1.5, (600, 5))
    counts[0, 1] = 26  # a burst, which must not go with the ids
    ids = [3, 17, 42, 58, 131]
    with pytest.warns(lpc.DataWarning, match="row 1 .*ids.*--header true") as caught:
        posed(counts, header=ids)
    assert len(caught) == 1
    for remedy in ("--header=true", "--drop_outliers"):
        assert posed(counts, remedy, header=ids)[0].inputs.count == 600


def test_a_row_of_times_above_channels_asks_for_the_transpose():
    table = np.r_[[0.004 * np.arange(12)], 50 * X[:72].reshape(30, 12)]
    with pytest.warns(lpc.DataWarning, match="--transpose"):
        posed(table, header=False)
    with pytest.raises(lpc.InputError, match="That is after --transpose"):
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
    assert capfd.readouterr().err.count("warning: x.npy: row 301 lies far") == 1
