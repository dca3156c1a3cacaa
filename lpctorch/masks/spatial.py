"""Where units lie, and the wiring between those that are near each other."""

import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from torch import Tensor

from lpctorch.arrays import Array, as_number
from lpctorch.errors import InputError
from lpctorch.labelled.headings import coordinates
from lpctorch.labelled.matching import order_positions
from lpctorch.masks.graphs import Connections
from lpctorch.masks.wiring import Mask
from lpctorch.messages import listing, quote

ROUNDING = 1e-9  # of the radius, so that a lattice keeps the neighbours that lie exactly on it


class Positions(NamedTuple):
    points: np.ndarray  # (N, dimensions)
    labels: Sequence[str] | None = None

    @classmethod
    def of(cls, positions: "Positions | Array") -> "Positions":
        """From an array, a DataFrame whose index holds the labels, or a dictionary."""
        if isinstance(positions, Positions):
            return positions
        labels = None
        if isinstance(positions, Mapping):
            labels, positions = list(positions), list(positions.values())
        elif "pandas" in sys.modules and isinstance(positions, sys.modules["pandas"].DataFrame):
            labels, axes = list(positions.index), coordinates(list(map(str, positions.columns)))
            positions = positions.iloc[:, axes] if axes else positions
        elif isinstance(positions, Tensor):
            positions = positions.detach().cpu().numpy()
        try:
            points = np.array(positions, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"positions must hold only coordinates ({error}).") from None
        if points.ndim not in (1, 2) or not points.size:
            raise InputError(f"positions has shape {points.shape}. Pass one row for each unit.")
        return cls(points.reshape(len(points), -1), labels and [str(x).strip() for x in labels])

    def matched(self, names: Sequence[str] | None, units: int) -> tuple["Positions", list[str]]:
        """The rows for inputs of `units` units with those names, in their order; and notices."""
        notices: list[str] = []
        rows, labels = order_positions(self.labels, names, notices)
        points = self.points if rows is None else self.points[rows]
        if len(points) != units:
            raise InputError(
                f"there are {len(points)} positions but {units} units. Give one row for each unit."
            )
        if not (known := np.isfinite(points).all(1)).all():
            unknown = np.flatnonzero(~known).tolist()
            lacking = [quote(labels[k]) if labels else str(k) for k in unknown]
            raise InputError(f"a coordinate is missing for unit {listing(lacking)}. Fill it in.")
        return Positions(points, labels), notices


def nearby(positions: Positions | Array, radius: float) -> Mask:
    """Two-way connections between all units that are at most `radius` apart.

    Args:
        positions: (N, dimensions), or (N,) on a line. The index of a DataFrame and the keys of a
            dictionary are labels, which `Problem` matches to the names of the inputs.

    Example:
        >>> lpc.masks.nearby([[0, 0], [0, 1], [0, 2]], radius=1).connections
        4
    """
    given = Positions.of(positions)
    points, labels = given.matched(None, len(given.points))[0]
    tree, units = KDTree(points), len(points)
    radius = as_number(radius, "radius")
    pairs = tree.query_pairs(abs(radius) * (1 + ROUNDING), output_type="ndarray")
    if radius <= 0 or not len(pairs):
        nearest = tree.query(points, 2)[0][:, 1]
        raise InputError(
            f"radius {radius:g} connects no units: the nearest two are {nearest.min():.3g} apart. "
            f"From {nearest.max():.3g} every unit has a neighbour."
        )
    if labels and len(set(labels)) < units:
        raise InputError("several positions have the same label. Give each its own.")
    edges = np.concatenate([pairs, pairs[:, ::-1]])
    return Mask.of(Connections(units, edges, tuple(labels) if labels else None))
