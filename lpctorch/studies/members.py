"""Solving the members of an ensemble, in batches that do not depend on where they run."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import generator
from lpctorch.diagnostics.screening import SINGULAR
from lpctorch.errors import InputError, SolveError
from lpctorch.inputs import Samples
from lpctorch.model.measures import activity
from lpctorch.model.objective import above
from lpctorch.model.problem import Problem
from lpctorch.notices import option
from lpctorch.results.result import Result
from lpctorch.solver.running import run_to_end
from lpctorch.solver.search import Solver
from lpctorch.solver.wiring.search import search_for

BATCH = 8  # members; a batch this large is two to four times as fast as its members one by one
ATTEMPTS = 5  # for members whose random starts lead to no feasible network
DRAWS = 1000  # for a sample whose columns are independent
RIVALS = 4  # trials that judge a resampled member. One alone too often shares its local minimum
INFORMED = -1  # the number of the job that checks the members against the usual starts
# A result's state. That of a resampled member also has its `activity` and `shortfall` on its own
# sample, and says that this was `prepared` as the data was. Earlier releases gave it none of them.
Stored = dict[str, Any]
Batches = dict[int, list[Stored]]  # the members of each, by the number of its first


class Plan(NamedTuple):
    """All that decides the members, apart from the problem."""

    seed: int
    block: int  # neighbouring rows that are drawn together, or 0 if the rows are not resampled
    polish: bool | None

    def batches(self, problem: Problem, size: int) -> dict[int, int]:
        """The first member of each batch, and how many it has."""
        if self.block:
            return dict.fromkeys(range(size), 1)
        step = 1 if problem.over_budget else BATCH
        return {first: min(step, size - first) for first in range(0, size, step)} | {INFORMED: 1}

    def problem_of(self, problem: Problem, member: int, prepared: bool = True) -> Problem:
        """The problem on that member's rows. Blocks wrap round, so all rows are equally likely."""
        inputs = problem.inputs
        if not self.block or member == INFORMED or not isinstance(inputs, Samples):
            return problem
        random = generator(self.seed, member)
        for _ in range(DRAWS):
            firsts = random.integers(inputs.count, size=math.ceil(inputs.count / self.block))
            chosen = (firsts[:, None] + np.arange(self.block)).ravel()[: inputs.count]
            rows = inputs.take(chosen % inputs.count)
            if not prepared:
                return problem.receiving(inputs.like(inputs.decode(rows)))
            if inputs.noise.all() or _independent(rows):
                return problem.receiving(_prepared(inputs, rows))
        raise InputError(
            f"in {DRAWS} samples of these rows, some columns were always constant or dependent. "
            f"Use more rows, leave out columns that seldom change, or add {option('noise', 0.01)}."
        )

    def result_of(self, problem: Problem, member: int, state: Stored) -> Result:
        with suppress(InputError):  # without the rows, the state has the figures of its sample
            problem = self.problem_of(problem, member, "prepared" in state)
        return Result.from_state(problem, state)

    def with_figures(self, problem: Problem, member: int, state: Stored) -> Stored:
        """The state, with what a result needs when it is opened without the rows."""
        if state.get("row_figures") or not isinstance(problem.inputs, Samples):
            return state
        own = self.result_of(problem, member, state).state()["row_figures"]
        # The means of many samples would give the rows away, so the baseline is that of them all.
        whole = Result.from_state(problem, state).state()["row_figures"]
        return state | {"row_figures": own | {"baseline": whole["baseline"]}}

    def solve(self, first: int, count: int, problem: Problem) -> list[Stored]:
        """The states of these members' results."""
        if first == INFORMED:
            return [each.state() for each in self._informed(problem, self.seed, 1)]
        found = self._random(first, count, self.problem_of(problem, first))
        states = [each.state() for each in found]
        if self.block:
            return self.judge(first, states[0] | {"prepared": True, "row_figures": None}, problem)
        return states

    def judge(self, member: int, state: Stored, problem: Problem) -> list[Stored]:
        """Add the share by which informed starts beat a resampled member, on that one's rows.

        Its energy on other rows says how far its sample moved it, and not how well it was solved.
        """
        result = self.result_of(problem, member, state)
        rivals = self._informed(result.problem, self.seed + member, RIVALS)
        least = min(each.objective for each in [result, *rivals])
        shortfall = above(result.objective, least)
        own = activity(result.weights, result.problem.inputs, problem.cost)
        return [
            self.with_figures(problem, member, state) | {"shortfall": shortfall, "activity": own}
        ]

    def _random(self, first: int, count: int, problem: Problem) -> list[Result]:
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
                return found
        raise SolveError(
            f"only {len(found)} of {count} members found a feasible network from {ATTEMPTS} random "
            "starts each. Loosen a limit, or move the entropy toward 0."
        )

    def _informed(self, problem: Problem, seed: int, trials: int) -> list[Result]:
        try:
            return [run_to_end(search_for(problem, seed, trials, "informed", self.polish), False)]
        except SolveError:
            return []


def members_of(batches: Batches) -> tuple[Stored, ...]:
    return tuple(state for first in sorted(batches.keys() - {INFORMED}) for state in batches[first])


def _independent(rows: Tensor) -> bool:
    if (rows.amax(0) == rows.amin(0)).any():
        return False
    return bool(torch.linalg.eigvalsh(torch.corrcoef(rows.T))[0] > SINGULAR)


def _prepared(inputs: Samples, rows: Tensor) -> Samples:
    """A sample has its own mean and spreads, and error bars must include their noise too."""
    shift = rows.mean(0) * inputs.mean.any()
    spread = rows.std(0, correction=0)
    standardized = (inputs.scale != 1) & ((inputs.samples.std(0, correction=0) - 1).abs() < 1e-9)
    scale = inputs.scale * spread.where(standardized & (spread > 1e-9), 1)
    return Samples.scaled(
        inputs.decode(rows), inputs.decode(shift), scale, inputs.noise, inputs.names
    )
