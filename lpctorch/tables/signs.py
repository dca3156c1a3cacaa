"""A file of signs: one for each unit, or a matrix laid out like W, with labels or without."""

from contextlib import closing

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.headings import heads_ids, sends
from lpctorch.labelled.matching import Names, order_signs
from lpctorch.tables.channels.selection import choose, select
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.grid import Grid
from lpctorch.tables.reader import as_grid, reading
from lpctorch.tables.text.lines import Text


def read_signs(path: str, names: Names) -> tuple[np.ndarray, list[str]]:
    """The signs, in the order of `names` if the file has labels too; and notices."""
    notices: list[str] = []
    with reading(path, notices) as file:
        opened = open_file(file, None, notices)
        try:
            grid = labelled_grid(opened, names, notices)
            kept = choose(grid, None, None, False, {}, [])
            signs, columns, *_ = select(grid, kept, False, False, notices)
        except InputError as error:
            raise InputError(f"{error} Write 1 to excite, -1 to inhibit, 0 for either.") from error
        labels: list[Names] = [grid.row_names or columns, columns or grid.row_names]
        if signs.shape[1] == 1:
            signs, labels = signs[:, 0], [unit_labels(grid, names)]
        elif len(signs) == 1:
            signs, labels = signs[0], [columns]
        elif grid.row_names and grid.column_names and sends(grid.column_names[0]):
            signs, labels = signs.T, labels[::-1]
            notices.append("read each row as the signs of the connections that its unit sends.")
        for axis, own in enumerate(labels):
            if own and len(own) == signs.shape[axis]:
                order = order_signs(own, names or (labels[0] if axis else None))
                signs = signs.take(order, axis)
        if labels[0]:
            notices.append("matched the signs by name." if names else "took the signs in order.")
    return signs, notices


def labelled_grid(opened: Grid | Text, names: Names, notices: list[str]) -> Grid:
    """The cells of a table of units. A column of ids becomes text, since it labels the rows."""
    if isinstance(opened, Grid):
        return opened
    with closing(opened.lines) as stream:
        lines = list(stream)

    def read(index: bool | None, told: list[str]) -> Grid:
        return as_grid(Text((line for line in lines), opened.ended), None, index, None, told, False)

    grid, ids = read(None, notices), {float(name) for name in names or () if name.isdecimal()}
    if grid.values.shape[1] == 1 or grid.row_names:
        return grid
    if grid.column_names:
        found = [k for k, name in enumerate(grid.column_names) if heads_ids(name)]
    else:
        found = [0] * (max(ids, default=0) > 1 and ids <= set(grid.values[:, 0]))
    for column in (column for column in found if column not in grid.left_out):
        cells = [f"{value:.0f}" for value in grid.values[:, column]]
        if column == 0:  # where the digits are kept as written, which may be more than a float's
            grid = read(True, [])
            cells = [label.removesuffix(".0") for label in grid.row_names or cells]
        grid.text[column] = dict(enumerate(cells))
        grid.left_out[column] = "it labels the rows"
    return grid


def unit_labels(grid: Grid, names: Names) -> Names:
    """The column of text that holds the units' names, wherever it stands."""
    rows = range(len(grid.values))
    texts = [[cells.get(row, "") for row in rows] for cells in grid.text.values()]
    return max(texts, key=lambda own: len({*own} & {*(names or ())}), default=grid.row_names)
