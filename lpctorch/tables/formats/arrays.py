"""Files of arrays: choose one, load it, and check that it is a table of real numbers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.grid import Grid
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell
from lpctorch.tables.file import TableFile, damaged

_LONGEST_HEADER = 1_000_000  # bytes; NumPy's own limit allows only a few hundred fields
MOST_EXPANDED = 500_000_000  # cells of a sparse or compressed array, which take 4 GB in full


class Variable(NamedTuple):
    """An array of numbers, dense or sparse, that need not be in memory yet."""

    shape: tuple[int, ...]
    load: Callable[[], Any]


Variables = dict[str, Variable | None]  # None for one that is not an array of numbers


def loaded(array: Any) -> Variable | None:
    dtype = getattr(array, "dtype", np.dtype(object))
    numeric = dtype.kind in "biufc" or (dtype.names and not dtype.hasobject)
    return Variable(array.shape, lambda: array) if numeric else None


def read_numpy(file: TableFile) -> Grid:
    """An NPY or NPZ file."""
    if (matrix := read_sparse(file)) is not None:
        return read_variable({"": loaded(matrix)}, file)
    with file.path.open("rb") as opened:
        load = partial(np.load, opened, allow_pickle=False, max_header_size=_LONGEST_HEADER)
        found = _unless_pickled(load)
        if not isinstance(found, np.lib.npyio.NpzFile):
            return read_variable({"": loaded(found)}, file)
        arrays = {name: loaded(_unless_pickled(partial(found.get, name))) for name in found}
        return read_variable(arrays, file)


def _unless_pickled(load: Callable[[], Any]) -> Any:
    try:
        return load()
    except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
        if "allow_pickle" not in str(error):
            raise damaged(error) from error
    return None


def read_sparse(file: TableFile) -> Any:
    """The matrix in a file from SciPy's `save_npz`; None for any other file."""
    if file.path.suffix.lower() != ".npz" or file.variable is not None:
        return None
    from scipy.sparse import load_npz

    try:
        with file.path.open("rb") as opened:
            if not {"format", "shape", "data"} <= set(np.load(opened, allow_pickle=False)):
                return None
        matrix = load_npz(file.path)  # which unpickles nothing
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # a damaged index would be written outside the array
    except OSError:
        raise
    except Exception as error:
        raise damaged(str(error).partition(". ")[0]) from error
    return matrix


def read_matlab(file: TableFile) -> Grid:
    """The fields of a struct appear under dotted names, such as EEG.data."""
    import h5py
    from scipy.io import loadmat

    from lpctorch.tables.formats.hdf5 import read_hdf5

    if h5py.is_hdf5(file.path):  # version 7.3
        return read_hdf5(file)
    variables: Variables = {}

    def add(name: str, value: Any) -> None:
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                add(f"{name}.{field}", value[field].item())
        elif not name.startswith("__"):
            variables[name] = loaded(value)

    with file.path.open("rb") as opened:
        outer = loadmat(opened, variable_names=[(file.variable or "").partition(".")[0]])
        for name, value in (outer if any(n[0] != "_" for n in outer) else loadmat(opened)).items():
            add(name, value)
    return read_variable(variables, file)


def read_arrow(file: TableFile) -> Grid:
    """Parquet or Feather."""
    from pyarrow.dataset import dataset

    file.ignore("variable")
    parquet = file.path.suffix.lower() in (".parquet", ".pq")
    stored = dataset(file.path, format="parquet" if parquet else "feather")
    check_shape((stored.count_rows(), len(stored.schema)))
    frame = stored.to_table().to_pandas()
    return Grid.of(frame, indexed=type(frame.index).__name__ != "RangeIndex")


def check_shape(shape: tuple[int, ...]) -> None:
    if not 0 < math.prod(shape) <= MOST_EXPANDED:
        fault = "too large to use. Save the part that you need" if all(shape) else "empty"
        raise InputError(f"the array has shape {shape}, which is {fault}.")


def read_variable(variables: Variables, file: TableFile) -> Grid:
    """The array that `variable` names, or the only one that could be meant."""
    name = _choose(variables, file)
    subject = f"variable {quote(name)}" if name else "the array"
    if (chosen := variables[name]) is None:
        raise InputError(
            f"{subject} holds text or objects, not numbers; objects are never unpickled. "
            "Save a plain numeric array."
        )
    array = chosen.load()
    if isinstance(array, Grid):
        return array
    if hasattr(array, "toarray"):
        check_shape(array.shape)
        array = array.tocsc()
        array.check_format()  # a damaged index would be written outside the array
        array = array.toarray()
    return array_grid(array)


def array_grid(array: np.ndarray) -> Grid:
    import pandas as pd

    if array.size == 0:
        check_shape(array.shape)
    if array.ndim > (1 if array.dtype.names else 3):
        raise not_a_table(array.shape)
    if array.dtype.kind == "c":
        raise InputError("the array is complex. Save its real part or its magnitude.")
    array = np.atleast_1d(array).astype(array.dtype.newbyteorder("="), copy=False)
    if not (fields := array.dtype.names):
        return Grid.of(array, stacked=array.shape if array.ndim == 3 else ())
    columns = {name: array[name] if array[name].ndim == 1 else list(array[name]) for name in fields}
    return Grid.of(pd.DataFrame(columns))


def not_a_table(shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"the array has shape {shape}, which is no table. Reshape it to rows by columns."
    )


def _choose(variables: Variables, file: TableFile) -> str:
    variable = file.variable
    if "" in variables:
        file.ignore("variable")
        return ""
    if variable in variables:
        return variable
    shapes = {name: each.shape for name, each in variables.items() if each is not None}
    sizes = {name: math.prod(shapes.get(name, [0])) for name in variables}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)
    held = listing([f"{quote(name, 200)} {shapes.get(name, '')}".strip() for name in largest])
    keyword = option("variable")
    if variable is not None:
        raise InputError(
            f"there is no variable {quote(variable, 200)}. Give {keyword} one of {held}."
        )
    if len(variables) == 1:
        return next(iter(variables))
    # Scalars and labels, such as a sampling rate and channel names, are never the table.
    tables = [name for name in variables if sizes[name] > 1]
    if not tables:
        raise InputError(f"it holds no array of numbers, but {held or 'nothing'}. Save one in it.")
    if len(tables) > 1:
        raise InputError(f"the file holds several arrays: {held}. Choose one with {keyword}.")
    tell(f"read variable {quote(tables[0], 200)}, the only array of numbers.")
    return tables[0]
