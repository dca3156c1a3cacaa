"""Which connections are alike, and so share one weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from lpctorch.arrays import MOST_COUPLED, Array, as_count, as_tensor
from lpctorch.errors import InputError
from lpctorch.labelled.frames import labelled, names_in, per_unit
from lpctorch.labelled.matching import Names, folded
from lpctorch.labelled.objects import Labelled
from lpctorch.labelled.units import classes_in, one_spelling
from lpctorch.masks.spatial import periods_of, placed_positions
from lpctorch.notices import gathering

__all__ = ["by_distance", "by_offset", "by_type", "symmetric"]

ROUNDING = 1e-6  # of the largest coordinate or distance, which covers positions in float32


@dataclass(frozen=True, eq=False, repr=False)
class Tie:
    """W = strengths * values[labels], wherever the mask allows. `np.asarray` gives the labels.

    Attributes:
        labels: (N, N) whole numbers, laid out like W.
        strengths: (N, N) a fixed factor on each connection, or None for 1.
        names: those of the units, if they are known.
        period: the length after which each axis closes, or None. Figures wrap distances by it.
    """

    labels: np.ndarray
    strengths: np.ndarray | None = None
    names: Names = None
    period: np.ndarray | None = None

    @classmethod
    def of(cls, tie: Any, names: Names, units: int) -> "Tie":
        """Any form of a tie, in the order of the units.

        :meta private:
        """
        if not isinstance(tie, Tie):
            labels = _matrix(tie, names, units, "the tie")
            if (labels != labels.round()).any():
                raise InputError(
                    "the tie must hold whole numbers: connections with one label share one weight. "
                    "For distances, use lpctorch.ties.by_distance."
                )
            return cls(_numbered(labels), None, names)
        own = tie.names
        labels = _matrix(Labelled(tie.labels, own, own), names, units, "the tie").astype(np.int32)
        strengths = tie.strengths
        if strengths is not None:
            strengths = _matrix(Labelled(strengths, own, own), names, units, "the tie")
        return cls(labels, strengths, names or own, tie.period)

    def state(self) -> dict[str, Any]:
        """:meta private:"""
        tables = {"labels": self.labels, "strengths": self.strengths, "period": self.period}
        return {name: torch.from_numpy(each) for name, each in tables.items() if each is not None}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Tie":
        """:meta private:"""
        return cls(**{name: each.cpu().numpy() for name, each in state.items()})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.labels, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Tie({len(self.labels)} units)"


def symmetric(units: int) -> Tie:
    """Each connection has the weight of its reverse.

    Example:
        >>> np.asarray(lpc.ties.symmetric(2))
        array([[0, 1],
               [1, 3]], dtype=int32)
    """
    number = np.arange(_counted(as_count(units, "units", least=2)), dtype=np.int32)
    return Tie(np.minimum.outer(number, number) * len(number) + np.maximum.outer(number, number))


def by_distance(positions: Array, period: Array | None = None) -> Tie:
    """One weight for each distance between two units.

    Args:
        positions: as for `masks.nearby`.
        period: the length after which space closes into a ring or a torus, for all the axes or
            for each.

    Example:
        >>> np.asarray(lpc.ties.by_distance(range(5), period=5))[0]
        array([0, 1, 2, 2, 1], dtype=int32)
    """
    offsets, names, periods = _offsets(positions, period)
    return Tie(_levels(np.sqrt(sum(np.square(each) for each in offsets))), None, names, periods)


def by_offset(positions: Array, period: Array | None = None) -> Tie:
    """One weight for each displacement from source to target, which makes W a convolution.

    The arguments are those of `by_distance`.
    """
    offsets, names, periods = _offsets(positions, period)
    labels = np.zeros(offsets[0].shape, np.int32)
    for levels in map(_levels, offsets):
        labels = _numbered(labels.astype(np.int64) * (int(levels.max()) + 1) + levels)
    return Tie(labels, None, names, periods)


def by_type(types: Array, strengths: Array | None = None) -> Tie:
    """One factor for each ordered pair of cell types, times the `strengths`.

    Args:
        types: a label for each unit.
        strengths: (N, N) such as synapse counts, laid out like W. A zero connects nothing.

    Example:
        >>> np.asarray(lpc.ties.by_type(["e", "e", "i"]))[2]
        array([2, 2, 3], dtype=int32)
    """
    with gathering():  # their labels name the units
        table = labelled(types, "types", None, classes_in)
        kinds, labels = per_unit(table, None, None, "the table of types")
        if np.ndim(kinds) != 1:
            raise InputError("types must hold one label for each unit.")
        names = names_in(labels)
        if strengths is not None:
            names = names or names_in(labelled(strengths, "strengths").columns)
            strengths = _matrix(strengths, names, len(kinds), "strengths")
    _counted(len(kinds))
    number = _numbered(np.array([*map(folded, one_spelling(kinds, names))]))
    return Tie(number[:, None] * (number.max() + 1) + number, strengths, names)


def _counted(units: int) -> int:
    if units > MOST_COUPLED:
        raise InputError(f"a tie couples all {units} units, past the limit of {MOST_COUPLED}.")
    return units


def _matrix(values: Any, names: Names, units: int, what: str) -> np.ndarray:
    matrix = as_tensor(per_unit(values, names, units, what, spare=True)[0], what).cpu().numpy()
    if matrix.shape != (units, units):
        raise InputError(
            f"{what} has shape {matrix.shape}. Pass a {units} by {units} matrix, laid out like W."
        )
    return matrix


def _offsets(positions: Array, period: Array | None) -> tuple[list[np.ndarray], Names, Any]:
    """The displacements (N, N) along each axis, the units' names, and the axes' periods."""
    with gathering():  # the labels name the units
        points, labels, *_ = placed_positions(positions, None, None)
    _counted(len(points))
    periods = None if period is None else periods_of(points, period)
    return displacements(points, points, periods), names_in(labels), periods


def displacements(ends: np.ndarray, points: np.ndarray, periods: Any) -> list[np.ndarray]:
    """From each point to each end, by axis; on a closed one, the shorter way round.

    :meta private:
    """
    offsets = [np.subtract.outer(*axis) for axis in zip(ends.T, points.T, strict=True)]
    for offset, length in zip(offsets, () if periods is None else periods, strict=False):
        offset -= length * np.floor(offset / length + 1 / 2 + ROUNDING / 10)
    return offsets


def _levels(values: np.ndarray) -> np.ndarray:
    """A number for each value, from the least. Those that differ only by rounding share one."""
    distinct = np.unique(values)
    rises = np.diff(distinct) > ROUNDING * np.abs(distinct).max()
    return np.searchsorted(distinct[1:][rises], values, "right").astype(np.int32)


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.unique(labels), labels).astype(np.int32)
