"""Data that names its columns: frames, and MNE's recordings. Their libraries are not imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from lpctorch.arrays import Array, as_square
from lpctorch.errors import InputError, refuse_unread, warn
from lpctorch.labelled.frames import Labelled, column_labels, columns_at, names_in, per_unit
from lpctorch.labelled.matching import BY_POSITION, Names, match, warn_of_position
from lpctorch.labelled.recordings import MARKED, Recording
from lpctorch.labelled.signals import find_non_signals
from lpctorch.messages import count, listing, quote


class Signals(NamedTuple):
    """What to fit. Of a recording, also its sensors' types, rows and applied projectors."""

    values: Array
    names: tuple[str, ...] | None
    sensors: Sequence[str] = ()
    rows: Sequence[int] | None = None
    projectors: Sequence[str] | None = None


def signals_of(x: Array) -> Signals:
    """All of a frame, or what a recording's file would give."""
    if hasattr(x, "ch_names"):
        return _recorded(x)
    names = names_in(column_labels(x))
    if names is None:
        return Signals(x.values if isinstance(x, Labelled) else x, None)
    values = _columns(x, range(len(names)))
    # The caller chose these columns, so a clock among them is kept.
    for column, finding in (find_non_signals(values, names) if values.ndim == 2 else {}).items():
        warn(
            f"column {quote(names[column])} is fitted, although {finding.reason}. If it is no "
            "signal, drop it first."
        )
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
    refuse_missing(recording, kept)
    warn(*notices)
    sensors = [recording.kinds[channel] for channel in kept]
    return Signals(values, names, sensors, rows.tolist(), recording.applied(kept))


def refuse_missing(recording: Recording, channels: Sequence[int]) -> None:
    """Values may be missing only in the spans that are marked bad."""
    missing = ~np.isfinite(recording.values)[:, channels] & ~recording.marked[:, None]
    if missing.any():
        row, column = divmod(int(missing.argmax()), len(channels))
        raise InputError(
            f"the recording has {count(missing.sum(), 'missing or infinite value')}, first in "
            f"channel {quote(recording.names[channels[column]])} at row {row} (counting from 0). "
            "Fill in the values, or mark those spans or channels bad."
        )


def _data_channels(recording: Recording) -> tuple[list[int], dict[int, str]]:
    """The channels to fit, and why each of the others is left out."""
    findings = find_non_signals(recording.values, recording.names, recording.left_out)
    left_out = recording.left_out | {c: each.reason for c, each in findings.items() if each.certain}
    if not (kept := [c for c in range(len(recording.names)) if c not in left_out]):
        raise InputError(
            "the recording has no good data channels. Set their types, or pass get_data().T."
        )
    return kept, left_out


def in_order(x: Array, names: Names, units: int) -> Array:
    """The column of x for each unit. It warns if x has labels, and yet position decides."""
    if labels := column_labels(x):
        return _columns(x, _matched(labels, names, units))
    return x


def recorded_for(x: Any, names: Names, units: int) -> tuple[Recording, list[int]]:
    """A recording, and its channel for each unit. Units without names get its data channels."""
    recording = Recording.of(x)
    channels = range(len(recording.names)) if names else _data_channels(recording)[0]
    order = _matched([recording.names[channel] for channel in channels], names, units)
    return recording, [channels[place] for place in order]


def _matched(labels: Sequence[str], names: Names, units: int) -> list[int]:
    notices: list[str] = []
    order = match(labels, names, units, "the data", notices, spare=True, strict=True).order
    warn_of_position(notices)
    return np.arange(len(labels))[order].tolist()


def as_matrix(
    x: Array, owner: Any, what: str, notices: list[str] | None = None
) -> tuple[Tensor, Names]:
    """A square matrix in the order of the units of `owner`, and their names or else its own.

    The matrix may be the weights of a result or of a layer. `owner` is the inputs or the problem,
    or None if the matrix stands alone. Without `notices`, labels that do not decide get a warning.
    """
    names = None if owner is None else owner.names
    told: list[str] = []
    if hasattr(type(x), "weights"):
        values = as_square(x, what)
        labels = getattr(getattr(x, "problem", x), "names", None)
        if names and labels and sorted(labels) == sorted(names):
            table = Labelled(values.cpu().numpy(), labels, labels)
            values = per_unit(table, names, None, what, told)[0]
        elif owner is not None:
            warn_of_other_units(x, owner, what)
    else:
        values, labels = per_unit(x, names, None, what, told)
    if owner is None:  # its labels name the units
        told = [notice for notice in told if not notice.startswith(BY_POSITION)]
    if notices is None:
        warn_of_position(told)
    else:
        notices += told
    return as_square(values, what), names or labels


def warn_of_other_units(network: Any, owner: Any, what: str) -> None:
    """A result or a layer may serve other units than its own, which it then takes in order."""
    fitted = getattr(network, "problem", network)
    labels = tuple(getattr(fitted, "names", None) or ())
    if len(labels) != owner.units or labels == owner.names:
        return
    if not (owner.names or getattr(fitted, "inputs", fitted).names):
        return  # it was fitted to such inputs, and has its names from a mask or from positions
    own = listing([quote(label) for label in labels])
    if owner.names:
        warn(f"the units of {what}, {own}, are not those of the inputs, and are taken in order.")
    else:
        warn(f"{BY_POSITION} {own}.")


def as_direction(x: Array, names: Names, units: int, notices: list[str]) -> Array:
    """A vector in the order of the units."""
    return per_unit(x, names, units, "the direction", notices, spare=True)[0]


def _columns(x: Any, chosen: Sequence[int]) -> np.ndarray:
    refuse_unread(x, "the data")
    table = columns_at(x, chosen)
    values = np.empty(table.shape)
    for at, column in enumerate(chosen):
        try:
            if table.dtype.kind in "cMm":
                raise TypeError
            values[..., at] = table[..., at]
        except (TypeError, ValueError):
            raise InputError(
                f"column {quote((column_labels(x) or ())[column])} holds text, dates, missing "
                "values or complex numbers. Drop it, or make it real numbers."
            ) from None
    return values
