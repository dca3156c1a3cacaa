"""A file of positions: one row for each unit, with a label or without."""

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.headings import coordinates
from lpctorch.labelled.matching import Names
from lpctorch.messages import listing
from lpctorch.tables.channels.selection import choose
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.reader import reading
from lpctorch.tables.signs import labelled_grid, unit_labels

MOST_AXES = 3  # that are taken without names; more columns are likely to hold something else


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
    return grid.values[:, kept], unit_labels(grid, names), notices
