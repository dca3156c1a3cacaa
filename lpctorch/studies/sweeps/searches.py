"""What the workers of a sweep run. They return a result's state, which lacks the problem."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from torch import Tensor

from lpctorch.errors import SolveError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, Status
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


def solve_point(problem: Problem, search: dict[str, Any]) -> dict[str, Any]:
    return _finish(search_for(problem, **search), Rival()).state()


def improve_point(
    problem: Problem, search: dict[str, Any], starts: Sequence[Tensor], rival: Rival
) -> dict[str, Any]:
    """The best network that one trial from each start finds."""
    found = []
    search = search | {"trials": 1}
    waiting = list(starts)
    while waiting:
        search["start"] = waiting.pop()
        solver = search_for(problem, **search)
        patience = rival.patience
        while waiting and isinstance(solver, Solver):  # small trials in one batch share their time
            solver.add_start(waiting.pop())
            patience += rival.patience
        with suppress(SolveError):
            found.append(_finish(solver, Rival(rival.energy, patience)))
    if not found:
        raise SolveError("no neighbour's network led to a better one")
    best = min(found, key=lambda each: each.objective)
    unfinished = best.status is not Status.CONVERGED and best.objective < rival.energy
    return solve_point(problem, search | {"start": best}) if unfinished else best.state()


def _finish(solver: Search, rival: Rival) -> Result:
    while not solver.finished:
        if solver.evaluations > rival.patience and solver.trails(rival.energy):
            raise SolveError("the start fell behind")
        solver.step()
    return solver.result()
