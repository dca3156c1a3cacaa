"""Data that names its columns: frames, and MNE's recordings. Their libraries are not imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from lpctorch.arrays import Array, as_square
from lpctorch.errors import InputError, refuse_unread, warn
from lpctorch.labelled.frames import names_in, per_unit
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.matching import ByPosition, Names, match
from lpctorch.labelled.objects import Labelled, as_frame, column_labels
from lpctorch.labelled.recordings import Recording
from lpctorch.labelled.signals import find_non_signals
from lpctorch.messages import count, listing, quote
from lpctorch.notices import gathering, tell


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
    refuse_unread(x, "the data")
    if not (labels := column_labels(x)):
        return Signals(x.values if isinstance(x, Labelled) else x, None)
    values = _columns(x, range(len(labels)))
    if (names := names_in(labels)) is None:
        return Signals(values, None)
    # The caller chose these columns, so a clock among them is kept.
    for column, finding in (find_non_signals(values, names) if values.ndim == 2 else {}).items():
        warn(
            f"column {quote(names[column])} is fitted, although {finding.reason}. If it is no "
            "signal, drop it first."
        )
    return Signals(values, names)


def _recorded(x: Any) -> Signals:
    recording = Recording.of(x)
    kept, inferred = _data_channels(recording)
    with gathering() as notices:
        for channel, reason in sorted(inferred.items()):  # what the caller marked needs no warning
            name = quote(x.ch_names[channel])
            tell(f"left out channel {name}: {reason}. To fit it, pass get_data().T.")
        tell(*recording.remarks(kept))
        rows = recording.good_rows()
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
    """The channels to fit, and why others are left out that no mark or type rules out."""
    findings = find_non_signals(recording.values, recording.names, recording.left_out)
    inferred = {channel: recording.left_out[channel] for channel in recording.inferred}
    inferred |= {channel: each.reason for channel, each in findings.items() if each.certain}
    gone = {*recording.left_out, *inferred}
    if not (kept := [channel for channel in range(len(recording.names)) if channel not in gone]):
        raise InputError(
            "the recording has no good data channels. Set their types, or pass get_data().T."
        )
    return kept, inferred


def in_order(x: Array, names: Names, units: int) -> Array:
    """The column of x for each unit. It warns if x has labels, and yet position decides."""
    refuse_unread(x, "the data")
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
    with gathering() as notices:
        order = match(labels, names, units, "the data", spare=True, strict=True).order
    warn(*(notice for notice in notices if notice.warns))
    return np.arange(len(labels))[order].tolist()


def as_matrix(x: Array, owner: Any, what: str) -> tuple[Tensor, Names]:
    """A square matrix in the order of the units of `owner`, and their names or else its own.

    The matrix may be the weights of a result or of a layer. `owner` is the inputs or the problem,
    or None if the matrix stands alone.
    """
    names = None if owner is None else owner.names
    if hasattr(type(x), "weights"):
        values = as_square(x, what)
        labels = getattr(getattr(x, "problem", x), "names", None)
        if names and labels and sorted(labels) == sorted(names):
            values = per_unit(Labelled(values.cpu().numpy(), labels, labels), names, None, what)[0]
        elif owner is not None:
            warn_of_other_units(x, owner, what)
    else:
        with gathering() as told:
            values, labels = per_unit(x, names, None, what)
        # The labels of a matrix that stands alone name the units.
        tell(*(each for each in told if owner is not None or not isinstance(each, ByPosition)))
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
        warn(ByPosition.of(labels))


def as_direction(x: Array, names: Names, units: int) -> Array:
    """A vector in the order of the units."""
    return per_unit(x, names, units, "the direction", spare=True)[0]


def _columns(x: Any, chosen: Sequence[int]) -> np.ndarray:
    """Those columns as numbers. The others may hold anything."""
    grid = Grid(as_frame(x).iloc[:, chosen])
    for column in np.flatnonzero(grid.text.any(0)).tolist():
        raise InputError(
            f"column {quote((column_labels(x) or ())[chosen[column]])} holds text, dates, times or "
            "complex numbers. Drop it, or make it real numbers."
        )
    shape = np.shape(x.values if isinstance(x, Labelled) else x)
    return grid.numbers(range(len(chosen))).reshape(*shape[:-1], len(chosen))
