"""Solving the batches that an ensemble's folder lacks. Until the end, each has its own file."""

from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path

from tqdm.auto import tqdm

from lpctorch.arrays import digest
from lpctorch.errors import InputError, SolveError
from lpctorch.model.problem import Problem
from lpctorch.notices import option
from lpctorch.results.storage import read_checkpoint, write_checkpoint
from lpctorch.solver.reuse import check_still_solved
from lpctorch.studies.jobs.store import Job, LostWorker, Store
from lpctorch.studies.members import INFORMED, Batches, Plan, members_of

FILE = "ensemble.ckpt"
BATCHES = "ensemble-batch*.ckpt"  # the star is each one's first member


class Batching:
    """Each batch names its ensemble, so an earlier result can stay until this one has ended."""

    def __init__(
        self, store: Store, folder: Path | None, plan: Plan, size: int, overwrite: bool
    ) -> None:
        self._store = store
        self._folder = folder
        self._plan = plan
        self._size = size
        self._overwrite = overwrite
        self._main = None if folder is None or overwrite else folder / FILE

    def solve(self, problem: Problem, progress: bool) -> tuple[Problem, Batches]:
        """Every batch, and their problem. The default limit on T is lifted for all or for none."""
        problem, done = self._recall(problem)
        try:
            try:
                return problem, self._complete(problem, done, progress)
            except SolveError:
                if not problem.may_yield or (self._main and self._main.exists()):
                    raise
            self.clear()
            return problem.yielded(), self._complete(problem.yielded(), {}, progress)
        except LostWorker as error:
            kept = f" The finished members are kept in {self._folder}." if self._folder else ""
            raise SolveError(f"a batch failed: {error}. Use fewer workers.{kept}") from None

    def clear(self) -> None:
        for path in self._files():
            path.unlink()

    def _complete(self, problem: Problem, done: Batches, progress: bool) -> Batches:
        plan = self._plan
        jobs = []
        for first, count in plan.batches(problem, self._size).items():
            if first not in done:
                jobs.append(Job(first, problem, partial(plan.solve, first, count)))
            elif plan.block and "shortfall" not in done[first][0]:  # it is of an earlier release
                jobs.append(Job(first, problem, partial(plan.judge, first, done.pop(first)[0])))
        finished = len(members_of(done))
        with tqdm(total=self._size, initial=finished, unit="member", disable=not progress) as bar:
            for first, states in self._store.answers(jobs):
                done[first] = states
                bar.update(len(states) * (first != INFORMED))
                if self._folder is not None:
                    batch = {"ensemble": _name(problem, plan), "jobs": {first: states}}
                    path = self._folder / BATCHES.replace("*", str(first))
                    write_checkpoint(path, "ensemble", batch)
        return done

    def _recall(self, problem: Problem) -> tuple[Problem, Batches]:
        """The problem as earlier calls went on with it, and the batches that they finished."""
        remedy = f"Choose another folder, or replace it with {option('overwrite', True)}."
        stored = self._stored()
        if problem.may_yield:  # earlier releases had no such limit, and their states do not say
            unlimited = members_of(stored.get(_name(problem.yielded(), self._plan), {}))
            if any(state.get("yielded", True) for state in unlimited):
                problem = problem.yielded(searched=unlimited[0].get("yielded", False))
        found = stored.pop(_name(problem, self._plan), {})
        wanted = self._plan.batches(problem, self._size)
        kept = {first: each for first, each in found.items() if len(each) == wanted.get(first)}
        if not self._overwrite and (stored or len(members_of(found)) > self._size):
            other = "the ensemble of another problem, or seed" if stored else "a larger ensemble"
            raise InputError(f"{self._folder} holds {other}. {remedy}")
        try:
            check_members(problem, self._plan, kept, remedy)
        except InputError:
            if not self._overwrite:
                raise
            self.clear()  # they belong to other functions, and must not mix with the new ones
            return problem, {}
        return problem, kept

    def _stored(self) -> dict[str, Batches]:
        """The batches of each ensemble. Earlier releases named theirs only in the main file."""
        stored: dict[str, Batches] = defaultdict(dict)
        earlier = None
        if self._main and self._main.exists():
            whole = read_checkpoint(self._main, "ensemble")
            name = _name(Problem.from_state(whole["problem"]), Plan(*whole["plan"]))
            stored[name] = whole["jobs"]
            earlier = None if "activities" in whole else name
        for path in self._files():
            with suppress(InputError):  # a damaged one is solved again
                batch = read_checkpoint(path, "ensemble")
                if own := batch.get("ensemble", earlier):
                    stored[own] |= batch["jobs"]
        return stored

    def _files(self) -> list[Path]:
        return [] if self._folder is None else list(self._folder.glob(BATCHES))


def check_members(problem: Problem, plan: Plan, batches: Batches, remedy: str) -> None:
    """Raise InputError unless every member is still a minimum of today's functions."""
    for first, states in batches.items() if problem.functions else ():
        for state in states:
            result = plan.result_of(problem, first, state)
            check_still_solved(result.problem, result, remedy)


def _name(problem: Problem, plan: Plan) -> str:
    return digest(problem.fingerprint(code=False), *plan)
