"""Solving the points of a sweep that its folder lacks.

Only the calling thread reads and writes, a point at a time, so memory does not grow with the grid.
"""

import inspect
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from torch import Tensor
from tqdm.auto import tqdm

from lpctorch import __version__
from lpctorch.arrays import digest
from lpctorch.errors import InputError, SolveError
from lpctorch.inputs import Inputs
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, load
from lpctorch.results.verdicts import ringing
from lpctorch.runs.folder import write_text
from lpctorch.runs.opening import open_start
from lpctorch.runs.options import InputOptions, SearchOptions
from lpctorch.runs.posing import Sources, pose
from lpctorch.solver.starts.warm import WarmStart
from lpctorch.studies.jobs.processes import Workers, as_they_end
from lpctorch.studies.sweeps.grid import SEARCH, Row
from lpctorch.studies.sweeps.workers import Rival, improve_point, run_job, solve_point

FIGURES = (
    "energy", "bound", "gap", "uniform_gain_energy", "held_out_energy", "sensitivity",
    "response_time", "connections", "evaluations", "objective",
)  # fmt: skip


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
    sources: Sources
    search: dict[str, Any]  # the arguments of the solver
    data: _Data | None = None


_Job = tuple[tuple[int, _Point], Callable[[bytes], Any], Any]  # as `as_they_end` takes it


class Outcome(NamedTuple):
    name: str | None  # of the point's checkpoint, or None if no search came to an end
    row: Row

    @property
    def objective(self) -> float:
        """The energy, unless the problem has another. It is infinite if there is no network."""
        objective = self.row["objective"]
        return (self.row["energy"] or math.inf) if objective is None else objective


