"""Receptive fields, the rows of (I + W)^-1, where the units lie."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import SymLogNorm
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lpctorch.arrays import Array
from lpctorch.errors import InputError
from lpctorch.inputs.named import as_matrix
from lpctorch.masks.spatial import placed_positions
from lpctorch.plots.style import BLUE, GREY, literal
from lpctorch.plots.wiring import in_a_plane
from lpctorch.results.result import Result
from lpctorch.ties import displacements

FIELDS = 4
MOST_ROWS = 200  # of the profile
BINS = 40
FAINT = 0.02  # of a field's peak


def plot_receptive_fields(
    ax: Axes, network: Result | Array, positions: Array | None = None
) -> None:
    """What four units far apart take from each input, from the most central. A ring marks each.

    The inputs are drawn at `positions`, or at those of a result's problem.
    """
    weights, points, names = _placed(network, positions)
    chosen = [int(cdist(points, points.mean(0, keepdims=True)).argmin())]
    while len(chosen) < min(FIELDS, len(points)):
        chosen.append(int(cdist(points, points[chosen]).min(1).argmax()))
    plane = in_a_plane(points)
    spacing = float(np.median(KDTree(plane).query(plane, 2)[0][:, 1])) or 1
    norm = SymLogNorm(5 * FAINT, vmin=-1, vmax=1)  # a surround is far weaker than its centre
    for place, (unit, field) in enumerate(zip(chosen, _fields(weights, chosen), strict=True)):
        panel = ax.inset_axes((place % 2 / 2, 0.5 - place // 2 / 2, 0.48, 0.43))
        look: dict[str, Any] = {"units": "xy", "offset_transform": panel.transData}
        discs = EllipseCollection(spacing, spacing, 0, offsets=plane, array=field, **look)
        discs.set(cmap="PuOr_r", norm=norm, edgecolor="#DDDDDD", linewidth=0.3)
        panel.add_collection(discs)
        ring = EllipseCollection(spacing, spacing, 0, offsets=plane[unit], **look)
        ring.set(facecolor="none", edgecolor="black")
        panel.add_collection(ring)
        panel.update_datalim([plane.min(0) - spacing / 2, plane.max(0) + spacing / 2])
        panel.set_title(literal(names[unit]) if names else f"unit {unit}", fontsize=8, pad=2)
        panel.set(aspect="equal")
        panel.set_axis_off()
    ticks = [-1, -0.1, 0, 0.1, 1]
    ax.figure.colorbar(discs, ax=ax, label="gain / the largest", ticks=ticks, format="%g")
    ax.set_title("Receptive fields")
    ax.set_axis_off()


def plot_profile(ax: Axes, network: Result | Array, positions: Array | None = None) -> None:
    """The gain from an input against its distance from the output, as far as any is felt."""
    weights, points, _ = _placed(network, positions)
    rows = np.linspace(0, len(points) - 1, min(MOST_ROWS, len(points))).round().astype(int)
    gains = _fields(weights, rows.tolist()).ravel()
    tie = network.problem.tie if isinstance(network, Result) and positions is None else None
    period = None if tie is None else tie.period
    if period is not None and len(period) != points.shape[1]:  # a ring that is drawn as a circle
        period = None
    offsets = displacements(points[rows], points, period)
    distances = np.linalg.norm(offsets, axis=0).ravel()
    reach = 1.5 * distances[np.abs(gains) > FAINT].max() or distances.max() or 1
    gains = gains[distances <= reach]
    distances = distances[distances <= reach]
    bins = np.unique(np.ceil(distances / reach * BINS), return_inverse=True)[1]
    means = (np.bincount(bins, each) / np.bincount(bins) for each in (distances, gains))
    ax.axhline(0, color="black", linewidth=0.5)
    ax.plot(distances, gains, ".", color=GREY, markersize=2, label="each", rasterized=True)
    ax.plot(*means, color=BLUE, marker="o", markersize=3, label="mean")
    ax.set(xlabel="distance", ylabel="gain / the field's largest", title="Profile of the fields")
    ax.legend(fontsize=8)


def _placed(network: Result | Array, positions: Array | None) -> tuple[np.ndarray, np.ndarray, Any]:
    matrix, names = as_matrix(network, None, "weights")
    if positions is None and isinstance(network, Result):
        positions = network.problem.positions
    if positions is None:
        raise InputError("nothing says where the units lie. Pass their positions.")
    return matrix.cpu().numpy(), placed_positions(positions, names, len(matrix)).values, names


def _fields(weights: np.ndarray, units: list[int]) -> np.ndarray:
    eye = np.eye(len(weights))
    rows = np.linalg.solve((eye + weights).T, eye[:, units]).T
    return rows / np.abs(rows).max(1, keepdims=True)
