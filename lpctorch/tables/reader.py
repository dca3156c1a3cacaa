"""Reading a file of samples, and keeping what was asked for."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lpctorch.labelled.grid import Grid
from lpctorch.notices import gathering
from lpctorch.tables.channels import choose, suspects, usable_rows
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.formats.arrays import not_a_table
from lpctorch.tables.formats.by_suffix import open_grid
from lpctorch.tables.formats.recordings import at_own_rate
from lpctorch.tables.text.layout import Expected


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        values: (rows, columns), finite. A 1-D array is one row.
        names: One for each column, or None if the file has none.
        notices: What was left out or assumed, for the caller to show.
        precision: Relative rounding of the source: the eps of a floating-point array,
            10^(1-d) for text with at most d significant digits, float64's eps for whole numbers.
        positions: Where each column is in the file, from 1, as `columns` counts.
        rows: Where each row is in the file, from 1; under `transpose`, its column there.
        sensors: The type of each column's sensor, if the file is a recording.
        projectors: The names of the projectors that are applied, if it is a recording.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...] | None
    notices: tuple[str, ...]
    precision: float
    positions: tuple[int, ...] = ()
    rows: Sequence[int] = ()
    sensors: tuple[str, ...] = ()
    projectors: Sequence[str] | None = None


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    transpose: bool = False,
    drop_missing: bool = False,
    variable: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
    recording: bool = True,
) -> Table:
    """Read text, a workbook, a recording, or a Parquet, Feather, NumPy, HDF5 or MATLAB file.

    Args:
        path: The file. Its suffix decides the format.
        columns: The columns to keep, in order: names, positions from 1, ranges such as "2-9", or
            patterns such as "Mean*".
        exclude: Columns to leave out, in the same forms.
        transpose: Swap rows and columns before `columns` and `drop_missing` apply.
        drop_missing: Leave out rows with a missing or infinite value.
        variable: Which array of an NPZ, HDF5 or MATLAB file, which sheet of a workbook, or which
            evoked response of a FIF file to read.
        header: Whether the first row, as written, holds names. None detects it.
        index: Whether the first column, as written, holds row labels. None detects it.
        decimal: The decimal mark, "." or ",". None detects it.
        recording: The rows are samples, so clocks, counters and markers are left out. Pass False
            for a matrix.

    Raises:
        InputError: The file is unreadable or ambiguous. The message says where, and what to do,
            and the notices that came before it are its `__notes__`.
    """
    layout = {"variable": variable, "header": header, "index": index, "decimal": decimal}
    with gathering() as notices, reading(path, **layout) as file:
        grid = open_table(file, Expected(samples=recording and not transpose))
        if transpose:
            grid = grid.transposed()
        findings = suspects(grid) if recording else {}
        if index is False and not transpose:
            findings.pop(0, None)
        channels = choose(grid, (columns, exclude), findings)
        grid = at_own_rate(file, grid, channels)
        values, rows = usable_rows(grid, channels, drop_missing)
    precision = max(grid.rounding(channels), float(np.finfo(np.float64).eps))
    positions = tuple(channel + 1 for channel in channels)
    table = Table(values, grid.labels(channels), tuple(notices), precision, positions, rows)
    if grid.recording is None:
        return table
    sensors = tuple(grid.recording.kinds[channel] for channel in channels)
    return replace(table, sensors=sensors, projectors=grid.recording.applied(channels))


def open_table(file: TableFile, expected: Expected) -> Grid:
    grid = open_grid(file, expected)
    if grid.stacked:
        raise not_a_table(grid.stacked)
    return grid
