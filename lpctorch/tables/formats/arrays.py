"""Files of arrays: choose one, load it, and check that it is a table of real numbers."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.messages import listing, quote
from lpctorch.tables.file import TableFile, damaged
from lpctorch.tables.grid import Grid

_LONGEST_HEADER = 1_000_000  # bytes; NumPy's own limit allows only a few hundred fields
MOST_EXPANDED = 500_000_000  # cells of a sparse or compressed array, which take 4 GB in full
_SPARSE = {"format.npy", "shape.npy", "data.npy"}  # in every archive that SciPy writes


class Variable(NamedTuple):
    """An array of numbers, dense or sparse, that need not be in memory yet."""

    shape: tuple[int, ...]
    load: Callable[[], Any]

    @classmethod
    def of(cls, array: Any) -> "Variable":
        return cls(array.shape, lambda: array)


Variables = dict[str, Variable | None]  # None for one that is not an array of numbers


def read_numpy(file: TableFile) -> Grid:
    """An NPY or NPZ file."""
    if file.variable is None and (matrix := read_sparse(file.path)) is not None:
        return read_variable({"": Variable.of(matrix)}, file)
    with file.path.open("rb") as opened:
        is_archive = opened.read(2) == b"PK"
        opened.seek(0)
        load = partial(np.load, opened, allow_pickle=False, max_header_size=_LONGEST_HEADER)
        try:
            if is_archive:
                with load() as archive:
                    variables = {name: _numeric(archive.get, name) for name in archive.files}
            else:
                variables = {"": _numeric(load)}
        except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
            raise damaged(error) from error
    return read_variable(variables, file)


def read_sparse(path: Path) -> Any:
    """The matrix in a file from SciPy's `save_npz`; None for any other file."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return None
    from scipy.sparse import load_npz

    try:
        with zipfile.ZipFile(path) as archive:
            if not _SPARSE.issubset(archive.namelist()):
                return None
        matrix = load_npz(path)  # which unpickles nothing
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # a damaged index would be written outside the array
    except Exception as error:
        raise damaged(error) from error
    return matrix


def _numeric(load: Callable[..., np.ndarray], *args: str) -> Variable | None:
    try:
        array = load(*args)
    except ValueError as error:
        if "Object arrays" in str(error):
            return None
        raise
    return Variable.of(array) if array.dtype.kind in "biufc" or array.dtype.names else None


def read_variable(variables: Variables, file: TableFile) -> Grid:
    """The array that --variable names, or the only one that could be meant."""
    name = _choose(variables, file)
    chosen = variables[name]
    subject = f"variable {quote(name)}" if name else "the array"
    if chosen is None:
        raise InputError(
            f"{subject} holds text or objects, not numbers; objects are never unpickled. "
            "Save a plain numeric array."
        )
    array = chosen.load()
    if hasattr(array, "toarray"):
        if math.prod(array.shape) > MOST_EXPANDED:
            raise InputError(
                f"{subject} is a sparse matrix of shape {array.shape}, which is too large to use. "
                "Save the part that you need."
            )
        array = array.tocsc()
        array.check_format()  # a damaged index would be written outside the array
        array = array.toarray()
    if array.size == 0:
        raise InputError(f"{subject} is empty, with shape {array.shape}.")
    if array.ndim > (1 if array.dtype.names else 3):
        raise not_a_table(subject, array.shape)
    if array.dtype.names:
        return _from_records(np.atleast_1d(array))
    if array.dtype.kind == "c":
        raise InputError(f"{subject} is complex. Save its real part or its magnitude.")
    values = _as_float(np.atleast_2d(array))
    stacked = array.shape if array.ndim == 3 else ()
    return Grid.of(values.reshape(-1, values.shape[-1]), _eps(array.dtype), stacked=stacked)


def not_a_table(subject: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{subject} has shape {shape}, which is not a table. Reshape it to rows by columns."
    )


def _choose(variables: Variables, file: TableFile) -> str:
    variable = file.variable
    if "" in variables:
        file.ignore("variable")
        return ""
    if not variables:
        raise InputError("the file holds no variables.")
    if variable in variables:
        return variable
    shapes = {name: each.shape for name, each in variables.items() if each is not None}
    sizes = {name: math.prod(shapes.get(name, [0])) for name in variables}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)
    held = listing([f"{quote(name, 200)} {shapes.get(name, '')}".strip() for name in largest])
    if variable is not None:
        raise InputError(
            f"there is no variable {quote(variable, 200)}. Give --variable one of {held}."
        )
    if len(variables) == 1:
        return next(iter(variables))
    # Scalars and labels, such as a sampling rate and channel names, are never the table.
    tables = [name for name in variables if sizes[name] > 1]
    if not tables:
        raise InputError(f"none of {held} is an array of numbers. Save a plain numeric array.")
    if len(tables) > 1:
        raise InputError(f"the file holds several arrays: {held}. Choose one with --variable.")
    file.notices.append(f"read variable {quote(tables[0], 200)}, the only array of numbers.")
    return tables[0]


def _from_records(records: np.ndarray) -> Grid:
    """A structured array, whose fields are named columns."""
    names = records.dtype.names or ()
    values = np.full((len(records), len(names)), np.nan)
    grid = Grid.of(values, np.nan, column_names=names)
    for column, name in enumerate(names):
        dtype = records.dtype[name]
        if dtype.kind in "biuf":
            values[:, column] = _as_float(records[name])
            grid.precision[column] = _eps(dtype)
        else:
            grid.left_out[column] = f"its type is {dtype}"
    return grid


def _as_float(array: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):  # reported later, cell by cell
        return np.asarray(array, dtype=np.float64)


def _eps(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind == "f" else np.nan
