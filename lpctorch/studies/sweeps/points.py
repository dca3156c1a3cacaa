"""Solving the points of a sweep that its folder lacks, one at a time, so that memory stays flat."""

import inspect
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from torch import Tensor
from tqdm.auto import tqdm

from lpctorch.arrays import digest
from lpctorch.errors import InputError, SolveError
from lpctorch.inputs import Inputs
from lpctorch.model.problem import Problem, yielding
from lpctorch.model.surroundings import surroundings
from lpctorch.notices import Doubt, option
from lpctorch.results.result import Result
from lpctorch.results.verdicts import ringing
from lpctorch.runs.folder import write_text
from lpctorch.runs.loading import load
from lpctorch.runs.networks import open_start
from lpctorch.runs.options import InputOptions, SearchOptions
from lpctorch.runs.problems import Sources, pose
from lpctorch.solver.reuse import check_still_solved
from lpctorch.solver.starts.warm import WarmStart
from lpctorch.studies.jobs.store import Job, LostWorker, Store
from lpctorch.studies.sweeps.curves import Limits
from lpctorch.studies.sweeps.grid import SEARCH, Row
from lpctorch.studies.sweeps.searches import Rival, improve_point, solve_point
from lpctorch.studies.sweeps.table import figures_of


@dataclass
class _Data:
    """One copy of what was read, for all the points that use it."""

    inputs: Inputs
    sources: Sources


class _Point(NamedTuple):
    name: str  # of its checkpoint
    problem: Problem
    search: dict[str, Any]  # the arguments of the solver
    data: _Data


class Outcome(NamedTuple):
    row: Row
    name: str | None = None  # of the point's checkpoint, or None if no search came to an end
    limits: Limits | None = None
    functions: str | None = None  # a digest of the user's functions round the network, if known

    @property
    def objective(self) -> float:
        """The energy, unless the problem has another. It is infinite if there is no network."""
        objective = self.row["objective"]
        return (self.row["energy"] or math.inf) if objective is None else objective


