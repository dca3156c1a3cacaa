"""An NPY file that stays on the disk is judged as one that is loaded."""

import json
import os
import re
import resource
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch

import lpctorch as lpc
from lpctorch.runs.problems import pose
from lpctorch.tables.mapped import map_table

RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(size=(2000, 4)) @ (np.eye(4) + 0.3)
ROW = np.arange(2000)[:, None]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def verdict(streamed, **options):
    """The warnings and the error."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            pose({"data": "x.npy"} | options, streamed)
        except lpc.InputError as error:
            warnings.warn(str(error), stacklevel=1)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (X - X.mean(1, keepdims=True) + 3).astype("f2"), "rank 3 for 4"),
        (lambda: (X - X.mean(1, keepdims=True) + 300).astype(">f4"), "rank 3 for 4"),
        (lambda: X * [1, 1, 0, 1], "constant in column 3"),
        (lambda: X[:100].T, "each row is a channel"),
        (lambda: X * [1, 100, 1, 1], "column 2 .*times the usual"),
        (lambda: X * [1, 500, 1, 1], "column 2 .*different units"),
        (lambda: np.where(ROW == 1234, -9999, X), "as outliers: row 1235"),
    ],
)
def test_a_streamed_file_gets_the_verdict_of_a_loaded_one(make, message):
    np.save("x.npy", make())
    (told,) = verdict(True)
    assert re.search(message, told) and [told] == verdict(False)


def test_the_limit_on_columns_holds(monkeypatch):
    np.save("x.npy", X)
    monkeypatch.setattr("lpctorch.diagnostics.screening.MOST_COUPLED", 3)
    assert "limit" in verdict(True)[0] and verdict(True) == verdict(False)


def test_dropped_rows_stay_out_of_the_batches_and_of_a_checkpoint():
    np.save("x.npy", np.where((ROW == 7) | (ROW == 1900), 1e6, X))
    values = {"data": "x.npy", "holdout": 0.25}
    with pytest.warns(lpc.DataWarning, match="left out 2 of 2000"):
        streamed, sources = pose(values, True)
        loaded, other = pose(values)
    assert sources.notices == other.notices
    restored = lpc.inputs.Inputs.from_state(streamed.inputs.state())
    assert torch.allclose(restored.samples, loaded.inputs.samples, atol=1e-12)
    assert len(restored.take(np.arange(10))) == 9
    assert len(sources.held_out_inputs(streamed.inputs).samples) == 499


def test_a_changed_file_is_refused_but_one_written_again_is_not():
    np.save("x.npy", X)
    inputs = pose({"data": "x.npy"}, True)[0].inputs
    restored = lpc.inputs.Inputs.from_state(inputs.state())
    before = inputs.take(np.arange(5))
    np.save("x.npy", X)
    assert inputs.take(np.arange(5)).equal(before)
    np.save("y.npy", np.where(ROW == 1999, 0, X))
    Path("y.npy").replace("x.npy")
    for each in (inputs, restored):
        with pytest.raises(lpc.InputError, match="has changed since"):
            each.take(np.arange(5))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("transpose", [False, True])
def test_any_rows_come_back_in_any_storage(order, transpose):
    np.save("x.npy", np.asarray(X.T if transpose else X, ">f4", order=order))
    table = map_table("x.npy", transpose, (["4", "2"], None))
    rows = np.r_[RANDOM.integers(2000, size=9), 1999, 0, 0]
    assert table.take(rows).tolist() == X.astype("f4")[rows][:, [3, 1]].tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_file_larger_than_the_address_space_opens():
    rows = 2**32  # a hole of 128 GB, which takes no room on the disk
    with Path("x.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (rows, 4)}
        np.lib.format.write_array_header_1_0(file, header)
        file.seek(32 * (rows - len(X)), os.SEEK_CUR)
        file.write(X.tobytes())
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30, before[1]))
    try:
        last = map_table("x.npy", False, (None, None)).take(np.array([rows - 1]))
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
        Path("x.npy").unlink()
    assert last.tolist() == X[-1:].tolist()


def test_with_no_complete_held_out_row_there_is_no_such_energy(paper_result):
    np.save("x.npy", np.where(ROW >= 1500, np.nan, X))
    problem, sources = pose({"data": "x.npy", "drop_missing": True, "holdout": 0.25}, True)
    assert sources.held_out_inputs(problem.inputs) is None
    assert any("no held-out row is usable" in notice for notice in sources.notices)
    stored = replace(paper_result, held_out_energy=float("nan"))  # as a release wrote it
    assert json.loads(json.dumps(stored.summary(), allow_nan=False))["held_out_energy"] is None
