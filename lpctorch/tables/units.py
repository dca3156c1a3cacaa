"""Files with values for each unit: signs, classes, positions, directions and weights."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import SIGNS, is_number
from lpctorch.labelled.frames import row_labels
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.headings import coordinates, heads_ids
from lpctorch.labelled.lists import takes_list
from lpctorch.labelled.matching import Names, folded
from lpctorch.labelled.objects import Labelled, is_numbering
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.reader import open_table
from lpctorch.tables.text.delimiters import filled, split_rows
from lpctorch.tables.text.layout import Expected
from lpctorch.tables.text.lines import Line

MOST_AXES = 3  # that are taken without names; more columns are likely to hold something else
_SIGNS = " Write 1 or e to excite, and -1 or i to inhibit. In a fit, 0 allows either."


@takes_list(2)
def read_labelled(path: str, names: Names, advice: str = "", **layout: Any) -> Labelled:
    """A table of numbers, with any labels. The keywords are the last four of `read_table`.

    `names` only help to find the labels, and `advice` is added to a refusal of the cells.
    """
    with reading(path, **layout) as file:
        grid = _grid(file, names)
        table = as_labelled(grid, names)
        for row in np.flatnonzero(~np.isfinite(table.values).all(1)).tolist():
            raise InputError(
                f"row {grid.places[row]} has a missing or infinite value. Fill it in.{advice}"
            )
    return table


def read_signs(path: str, names: Names, column: str | None = None, **layout: Any) -> Labelled:
    """The sign of each unit, or of each connection. `column` names the one that holds them."""
    with reading(path, **layout) as file:
        grid = _grid(file, names)
        grid.values = grid.values.copy()
        for row, at in np.argwhere(grid.text).tolist():
            cell = grid.content(row, at)
            if cell.lower() in SIGNS and cell not in (names or ()):
                grid.values[row, at] = SIGNS[cell.lower()]
                grid.text[row, at] = False
                if not 2 * grid.text[:, at].sum() > len(grid.text):
                    grid.left_out.pop(at, None)
        rows, key = row_labels(grid, names)
        table = as_labelled(grid, names, refusing=False)
        kept = [c for c in range(grid.width) if c != key and c not in grid.left_out]
        if rows and (
            column or len(table.values.T) == 1 or {*rows}.isdisjoint(table.columns or rows)
        ):
            # Columns that say the same are one, and those of other numbers hold no signs.
            same = {np.nan_to_num(grid.values[:, c]).tobytes(): c for c in kept}.values()
            signs = [c for c in same if np.isin(np.nan_to_num(grid.values[:, c]), (-1, 0, 1)).all()]
            kept = [_value_column(grid, signs or kept, column, "signs")]
            table = Labelled(grid.values[:, kept], rows, grid.labels(kept), table.corner)
        for row, at in np.argwhere(~np.isfinite(grid.values[:, kept])).tolist():
            if not (rows and names) or rows[row] in names:
                unit = f", the sign of {quote(rows[row])}," if rows else ""
                raise InputError(f"{grid.cell(row, kept[at])}{unit} is unknown.{_SIGNS}")
    if 1 in table.values.shape and not (table.rows or table.columns):
        return Labelled(table.values.ravel())
    return table


@takes_list(1)
def read_classes(
    path: str, names: Names = None, column: str | None = None, **layout: Any
) -> Labelled:
    """The class of each unit. Those that differ only in case or blanks are one."""
    with reading(path, **layout) as file:
        grid = _grid(file, names, worded=True)
        rows, key = row_labels(grid, names) if names else (grid.cells(0), 0)
        own = [row for row in range(len(grid.values)) if not (rows and names) or rows[row] in names]
        cells = {c: grid.cells(c) for c in range(grid.width) if c != key}
        others = [c for c in cells if any(cells[c]) and not is_numbering(cells[c])]
        if not (rows and others) or (not names and len(others) > 1):
            raise InputError("give a unit's name and its class on each line, with a comma between.")
        varied = [c for c in others if len({*cells[c]}) > 1]
        column_ = _value_column(grid, varied or others, column, "classes")
        spellings: dict[str, str] = {}
        classes = [spellings.setdefault(folded(cell), cell) for cell in grid.cells(column_)]
        for row in (row for row in own if not classes[row]):
            raise InputError(
                f"{grid.cell(row, column_)} is empty. Give {quote(rows[row])} a class."
            )
        sizes = Counter(classes[row] for row in own)
        if names and sizes:
            tell(f"the classes are {listing([f'{quote(k)} ({n})' for k, n in sizes.items()])}.")
    return Labelled(classes, None, list(rows))


@takes_list(2)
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
        return Labelled(grid.numbers(kept), rows)


def as_labelled(grid: Grid, names: Names, blanks: bool = False, refusing: bool = True) -> Labelled:
    """The columns of numbers, with the rows' labels. With `blanks`, an empty column is one."""
    rows, key = row_labels(grid, names)
    for column in np.flatnonzero(
        ~grid.text.any(0) & np.isnan(grid.values).all(0) & blanks
    ).tolist():
        if grid.names[column] if grid.names else key is None:
            grid.left_out.pop(column, None)
    kept = _value_columns(grid, key, [key])
    corner = grid.names[key] if key is not None and grid.names else ""
    return Labelled(
        grid.numbers(kept) if refusing else grid.values[:, kept], rows, grid.labels(kept), corner
    )


def _value_columns(grid: Grid, key: int | None, expected: Any) -> list[int]:
    """The columns of numbers, apart from those of ids."""
    if key is not None:
        labels = {*grid.cells(key)}
        ids = [
            c for c, name in enumerate(grid.names or ()) if heads_ids(name) and name not in labels
        ]
        spare = ids if len({*ids, key, *grid.left_out}) < grid.width else []
        grid.left_out |= dict.fromkeys([key, *spare], "it labels the rows")
    return grid.data_columns(expected)


def _value_column(grid: Grid, found: list[int], column: str | None, what: str) -> int:
    """The column that was named, or else the only one that was `found`."""
    if column is None and len(found) > 1:
        listed = listing([grid.column(each) for each in found])
        raise InputError(f"the {what} could be in {listed}. Name one with {option('column')}.")
    chosen = found[0] if column is None else grid.find(column, "column")
    if grid.names:
        tell(f"took the {what} from {grid.column(chosen)}.")
    return chosen


def _grid(file: TableFile, names: Names, worded: bool = False) -> Grid:
    return open_table(file, Expected(names, heads=partial(_header, file, names, worded)))


def _header(
    file: TableFile, names: Names, worded: bool, sample: list[Line], delimiter: str
) -> int | None:
    """Where no numbers mark the data, the header is a first row that is about no unit."""
    rows = [(number, cells) for number, cells in split_rows(sample, delimiter) if any(cells)]
    if not rows or not (worded or not any(is_number(cell) for _, cells in rows for cell in cells)):
        return None
    usual = Counter(filled(cells) for _, cells in rows[::-1]).most_common(1)[0][0]
    number, top = next(row for row in rows if filled(row[1]) >= usual)
    units = sum(cell in (names or ()) for cell in top)
    about_one = units == 1 or (
        not units and (top[usual - 1].lower() in SIGNS or (worded and not names))
    )
    return number if (not about_one if file.header is None else file.header) else 0
