"""polars, Arrow and xarray objects give what a pandas frame gives."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from oracle import circuit_weights

import lpctorch as lpc
from lpctorch.inputs.rows import rows_of

Samples = lpc.inputs.Samples
X = np.random.default_rng(0).laplace(size=(60, 3))
ABC = ("a", "b", "c")
W = np.array([[0, 0.5, 0], [0, 0, -0.25], [0.125, 0, 0]])
START = datetime.datetime(2024, 1, 2)
DAYS = [START + datetime.timedelta(days=k, minutes=k) for k in range(60)]


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
@pytest.mark.parametrize(
    "moments",
    [DAYS, [t.date() for t in DAYS], [t.time() for t in DAYS], [t - START for t in DAYS]],
)
def test_a_column_of_dates_is_never_fitted(make, moments):
    columns = dict(zip(ABC, X.T, strict=True))
    inputs = Samples(make(columns), center=False)
    assert (inputs.names, inputs.samples.tolist()) == (ABC, X.tolist())
    with pytest.raises(lpc.InputError, match="column 'when' holds text, dates"):
        Samples(make(columns | {"when": moments}))


@pytest.mark.parametrize(
    "coords",
    [
        {"cell": list(ABC)},
        {"cell": np.array(ABC, "S")},
        {"area": ("cell", ["V1", "V1", "V2"]), "label": ("cell", list(ABC))},
        {"cell": [0, 1, 2], "label": ("cell", np.array(ABC, "S"))},
    ],
)
def test_an_xarrays_names_are_found(coords):
    inputs = Samples(xr.DataArray(X, coords, ("time", "cell")), center=False)
    assert (inputs.names, inputs.samples.tolist()) == (ABC, X.tolist())


@pytest.mark.parametrize("dims", [("pre", "post"), ("source", "target"), ("cell", "cell_post")])
def test_an_xarrays_dimensions_say_who_sends_even_without_coordinates(dims):
    inputs = Samples(X, names=ABC)
    for turned in (xr.DataArray(W.T, dims=dims), xr.DataArray(W, dims=dims[::-1])):
        problem = lpc.Problem(inputs, -0.01, mask=turned != 0, signs=-np.sign(turned))
        assert np.asarray(problem.mask).tolist() == (W != 0).tolist()
        assert np.asarray(problem.signs).tolist() == (-np.sign(W)).tolist()
        assert circuit_weights(turned, ABC, 3).tolist() == W.tolist()
        assert lpc.LateralNetwork(W != 0, turned).weights.tolist() == W.tolist()


@pytest.mark.slow
def test_a_model_problem_does_not_import_pandas():
    code = (
        "import sys, lpctorch as lpc, lpctorch.runs.problems\n"
        "inputs = lpc.inputs.Gaussian(lpc.inputs.equicorrelated(3, 0.4))\n"
        "lpc.solve(lpc.Problem(inputs, -0.5, signs=[1, -1, 0]), trials=1)\n"
        "sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("cell", "fault"), [(None, "missing"), ("1.2.3", "not a real number")])
def test_a_bad_cell_of_a_frame_is_named_by_its_column_and_row(cell, fault):
    frame = pd.DataFrame(X, columns=ABC).astype(object)
    frame.iloc[7, 1] = cell
    for use in (Samples, lambda x: rows_of(x, ABC, 3)):
        with pytest.raises(lpc.InputError, match=f"column '{ABC[1]}' at row 7") as caught:
            use(frame)
        assert fault in str(caught.value)


def test_a_frame_is_judged_at_the_precision_of_its_type_as_its_file_is():
    referenced = pd.DataFrame(X - X.mean(1, keepdims=True), columns=ABC).astype("float16")
    with pytest.raises(lpc.InputError, match="rank 2 for 3 columns"):
        Samples(referenced)


@pytest.mark.parametrize("kind", ["Sparse[float32]", "Float32", "float32[pyarrow]", "category"])
def test_a_frame_of_any_of_pandas_types_gives_its_values(kind):
    frame = pd.DataFrame(X.astype("float32"), columns=ABC)
    assert Samples(frame.astype(kind), center=False).samples.numpy() == pytest.approx(X, rel=1e-6)
