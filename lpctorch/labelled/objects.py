"""A pandas, polars, Arrow or xarray object as one DataFrame. Only pandas is imported, on use."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lpctorch.labelled.headings import heads_ids
from lpctorch.labelled.matching import Names


class Labelled(NamedTuple):
    """Values, with the labels of their first axis if they are a table, and of their last."""

    values: Any
    rows: Names = None
    columns: Names = None
    corner: str = ""  # the heading of the rows' labels, which may say that those units send


def spelled(labels: Iterable[Any]) -> tuple[str, ...]:
    texts = (each.decode(errors="replace") if isinstance(each, bytes) else each for each in labels)
    return tuple(str(text).strip() for text in texts)


def is_numbering(labels: Sequence[str], first: int = 0) -> bool:
    """Whether they only count up, as the labels do that pandas gives to an array."""
    return all(label == str(number) for number, label in enumerate(labels, first))


def axis_of(x: Any, axis: int) -> tuple[str, tuple[str, ...] | None]:
    """The title and the labels of the first axis (0) or the last (-1)."""
    if hasattr(type(x), "iloc"):
        return str(x.axes[axis].name or ""), spelled(x.axes[axis])
    if hasattr(type(x), "coords") and x.dims:
        title = list(x.dims)[axis]
        return str(title), _coordinate(x, title)
    columns = getattr(x, "column_names", getattr(x, "columns", None))
    return "", spelled(columns) if axis and columns is not None else None


def _coordinate(x: Any, dimension: str) -> tuple[str, ...] | None:
    """An xarray's index or, if that is absent or only counts, a coordinate of names beside it."""
    index = spelled(x.indexes.get(dimension, ()))
    if is_numbering(index) or is_numbering(index, 1):
        for title, each in x.coords.items():
            naming = each.dtype.kind in "OSUT" or (each.dtype.kind in "iu" and heads_ids(title))
            if naming and title != dimension and each.dims == (dimension,):
                labels = spelled(each.values)
                if len(set(labels)) == len(labels):
                    return labels
    return index or None


def column_labels(x: Any) -> tuple[str, ...] | None:
    """The labels of the last axis."""
    return axis_of(x, -1)[1]


def as_frame(x: Any) -> Any:
    """A DataFrame whose columns are the last axis of x, each in its own type."""
    import pandas as pd

    if isinstance(x, pd.DataFrame):
        return x
    if hasattr(type(x), "schema"):  # as one array, polars would turn its dates into numbers
        columns = [np.asarray(column) for column in getattr(x, "iter_columns", lambda: x.columns)()]
        return pd.DataFrame({k: c if c.ndim == 1 else list(c) for k, c in enumerate(columns)})
    values = np.asarray(x.values if isinstance(x, Labelled) else x)
    return pd.DataFrame(values.reshape(-1, values.shape[-1]), copy=False)
