"""Data that names its columns: data frames, and MNE's recordings. Neither library is imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpctorch.arrays import Array
from lpctorch.errors import InputError, warn
from lpctorch.messages import listing, quote
from lpctorch.tables.channels.selection import select, suspects
from lpctorch.tables.channels.signals import find_non_signals
from lpctorch.tables.formats.recordings import MARKED, channels, marked, remarks
from lpctorch.tables.grid import Grid


class Signals(NamedTuple):
    """What to fit. Of a recording, also its sensors' types, and which of its rows these are."""

    values: Array
    names: tuple[str, ...] | None
    sensors: Sequence[str] = ()
    rows: Sequence[int] | None = None


def signals_of(x: Array) -> Signals:
    """All of a frame, or what a recording's file would give."""
    if hasattr(x, "ch_names"):
        return _recorded(x)
    names = _names(x)
    if names is None:
        return Signals(x, None)
    values = _columns(x, range(len(names)))
    if values.ndim == 2:
        warn_of_non_signals(values, names)
    return Signals(values, names)


def _recorded(x: Any) -> Signals:
    grid = channels(x)
    kept, known = _data_channels(grid), grid.recording
    assert known is not None
    # What the caller has marked in MNE needs no warning.
    notices = [
        f"left out channel {quote(name)}: {grid.left_out[column]}. To fit it, pass get_data().T."
        for column, name in enumerate(x.ch_names)
        if not grid.left_out.get(column, MARKED[0]).startswith(MARKED)
    ]
    notices += remarks(grid, kept)
    values, names, _, rows = select(grid, kept, False, False, notices)
    warn(*notices)
    return Signals(values, names, [known.kinds[column] for column in kept], np.asarray(rows) - 1)


def _data_channels(grid: Grid) -> list[int]:
    findings = suspects(grid, False).items()
    grid.left_out |= {column: each.reason for column, each in findings if each.certain}
    if not (kept := [c for c in range(grid.values.shape[1]) if c not in grid.left_out]):
        raise InputError(
            "the recording has no good data channels. Set their types, or pass get_data().T."
        )
    return kept


def epoch_of(x: Array) -> int | None:
    """The rows in each epoch, if x is a recording."""
    return len(x.times) if hasattr(x, "ch_names") else None


def marked_rows(x: Array) -> np.ndarray:
    """The rows of a recording that lie in a span marked bad."""
    return np.flatnonzero(marked(x, getattr(x, "n_times", 0)))


def warn_of_non_signals(values: np.ndarray, names: Sequence[str]) -> None:
    """The caller chose these columns, so a clock among them is kept."""
    for column, finding in find_non_signals(values, names).items():
        warn(
            f"column {quote(names[column])} is fitted, although {finding.reason}. If it is no "
            "signal, drop it first."
        )


def in_order(x: Array, wanted: Sequence[str] | None) -> Array:
    """The `wanted` columns of x. If either side has no names, position decides."""
    names = _names(x)
    if names is None:
        return x
    if wanted is None:
        return _columns(x, _data_channels(channels(x))) if hasattr(x, "ch_names") else x
    if names == tuple(wanted):
        return _columns(x, range(len(names)))
    if absent := [quote(name) for name in wanted if names.count(name) != 1]:
        raise InputError(
            f"the data needs one column for each name used in fitting, and lacks or repeats "
            f"{listing(absent)}. Rename the columns, or pass a plain array in the fitted order."
        )
    return _columns(x, [names.index(name) for name in wanted])


def _labels(x: Any) -> list[Any]:
    if hasattr(x, "ch_names"):
        return list(x.ch_names)
    if hasattr(x, "columns"):
        return list(x.columns)
    return list(x.index) if hasattr(x, "iloc") else []  # one row of a frame


def _names(x: Any) -> tuple[str, ...] | None:
    labels = _labels(x)
    unnamed = labels == list(range(len(labels)))  # pandas numbers the columns that have no names
    return None if unnamed else tuple(str(label).strip() for label in labels)


def _columns(x: Any, chosen: Sequence[int]) -> np.ndarray:
    if hasattr(x, "ch_names"):
        return channels(x).values[:, chosen]
    labels = _labels(x)
    table = np.asarray(x if chosen == range(len(labels)) else x[[labels[j] for j in chosen]])
    values = np.empty(table.shape)
    for at, column in enumerate(chosen):
        try:
            if table.dtype.kind in "cMm":
                raise TypeError
            values[..., at] = table[..., at]
        except (TypeError, ValueError):
            raise InputError(
                f"column {quote(str(labels[column]))} holds text, dates, missing values or complex "
                "numbers. Drop it, or make it real numbers."
            ) from None
    return values
