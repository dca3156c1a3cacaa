"""Data that names its columns: data frames, and MNE's recordings. Neither library is imported."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpctorch.arrays import Array
from lpctorch.errors import InputError
from lpctorch.tables.channels.signals import find_non_signals
from lpctorch.tables.formats.recordings import channels
from lpctorch.tables.grid import listing, quote


def signals_of(x: Array) -> tuple[Array, tuple[str, ...] | None]:
    """What to fit, with its names: all of a frame, or a recording's good data channels."""
    names = _names(x)
    if names is None:
        return x, None
    if hasattr(x, "ch_names"):
        grid = channels(x)
        kept = [column for column in range(len(names)) if column not in grid.left_out]
        if not kept:
            raise InputError(
                "the recording has no good data channels. Set their types, or pass get_data().T."
            )
        return grid.values[:, kept], tuple(names[column] for column in kept)
    values = _columns(x, range(len(names)))
    if values.ndim == 2:
        warn_of_non_signals(values, names)
    return values, names


def warn_of_non_signals(values: np.ndarray, names: Sequence[str]) -> None:
    """The caller chose these columns, so a clock among them is kept."""
    for column, finding in find_non_signals(values, names).items():
        warnings.warn(
            f"column {quote(names[column])} is fitted, although {finding.reason}. If it is no "
            "signal, drop it first.",
            stacklevel=4,
        )


def in_order(x: Array, wanted: Sequence[str] | None) -> Array:
    """The `wanted` columns of x. If either side has no names, position decides."""
    names = _names(x)
    if names is None:
        return x
    if wanted is None:
        return signals_of(x)[0] if hasattr(x, "ch_names") else x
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