class Points:
    def __init__(
        self,
        folder: Path,
        workers: Workers,
        notify: Callable[[str], None],
        make: Callable[..., Problem] | None = None,
    ) -> None:
        self.folder = folder
        self._workers = workers
        self._notify = notify
        self._make = make
        self._told: set[str] = set()
        self._data: WeakValueDictionary[str, _Data] = WeakValueDictionary()
        self._latest: _Data | None = None  # kept, or every round of refining would send it again

    def solve(self, settings: Sequence[Row], progress: bool) -> dict[int, Outcome]:
        """The outcome of each point, by its place in `settings`."""
        found: dict[int, Outcome] = {}

        def missing() -> Iterator[_Job]:
            for place, values in enumerate(settings):
                try:
                    point = self._pose(values)
                    known = self._known(point)
                except InputError as error:
                    known = Outcome(None, _row(error=str(error)))
                if known:
                    found[place] = known
                    bar.update()
                else:
                    yield self._job(place, point, partial(solve_point, search=point.search))

        with tqdm(total=len(settings), unit="point", disable=not progress) as bar:
            for (place, point), future in as_they_end(self._workers, missing()):
                found[place] = self._store(point, future)
                bar.update()
        return found

    def improve(
        self, jobs: Iterable[tuple[int, Row, Sequence[str]]]
    ) -> Iterator[tuple[int, Outcome]]:
        """Solve points again, each from the networks of the points that are named with it."""
        for (place, point), future in as_they_end(self._workers, starmap(self._again, jobs)):
            yield place, self._store(point, future)

    def _again(self, place: int, values: Row, names: Sequence[str]) -> _Job:
        point = self._pose(values)
        others = (load(self.folder / name) for name in names)
        units = point.problem.units
        starts = [_weights(r, point.problem) for r in others if r.problem.units == units]
        rival = Rival()
        with suppress(InputError):  # the point has no network yet
            rival = Rival.of(load(self.folder / point.name))
        job = partial(improve_point, search=point.search, starts=starts, rival=rival)
        return self._job(place, point, job)

    def _pose(self, values: Row) -> _Point:
        """Points are named by content, so a changed file is a new one."""
        problem, sources = pose(values) if self._make is None else _made(self._make, values)
        start = open_start(values["start"], problem)
        search = vars(SearchOptions.of(values))
        search["start"] = start if isinstance(start, str) else _weights(start, problem)
        for notice in sources.notices:
            self.tell(notice)
        # Folders of earlier releases keep their names, so an option that is not set adds nothing.
        named = [value for key, value in search.items() if key != "polish" or value is not None]
        identity = digest(problem.fingerprint(), *named, sources.held_out)
        return _Point(f"points/{identity[:16]}.ckpt", problem, sources, search)

    def _known(self, point: _Point) -> Outcome | None:
        name = point.name
        with suppress(InputError):  # missing or damaged, or a function has changed
            return Outcome(name, self._read(point))
        if self._verdict(name).exists():
            return Outcome(name, _row(error=self._verdict(name).read_text(encoding="utf-8")))
        return None

    def _job(self, place: int, point: _Point, job: Callable[[Problem], Result]) -> _Job:
        inputs = point.problem.inputs
        key = digest(inputs.fingerprint(), inputs.names, point.sources.held_out)
        if (data := self._data.get(key)) is None:
            handle = self._workers.share(pickle.dumps(inputs))
            self._data[key] = data = _Data(inputs, point.sources, handle)
        self._latest = point.data = data
        point.problem = point.problem.receiving(data.inputs)
        point.sources = data.sources
        bare = point.problem.receiving(None)  # type: ignore[arg-type]
        return (place, point), partial(run_job, job, bare), data.handle

    def _store(self, point: _Point, future: Future[Any]) -> Outcome:
        """Keep what a job found, unless the point already has something as good."""
        path = self.folder / point.name
        known = self._known(point)
        try:
            result = Result.from_state(point.problem, future.result())
        except SolveError as error:  # the same search would fail again
            if known is None:
                write_text(self._verdict(point.name), str(error))
            return known or Outcome(point.name, _row(error=str(error)))
        except InputError as error:
            return Outcome(None, _row(error=str(error)))
        except ImportError as error:  # that worker would fail every point that it took
            raise InputError(
                f"a worker cannot run lpctorch {__version__}: {error}. Install the same version "
                "on every worker, and repeat the sweep."
            ) from None
        except Exception as error:  # a lost worker or a lack of memory: the next run tries again
            reason = f"{type(error).__name__}: {' '.join(str(error).split())}"
            return Outcome(None, _row(error=reason))
        if known and known.row["energy"]:
            if not result.objective < known.objective:
                return known
            result = replace(result, trials=load(path).trials + result.trials)
        point.sources.scored(result).save(path)
        self._verdict(point.name).unlink(missing_ok=True)
        return Outcome(point.name, self._read(point))  # as a rerun reads it, to the last bit

    def _read(self, point: _Point) -> Row:
        result = load(self.folder / point.name, point.problem if point.problem.functions else None)
        if result.problem.transient_time is None and ringing(result.measures, None):
            self.tell(
                "some networks ring for far longer than their response time: see the column "
                "achieved_transient_time, and limit it with --transient_time 2."
            )
        if result.notices:
            self.tell(
                "some learned wirings leave units unconnected: `lpctorch analyze` names them."
            )
        if not result.polished:
            self.tell("some networks were not polished: see the column polished. --polish does it.")
        return _row(result, point.name)

    def tell(self, notice: str) -> None:
        if notice not in self._told:
            self._told.add(notice)
            self._notify(notice)

    def _verdict(self, name: str) -> Path:
        return (self.folder / name).with_suffix(".failed")


def _made(make: Callable[..., Problem], values: Row) -> tuple[Problem, Sources]:
    """An option of the search also goes to `make`, if that has an argument of its name."""
    named = inspect.signature(make).parameters
    problem = make(**{k: value for k, value in values.items() if k not in SEARCH or k in named})
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem returned a {type(problem).__name__}. Return an lpctorch.Problem."
        )
    return problem, Sources(InputOptions(), notices=list(problem.notices))


def _weights(start: Result | Tensor, problem: Problem) -> Tensor:
    """Only the weights of a start travel, and name the point."""
    return problem.mask.join(WarmStart(start, problem).blocks)


def _row(
    result: Result | None = None, checkpoint: str | None = None, error: str | None = None
) -> Row:
    summary = {} if result is None else result.summary()
    return {
        "status": summary.get("status", "failed"),
        "cost": summary.get("cost"),
        **{name: summary.get(name) for name in FIGURES},
        "achieved_connections": summary.get("connections"),
        "achieved_entropy": summary.get("entropy"),
        "achieved_r_min": summary.get("r_min"),
        "achieved_transient_time": summary.get("transient_time"),
        "noise_tolerance": summary.get("noise_tolerance"),
        "polished": summary.get("polished"),
        "checkpoint": checkpoint,
        "error": error,
        **{f"price_of_{name}": price for name, price in summary.get("prices", {}).items()},
    }
