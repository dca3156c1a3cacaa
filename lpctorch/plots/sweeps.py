"""A sweep with its plot."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lpctorch.errors import InputError
from lpctorch.plots.style import canvas, literal, save, series
from lpctorch.studies.sweep import FIGURES, Grid, Row, expand, run_sweep

SEEDS = ("seed", "problem_seed")


def sweep(
    grid: Grid | Sequence[Grid],
    out: str | Path,
    *,
    x: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> list[Row]:
    """Solve a grid of problems into the folder `out`, and return the rows of its results.csv.

    Args:
        grid: lists of values, by the name of the command-line option; or several such grids.
        x: the column for the horizontal axis of sweep.png; by default the option with most values.
        workers: processes on this machine; by default one for each core.
        scheduler: the address of a Dask scheduler to use in their place.
        options: the options that all points share.
    """
    points = expand(grid)
    names = [name for point in points for name in point if name not in SEEDS]
    counts = {name: len({str(point.get(name)) for point in points}) for name in names}
    x = x or max(counts, key=counts.__getitem__, default="seed")
    if x not in (*counts, "seed", *FIGURES):
        raise InputError(f"x is {x!r}. Use one of {', '.join([*counts, 'seed', *FIGURES])}.")
    rows = run_sweep(grid, out, options, workers, scheduler, progress)
    solved = [row for row in rows if row["status"] != "failed"]
    shown = [y for y in ("energy", "sensitivity", "response_time") if any(r[y] for r in solved)]
    figure, axes = canvas(1, len(shown) or 1, 4.5, 3.6)
    others = [name for name, count in counts.items() if name != x and count > 1]
    for ax, y in zip(axes, shown, strict=False):
        plot_sweep(ax, solved, x, y, lambda row: ", ".join(f"{k} {row[k]}" for k in others))
    if others and shown:
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=7
        )
    save(figure, Path(out) / "sweep.png")
    return rows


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
