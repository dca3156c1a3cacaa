"""Solving the members of an ensemble, in batches that do not depend on where they run."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from lpctorch.arrays import generator
from lpctorch.errors import SolveError
from lpctorch.inputs import Samples
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result
from lpctorch.solver.descent.threads import one_thread
from lpctorch.solver.running import run_to_end
from lpctorch.solver.search import Solver
from lpctorch.solver.wiring.search import search_for
from lpctorch.studies.jobs.processes import LocalWorkers, as_they_end

BATCH = 8  # members; a batch this large is two to four times as fast as its members one by one
ATTEMPTS = 5  # for members whose random starts lead to no feasible network
INFORMED = -1  # the number of the job that checks the members against the usual starts
Stored = dict[str, Any]


class Plan(NamedTuple):
    """All that decides the members, apart from the problem."""

    seed: int
    block: int  # neighbouring rows that are drawn together, or 0 if the rows are not resampled
    polish: bool | None

    def problem_of(self, problem: Problem, member: int) -> Problem:
        """The problem on that member's rows. Blocks wrap round, so all rows are equally likely."""
        if not self.block:
            return problem
        inputs = problem.inputs
        assert isinstance(inputs, Samples)
        firsts = generator(self.seed, member).integers(
            inputs.count, size=math.ceil(inputs.count / self.block)
        )
        rows = (firsts[:, None] + np.arange(self.block)).ravel()[: inputs.count] % inputs.count
        return problem.receiving(inputs.like(inputs.decode(inputs.take(rows))))

    def jobs(self, problem: Problem, size: int) -> dict[int, int]:
        """The first member of each batch, and how many it has."""
        step = 1 if self.block or problem.over_budget else BATCH
        return {first: min(step, size - first) for first in range(0, size, step)} | {INFORMED: 1}

    def solve(self, first: int, count: int, problem: Problem) -> list[Stored]:
        """The states of these members' results. On one thread, they are the same anywhere."""
        with one_thread():
            if first == INFORMED:
                return _informed(problem, self.seed, self.polish)
            problem = self.problem_of(problem, first)
            found: list[Result] = []
            for attempt in range(ATTEMPTS):
                seed = int(generator(self.seed, first, attempt).integers(2**62))
                search = search_for(problem, seed, count - len(found), "random", self.polish)
                try:
                    if isinstance(search, Solver):
                        found += search.every_result()
                    else:  # a budget, for which one search learns one wiring
                        found.append(run_to_end(search, False))
                except SolveError:
                    if attempt == ATTEMPTS - 1:
                        raise
                if len(found) == count:
                    return [each.state() for each in found]
        raise SolveError(
            f"only {len(found)} of {count} members found a feasible network from {ATTEMPTS} random "
            "starts each. Loosen a limit, or move the entropy toward 0."
        )


def _informed(problem: Problem, seed: int, polish: bool | None) -> list[Stored]:
    try:
        return [run_to_end(search_for(problem, seed, 1, "informed", polish), False).state()]
    except SolveError:
        return []


def run(
    jobs: Mapping[int, Callable[[Problem], list[Stored]]], problem: Problem, workers: int
) -> Iterator[tuple[int, list[Stored]]]:
    """Each job's number and its outcome, in the order that they end."""
    if workers == 1 or len(jobs) <= 2:  # a process takes seconds to start
        yield from ((number, job(problem)) for number, job in jobs.items())
        return
    with closing(LocalWorkers(workers)) as pool:
        for number, future in as_they_end(pool, ((k, job, problem) for k, job in jobs.items())):
            yield number, future.result()
