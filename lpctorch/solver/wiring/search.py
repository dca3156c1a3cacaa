"""The search for a problem with a budget. It steps, saves and ends as `Solver` does.

It solves the problem on some guessed wirings, rewires from those networks, and solves it once more
on the best wiring. The answer is the best of all these that fits the budget.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from lpctorch.arrays import on_device, working
from lpctorch.errors import SolveError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, Size, Status, Trial
from lpctorch.results.verdicts import STOPPED_EARLY
from lpctorch.solver.descent.threads import suited_threads
from lpctorch.solver.group import module_groups
from lpctorch.solver.search import Solver, check_search
from lpctorch.solver.starts.warm import WarmStart
from lpctorch.solver.wiring import tuning
from lpctorch.solver.wiring.rewiring import Rewiring

DOING = {
    "given": "solving on the start's wiring",
    "whole": "solving with no budget",
    "shortest": "solving on the shortest connections",
    "learned": "solving on the learned wiring",
}


class WiringSearch:
    """The arguments are those of `solve`. `trials` is the number of wirings side by side."""

    def __init__(
        self, problem: Problem, seed: int, trials: int | None, start: Any, polish: bool | None
    ) -> None:
        check_search(seed, trials, start, polish)
        assert problem.budget is not None
        self.problem = problem
        self.seed = int(seed)
        self._polish = polish
        self._budget = problem.budget
        self._start = start
        self.start_name = start
        if not isinstance(start, str):
            warm = WarmStart(start, problem)
            self._start = problem.mask.join(warm.blocks)
            self.start_name = warm.fingerprint()
        sized = (count for units, count in tuning.POPULATIONS if problem.units <= units)
        self._population = trials or next(sized, 1)
        self._solved: dict[str, Result | None] = {}  # by the keys of DOING; None where it failed
        self._rewiring: Rewiring | None = None
        self._solver: Solver | None = None
        self._spent = 0
        self._error = ""
        self._watcher: Callable[[], None] | None = None
        self._go_on()

    def _due(self) -> str | None:
        """The wiring to solve on next, or None while rewiring and at the end."""
        due = ["given"] * (not isinstance(self._start, str))
        due += ["whole"] * (self._solved.get("given") is None)
        due += ["shortest"] * (self._budget.positions is not None)
        if self._rewiring and self._rewiring.finished and not self._rewiring.course.failed:
            due.append("learned")
        return next((name for name in due if name not in self._solved), None)

    def _go_on(self) -> None:
        found = [each for each in self._solved.values() if each is not None]
        if self._due() is None and self._rewiring is None and found:
            count = max(self._population, len(found))
            starts = torch.stack([found[k % len(found)].weights for k in range(count)])
            floor = min(each.energy for each in found)
            self._rewiring = Rewiring(self.problem, self.seed, starts, floor)
        due = self._due()
        self._solver = None if due is None else self._new_solver(due)
        self.watch(self._watcher)

    def _new_solver(self, name: str) -> Solver:
        used = np.asarray(self.problem.mask)
        start = self._start
        trials = None
        if name == "whole":
            trials = self._population
        elif name == "shortest":  # as its own solve would, so that the answer is never worse
            used = self._budget.shortest(used)
            start = "informed"
        else:
            start = start if self._rewiring is None else self._rewiring.best
            used = start.cpu().numpy() != 0
        return Solver(self.problem.within(used), self.seed, trials, start, self._polish)

    def watch(self, watcher: Callable[[], None] | None) -> None:
        self._watcher = watcher
        if self._solver is not None:
            self._solver.watch(watcher)

    @property
    def finished(self) -> bool:
        return self._solver is None and (self._rewiring is None or self._rewiring.finished)

    @property
    def planned(self) -> int:
        return self._population

    @property
    def completed(self) -> int:
        return self._population * self.finished

    @property
    def evaluations(self) -> int:
        rewiring = 0 if self._rewiring is None else self._rewiring.course.evaluations
        return self._spent + rewiring + (0 if self._solver is None else self._solver.evaluations)

    @property
    def objective(self) -> float | None:
        """The energy of the best network within the budget so far, once there is one."""
        history = [] if self._rewiring is None else self._rewiring.course.history
        energies = [each.energy for each in self._fitting()] + [e for _, e in history[-1:]]
        return min(energies, default=None)

    def trails(self, energy: float) -> bool:
        """Whether rewiring has begun, and all within the budget so far lies above this energy."""
        cycling = self._rewiring is not None and self._rewiring.course.cycle > 0
        return cycling and (self.objective or 0) > energy

    @property
    def progress(self) -> str:
        if self._solver is not None:
            return f"{DOING[self._due() or '']}, {self._solver.progress}"
        if self._rewiring is None or self.finished:
            return ""
        course = self._rewiring.course
        if course.cycle:
            return f"rewiring, cycle {course.cycle} of at most {self._rewiring.cycles}"
        return f"pruning to {self._budget}, now {course.size:.0f}"

    def step(self) -> None:
        with working(self.problem.inputs.device):
            if self._solver is not None:
                self._step_solver(self._solver, self._due() or "")
            elif self._rewiring is not None and not self._rewiring.finished:
                with suited_threads(self.problem.units):
                    self._rewiring.step()
                if self._rewiring.finished:
                    self._go_on()

    def _step_solver(self, solver: Solver, name: str) -> None:
        solver.step()
        if solver.finished:
            try:
                self._solved[name] = replace(solver.result(), problem=self.problem)
            except SolveError as error:
                self._solved[name] = None
                self._error = str(error) if name == "whole" else self._error
            self._spent += solver.evaluations
            self._go_on()

    def _fitting(self) -> list[Result]:
        found = (each for each in self._solved.values() if each is not None)
        return [each for each in found if self._budget.holds(each.weights.cpu().numpy() != 0)]

    def result(self) -> Result:
        """The best network within the budget, unconverged before the end."""
        fitting = self._fitting()
        rewiring = self._rewiring
        if not self.finished and rewiring is not None and rewiring.course.history:
            blocks = self.problem.mask.split(rewiring.best)
            found = Result(self.problem, blocks, Status.UNCONVERGED, (), "gradient", self.seed)
            # Each of several modules must hold the limits by itself.
            groups = module_groups(self.problem)
            fitting += [found] if WarmStart(found, self.problem).solutions(groups) else []
        if not fitting:
            raise self._failure()
        best = min(fitting, key=lambda each: each.energy)
        # The first trial takes on all the work that led to it.
        first, *others = best.trials or [Trial(Status.STOPPED, 0)]
        before = self.evaluations - sum(trial.evaluations for trial in best.trials)
        history = [] if rewiring is None else list(rewiring.course.history)
        history += [(before + count, energy) for count, energy in first.history]
        first = replace(first, evaluations=before + first.evaluations, history=tuple(history))
        status = best.status if self.finished else Status.UNCONVERGED
        return replace(best, status=status, trials=(first, *others), sizes=self._sizes(best))

    def _sizes(self, best: Result | None) -> tuple[Size, ...]:
        """From the largest. Where a size was passed twice, the lower energy stands."""
        solved = [self._solved.get("whole"), best]
        sizes = [Size(**self.problem.size_of(r.weights), energy=r.energy) for r in solved if r]
        passed = [] if self._rewiring is None else self._rewiring.course.passed
        least = getattr(sizes[-1], self._budget.name) if best else 0
        sizes += [
            Size(**each)
            for each in passed
            if each[self._budget.name] > max(least, self._budget.total)
        ]
        lowest = {each[:2]: each for each in sorted(sizes, key=lambda each: -each.energy)}
        return tuple(sorted(lowest.values(), key=lambda each: -getattr(each, self._budget.name)))

    def _failure(self) -> SolveError:
        if not self.finished:
            return SolveError(STOPPED_EARLY)
        if not (sizes := self._sizes(None)):
            return SolveError(f"even with no budget, {self._error}")
        least = sizes[-1]
        problem = self.problem
        wire = "" if self._budget.positions is None else f", of length {least.wire:.4g} in all"
        return SolveError(
            f"found no network with {self._budget} that has entropy {problem.entropy:g} and "
            f"{' and '.join(map(str, problem.limits))}. The fewest that the search reached were "
            f"{least.connections} connections{wire}. Raise {self._budget.name}, loosen a limit, or "
            "move the entropy toward 0."
        )

    def state_dict(self) -> dict[str, Any]:
        """Tensors and primitives from which the same search continues, bit for bit."""
        solved = {name: each and each.state() for name, each in self._solved.items()}
        return {
            "solved": solved,
            "running": self._solver and self._solver.state_dict(),
            "rewiring": self._rewiring and deepcopy(self._rewiring.state()),
            "spent": self._spent,
            "error": self._error,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        state = on_device(state, self.problem.inputs.device)
        solved = state["solved"].items()
        self._solved = {k: each and Result.from_state(self.problem, each) for k, each in solved}
        self._spent = state["spent"]
        self._error = state["error"]
        self._rewiring = None
        if (rewiring := state["rewiring"]) is not None:
            self._rewiring = Rewiring(self.problem, self.seed, rewiring["kept"]["weights"], 0)
            self._rewiring.load_state(rewiring)
        self._go_on()
        if self._solver is not None:
            self._solver.load_state_dict(state["running"])


Search = Solver | WiringSearch


def search_for(
    problem: Problem,
    seed: int = 0,
    trials: int | None = None,
    start: Any = "informed",
    polish: bool | None = None,
) -> Search:
    """The search that suits the problem. A budget that the whole mask fits changes nothing."""
    binding = isinstance(problem, Problem) and problem.over_budget
    return (WiringSearch if binding else Solver)(problem, seed, trials, start, polish)
