"""Files with values for each unit: signs, classes, positions, directions and weights."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import SIGNS, is_number
from lpctorch.labelled.frames import row_labels
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.headings import coordinates, heads_ids
from lpctorch.labelled.matching import Names, find_heading
from lpctorch.labelled.objects import Labelled, is_numbering
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell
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
        table = as_labelled(grid, names)
        for row in np.flatnonzero(~np.isfinite(table.values).all(1)).tolist():
            raise InputError(f"row {grid.places[row]} has a missing or infinite value. Fill it in.")
    return table


def read_signs(path: str, names: Names, column: str | None = None, **layout: Any) -> Labelled:
    """The sign of each unit, or of each connection. `column` names the one that holds them."""
    with reading(path, **layout) as file:
        grid = _with_signs_as_numbers(_grid(file, names), names)
        values, rows, columns, corner = as_labelled(grid, names)
        is_matrix = {*(rows or ())} & {*(columns or ())} or is_numbering(columns or ())
        if column or (rows and not is_matrix):
            # Columns that say the same are one, and those of other numbers hold no signs.
            known = np.nan_to_num(values).T
            distinct = {own.tobytes(): at for at, own in enumerate(known)}.values()
            signs = [at for at in distinct if np.isin(known[at], (-1, 0, 1)).all()]
            chosen = _one_column(columns or (), signs or [*distinct], column, "signs")
            values = values[:, [chosen]]
            columns = None
        for row in np.flatnonzero(~np.isfinite(values).all(1)).tolist():
            if not (rows and names) or rows[row] in names:
                unit = f", for {quote(rows[row])}," if rows else ""
                raise InputError(
                    f"a sign in row {grid.places[row]}{unit} is unknown. Write 1 or e to excite, "
                    "and -1 or i to inhibit. In a fit, 0 allows either."
                )
    is_vector = 1 in values.shape and not (rows or columns)
    return Labelled(values.ravel() if is_vector else values, rows, columns, corner)


def _with_signs_as_numbers(grid: Grid, names: Names) -> Grid:
    """In a column that holds signs and no names, any other word is a sign that is not known."""
    labels = {name for name in names or () if name.lower() not in SIGNS}
    frame = grid.frame.astype(object)
    left_out = dict(grid.left_out)
    for column in np.flatnonzero(grid.text.any(0)).tolist():
        cells = grid.cells(column)
        signs = np.array([SIGNS.get(cell.lower(), np.nan) for cell in cells])
        values = np.where(grid.text[:, column], signs, grid.values[:, column])
        known = np.isin(values, (-1, 1))
        others = {cell for cell, is_sign in zip(cells, known, strict=True) if not is_sign}
        if known.any() and labels.isdisjoint(cells) and (labels or len(others) < known.sum()):
            frame.iloc[:, column] = values
            left_out.pop(column, None)
    signed = Grid(frame, grid.names, grid.places, grid.decimal)
    signed.left_out = left_out
    return signed


def read_classes(
    path: str, names: Names = None, column: str | None = None, **layout: Any
) -> Labelled:
    """The class of each unit."""
    with reading(path, **layout) as file:
        grid = _grid(replace(file, decimal="."), names, worded=True)
        cells = [grid.cells(at) for at in range(grid.width)]
        found = [(len({*own} & {*(names or ())}), not is_numbering(own)) for own in cells]
        key = found.index(max(found)) if any(shared for shared, _ in found) else 0
        rows = cells[key]
        others = [at for at in range(grid.width) if at != key and any(cells[at])]
        if not others or (not names and len(others) > 1):
            raise InputError("give a unit's name and its class on each line, with a comma between.")
        # A column that is the same for all, or that only counts the rows, gives way to any other.
        others = [at for at in others if len({*cells[at]}) > 1 and found[at][1]] or others[-1:]
        headings = grid.labels(range(grid.width)) or [f"column {k + 1}" for k in range(grid.width)]
        classes = cells[_one_column(headings, others, column, "classes")]
        own = {row: kind for row, kind in zip(rows, classes, strict=True) if row in (names or rows)}
        if blank := [quote(row) for row in own if not own[row]]:
            raise InputError(f"there is no class for {listing(blank)}. Fill it in.")
    return Labelled(classes, None, list(rows))


def read_positions(path: str, names: Names, **layout: Any) -> Labelled:
    """The coordinates (rows, axes), NaN where one is missing, with the rows' labels."""
    with reading(path, **layout) as file:
        grid = _grid(file, names)
        rows, key = row_labels(grid, names)
        kept = coordinates(grid.names or ()) or _value_columns(grid, key, range(grid.width))
        if len(kept) > MOST_AXES:
            raise InputError(
                f"it has {len(kept)} columns of numbers. Give one row for each unit, and name the "
                "coordinates x, y and z."
            )
        if grid.names:
            labels = "" if key is None else f", and the labels from {grid.column(key)}"
            tell(f"took the coordinates from {listing([grid.column(c) for c in kept])}{labels}.")
        return Labelled(grid.numbers(kept, choosable=False), rows)


def as_labelled(grid: Grid, names: Names, blanks: bool = False) -> Labelled:
    """The columns of numbers, with the rows' labels. With `blanks`, an empty column is one."""
    rows, key = row_labels(grid, names)
    for column in [*grid.left_out] if blanks else ():
        in_matrix = grid.names[column] if grid.names else key is None
        if in_matrix and not any(grid.cells(column)):
            del grid.left_out[column]
    kept = _value_columns(grid, key, [key])
    corner = grid.names[key] if key is not None and grid.names else ""
    return Labelled(grid.numbers(kept, choosable=False), rows, grid.labels(kept), corner)


def _value_columns(grid: Grid, key: int | None, expected: Any) -> list[int]:
    """The columns of numbers, apart from the labels and any other ids beside them."""
    if key is not None:
        labels = {*grid.cells(key)}
        ids = {
            c for c, name in enumerate(grid.names or ()) if heads_ids(name) and name not in labels
        }
        spare = ids if len({*ids, key, *grid.left_out}) < grid.width else ()
        grid.left_out |= dict.fromkeys([key, *spare], "it labels the rows")
    return grid.data_columns(expected)


def _one_column(headings: Sequence[str], found: list[int], column: str | None, what: str) -> int:
    """The column that was named, or else the only one that was `found`."""
    if column is None and len(found) > 1:
        listed = listing([quote(headings[each]) for each in found])
        raise InputError(f"the {what} could be in {listed}. Name one with {option('column')}.")
    chosen = found[0] if column is None else find_heading(headings, column, "column")
    tell(f"took the {what} from {quote(headings[chosen])}.")
    return chosen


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
        signed = top[usual - 1].lower() in SIGNS and not (names and {*names} <= {*top})
        if not (worded or signed) and any(is_number(c) for _, cells in rows for c in cells):
            return None
        is_data = (
            (units > 0 or not (names or heads_ids(top[0]))) if worded else (units == 1 or signed)
        )
        return number if (not is_data if file.header is None else file.header) else 0

    grid = open_table(file, Expected(names, heads=header))
    if not len(grid.values):
        raise InputError("there is a header but no data. Add a line for each unit.")
    return grid
