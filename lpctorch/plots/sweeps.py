"""Figures of the table that a sweep writes."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpctorch.plots.style import canvas, literal, series


def sweep_figure(rows: Sequence[Mapping[str, Any]], x: str, others: Sequence[str]) -> Figure:
    """The main figures against column x, with a curve for each value of the columns `others`.

    A row may lack those of `others` that do not apply to it.
    """

    def label(row: Mapping[str, Any]) -> str:
        return ", ".join(f"{name} {row[name]}" for name in others if name in row) or "the rest"

    solved = [row for row in rows if row["status"] != "failed"]
    panels = "energy", "sensitivity", "response_time", "achieved_transient_time"
    shown = [y for y in panels if any(r[y] for r in solved)]
    figure, axes = canvas(1, len(shown) or 1, 4.5, 3.6)
    for ax, y in zip(axes, shown, strict=False):
        plot_sweep(ax, solved, x, y, label)
    if others and shown:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=7
        )
    return figure


def plot_sweep(
    ax: Axes, rows: Sequence[Mapping[str, Any]], x: str, y: str, label: Callable[[Any], str]
) -> None:
    """Column y against column x, one curve for each label: the median and range over seeds."""
    curves: dict[str, dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
    numeric = all(isinstance(row[x], int | float) for row in rows)
    for row in rows:
        if row[y] is not None:
            curves[label(row)][row[x] if numeric else literal(row[x])].append(row[y])
    for number, (name, curve) in enumerate(curves.items()):
        places = sorted(curve) if numeric else list(curve)
        low, middle, high = np.array([np.quantile(curve[k], [0, 0.5, 1]) for k in places]).T
        ax.errorbar(
            places,
            middle,
            [middle - low, high - middle],
            label=literal(name, 60),
            linewidth=1.2,
            linestyle="-" if numeric else "",
            **series(number),
        )
    ax.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
