"""Data that names its columns: frames, and MNE's recordings. Their libraries are not imported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from lpctorch.arrays import Array, as_square
from lpctorch.errors import InputError, refuse_unread, warn
from lpctorch.labelled.channels import UNCHOSEN, choose, suspects
from lpctorch.labelled.frames import names_in, per_unit
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.matching import ByPosition, Names, match
from lpctorch.labelled.objects import Labelled, as_frame, column_labels
from lpctorch.labelled.recordings import Recording
from lpctorch.labelled.table import Table, incomplete, tabulate
from lpctorch.messages import listing, quote
from lpctorch.notices import gathering, tell


def table_of(x: Array) -> Table:
    """All of an array or a frame, or what a recording's file would give. Its notices warn."""
    refuse_unread(x, "the data")
    with gathering() as notices:
        if hasattr(x, "ch_names"):
            grid = Grid.of(recording := Recording.of(x), in_memory=True)
            channels = choose(grid, UNCHOSEN, suspects(grid))
            tell(*recording.remarks(channels))
        elif (labels := column_labels(x)) and len(_shape(x)) == 2:
            grid = _columns(x, range(len(labels)))
            findings = suspects(grid) if names_in(labels) else {}
            # The caller chose these columns, so a clock among them is kept.
            channels = choose(grid, UNCHOSEN, findings, every=True)
        else:
            return Table(x.values if isinstance(x, Labelled) else x, None, (), 0.0)
        table = tabulate(grid, channels)
    warn(*notices)
    return table if grid.recording else replace(table, names=names_in(grid.names))


def in_order(x: Array, names: Names, units: int) -> Array:
    """The column of x for each unit. It warns if x has labels, and yet position decides."""
    refuse_unread(x, "the data")
    if not (labels := column_labels(x)):
        return x
    grid = _columns(x, _matched(labels, names, units))
    return _complete(grid, range(grid.width)).reshape(*_shape(x)[:-1], grid.width)


def recorded_for(x: Any, names: Names, units: int) -> tuple[np.ndarray, Recording, list[int]]:
    """The values for each unit, a recording and their channels in it.

    Units without names get its data channels.
    """
    grid = Grid.of(recording := Recording.of(x), in_memory=True)
    with gathering():  # the fit has told which those are
        among = range(grid.width) if names else choose(grid, UNCHOSEN, suspects(grid))
    order = _matched([recording.names[channel] for channel in among], names, units)
    channels = [among[place] for place in order]
    return _complete(grid, channels), recording, channels


def _complete(grid: Grid, channels: Sequence[int]) -> np.ndarray:
    values = grid.numbers(channels)
    incomplete(grid, channels, values)
    return values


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


def _columns(x: Any, chosen: Sequence[int]) -> Grid:
    """Those columns of a frame. The others may hold anything."""
    labels = column_labels(x) or ()
    grid = Grid(as_frame(x).iloc[:, chosen], [labels[c] for c in chosen], in_memory=True)
    for column in grid.left_out:
        raise InputError(
            f"{grid.column(column)} holds text, dates, times or complex numbers. Drop it, or make "
            "it real numbers."
        )
    return grid


def _shape(x: Any) -> tuple[int, ...]:
    return np.shape(x.values if isinstance(x, Labelled) else x)
