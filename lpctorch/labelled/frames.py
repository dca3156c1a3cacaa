"""The labels of a pandas, polars or xarray object, or of a dictionary. None of them is imported."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lpctorch.errors import InputError, refuse_unread
from lpctorch.labelled.headings import heads_ids, sends
from lpctorch.labelled.matching import UNRELATED_AXES, Names, match
from lpctorch.messages import listing, quote


class Labelled(NamedTuple):
    """Values, with the labels of their first axis if they are a table, and of their last."""

    values: Any
    rows: Names = None
    columns: Names = None
    corner: str = ""  # the heading of the rows' labels, which may say that those units send


def spelled(labels: Iterable[Any] | None) -> tuple[str, ...] | None:
    return None if labels is None else tuple(str(label).strip() for label in labels)


def is_numbering(labels: Sequence[str], first: int = 0) -> bool:
    """Whether they only count up, as the labels do that pandas gives to an array."""
    return all(label == str(number) for number, label in enumerate(labels, first))


def names_in(labels: Names) -> tuple[str, ...] | None:
    """The names that labels give to new units."""
    return None if not labels or is_numbering(labels) else tuple(labels)


def _axes(x: Any) -> list[tuple[Any, Any]]:
    """The title and the labels of each axis, either of which may be None."""
    if isinstance(x, Labelled):
        return [(x.corner, x.rows), (None, x.columns)]
    if hasattr(type(x), "iloc"):
        return [(axis.name, axis) for axis in x.axes]
    if hasattr(type(x), "indexes"):
        return [(axis, x.indexes.get(axis)) for axis in x.dims] or [(None, None)]
    return [(None, None), (None, getattr(x, "column_names", getattr(x, "columns", None)))]


def column_labels(x: Any) -> tuple[str, ...] | None:
    """The labels of the last axis."""
    return spelled(_axes(x)[-1][1])


def columns_at(x: Any, chosen: Sequence[int]) -> np.ndarray:
    """Some columns. Where each has its own type, those of the others do not count."""
    if hasattr(type(x), "iloc"):
        return np.asarray(x.take(chosen, axis=x.ndim - 1))
    if hasattr(x, "select") and hasattr(x, "columns"):
        return np.asarray(x.select([_axes(x)[-1][1][column] for column in chosen]))
    return np.asarray(x.values if isinstance(x, Labelled) else x)[..., list(chosen)]


def labelled(x: Any, what: str, names: Names = None) -> Labelled:
    """A table of units. Rows that are only numbered take their labels from a column of names."""
    refuse_unread(x, what)
    if isinstance(x, Labelled):
        return x
    if isinstance(x, Mapping):
        values = list(x.values())
        is_table = bool(values) and np.ndim(values[0]) > 0
        return Labelled(values, rows=spelled(x)) if is_table else Labelled(values, None, spelled(x))
    axes = _axes(x)
    columns = column_labels(x)
    if len(axes) != 2:
        return Labelled(x, None, columns)
    rows = spelled(axes[0][1])
    corner, above = (str(title or "") for title, _ in axes)
    if sends(corner) is None and sends(above) is False:
        corner = "pre"
    if columns and len(columns) > 1 and len(x) and not names_in(rows):
        cells = [columns_at(x, [column])[:, 0] for column in range(len(columns))]
        candidates = {
            column: spelled(own) or ()
            for column, own in enumerate(cells)
            if isinstance(own[0], str) or (own.dtype.kind in "iu" and heads_ids(columns[column]))
        }
        if candidates:
            known = {*(names or ()), *columns}
            key = max(candidates, key=lambda column: len(known.intersection(candidates[column])))
            rest = [column for column in range(len(columns)) if column != key]
            kept = [columns[column] for column in rest]
            return Labelled(columns_at(x, rest), candidates[key], kept, columns[key])
    return Labelled(x, rows, columns, corner)


def both_axes(table: Labelled, notices: list[str]) -> tuple[Names, Names]:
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
            notices.append(UNRELATED_AXES)
            return columns, columns
        odd = listing([quote(label) for label in sorted({*rows} ^ {*columns})])
        if sends(table.corner) is None:
            raise InputError(
                f"only a row or only a column is labelled {odd}. Give the rows and the columns "
                "the same labels."
            )
    return rows, columns


def per_unit(
    x: Any, names: Names, units: int | None, what: str, notices: list[str], spare: bool = False
) -> tuple[Any, Names]:
    """A value for each unit, or a matrix for each pair, in the units' order; and their names.

    The values may be of any type, and come back as they are if they have no labels. A single row
    or column counts as a vector, and a matrix is laid out like W. Without `units`, the names or
    the values say how many there are. The caller checks the shape.
    """
    table = labelled(x, what, names)
    if table.rows is None and table.columns is None:
        return table.values, match(None, names, 0, what, notices).names
    try:
        values = np.asarray(table.values)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length. Complete them.") from None
    if values.ndim == 1 or (values.ndim == 2 and 1 in values.shape and values.size > 1):
        labels = table.columns if values.shape[-1] == values.size else table.rows
        found = match(
            labels, names, units or len(names or values.ravel()), what, notices, spare=spare
        )
        return values.ravel()[found.order], found.names
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        return values, names
    rows, columns = both_axes(table, notices)
    assert columns is not None
    across = match(columns, names, units or len(names or values), what, notices, spare=spare)
    own = np.array(columns, object)[across.order].tolist()
    down = match(rows, own, len(own), f"the first column of {what}", [], spare=spare)
    values = values[down.order][:, across.order]
    if sends(table.corner):
        notices.append(f"read each row of {what} as the connections that its unit sends.")
        values = values.T
    return values, across.names
