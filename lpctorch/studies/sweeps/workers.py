"""What the workers of a sweep run.

Only bytes travel, so workers need no shared file system.
"""

import math
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from torch import Tensor

from lpctorch.errors import SolveError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, Status
from lpctorch.solver.descent.threads import single_threaded
from lpctorch.solver.search import Solver
from lpctorch.solver.wiring.search import Search, search_for


class Rival(NamedTuple):
    """The energy that a point already has, and the evaluations that a start gets to pass it.

    Tying those to what the point has cost keeps the time for refining near that of the sweep.
    """

    energy: float = math.inf
    patience: float = math.inf

    @classmethod
    def of(cls, result: Result) -> "Rival":
        spent = [trial.evaluations for trial in result.trials]
        patience = min(sum(spent) / 3, 2 * max(spent))
        # A learned wiring was one of four that shared their time, and a start has it alone.
        return cls(result.objective, patience / 4 if result.sizes else patience)


def run_job(job: Callable[[Problem], Result], problem: Problem, inputs: bytes) -> dict[str, Any]:
    """The state of a Result, which lacks its problem, so that the data does not travel back.

    `problem` comes without its inputs. It is solved on one thread, to be the same on any worker.
    """
    problem = problem.receiving(pickle.loads(inputs))
    with ThreadPoolExecutor(1, initializer=single_threaded) as thread:
        return thread.submit(job, problem).result().state()


def solve_point(problem: Problem, search: dict[str, Any]) -> Result:
    return _finish(search_for(problem, **search), Rival())


def improve_point(
    problem: Problem, search: dict[str, Any], starts: Sequence[Tensor], rival: Rival
) -> Result:
    """The best network that one trial from each start finds."""
    found, search, waiting = [], search | {"trials": 1}, list(starts)
    while waiting:
        search["start"] = waiting.pop()
        solver, patience = search_for(problem, **search), rival.patience
        while waiting and isinstance(solver, Solver):  # small trials in one batch share their time
            solver.add_start(waiting.pop())
            patience += rival.patience
        with suppress(SolveError):
            found.append(_finish(solver, Rival(rival.energy, patience)))
    if not found:
        raise SolveError("no neighbour's network led to a better one")
    best = min(found, key=lambda each: each.objective)
    unfinished = best.status is not Status.CONVERGED and best.objective < rival.energy
    return solve_point(problem, search | {"start": best}) if unfinished else best


def _finish(solver: Search, rival: Rival) -> Result:
    while not solver.finished:
        if solver.evaluations > rival.patience and solver.trails(rival.energy):
            raise SolveError("the start fell behind")
        solver.step()
    return solver.result()
