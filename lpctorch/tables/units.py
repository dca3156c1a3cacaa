"""Files with values for each unit: signs, classes, positions, directions and weights."""

import statistics
from dataclasses import replace
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_number
from lpctorch.labelled.frames import numbers_in
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.headings import heads_ids
from lpctorch.labelled.matching import Names
from lpctorch.labelled.objects import Labelled
from lpctorch.labelled.units import SIGNS, classes_in, positions_in, signs_in
from lpctorch.messages import quote
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.reader import open_table
from lpctorch.tables.text.delimiters import filled, split_rows
from lpctorch.tables.text.layout import Expected
from lpctorch.tables.text.lines import Line

MOST_AXES = 3  # that are taken without names; more columns are likely to hold something else


def read_labelled(path: str, names: Names, **layout: Any) -> Labelled:
    """A table of numbers, with any labels. The keywords are the last four of `read_table`.

    `names` only help to find the labels.
    """
    with reading(path, **layout) as file:
        grid = _grid(file, names)
        table = numbers_in(grid, names)
        for row in np.flatnonzero(~np.isfinite(table.values).all(1)).tolist():
            raise InputError(f"row {grid.places[row]} has a missing or infinite value. Fill it in.")
    return table


def read_signs(path: str, names: Names, column: str | None = None, **layout: Any) -> Labelled:
    """The sign of each unit, or of each connection. `column` names the one that holds them."""
    with reading(path, **layout) as file:
        grid = _grid(file, names)
        values, rows, columns, corner = signs_in(grid, names, column)
        for row in np.flatnonzero(~np.isfinite(values).all(1)).tolist():
            if not (rows and names) or rows[row] in names:
                unit = f", for {quote(rows[row])}," if rows else ""
                raise InputError(
                    f"a sign in row {grid.places[row]}{unit} is unknown. Write 1 or e to excite, "
                    "and -1 or i to inhibit. In a fit, 0 allows either."
                )
    is_vector = 1 in values.shape and not (rows or columns)
    return Labelled(values.ravel() if is_vector else values, rows, columns, corner)


def read_classes(
    path: str, names: Names = None, column: str | None = None, **layout: Any
) -> Labelled:
    with reading(path, **layout) as file:
        table = classes_in(_grid(replace(file, decimal="."), names, worded=True), names, column)
        if table.columns is None:  # its first line could as well be a heading
            raise InputError("give a unit's name and its class on each line, with a comma between.")
    return table


def read_positions(path: str, names: Names, **layout: Any) -> Labelled:
    with reading(path, **layout) as file:
        table = positions_in(_grid(file, names), names)
        if (axes := table.values.shape[1]) > MOST_AXES:
            raise InputError(
                f"it has {axes} columns of numbers. Give one row for each unit, and name the "
                "coordinates x, y and z."
            )
    return table


def _grid(file: TableFile, names: Names, worded: bool = False) -> Grid:
    """A table's cells. If it is `worded`, its numbers are no more than labels."""

    def header(sample: list[Line], delimiter: str) -> int | None:
        """Where no numbers mark the data, the header is a first row that is about no one unit."""
        rows = [row for row in split_rows(sample, delimiter) if any(row[1])]
        if not rows:
            return None
        usual = statistics.mode(filled(cells) for _, cells in reversed(rows))
        number, top = next(row for row in rows if filled(row[1]) >= usual)
        units = sum(cell in (names or ()) for cell in top)
        across = bool(names and {*names} <= {*top})
        signed = top[usual - 1].lower() in SIGNS and not across
        lettered = across and any(cell.lower() in SIGNS for cell in rows[-1][1][1:])
        if not (worded or signed or lettered) and any(
            is_number(c) for _, cells in rows for c in cells
        ):
            return None
        is_data = (
            (units > 0 or not (names or heads_ids(top[0]))) if worded else (units == 1 or signed)
        )
        return number if (not is_data if file.header is None else file.header) else 0

    grid = open_table(file, Expected(names, heads=header))
    if not len(grid.values):
        raise InputError("there is a header but no data. Add a line for each unit.")
    return grid
