"""Figures of the table that a sweep writes."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpctorch.plots.style import canvas, literal, series

PANELS = (
    "energy", "held_out_energy", "sensitivity", "response_time", "achieved_transient_time",
    "noise_tolerance",
)  # fmt: skip


def sweep_figure(
    rows: Sequence[Mapping[str, Any]], x: str, others: Sequence[str], ys: Sequence[str] = ()
) -> Figure:
    """Columns `ys`, or the main ones, against x, with a curve for each value of the `others`.

    A row may lack those of `others` that do not apply to it.
    """
    solved = [row for row in rows if row["status"] != "failed"]
    goals = dict.fromkeys(_goal(row) for row in solved if row.get("objective") is not None)
    shown = ys or [y for y in (*goals, *PANELS) if any(row.get(y) for row in solved)]
    # The energy follows exp(S/N), which would hide all else.
    relative = len({round(row["achieved_entropy"], 6) for row in solved}) > 1
    figure, axes = canvas(1, len(shown) or 1, 4, 3.6)
    for ax, y in zip(axes, shown, strict=False):
        points = [row for row in solved if row.get(y) is not None]
        if relative and y in ("energy", "held_out_energy"):
            name = f"{y}, relative to no weights"
            points = [{**row, name: row[y] / row["uniform_gain_energy"]} for row in points]
            y = name
        plot_sweep(ax, points, x, y, lambda row: curve_label(row, others))
    if others and shown:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=7
        )
    return figure


def _goal(row: Mapping[str, Any]) -> str:
    """The column that shows a point's objective in its most familiar form."""
    if row.get("bits") is not None:
        return "bits"
    return (
        "score" if np.isclose(row["objective"], row.get("score", np.nan), atol=0) else "objective"
    )


def curve_label(row: Mapping[str, Any], others: Sequence[str]) -> str:
    return ", ".join(f"{name} {row[name]}" for name in others if name in row) or "the rest"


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
        look: Any = series(number) | {"linewidth": 1.2, "linestyle": "-" if numeric else ""}
        ax.errorbar(places, middle, [middle - low, high - middle], label=literal(name, 60), **look)
    ax.set(xlabel=literal(x.replace("_", " "), 40), ylabel=literal(y.replace("_", " "), 40))
    if y == "energy":
        ax.set_ylabel(f"energy $E$, {_costs(rows)}")


def free_energy_figure(curves: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """The free energy, entropy and Q that each temperature chooses, from free_energy.csv."""
    rows = [row for own in curves.values() for row in own]
    labels = {"entropy": "entropy $S$ of the best point", "sensitivity": "its sensitivity $Q$"}
    shown = [y for y in labels if any(row[y] is not None for row in rows)]
    figure, (free, *axes) = canvas(1, 1 + len(shown), 4.5, 3.6)
    changes = [row["lowest_temperature"] for row in rows if row["lowest_temperature"]] or [1]
    span = 0.85 * min(changes), 1.15 * max(changes)
    for number, (name, own) in enumerate(curves.items()):
        ends = np.clip([[r["lowest_temperature"], r["highest_temperature"]] for r in own], *span)
        energy, entropy = (np.array([[row[y]] for row in own]) for y in ("energy", "entropy"))
        colour = series(number)["color"]
        free.plot(ends.flat, (energy - ends * entropy).flat, color=colour, label=literal(name, 60))
        for ax, y in zip(axes, shown, strict=True):
            values = np.array([row[y] for row in own], dtype=float)
            ax.hlines(values, ends[:, 0], ends[:, 1], color=colour, linewidth=2)
            ax.set_ylabel(labels[y])
        for row, ax in product((row for row in own if row["jump"]), (free, *axes)):
            ax.axvline(row["lowest_temperature"], color=colour, linestyle="--", linewidth=0.7)
    free.set_ylabel(rf"free energy $E - \Theta S$, {_costs(rows)}")
    for ax in (free, *axes):
        ax.set_xlabel(r"temperature $\Theta$" + " (dashed: jumps)" * any(r["jump"] for r in rows))
    if len(curves) > 1:
        figure.legend(loc="outside lower center", ncols=3, fontsize=7)
    return figure


def _costs(rows: Sequence[Mapping[str, Any]]) -> str:
    costs = sorted({row.get("cost", "absolute") for row in rows})
    return " and ".join(costs) + " cost" + "s" * (len(costs) > 1)
