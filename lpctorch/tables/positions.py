"""A file of positions: one row for each unit, with a label or without."""

from collections.abc import Sequence

import numpy as np

from lpctorch.errors import InputError
from lpctorch.messages import listing
from lpctorch.tables.channels.selection import choose
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.reader import reading
from lpctorch.tables.signs import Names, labelled_grid, unit_labels

MOST_AXES = 3  # that are taken without names; more columns are likely to hold something else
AXES = ("x", "y", "z")


def coordinates(headers: Sequence[str]) -> list[int]:
    """The columns that are named x, y and z, or begin or end so, as in `x (mm)` and `pos_x`."""
    words = [{*"".join(c if c.isalnum() else " " for c in h.lower()).split()} for h in headers]
    found = [[k for k, own in enumerate(words) if axis in own] for axis in AXES]
    return [k for each in found for k in each] if all(len(each) <= 1 for each in found) else []


def read_positions(path: str, names: Names) -> tuple[np.ndarray, Names, list[str]]:
    """The coordinates (rows, axes), NaN where one is missing; the rows' labels; and notices."""
    notices: list[str] = []
    with reading(path, notices) as file:
        grid = labelled_grid(open_file(file, None, notices), names, notices)
        headers = grid.column_names or ()
        kept = coordinates(headers) or choose(grid, None, None, False, {}, [])
        if len(kept) > MOST_AXES:
            raise InputError(
                f"it has {len(kept)} columns of numbers. Give one row for each unit, and name the "
                "coordinates x, y and z."
            )
        for column in kept:
            for row in grid.text.get(column, ()):
                raise InputError(f"{grid.cell(row, column)} is not a number. Correct it.")
        if headers:
            notices.append(f"took the coordinates from {listing([grid.column(k) for k in kept])}.")
    told = [f"{path}: {notice}" for notice in notices]
    return grid.values[:, kept], unit_labels(grid, names), told
