"""Solving the points of a sweep that its folder lacks.

Only the calling thread reads and writes, a point at a time, so memory does not grow with the grid.
"""

import copy
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from torch import Tensor

from lpctorch import __version__
from lpctorch.arrays import digest
from lpctorch.errors import InputError, SolveError
from lpctorch.inputs import Inputs
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, load
from lpctorch.results.verdicts import ringing
from lpctorch.runs.folder import write_text
from lpctorch.runs.opening import open_start
from lpctorch.runs.options import SearchOptions
from lpctorch.runs.posing import Sources, pose
from lpctorch.solver.starts.warm import WarmStart
from lpctorch.sweeps.grid import Row
from lpctorch.sweeps.workers import Workers, solve_point

FIGURES = (
    "energy", "bound", "gap", "uniform_gain_energy", "held_out_energy", "sensitivity",
    "response_time", "connections", "evaluations",
)  # fmt: skip
POLL_SECONDS = 1.0  # between looks at the workers, while no point ends


@dataclass
class _Data:
    """One copy of the inputs, here and on the workers, for all the points that use them."""

    inputs: Inputs
    sources: Sources
    handle: Any


@dataclass
class _Point:
    name: str
    problem: Problem
    search: dict[str, Any]  # the arguments of the solver
    data: _Data


class Points:
    def __init__(self, folder: Path, workers: Workers, notify: Callable[[str], None]) -> None:
        self._folder, self._workers, self._notify = folder, workers, notify
        self._told: set[str] = set()
        self._data: WeakValueDictionary[str, _Data] = WeakValueDictionary()
        self._running: dict[Future[Any], tuple[int, _Point]] = {}

    def solve(self, settings: Iterable[Row]) -> Iterator[tuple[int, Row]]:
        """Each point's place in `settings` and its row, in the order that they end."""
        for place, values in enumerate(settings):
            point = self._prepare(values)
            if not isinstance(point, _Point):
                yield place, point
                continue
            while len(self._running) >= self._workers.capacity():
                yield from self._collect()
            bare: Any = copy.copy(point.problem)
            bare.inputs = None
            job = partial(solve_point, bare, point.search)
            self._running[self._workers.submit(job, point.data.handle)] = place, point
        while self._running:
            self._workers.capacity()  # reports a cluster that has lost its workers
            yield from self._collect()

    def _prepare(self, values: Row) -> Row | _Point:
        """The row, if it is known. Points are named by content, so a changed file is a new one."""
        try:
            problem, sources = pose(values)
            search = vars(SearchOptions.of(values)) | {"start": _start(values["start"], problem)}
        except InputError as error:
            return _row(error=str(error))
        for notice in sources.notices:
            self._tell(notice)
        # Folders of earlier releases keep their names, so an option that is not set adds nothing.
        named = [value for key, value in search.items() if key != "polish" or value is not None]
        identity = digest(problem.fingerprint(), *named, sources.held_out)
        name = f"points/{identity[:16]}.ckpt"
        if self._verdict(name).exists():
            return _row(error=self._verdict(name).read_text(encoding="utf-8"))
        try:
            return self._read(name)
        except InputError:  # missing or damaged
            pass
        key = digest(problem.inputs.fingerprint(), problem.inputs.names, sources.held_out)
        if (data := self._data.get(key)) is None:
            handle = self._workers.share(pickle.dumps(problem.inputs))
            self._data[key] = data = _Data(problem.inputs, sources, handle)
        problem.inputs = data.inputs
        return _Point(name, problem, search, data)

    def _collect(self) -> Iterator[tuple[int, Row]]:
        for future in wait(self._running, POLL_SECONDS, FIRST_COMPLETED).done:
            place, point = self._running.pop(future)
            yield place, self._store(point, future)

    def _store(self, point: _Point, future: Future[Any]) -> Row:
        try:
            result = point.data.sources.scored(Result(point.problem, **future.result()))
        except SolveError as error:  # the same search would fail again
            write_text(self._verdict(point.name), str(error))
            return _row(error=str(error))
        except InputError as error:
            return _row(error=str(error))
        except ImportError as error:  # that worker would fail every point that it took
            raise InputError(
                f"a worker cannot run lpctorch {__version__}: {error}. Install the same version "
                "on every worker, and repeat the sweep."
            ) from None
        except Exception as error:  # a lost worker or a lack of memory: the next run tries again
            return _row(error=f"{type(error).__name__}: {' '.join(str(error).split())}")
        result.save(self._folder / point.name)
        return self._read(point.name)  # as a rerun will read it, to the last bit

    def _read(self, name: str) -> Row:
        result = load(self._folder / name)
        if result.problem.transient_time is None and ringing(result.measures, None):
            self._tell(
                "some networks ring for far longer than their response time: see the column "
                "achieved_transient_time, and limit it with --transient_time 2."
            )
        if result.notices:
            self._tell(
                "some learned wirings leave units unconnected: `lpctorch analyze` names them."
            )
        if not result.polished:
            self._tell(
                "some networks were not polished: see the column polished. --polish does it."
            )
        return _row(result, name)

    def _tell(self, notice: str) -> None:
        if notice not in self._told:
            self._told.add(notice)
            self._notify(notice)

    def _verdict(self, name: str) -> Path:
        return (self._folder / name).with_suffix(".failed")


def _start(start: str, problem: Problem) -> str | Tensor:
    """Only the weights of a stored start travel, and name the point."""
    opened = open_start(start, problem)
    return (
        opened if isinstance(opened, str) else problem.mask.join(WarmStart(opened, problem).blocks)
    )


def _row(
    result: Result | None = None, checkpoint: str | None = None, error: str | None = None
) -> Row:
    summary = {} if result is None else result.summary()
    return {
        "status": summary.get("status", "failed"),
        **{name: summary.get(name) for name in FIGURES},
        "achieved_connections": summary.get("connections"),
        "achieved_entropy": summary.get("entropy"),
        "achieved_r_min": summary.get("r_min"),
        "achieved_transient_time": summary.get("transient_time"),
        "noise_tolerance": summary.get("noise_tolerance"),
        "polished": summary.get("polished"),
        "checkpoint": checkpoint,
        "error": error,
    }
