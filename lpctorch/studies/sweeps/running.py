"""A grid of problems, solved a point at a time, resumably."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import loky
from tqdm.auto import tqdm

from lpctorch.arrays import as_count
from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.plots.style import save
from lpctorch.plots.sweeps import PANELS, sweep_figure
from lpctorch.runs.folder import writable, write_rows
from lpctorch.runs.options import DEFAULTS
from lpctorch.studies.jobs.cluster import DaskWorkers
from lpctorch.studies.jobs.processes import LocalWorkers
from lpctorch.studies.sweeps.curves import disorder
from lpctorch.studies.sweeps.free_energy import write_free_energy
from lpctorch.studies.sweeps.grid import SEARCH, SEEDS, Grid, Row, checked, checked_argument, expand
from lpctorch.studies.sweeps.points import FIGURES, Points
from lpctorch.studies.sweeps.refining import Refining


def sweep(
    grid: Grid | Sequence[Grid],
    out: str | Path,
    *,
    problem: Callable[..., Problem] | None = None,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    refine: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    notify: Callable[[str], None] | None = None,
    **options: Any,
) -> list[Row]:
    """Solve a grid of problems into the folder `out`, and return the rows of its results.csv.

    Args:
        grid: lists of values, by the name of the command-line option; or several such grids.
        problem: your own function that returns a `Problem`. The grid and the options then name its
            arguments, apart from `seed`, `trials`, `start` and `polish`, which go to the search.
        x: the column for the horizontal axis of sweep.png; by default the option with most values.
        y: the columns to draw in place of the usual ones, such as "noise_tolerance".
        refine: solve each point again from its neighbours' networks, until none gains. A looser
            limit or a larger budget then never has a higher energy. It also refines a finished
            folder.
        workers: processes on this machine; by default one for each core.
        scheduler: the address of a Dask scheduler to use in their place.
        notify: receives each notice, such as a column that the reader left out. By default they
            are logged as warnings.
        options: the options that all points share.

    Example:
        >>> grid = {"entropy": [-2, -4]}
        >>> rows = lpc.sweep(grid, "curve", units=2, correlation=0, refine=True, workers=1)
        >>> [round(row["energy"], 3) for row in rows]
        [0.587, 0.216]
    """
    if problem is not None and not callable(problem):
        raise InputError("problem must be a function that returns a Problem for each point.")
    check = checked if problem is None else partial(checked_argument, problem)
    points = expand(grid, check)
    defaults = DEFAULTS if problem is None else SEARCH
    shared = defaults | {name: check(name, value) for name, value in options.items()}
    names = [name for point in points for name in point if name not in SEEDS]
    counts = {name: len({str(point.get(name)) for point in points}) for name in names}
    x = x or max(counts, key=counts.__getitem__, default="seed")
    columns = dict.fromkeys([*counts, "seed", *FIGURES, "transient_time"])
    if x not in columns:
        raise InputError(f"x is {x!r}. Use one of {', '.join(columns)}.")
    ys = y.split(",") if isinstance(y, str) else list(y or ())
    drawable = dict.fromkeys([*FIGURES, *PANELS, "achieved_r_min", "achieved_connections"])
    for name in (name for name in ys if name not in drawable and not name.startswith("price_of_")):
        raise InputError(f"y is {name!r}. Use price_of_NAME, or one of {', '.join(drawable)}.")
    if scheduler is not None and workers is not None:
        raise InputError("--workers has no effect with --scheduler. Leave it out.")
    cores = loky.cpu_count() if workers is None else as_count(workers, "workers")
    folder, notify = writable(out), notify or logging.getLogger("lpctorch").warning

    pool = LocalWorkers(cores) if scheduler is None else DaskWorkers(scheduler, notify)
    settings = [shared | point for point in points]
    store = Points(folder, pool, notify, problem)
    with closing(pool):
        found = store.solve(settings, progress)
        if refine:
            ending = Refining(store, settings, found).run()
            found |= {k: v for k, v in tqdm(ending, "refining", unit="solve", disable=not progress)}
    if warning := disorder(settings, {k: each.objective for k, each in found.items() if each.name}):
        notify(warning)

    varied = dict.fromkeys([*(name for point in points for name in point), "seed"])
    asked = [{name: each.get(name) for name in varied} for each in settings]
    figures = [found[place].row for place in range(len(points))]
    if "transient_time" not in varied:  # the name is free for the measure
        figures = [row | {"transient_time": row["achieved_transient_time"]} for row in figures]
    # An argument of the user's may have the name of a figure, and then takes its column.
    shadowing = [name for name in varied if problem is not None and name in figures[0]]
    rows = [
        own | row | own | {f"achieved_{name}": row[name] for name in shadowing}
        for own, row in zip(asked, figures, strict=True)
    ]
    blank = dict.fromkeys(name for row in rows for name in row)
    rows = [blank | row for row in rows]
    write_rows(folder / "results.csv", list(blank), rows)

    label = {name: f"given_{name}" if name in shadowing else name for name in varied}
    varying = [label[name] for name, count in counts.items() if count > 1]
    x = label.get(x, x)
    others = [name for name in varying if name != x]
    drawn = []
    for row, own, point in zip(figures, asked, points, strict=True):
        whole = row | {label[name]: value for name, value in own.items()}
        # A point is labelled only with its cost and the options of its own grid.
        foreign = {*others} - {"cost", *map(label.get, point)}
        drawn.append({name: value for name, value in whole.items() if name not in foreign})
    save(sweep_figure(drawn, x, others, ys), folder / "sweep.png")
    if all(row["objective"] is None for row in figures):
        write_free_energy(folder, drawn, varying)
    return rows