class Points:
    def __init__(self, folder: Path, store: Store, make: Callable[..., Problem] | None) -> None:
        self.folder = folder
        self.store = store
        self._make = make
        self._data: WeakValueDictionary[str, _Data] = WeakValueDictionary()
        self._latest: _Data | None = None  # kept, or every round of refining would send it again
        self._names: dict[str, str] = {}  # of the points that have functions, by their identities
        self._taken: set[str] = set()
        self._alike: dict[str, dict[int, int]] = {}  # arguments that print alike are numbered

    def solve(self, settings: Sequence[Row], progress: bool) -> dict[int, Outcome]:
        """The outcome of each point, by its place in `settings`."""
        found: dict[int, Outcome] = {}

        def missing() -> Iterator[Job]:
            for place, values in enumerate(settings):
                try:
                    point = self._pose(values)
                    known = self._known(point)
                except InputError as error:
                    known = Outcome(figures_of(error=str(error)))
                if known:
                    found[place] = known
                    bar.update()
                else:
                    work = partial(yielding, search=partial(solve_point, search=point.search))
                    yield Job((place, point), point.problem, work)

        with tqdm(total=len(settings), unit="point", disable=not progress) as bar:
            for (place, point), answer in self.store.run(missing()):
                found[place] = self._keep(point, answer)
                bar.update()
        return found

    def improve(
        self, jobs: Iterable[tuple[int, Row, Sequence[str]]]
    ) -> Iterator[tuple[int, Outcome]]:
        """Solve points again, each from the networks of the points that are named with it."""
        for (place, point), answer in self.store.run(itertools.starmap(self._again, jobs)):
            yield place, self._keep(point, answer)

    def _again(self, place: int, values: Row, names: Sequence[str]) -> Job:
        point = self._pose(values)
        others = (load(self.folder / name) for name in names)
        units = point.problem.units
        starts = [_weights(r, point.problem) for r in others if r.problem.units == units]
        own = self._stored(point.name, point.problem)
        rival = Rival() if own is None else Rival.of(own)
        work = partial(improve_point, search=point.search, starts=starts, rival=rival)
        if own is None:
            return Job((place, point), point.problem, partial(yielding, search=work))
        problem = point.problem.yielded() if own.problem.has_yielded else point.problem
        return Job((place, point), problem, work)

    def _pose(self, values: Row) -> _Point:
        """Points are named by content, so a changed file is a new one."""
        problem, sources = pose(values) if self._make is None else _made(self._make, values)
        self.store.tell(*sources.notices)
        start = open_start(values["start"], problem)
        search = vars(SearchOptions.of(values))
        search["start"] = start if isinstance(start, str) else _weights(start, problem)
        # Folders of earlier releases keep their names, so an option that is not set adds nothing.
        named = [value for key, value in search.items() if key != "polish" or value is not None]
        named += ["auto"] * problem.may_yield  # its answer may break the same limit, if asked for
        name = _name(digest(problem.fingerprint(), *named, sources.held_out))
        if problem.functions:
            name = self._name_with_functions(name, values, problem)
        inputs = problem.inputs
        key = digest(inputs.fingerprint(), inputs.names, sources.held_out)
        self._latest = self._data.setdefault(key, _Data(inputs, sources))
        return _Point(name, problem.receiving(self._latest.inputs), search, self._latest)

    def _name_with_functions(self, probed: str, values: Row, problem: Problem) -> str:
        """A checkpoint that still answers this point, or else a name that holds no answer.

        `probed` knows a function only by its value at one W. It was the name in earlier releases.
        """
        own = sorted(
            (key, self._label(value)) for key, value in values.items() if key not in SEARCH
        )
        identity = digest(probed, own)
        if identity not in self._names:
            for number in itertools.count():
                name = _name(digest(identity, number))
                stored = self._stored(name, problem)
                if stored is None or _answers(stored):
                    break
            free = stored is None and probed not in self._taken
            if free and _answers(self._stored(probed, problem)):
                name = probed
            self._names[identity] = name
            self._taken.add(name)
        return self._names[identity]

    def _label(self, value: Any) -> str:
        """Text that tells an argument from all others in this sweep, and is the same next time."""
        text = re.sub(r" at 0x\w+", "", repr(value))
        if isinstance(value, Number | str | None):
            return repr(value)
        alike = self._alike.setdefault(text, {})
        return f"{text} {alike.setdefault(id(value), len(alike))}"

    def _stored(self, name: str, problem: Problem) -> Result | None:
        with suppress(InputError):  # missing or damaged
            stored = load(self.folder / name)
            return Result.from_state(problem, stored.state()) if problem.functions else stored
        return None

    def _known(self, point: _Point) -> Outcome | None:
        if (result := self._stored(point.name, point.problem)) is not None:
            self.store.tell(*map(Doubt, _doubts(result)))
            near = surroundings(point.problem, result.weights)
            functions = "" if near is None else digest(near.float())
            row = figures_of(result, point.name)
            return Outcome(row, point.name, Limits.of(result.problem), functions)
        # A failure has no network at which functions could be compared, so it is never trusted.
        if not point.problem.functions and self._verdict(point).exists():
            return _failed(point, self._verdict(point).read_text(encoding="utf-8"))
        return None

    def _keep(self, point: _Point, answer: Any) -> Outcome:
        """Store what a job found, unless the point already has something as good."""
        known = self._known(point)
        if isinstance(answer, SolveError):  # the same search would fail again
            if known is None and not point.problem.functions:
                write_text(self._verdict(point), str(answer))
            return known or _failed(point, str(answer))
        if isinstance(answer, Exception):  # such as a lack of memory: the next run tries again
            kind = (
                "" if isinstance(answer, InputError | LostWorker) else f"{type(answer).__name__}: "
            )
            return Outcome(figures_of(error=kind + " ".join(str(answer).split())))
        result = Result.from_state(point.problem, answer)
        path = self.folder / point.name
        if known and known.row["energy"]:
            if not result.objective < known.objective:
                return known
            result = replace(result, trials=load(path).trials + result.trials)
        point.data.sources.scored(result).save(path)
        self._verdict(point).unlink(missing_ok=True)
        saved = self._known(point)  # as a rerun reads it, to the last bit
        assert saved is not None
        return saved

    def _verdict(self, point: _Point) -> Path:
        return (self.folder / point.name).with_suffix(".failed")


def _doubts(result: Result) -> Iterator[str]:
    if result.problem.has_yielded:
        yield (
            "some points had no network within the default limit on the transient time, so it was "
            "lifted for them: see the column achieved_transient_time."
        )
    elif result.problem.transient_time is None and ringing(result.measures, None):
        yield (
            "some networks ring for far longer than their response time: see the column "
            f"achieved_transient_time, and limit it with {option('transient_time', 2)}."
        )
    if result.notices:
        yield "some learned wirings leave units unconnected: `lpctorch analyze` names them."
    if not result.polished:
        yield f"some networks were not polished (see that column). Add {option('polish', True)}."


def _name(identity: str) -> str:
    return f"points/{identity[:16]}.ckpt"


def _answers(stored: Result | None) -> bool:
    with suppress(InputError):
        if stored is not None:
            check_still_solved(stored.problem, stored, "")
            return True
    return False


def _failed(point: _Point, error: str) -> Outcome:
    functions = None if point.problem.functions else ""
    return Outcome(figures_of(error=error), point.name, Limits.of(point.problem), functions)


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
