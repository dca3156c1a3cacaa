"""A grid of problems, solved a point at a time, resumably."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import loky
from tqdm.auto import tqdm

from lpctorch.arrays import as_count
from lpctorch.errors import InputError
from lpctorch.plots.style import save
from lpctorch.plots.sweeps import sweep_figure
from lpctorch.runs.folder import writable, write_rows
from lpctorch.runs.options import DEFAULTS
from lpctorch.sweeps.cluster import DaskWorkers
from lpctorch.sweeps.grid import Grid, Row, checked, expand
from lpctorch.sweeps.local import LocalWorkers
from lpctorch.sweeps.points import FIGURES, Points

SEEDS = ("seed", "problem_seed")


def sweep(
    grid: Grid | Sequence[Grid],
    out: str | Path,
    *,
    x: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    notify: Callable[[str], None] | None = None,
    **options: Any,
) -> list[Row]:
    """Solve a grid of problems into the folder `out`, and return the rows of its results.csv.

    Args:
        grid: lists of values, by the name of the command-line option; or several such grids.
        x: the column for the horizontal axis of sweep.png; by default the option with most values.
        workers: processes on this machine; by default one for each core.
        scheduler: the address of a Dask scheduler to use in their place.
        notify: receives each notice, such as a column that the reader left out. By default they
            are logged as warnings.
        options: the options that all points share.
    """
    points = expand(grid)
    shared = DEFAULTS | {name: checked(name, value) for name, value in options.items()}
    names = [name for point in points for name in point if name not in SEEDS]
    counts = {name: len({str(point.get(name)) for point in points}) for name in names}
    x = x or max(counts, key=counts.__getitem__, default="seed")
    columns = dict.fromkeys([*counts, "seed", *FIGURES, "transient_time"])
    if x not in columns:
        raise InputError(f"x is {x!r}. Use one of {', '.join(columns)}.")
    if scheduler is not None and workers is not None:
        raise InputError("--workers has no effect with --scheduler. Leave it out.")
    cores = loky.cpu_count() if workers is None else as_count(workers, "workers")
    folder, notify = writable(out), notify or logging.getLogger("lpctorch").warning

    pool = LocalWorkers(cores) if scheduler is None else DaskWorkers(scheduler, notify)
    with closing(pool):
        ending = Points(folder, pool, notify).solve(shared | point for point in points)
        bar = tqdm(ending, total=len(points), unit="point", disable=not progress)
        found = {place: row for place, row in bar}

    varied = dict.fromkeys([*(name for point in points for name in point), "seed"])
    rows = [
        (asked := {name: point.get(name, shared[name]) for name in varied}) | found[place] | asked
        for place, point in enumerate(points)
    ]
    if "transient_time" not in varied:  # the name is free for the measure
        rows = [row | {"transient_time": row["achieved_transient_time"]} for row in rows]
    write_rows(folder / "results.csv", list(rows[0]), rows)
    others = [name for name, count in counts.items() if name != x and count > 1]
    own = [  # a point is labelled only with the options of its own grid
        {name: value for name, value in row.items() if name in point or name not in others}
        for row, point in zip(rows, points, strict=True)
    ]
    save(sweep_figure(own, x, others), folder / "sweep.png")
    return rows
