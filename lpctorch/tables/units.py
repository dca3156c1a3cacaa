"""Files with values for each unit: signs, classes, positions, directions and weights."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.frames import Labelled
from lpctorch.labelled.headings import coordinates, heads_ids
from lpctorch.labelled.matching import Names, unguarded
from lpctorch.messages import listing
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.grid import Grid
from lpctorch.tables.reader import named_grid
from lpctorch.tables.text.delimiters import declared_delimiter, filled, split_rows
from lpctorch.tables.text.lines import open_text

MOST_AXES = 3  # that are taken without names; more columns are likely to hold something else


def read_labelled(
    path: str, names: Names, notices: list[str], advice: str = "", **layout: Any
) -> Labelled:
    """A table of numbers, with any labels. The keywords are the last four of `read_table`.

    `names` only help to find the labels, and `advice` is added to a refusal of the cells.
    """
    with reading(path, notices, **layout) as file:
        try:
            grid = _grid(file, names)
            table = as_labelled(grid, names, file.notices)
            for row in np.flatnonzero(~np.isfinite(table.values).all(1)).tolist():
                raise InputError(
                    f"row {grid.row_numbers[row]} has a missing or infinite value. Fill it in."
                )
        except InputError as error:
            raise InputError(f"{error}{advice}") from error
    return table


def read_classes(path: str, notices: list[str]) -> Labelled:
    """A header, like the line of any other unit, is left out when the names are matched."""
    with reading(path, notices) as file:
        declared, lines = declared_delimiter(list(open_text(file.path, file.notices).lines))
        for delimiter in declared or "\t;,":
            rows = [cells for _, cells in split_rows(lines, delimiter) if any(cells)]
            if {filled(cells) for cells in rows} == {2}:
                return Labelled([cells[1] for cells in rows], None, [cells[0] for cells in rows])
        raise InputError("give a unit's name and its class on each line, with a comma between.")


def read_positions(path: str, names: Names, notices: list[str]) -> Labelled:
    """The coordinates (rows, axes), NaN where one is missing, with the rows' labels."""
    with reading(path, notices) as file:
        grid = _grid(file, names)
        headers = grid.column_names or ()
        kept = coordinates(headers) or grid.data_columns([])
        if len(kept) > MOST_AXES:
            raise InputError(
                f"it has {len(kept)} columns of numbers. Give one row for each unit, and name the "
                "coordinates x, y and z."
            )
        for column in kept:
            for row in grid.text.get(column, ()):
                raise InputError(f"{grid.cell(row, column)} is not a number. Correct it.")
        if headers:
            columns = listing([grid.column(column) for column in kept])
            file.notices.append(f"took the coordinates from {columns}.")
    return Labelled(grid.values[:, kept], _row_labels(grid, names)[0])


def as_labelled(grid: Grid, names: Names, notices: list[str]) -> Labelled:
    """The columns of numbers, with NaN for any that is missing, and the labels of the rows."""
    rows, key = _row_labels(grid, names)
    kept = grid.data_columns(notices, [key] if rows else [])
    corner = grid.column_names[key] if rows and grid.column_names else ""
    return Labelled(grid.numbers(kept), rows, grid.labels(kept), corner)


def _row_labels(grid: Grid, names: Names) -> tuple[Names, int]:
    """The labels that hold most of the units' or the columns' names, and their column."""
    candidates = {0: grid.row_names} if grid.row_names else {}
    for column in sorted(grid.text.keys() & grid.left_out.keys() - candidates.keys()):
        cells = grid.text[column]
        candidates[column] = [unguarded(cells.get(row, "")) for row in range(len(grid.values))]
    known = {*(names or ()), *(grid.column_names or ())} - {""}

    def merit(column: int) -> tuple[int, int]:
        return len(known.intersection(candidates[column])), len(set(candidates[column]))

    key = max(candidates, key=merit, default=0)
    return candidates.get(key), key


def _grid(file: TableFile, names: Names) -> Grid:
    """The cells of a table of units. A column of ids becomes text, since it labels the rows."""
    grid = named_grid(file, names, False)
    if grid.values.shape[1] == 1 or file.index is not None:
        return grid
    if grid.column_names:
        found = [k for k, name in enumerate(grid.column_names) if heads_ids(name)]
    else:
        ids = {float(name) for name in names or () if name.isdecimal()}
        found = [0] * (max(ids, default=0) > 1 and ids <= set(grid.values[:, 0]))
    for column in found:
        numbers = grid.values[:, column]
        if column in grid.left_out or (numbers != np.abs(numbers.round())).any():
            continue
        cells = [f"{number:.0f}" for number in numbers]
        if column == 0:  # where the digits are kept as written, which may be more than a float's
            grid = named_grid(replace(file, index=True, notices=[]), names, False)
            cells = [label.removesuffix(".0") for label in grid.row_names or cells]
            grid.row_names = cells
        grid.text[column] = dict(enumerate(cells))
        grid.left_out[column] = "it labels the rows"
    return grid
