"""Where units lie, and the wiring between those that are near each other."""

import numpy as np
from scipy.spatial import KDTree
from torch import Tensor

from lpctorch.arrays import Array, as_number, as_tensor
from lpctorch.errors import InputError
from lpctorch.labelled.frames import labelled
from lpctorch.labelled.matching import Names, match
from lpctorch.labelled.objects import Labelled
from lpctorch.labelled.units import positions_in
from lpctorch.masks.graphs import Connections
from lpctorch.masks.wiring import Mask
from lpctorch.messages import listing, quote
from lpctorch.notices import gathering

ROUNDING = 1e-9  # of the radius, so that a lattice keeps the neighbours that lie exactly on it


def placed_positions(positions: Array, names: Names, units: int | None) -> Labelled:
    """The points (N, dimensions) of the units, from an array, a table or a dictionary.

    Without `units`, there is one for each row.
    """
    if isinstance(positions, Tensor):
        positions = positions.detach().cpu().numpy()
    values, given, columns, _ = labelled(positions, "positions", names, positions_in)
    given = given or columns  # a series has the labels along its only axis
    try:
        points = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"positions must hold only coordinates ({error}).") from None
    if points.ndim not in (1, 2) or not points.size:
        raise InputError(f"positions has shape {points.shape}. Pass one row for each unit.")
    units = units or len(points)
    order, labels = match(given, names, units, "the table of positions", spare=True)
    points = points.reshape(len(points), -1)[order]
    if len(points) != units:
        raise InputError(
            f"there are {len(points)} positions but {units} units. Give one row for each unit."
        )
    if unknown := np.flatnonzero(~np.isfinite(points).all(1)).tolist():
        lacking = [quote(labels[k]) if labels else str(k) for k in unknown]
        raise InputError(f"a coordinate is missing for unit {listing(lacking)}. Fill it in.")
    return Labelled(points, labels if given else None)


def periods_of(points: np.ndarray, period: Array) -> np.ndarray:
    """The length after which each axis closes."""
    axes = points.shape[1]
    periods = as_tensor(period, "period").flatten().cpu().numpy()
    if len(periods) not in (1, axes) or (periods <= np.ptp(points, axis=0)).any():
        raise InputError(
            f"period is {periods.tolist()}. Pass one length, or one for each of {axes} "
            "axes, that is longer than the positions reach, such as 8 for a ring from 0 to 7."
        )
    return np.resize(periods, axes)


def nearby(positions: Array, radius: float, period: Array | None = None) -> Mask:
    """Two-way connections between all units that are at most `radius` apart.

    Args:
        positions: (N, dimensions), or (N,) on a line. The index of a DataFrame and the keys of a
            dictionary are labels, which `Problem` matches to the names of the inputs.
        period: the length after which space closes into a ring or a torus, for all the axes or
            for each.

    Example:
        >>> lpc.masks.nearby([[0, 0], [0, 1], [0, 2]], radius=1).connections
        4
    """
    with gathering():  # the labels name the units
        points, labels, *_ = placed_positions(positions, None, None)
    units = len(points)
    closing = None if period is None else periods_of(points, period)
    points = points - points.min(0)
    tree = KDTree(points, boxsize=closing)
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
