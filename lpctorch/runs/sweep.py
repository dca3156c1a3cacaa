"""A grid of problems, solved a point at a time, resumably."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import loky
from tqdm.auto import tqdm

from lpctorch.arrays import as_count, digest
from lpctorch.errors import InputError, SolveError
from lpctorch.plots.style import save
from lpctorch.plots.sweeps import sweep_figure
from lpctorch.results.result import Result, load
from lpctorch.results.storage import atomic
from lpctorch.runs import workers as places
from lpctorch.runs.folder import writable, write_rows, write_text
from lpctorch.runs.grid import Grid, Row, check_names, expand
from lpctorch.runs.options import DEFAULTS, SearchOptions
from lpctorch.runs.posing import pose

SEEDS = ("seed", "problem_seed")
FIGURES = (
    "energy", "bound", "gap", "uniform_gain_energy", "held_out_energy", "sensitivity",
    "response_time", "connections", "evaluations",
)  # fmt: skip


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
    rows = _solve_missing(points, out, options, workers, scheduler, progress)
    others = [name for name, count in counts.items() if name != x and count > 1]
    save(sweep_figure(rows, x, others), Path(out) / "sweep.png")
    return rows


def _solve_missing(
    points: list[Row],
    out: str | Path,
    options: Mapping[str, Any],
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> list[Row]:
    """Solve the points that `out` lacks, write results.csv, and return its rows."""
    check_names(options)
    if scheduler is not None and workers is not None:
        raise InputError("--workers has no effect with --scheduler. Leave it out.")
    count = loky.cpu_count() if workers is None else as_count(workers, "workers")
    folder = writable(out)
    varied = list(dict.fromkeys([*(name for point in points for name in point), "seed"]))
    settings = [DEFAULTS | dict(options) | point for point in points]
    # The workers stop first, which releases any thread that is still waiting for one.
    threads = None
    try:
        with (
            places.local(count) if scheduler is None else places.cluster(scheduler) as (run, width)
        ):
            threads = ThreadPoolExecutor(width)
            tasks = [threads.submit(_point, each, folder, run) for each in settings]
            try:
                finishing = as_completed(tasks)
                for task in tqdm(finishing, total=len(tasks), unit="point", disable=not progress):
                    task.result()
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
    finally:
        if threads is not None:
            threads.shutdown()
    rows = [
        {name: each[name] for name in varied} | task.result()
        for each, task in zip(settings, tasks, strict=True)
    ]
    write_rows(folder / "results.csv", list(rows[0]), rows)
    return rows


def _point(values: Row, folder: Path, run: places.Runner) -> Row:
    """One row. A point is named by its content, so a changed option or file is a new point."""
    try:
        problem, sources = pose(values)
    except InputError as error:
        return _row(error=str(error))
    except TypeError as error:
        return _row(error=f"a value in the grid has the wrong type: {error}")
    search = SearchOptions.of(values)
    identity = digest(problem.fingerprint(), *vars(search).values(), sources.held_out)
    name = f"points/{identity[:16]}.ckpt"
    path = folder / name
    verdict = path.with_suffix(".failed")
    if verdict.exists():
        return _row(error=verdict.read_text(encoding="utf-8"))
    try:
        return _row(load(path), name)
    except InputError:  # missing or damaged
        pass
    try:
        checkpoint = run(places.solve_point, problem, search, sources.held_out)
    except SolveError as error:  # the same search would fail again
        write_text(verdict, str(error))
        return _row(error=str(error))
    except InputError as error:
        return _row(error=str(error))
    except Exception as error:  # a lost worker or a lack of memory: the next run tries again
        return _row(error=f"{type(error).__name__}: {' '.join(str(error).split())}")
    with atomic(path) as draft:
        draft.write_bytes(checkpoint)
    return _row(load(path), name)


def _row(
    result: Result | None = None, checkpoint: str | None = None, error: str | None = None
) -> Row:
    summary = {} if result is None else result.summary()
    return {
        "status": summary.get("status", "failed"),
        **{name: summary.get(name) for name in FIGURES},
        "achieved_entropy": summary.get("entropy"),
        "achieved_r_min": summary.get("r_min"),
        "checkpoint": checkpoint,
        "error": error,
    }
