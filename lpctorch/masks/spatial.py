"""Where units lie, and the wiring between those that are near each other."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from torch import Tensor

from lpctorch.arrays import Array, as_number
from lpctorch.errors import InputError
from lpctorch.labelled.frames import columns_at, labelled
from lpctorch.labelled.headings import coordinates
from lpctorch.labelled.matching import Names, match
from lpctorch.masks.graphs import Connections
from lpctorch.masks.wiring import Mask
from lpctorch.messages import listing, quote

ROUNDING = 1e-9  # of the radius, so that a lattice keeps the neighbours that lie exactly on it


class Positions(NamedTuple):
    points: np.ndarray  # (N, dimensions)
    labels: Names = None

    @classmethod
    def of(cls, positions: "Positions | Array", names: Names = None) -> "Positions":
        """From an array, or a table or dictionary with labels, which `names` help to find."""
        if isinstance(positions, Positions):
            return positions
        if isinstance(positions, Tensor):
            positions = positions.detach().cpu().numpy()
        values, labels, columns, _ = labelled(positions, "positions", names)
        if labels is None and columns and np.ndim(values) == 1:
            labels = columns
        elif axes := coordinates(columns or ()):
            values = columns_at(values, axes)
        try:
            points = np.array(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"positions must hold only coordinates ({error}).") from None
        if points.ndim not in (1, 2) or not points.size:
            raise InputError(f"positions has shape {points.shape}. Pass one row for each unit.")
        return cls(points.reshape(len(points), -1), labels)

    def matched(self, names: Names, units: int, notices: list[str]) -> "Positions":
        """The rows for inputs of `units` units with those names, in their order."""
        what = "the table of positions"
        order, labels = match(self.labels, names, units, what, notices, spare=True)
        points = self.points[order]
        if len(points) != units:
            raise InputError(
                f"there are {len(points)} positions but {units} units. Give one row for each unit."
            )
        if not (known := np.isfinite(points).all(1)).all():
            unknown = np.flatnonzero(~known).tolist()
            lacking = [quote(labels[k]) if labels else str(k) for k in unknown]
            raise InputError(f"a coordinate is missing for unit {listing(lacking)}. Fill it in.")
        return Positions(points, labels if self.labels else None)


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
    points, labels = given.matched(None, len(given.points), [])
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
    return Mask.of(
        Connections.of(units, edges[:, 0], edges[:, 1], np.ones(len(edges)), names=labels)
    )
