"""Reading a file of samples, and keeping what was asked for."""

import os
from collections.abc import Sequence
from dataclasses import replace

from lpctorch.labelled.channels import choose, suspects
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.table import Table, tabulate
from lpctorch.notices import gathering
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.formats.arrays import not_a_table
from lpctorch.tables.formats.by_suffix import open_grid
from lpctorch.tables.formats.recordings import at_own_rate
from lpctorch.tables.text.layout import Expected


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
        table = tabulate(grid, channels, drop_missing)
    return replace(table, notices=tuple(notices))


def open_table(file: TableFile, expected: Expected) -> Grid:
    grid = open_grid(file, expected)
    if grid.stacked:
        raise not_a_table(grid.stacked)
    return grid
