"""The one entry point: recognise the format, read it, and keep what was asked for."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.tables.arrays import read_array
from lpctorch.tables.formats import array_loader
from lpctorch.tables.selection import select
from lpctorch.tables.text import read_text


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        values: (rows, columns), finite. A 1-D array is one row.
        names: One for each column, or None if the file has none.
        notices: What was left out or assumed, for the caller to show.
        precision: Relative rounding of the source: the eps of a floating-point array,
            10^(1-d) for text with at most d significant digits, float64's eps for whole numbers.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...] | None
    notices: tuple[str, ...]
    precision: float


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    transpose: bool = False,
    drop_missing: bool = False,
    variable: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a text table, or an array from an NPY, NPZ or MATLAB file.

    Args:
        path: The file. Its content decides the format.
        columns: The columns to keep, in order, by name or by position from 1.
        transpose: Swap rows and columns before `columns` and `drop_missing` apply.
        drop_missing: Leave out rows with a missing or infinite value.
        variable: Which array of an NPZ or MATLAB file to read.
        header: Whether the first row, as written, holds names. None detects it.
        index: Whether the first column, as written, holds row labels. None detects it.
        decimal: The decimal mark, "." or ",". None detects it.

    Raises:
        InputError: The file is unreadable or ambiguous. The message says where, and what to do.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal {decimal!r} is not a decimal mark. Use '.' or ','.")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on '~$book.csv')
    notices: list[str] = []
    unused: dict[str, object]
    try:
        if load := array_loader(file):
            grid = read_array(file, load, variable, notices)
            unused = {"header": header, "index": index, "decimal": decimal}
        else:
            grid = read_text(file, header, index, decimal, notices)
            unused = {"variable": variable}
        values, names, precision = select(grid, columns, transpose, drop_missing, notices)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    notices += [
        f"--{flag} has no effect on this kind of file."
        for flag, value in unused.items()
        if value is not None
    ]
    return Table(values, names, tuple(f"{path}: {notice}" for notice in notices), precision)
