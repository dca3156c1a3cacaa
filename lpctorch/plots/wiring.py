"""A wiring as a graph, and what its size costs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from lpctorch.arrays import Array
from lpctorch.inputs.named import as_matrix
from lpctorch.masks.spatial import placed_positions
from lpctorch.plots.style import BLUE, GREY, RED, literal, series
from lpctorch.results.result import Result

MOST_LABELS = 40


def plot_wiring(ax: Axes, network: Result | Array, positions: Array | None = None) -> None:
    """The connections that are not zero, wider where they are stronger.

    The units stand at `positions`, or at those of a result's problem. Otherwise strongly connected
    units are drawn near each other.
    """
    matrix, names = as_matrix(network, None, "weights")
    weights = matrix.cpu().numpy()
    if isinstance(network, Result) and positions is None:
        positions = network.problem.positions
    strength = np.abs(weights) + np.abs(weights.T)
    if positions is None:
        import networkx  # slow to import

        layout = networkx.spring_layout(networkx.from_numpy_array(strength), seed=0)
        points = np.array([layout[unit] for unit in range(len(weights))])
    else:
        points = in_a_plane(placed_positions(positions, names, len(weights)).values)
    both = (weights != 0) & (weights.T != 0)
    kinds = ("two-way", BLUE, np.triu(both)), ("one-way", RED, (weights != 0) & ~both)
    for order, (kind, colour, chosen) in enumerate(kinds):
        ends = np.argwhere(chosen)
        if not len(ends):
            continue
        widths = 0.25 + 2.5 * strength[chosen] / (strength.max() or 1)
        lines = LineCollection(list(points[ends]), linewidths=widths, colors=colour, alpha=0.6)
        lines.set(label=f"{len(ends)} {kind}", zorder=2 - order)
        ax.add_collection(lines)
    ax.scatter(points[:, 0], points[:, 1], s=min(18, 1500 / len(points)), color="black", zorder=3)
    for unit, point in enumerate(points if len(points) <= MOST_LABELS else ()):
        label = literal(names[unit], 8) if names else str(unit)
        ax.annotate(label, point, (3, 3), textcoords="offset points", fontsize=7, zorder=4)
    ax.set(aspect="equal", title="Wiring" + ", at the units' positions" * (positions is not None))
    ax.set_axis_off()
    if weights.any():
        ax.legend(fontsize=8, ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)


def in_a_plane(points: np.ndarray) -> np.ndarray:
    """The two coordinates that vary most. A line is bent, so that its connections show."""
    if points.shape[1] > 1:
        return points[:, np.sort(np.argsort(-points.std(0), kind="stable")[:2])]
    angle = np.pi * (points[:, 0] - points.min()) / (np.ptp(points) or 1)
    return np.column_stack([-np.cos(angle), np.sin(angle)])


def plot_sizes(ax: Axes, result: Result) -> None:
    """The energy of the networks that a search passed on its way down to the budget."""
    name = "connections" if result.problem.budget is None else result.problem.budget.name
    passed = np.array([(getattr(size, name), size.energy) for size in result.sizes]).reshape(-1, 2)
    ax.plot(*passed[:-1].T, label="roughly solved on the way", **series(0))
    ax.plot(*passed[-1:].T, linestyle="", label="the result", color=RED, marker="s")
    if result.bound is not None:
        ax.axhline(result.bound, color=GREY, linestyle=":", label="lower bound")
    ax.set(xlabel=name, ylabel=result.problem.cost.label, title=f"Energy against {name}")
    ax.set_xlim(left=0)
    ax.legend(fontsize=8)
