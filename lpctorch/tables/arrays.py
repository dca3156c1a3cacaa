"""Binary files: load their arrays, choose one, and check that it is a table of real numbers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from lpctorch.errors import InputError
from lpctorch.tables.grid import Grid, listing, quote

# Arrays by name. None stands for a variable that exists but is not an array of numbers.
Variables = dict[str, np.ndarray | None]
Loader = Callable[[Path], Variables]


def load_npy(path: Path) -> Variables:
    """The file's one array, under the empty name."""
    return {"": _unless_pickled(lambda: np.load(path, allow_pickle=False))}


def load_npz(path: Path) -> Variables:
    """Every array in the archive."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return {name: _unless_pickled(archive.get, name) for name in archive.files}


def _unless_pickled(load: Callable[..., np.ndarray], *args: str) -> np.ndarray | None:
    try:
        return load(*args)
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise


def read_array(path: Path, load: Loader, variable: str | None, notices: list[str]) -> Grid:
    """The array called `variable`, or the only one that could be meant."""
    try:
        variables = load(path)
    except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
        raise InputError(
            f"the file is damaged, cut short or too large ({error}). Save or copy it again."
        ) from error
    name = _choose(variables, variable, notices)
    array = variables[name]
    subject = f"variable {quote(name)}" if name else "the array"
    if array is None or not _is_numeric(array):
        raise InputError(
            f"{subject} holds text or objects, not numbers; objects are never unpickled. "
            "Save a plain numeric array."
        )
    if array.size == 0:
        raise InputError(f"{subject} is empty, with shape {array.shape}.")
    if array.ndim > (1 if array.dtype.names else 2):
        raise InputError(
            f"{subject} has shape {array.shape}, which is not a table. "
            "Reshape it to rows by columns."
        )
    if array.dtype.names:
        return _from_records(np.atleast_1d(array))
    if array.dtype.kind == "c":
        raise InputError(f"{subject} is complex. Save its real part or its magnitude.")
    values = _as_float(np.atleast_2d(array))
    return Grid(values, range(1, len(values) + 1), np.full(values.shape[1], _eps(array.dtype)))


def _choose(variables: Variables, variable: str | None, notices: list[str]) -> str:
    if "" in variables:
        if variable is not None:
            notices.append("--variable has no effect on this kind of file.")
        return ""
    if not variables:
        raise InputError("the file holds no variables.")
    if variable in variables:
        return variable
    held = listing([quote(k) + ("" if v is None else f" {v.shape}") for k, v in variables.items()])
    if variable is not None:
        raise InputError(f"there is no variable {quote(variable)}. Give --variable one of {held}.")
    if len(variables) == 1:
        return next(iter(variables))
    # Scalars and labels, such as a sampling rate and channel names, are never the table.
    tables = [k for k, v in variables.items() if v is not None and _is_numeric(v) and v.size > 1]
    if not tables:
        raise InputError(f"none of {held} is an array of numbers. Save a plain numeric array.")
    if len(tables) > 1:
        raise InputError(f"the file holds several arrays: {held}. Choose one with --variable.")
    notices.append(f"read variable {quote(tables[0])}, the only array of numbers.")
    return tables[0]


def _from_records(records: np.ndarray) -> Grid:
    """A structured array, whose fields are named columns."""
    names = records.dtype.names or ()
    values = np.full((len(records), len(names)), np.nan)
    grid = Grid(values, range(1, len(values) + 1), np.full(len(names), np.nan), names)
    for column, name in enumerate(names):
        dtype = records.dtype[name]
        if dtype.kind in "biuf":
            values[:, column] = _as_float(records[name])
            grid.precision[column] = _eps(dtype)
        else:
            grid.left_out[column] = f"its type is {dtype}"
    return grid


def _is_numeric(array: np.ndarray) -> bool:
    return array.dtype.kind in "biufc" or bool(array.dtype.names)


def _as_float(array: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):  # reported later, cell by cell
        return np.asarray(array, dtype=np.float64)


def _eps(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind == "f" else np.nan
