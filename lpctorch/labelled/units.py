"""The signs, classes and positions of the units, in a table that may hold much else."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.frames import numbers_in, row_labels, value_columns
from lpctorch.labelled.grid import INDEX, Grid
from lpctorch.labelled.headings import coordinates
from lpctorch.labelled.matching import Names, find_heading, folded
from lpctorch.labelled.objects import Labelled, is_numbering, spelled
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell

SIGNS = dict.fromkeys(["e", "exc", "excitatory"], 1) | dict.fromkeys(["i", "inh", "inhibitory"], -1)


def as_numbers(signs: Any) -> Any:
    """A list or an array of signs, with 1 and -1 in place of e and i."""
    worded = isinstance(signs, np.ndarray) and signs.dtype.kind in "OUT"
    cells = np.array(signs if worded or isinstance(signs, list | tuple) else (), object)
    if not any(isinstance(cell, str) for cell in cells.flat):
        return signs
    read = [SIGNS.get(str(cell).strip().lower(), cell) for cell in cells.flat]
    return np.array(read, object).reshape(cells.shape).tolist()


def signs_in(grid: Grid, names: Names, column: str | None = None) -> Labelled:
    """The sign of each unit, or of each connection; NaN if it is not known."""
    table = numbers_in(_with_signs_as_numbers(grid, names), names)
    values, rows, columns, _ = table
    is_matrix = {*(rows or ())} & {*(columns or ())} or is_numbering(columns or ())
    if not (column or (rows and len(rows) > 1 and not is_matrix)):
        return table
    # Columns that say the same are one, and those of other numbers hold no signs.
    known = np.nan_to_num(values).T
    distinct = {own.tobytes(): at for at, own in enumerate(known)}.values()
    signs = [at for at in distinct if np.isin(known[at], (-1, 0, 1)).all()]
    chosen = _one_column(grid, columns or (), signs or [*distinct], column, "signs")
    return Labelled(values[:, [chosen]], rows)


def _with_signs_as_numbers(grid: Grid, names: Names) -> Grid:
    """In a column that holds signs and no names, any other word is a sign that is not known."""
    if not grid.text.any():
        return grid
    labels = {name for name in names or () if name.lower() not in SIGNS}
    frame = grid.frame.copy()
    left_out = dict(grid.left_out)
    for column in np.flatnonzero(grid.text.any(0)).tolist():
        cells = grid.cells(column)
        signs = np.array([SIGNS.get(cell.lower(), np.nan) for cell in cells])
        values = np.where(grid.text[:, column], signs, grid.values[:, column])
        known = np.isin(values, (-1, 1))
        others = {cell for cell, is_sign in zip(cells, known, strict=True) if not is_sign}
        if known.any() and labels.isdisjoint(cells) and (labels or len(others) < known.sum()):
            frame.isetitem(column, values)
            left_out.pop(column, None)
    signed = replace(grid, frame=frame)
    signed.left_out = left_out
    return signed


def classes_in(grid: Grid, names: Names, column: str | None = None) -> Labelled:
    """The class of each unit, as text."""
    cells = [grid.cells(at) for at in range(grid.width)]
    if len(grid.values) == 1 and grid.names:  # a column for each unit
        first = int(not grid.names[0])
        return Labelled([own[0] for own in cells[first:]], None, grid.names[first:])
    shared = [(len({*own} & {*(names or ())}), not is_numbering(own)) for own in cells]
    key = shared.index(max(shared))
    if not (named := shared[key][0]):
        key = (row_labels(grid, names)[1] or 0) if 0 in grid.left_out else 0
    if not (others := [at for at in range(grid.width) if at != key and any(cells[at])]):
        return Labelled(cells[key])

    def tells(at: int) -> bool:
        """An index holds no classes. Once the labels are certain, nor do ids or a constant."""
        kinds = len({*cells[at]})
        idle = named and (kinds == 1 or (kinds == len(cells[at]) and grid.holds_ids(at)))
        return not (idle or is_numbering(cells[at]) or grid.left_out.get(at) == INDEX)

    headings = grid.labels(range(grid.width)) or [f"column {k + 1}" for k in range(grid.width)]
    chosen = _one_column(grid, headings, [*filter(tells, others)] or others[-1:], column, "classes")
    return Labelled(cells[chosen], None, cells[key])


def one_spelling(classes: Any, names: Names) -> tuple[str, ...]:
    """The classes of units with those names, each as it is first spelled."""
    kinds = spelled("" if each is None else each for each in np.asarray(classes, object))
    if blank := [unit for unit, kind in enumerate(kinds) if kind in ("", "nan", "<NA>")]:
        listed = listing([quote(names[unit]) if names else f"unit {unit}" for unit in blank])
        raise InputError(f"there is no class for {listed}. Fill it in.")
    spellings: dict[str, str] = {}
    return tuple(spellings.setdefault(class_key(kind), kind) for kind in kinds)


def class_key(kind: str) -> str:
    """Case and a final full stop make no difference to a class."""
    return folded(kind).rstrip(".")


def positions_in(grid: Grid, names: Names) -> Labelled:
    """The coordinates (rows, axes), NaN where one is missing, with the rows' labels."""
    rows, key = row_labels(grid, names)
    axes = [column for column in coordinates(grid.names or ()) if column != key]
    kept = axes or value_columns(grid, names, key)
    if grid.names:
        labels = (
            f", and the labels from {grid.column(key)}"
            if key is not None and grid.names[key]
            else ""
        )
        tell(f"took the coordinates from {listing([grid.column(c) for c in kept])}{labels}.")
    return Labelled(grid.numbers(kept, choosable=False), rows)


def _one_column(
    grid: Grid, headings: Sequence[str], found: list[int], column: str | None, what: str
) -> int:
    """The column that was named, or else the only one that was `found`."""
    if column is None and len(found) > 1:
        listed = listing([quote(headings[each]) for each in found])
        remedy = "Drop the others" if grid.in_memory else f"Name one with {option('column')}"
        raise InputError(f"the {what} could be in {listed}. {remedy}.")
    chosen = found[0] if column is None else find_heading(headings, column, "column")
    tell(f"took the {what} from {quote(headings[chosen])}.")
    return chosen
