"""Data that names its columns: data frames, and MNE's recordings. Neither library is imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpctorch.arrays import Array
from lpctorch.errors import InputError, warn
from lpctorch.labelled.recordings import MARKED, Recording, marked
from lpctorch.labelled.signals import find_non_signals
from lpctorch.messages import count, listing, quote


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
    recording = Recording.of(x)
    kept, left_out = _data_channels(recording)
    # What the caller has marked in MNE needs no warning.
    notices = [
        f"left out channel {quote(x.ch_names[channel])}: {reason}. To fit it, pass get_data().T."
        for channel, reason in sorted(left_out.items())
        if not reason.startswith(MARKED)
    ]
    notices += recording.remarks(kept)
    rows = recording.good_rows(notices)
    whole = (len(rows), len(kept)) == recording.values.shape  # which spares a copy
    values = recording.values if whole else recording.values[rows[:, None], kept]
    names = tuple(x.ch_names[channel] for channel in kept)
    if (missing := ~np.isfinite(values)).any():
        row, column = divmod(int(missing.argmax()), len(kept))
        raise InputError(
            f"the recording has {count(missing.sum(), 'missing or infinite value')}, first in "
            f"channel {quote(names[column])} at row {rows[row]} (counting from 0). Fill in the "
            "values, or mark those spans or channels bad."
        )
    warn(*notices)
    return Signals(values, names, [recording.kinds[channel] for channel in kept], rows.tolist())


def _data_channels(recording: Recording) -> tuple[list[int], dict[int, str]]:
    """The channels to fit, and why each of the others is left out."""
    findings = find_non_signals(recording.values, recording.names, recording.left_out)
    left_out = recording.left_out | {c: each.reason for c, each in findings.items() if each.certain}
    if not (kept := [c for c in range(len(recording.names)) if c not in left_out]):
        raise InputError(
            "the recording has no good data channels. Set their types, or pass get_data().T."
        )
    return kept, left_out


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
        return _columns(x, _data_channels(Recording.of(x))[0]) if hasattr(x, "ch_names") else x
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
        return Recording.of(x).values[:, chosen]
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
