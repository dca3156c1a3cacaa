"""A grid of problems, solved a point at a time, resumably."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from lpctorch.errors import InputError
from lpctorch.messages import count, listing
from lpctorch.model.problem import Problem
from lpctorch.notices import Doubt, Notice
from lpctorch.plots.sweeps import PANELS
from lpctorch.runs.options import DEFAULTS, CircuitOptions
from lpctorch.runs.problems import FREED
from lpctorch.studies.jobs.store import open_store
from lpctorch.studies.sweeps.grid import (
    SEARCH,
    Grid,
    Row,
    checked,
    checked_argument,
    expand,
    value_counts,
)
from lpctorch.studies.sweeps.points import Points
from lpctorch.studies.sweeps.refining import Refining
from lpctorch.studies.sweeps.table import FIGURES, Table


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
        refine: solve every point again from its neighbours' networks, until none gains, even in a
            finished folder. By default only those are that did worse than a tighter limit.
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
    counts = value_counts(points)
    x = x or max(counts, key=counts.__getitem__, default="seed")
    columns = dict.fromkeys([*counts, "seed", *FIGURES, "transient_time"])
    if x not in columns:
        raise InputError(f"x is {x!r}. Use one of {', '.join(columns)}.")
    ys = y.split(",") if isinstance(y, str) else list(y or ())
    drawable = dict.fromkeys([*FIGURES, *PANELS, "achieved_r_min", "achieved_connections"])
    for name in (name for name in ys if name not in drawable and not name.startswith("price_of_")):
        raise InputError(f"y is {name!r}. Use price_of_NAME, or one of {', '.join(drawable)}.")

    folder = Path(out)
    settings = [shared | point for point in points]
    with open_store(out, workers, scheduler, notify) as store:
        # A point without the tie, or the noise, is there to be compared with those that have it.
        freed = problem is None and any(CircuitOptions.of(s).frees_entropy for s in settings)
        for each in settings:
            if freed and each["entropy"] is None:
                each["entropy"] = "free"
                store.tell(Notice(FREED))
        solving = Points(folder, store, problem)
        found = solving.solve(settings, progress)
        refining = Refining(solving, settings, found, whole=refine)
        shown = progress and (refine or any(refining.out_of_order()))
        for place, outcome in tqdm(refining.run(), "refining", unit="solve", disable=not shown):
            found[place] = outcome
        if left := dict(refining.out_of_order()):
            store.tell(
                Doubt(
                    f"{count(len(left), 'point')} did worse than one with a tighter limit, even "
                    f"when started from its network: see {listing(list(left))} in results.csv."
                )
            )
        figures = [found[place].row for place in range(len(points))]
        table = Table(points, settings, figures, own_arguments=problem is not None)
        store.tell(*table.set_aside(folder))
        table.write(folder, x, ys)
    return table.rows
