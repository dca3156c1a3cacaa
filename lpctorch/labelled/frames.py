"""Tables with a value for each unit, or for each pair: finding the labels, and ordering by them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lpctorch.errors import InputError, refuse_unread
from lpctorch.labelled.grid import INDEX, Grid
from lpctorch.labelled.headings import coordinates, heads_ids, sends
from lpctorch.labelled.matching import Names, match
from lpctorch.labelled.objects import Labelled, axis_of, is_numbering, spelled
from lpctorch.messages import listing, quote
from lpctorch.notices import Doubt, about, gathering, tell


def names_in(labels: Names) -> tuple[str, ...] | None:
    """The names that labels give to new units."""
    return None if not labels or is_numbering(labels) else tuple(labels)


def row_labels(grid: Grid, names: Names) -> tuple[Names, int | None]:
    """The labels of the rows, and their column: the one with the most of the units' names."""
    headings = grid.names or [""] * grid.width
    known = {*(names or ()), *headings} - {""}
    found = {c: grid.cells(c) for c in grid.left_out}
    ids = {float(name) if name.isdecimal() else np.nan for name in names or "0"}
    for column, heading in enumerate(headings):
        numbers = grid.values[:, column]
        if column in found or heading in (names or ()) or (numbers != abs(numbers.round())).any():
            continue
        # Small ids may be in a column by chance, so that of a bare matrix must come first.
        placed = not coordinates([heading]) if grid.names else column == 0
        titled = heads_ids(heading) or (column == 0 and sends(heading) is not None)
        if titled or (placed and max(ids) > 1 and ids <= set(numbers)):
            found[column] = [cell.removesuffix(".0") for cell in grid.cells(column)]

    def merit(column: int) -> tuple[int, ...]:
        own = set(found[column])
        titled = grid.text[:, column].any() or heads_ids(headings[column])
        return len(known & own), len(own), not is_numbering(found[column]), int(titled)

    # Labels need values beside them.
    others = [c for c in range(grid.width) if c not in found or not is_numbering(found[c])]
    key = max(
        (c for c in sorted(found) if any(found[c]) and others != [c]), key=merit, default=None
    )
    return (None, None) if key is None else (found[key], key)


def value_columns(grid: Grid, names: Names, key: int | None) -> list[int]:
    """The columns of numbers, apart from the labels in column `key` and any ids beside them."""
    expected = [column for column, why in grid.left_out.items() if why == INDEX]
    if key is not None:
        units = {*grid.cells(key), *(names or ())}
        ids = {
            c for c, name in enumerate(grid.names or ()) if name not in units and grid.holds_ids(c)
        }
        spare = ids if len({*ids, key, *grid.left_out}) < grid.width else ()
        grid.left_out |= dict.fromkeys([key, *spare], INDEX)
        expected.append(key)
    return grid.data_columns(expected)


def numbers_in(grid: Grid, names: Names) -> Labelled:
    """The columns of numbers, with the rows' labels."""
    rows, key = row_labels(grid, names)
    kept = value_columns(grid, names, key)
    corner = grid.names[key] if key is not None and grid.names else ""
    return Labelled(grid.numbers(kept, choosable=False), rows, grid.labels(kept), corner)


def labelled(
    x: Any, what: str, names: Names = None, read: Callable[[Grid, Names], Labelled] = numbers_in
) -> Labelled:
    """An object's values, with any labels. `names` only help to find those of the rows.

    A frame goes to the function that would `read` its file.
    """
    refuse_unread(x, what)
    if isinstance(x, Labelled):
        return x
    if isinstance(x, Mapping):
        values = list(x.values())
        is_table = bool(values) and np.ndim(values[0]) > 0
        return Labelled(values, rows=spelled(x)) if is_table else Labelled(values, None, spelled(x))
    above, columns = axis_of(x, -1)
    if not (above or columns) or len(x.shape) != 2 or 0 in x.shape:
        return Labelled(x, None, columns)
    with about(what):
        table = read(Grid.of(x, indexed=True, in_memory=True), names)
    corner = table.corner or axis_of(x, 0)[0]
    return table._replace(
        corner="pre" if (sends(corner), sends(above)) == (None, False) else corner
    )


def both_axes(table: Labelled) -> tuple[Names, Names]:
    """The units of a matrix's rows and columns. An axis that names none has those of the other."""
    rows = table.rows
    columns = table.columns
    if not (rows and columns):
        return rows or columns, columns or rows
    if len(rows) == len(columns) and set(rows) != set(columns):
        if is_numbering(rows) or is_numbering(rows, 1):
            return columns, columns
        if is_numbering(columns) or is_numbering(columns, 1):
            return rows, rows
        if set(rows).isdisjoint(columns):
            tell(Doubt("the rows' labels are not the columns', so they were taken in order."))
            return columns, columns
        odd = listing([quote(label) for label in sorted({*rows} ^ {*columns})])
        if sends(table.corner) is None:
            raise InputError(
                f"only a row or only a column is labelled {odd}. Give the rows and the columns "
                "the same labels."
            )
    return rows, columns


def per_unit(
    x: Any, names: Names, units: int | None, what: str, *, spare: bool = False
) -> tuple[Any, Names]:
    """A value for each unit, or a matrix for each pair, in the units' order; and their names.

    The values may be of any type, and come back as they are if they have no labels. A single row
    or column counts as a vector, and a matrix is laid out like W. Without `units`, the names or
    the values say how many there are. The caller checks the shape.
    """
    table = labelled(x, what, names)
    if table.rows is None and table.columns is None and not sends(table.corner):
        return table.values, match(None, names, 0, what).names
    try:
        values = np.asarray(table.values)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length. Complete them.") from None
    if values.ndim == 1 or (values.ndim == 2 and 1 in values.shape and values.size > 1):
        labels = table.columns if values.shape[-1] == values.size else table.rows
        found = match(labels, names, units or len(names or values.ravel()), what, spare=spare)
        return values.ravel()[found.order], found.names
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        return values, names
    rows, columns = both_axes(table)
    across = match(columns, names, units or len(names or values), what, spare=spare)
    if columns:
        own = np.array(columns, object)[across.order].tolist()
        with gathering():  # the columns' notice serves for both
            down = match(rows, own, len(own), f"the first column of {what}", spare=spare)
        values = values[down.order][:, across.order]
    if sends(table.corner):
        tell(f"read each row of {what} as the connections that its unit sends.")
        values = values.T
    return values, across.names
