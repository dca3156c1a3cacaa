"""A grid of problems, solved a point at a time, resumably."""

import itertools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import loky
import numpy as np
from tqdm.auto import tqdm

from lpctorch.arrays import as_count, digest
from lpctorch.errors import InputError, SolveError
from lpctorch.results.folder import writable, write_rows, write_text
from lpctorch.results.options import DEFAULTS, SearchOptions
from lpctorch.results.posing import pose
from lpctorch.results.result import Result, load
from lpctorch.results.storage import atomic
from lpctorch.studies import workers as places

Grid = Mapping[str, Sequence[Any]]
Row = dict[str, Any]
MOST_POINTS = 100_000
FIGURES = (
    "energy", "bound", "gap", "uniform_gain_energy", "held_out_energy", "sensitivity",
    "response_time", "connections", "evaluations",
)  # fmt: skip


def expand(grid: Grid | Sequence[Grid]) -> list[Row]:
    """Every combination of a grid's values. A list of grids gives all of their points."""
    points: list[Row] = []
    for each in [grid] if isinstance(grid, Mapping) else grid:
        _check_names(each)
        axes = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in each.items()}
        for name, values in axes.items():
            if isinstance(values, str) or not isinstance(values, Sequence) or not values:
                raise InputError(
                    f"grid: {name} is {values!r}. Give a list of values, as in [1, 2]."
                )
        if len(points) + math.prod(map(len, axes.values())) > MOST_POINTS:
            raise InputError(
                f"the grid is past the limit of {MOST_POINTS} points. Use fewer values."
            )
        points += [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    if not any(points):
        raise InputError("the sweep has no grid. Add one, such as  grid: {r_min: [-0.5, -0.1]}")
    return points


def run_sweep(
    grid: Grid | Sequence[Grid],
    out: str | Path,
    options: Mapping[str, Any],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Row]:
    """Solve the points that `out` lacks, write results.csv, and return its rows."""
    _check_names(options)
    points = expand(grid)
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


def _check_names(options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in DEFAULTS:
            raise InputError(f"{name!r} is not an option. The options are {', '.join(DEFAULTS)}.")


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
