"""A file of signs: one for each unit, or a matrix laid out like W, with labels or without."""

from collections.abc import Sequence

import numpy as np

from lpctorch.errors import InputError
from lpctorch.tables.channels.selection import choose, select
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.grid import Grid, listing, quote
from lpctorch.tables.reader import as_grid, reading

Names = Sequence[str] | None


def read_signs(path: str, names: Names) -> tuple[np.ndarray, list[str]]:
    """The signs, in the order of `names` if the file has labels too; and notices."""
    notices: list[str] = []
    with reading(path, notices) as file:
        opened = open_file(file, None, notices)
        try:
            grid = as_grid(opened, None, None, None, notices, False)
            kept = choose(grid, None, None, False, {}, [])
            signs, columns, *_ = select(grid, kept, False, False, notices)
        except InputError as error:
            raise InputError(f"{error} Write 1 to excite, -1 to inhibit, 0 for either.") from error
        labels: list[Names] = [grid.row_names or columns, columns or grid.row_names]
        if signs.shape[1] == 1:
            signs, labels = signs[:, 0], [unit_labels(grid, names)]
        elif len(signs) == 1:
            signs, labels = signs[0], [columns]
        for axis, own in enumerate(labels):
            if own and len(own) == signs.shape[axis]:
                order = _order(own, names or labels[0] or own)
                signs = signs.take(order, axis)
        if labels[0]:
            notices.append("matched the signs by name." if names else "took the signs in order.")
    return signs, [f"{path}: {notice}" for notice in notices]


def unit_labels(grid: Grid, names: Names) -> Names:
    """The column of text that holds the units' names, wherever it stands."""
    rows = range(len(grid.values))
    texts = [[cells.get(row, "") for row in rows] for cells in grid.text.values()]
    return max(texts, key=lambda own: len({*own} & {*(names or ())}), default=grid.row_names)


def _order(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    if all(map(str.isdecimal, labels)) and not set(names) <= set(labels):  # they only count
        return list(range(len(labels)))
    if missing := [quote(name) for name in names if labels.count(name) != 1]:
        raise InputError(f"it must name each unit once, but does not for {listing(missing)}.")
    return [labels.index(name) for name in names]
