"""The solver: it plans trials, has the pool run them a step at a time, and gives the result."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from lpctorch.arrays import as_count, generator, working
from lpctorch.errors import InputError, SolveError
from lpctorch.model.objective import Objective
from lpctorch.model.problem import Problem
from lpctorch.model.surroundings import surroundings
from lpctorch.notices import gathering
from lpctorch.results.result import Result, Status, Trial
from lpctorch.results.verdicts import STOPPED_EARLY, check_minimum, nothing_feasible
from lpctorch.solver import saving
from lpctorch.solver.descent.space import OBJECTIVE
from lpctorch.solver.division import EntropyDivision, total
from lpctorch.solver.group import module_groups
from lpctorch.solver.multistart import Multistart
from lpctorch.solver.pool import TrialPool
from lpctorch.solver.prices import total_prices
from lpctorch.solver.progress import progress
from lpctorch.solver.starts.pilot import pilot_patch, pilot_problem, widened
from lpctorch.solver.starts.warm import WarmStart, carried
from lpctorch.solver.trials import REPEAT, Solution, TrialRecord

STARTS = ("informed", "random")
MOST_TRIALS = 100_000
MOST_STIFFENINGS = 3


def check_search(seed: int, trials: int | None, start: Any, polish: Any = None) -> None:
    as_count(seed, "seed", least=0)
    if polish not in (None, True, False):
        raise InputError(f"polish is {polish!r}. Pass True or False, or None to go by the size.")
    if isinstance(start, str | os.PathLike) and start not in STARTS:
        raise InputError(
            f"start {start!r} is unknown. Use {' or '.join(STARTS)}, or pass weights or a result; "
            "lpctorch.load opens a stored one."
        )
    if trials is not None and as_count(trials, "trials") > MOST_TRIALS:
        raise InputError(f"{trials} trials are past the limit of {MOST_TRIALS}. Use fewer.")


class Solver:
    """Call `step` until `finished`, then `result`. See `solve` for the arguments."""

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        trials: int | None = None,
        start: Any = "informed",
        polish: bool | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}. Pass an lpctorch.Problem.")
        if problem.over_budget:
            raise InputError(f"a Solver cannot hold {problem.budget}. Use lpctorch.solve.")
        check_search(seed, trials, start, polish)
        self.problem = problem
        self.seed = int(seed)
        self._polish = polish
        self._posed = problem.as_one_module() if problem.extras else problem
        warm = None if isinstance(start, str) else WarmStart(start, self._posed)
        self.start_name = str(start) if warm is None else warm.fingerprint()
        self._warm = warm or (self._pilot() if start == "informed" else None)
        self._trials = trials
        self._watcher: Callable[[], None] | None = None
        self._added: list[WarmStart] = []
        if warm is not None:
            warm.notice_changes(start)
        self._begin(stiffenings=0)

    def _pilot(self) -> WarmStart | None:
        if (patch := pilot_patch(self.problem)) is None:
            return None
        with suppress(InputError, SolveError), gathering():  # the patch may have no network
            (found,) = Solver(pilot_problem(self.problem, patch), self.seed, 1).every_result()
            return WarmStart(widened(self.problem, patch, found.weights), self._posed)
        return None

    def _begin(self, stiffenings: int) -> None:
        self._stiffenings = stiffenings
        random = self.start_name == "random"
        named = self.start_name in STARTS
        blocks = self._warm.blocks if self._warm else None
        groups = module_groups(self.problem, blocks[0] if blocks else None, stiffenings)
        directions = self.problem.inputs.directions
        prune = self._trials is None
        self.pool = TrialPool(groups, directions, self.seed, random, prune, self._polish)
        self._multistart = Multistart(self.pool.exact, self._trials, not random, blocks)
        self._given = self._warm.solutions(groups) if self._warm and not named else {}
        self._division = EntropyDivision(self._posed, self.pool.exact)
        self._plan_first()
        for warm in self._added:
            self._plan_from(warm)

    def watch(self, watcher: Callable[[], None] | None) -> None:
        """Have `watcher` called during a long step, while starts are built."""
        self._watcher = watcher

    def add_start(self, start: Any) -> None:
        """Before the first step, give each module a trial from these weights too."""
        self._added.append(WarmStart(start, self._posed))
        self._plan_from(self._added[-1])

    def _plan_from(self, warm: WarmStart) -> None:
        records = self.pool.records
        last = {record.module: record for record in records}
        records += [
            TrialRecord(k, each.number + 1, each.entropy, 0, warm.blocks[k])
            for k, each in last.items()
        ]
        known = filter(None, [self._given, warm.solutions(self.pool.groups)])
        self._given = min(known, key=total, default={})

    @property
    def finished(self) -> bool:
        return self.pool.finished

    @property
    def planned(self) -> int:
        """The trials that have been planned so far."""
        return len(self.pool.records)

    @property
    def completed(self) -> int:
        return sum(record.status is not None for record in self.pool.records)

    @property
    def evaluations(self) -> int:
        return sum(record.evaluations for record in self.pool.records)

    @property
    def objective(self) -> float | None:
        """The energy, or the user's objective, of the best network so far, once there is one."""
        return total(self._best) if len(self._best) == len(self.pool.groups) else None

    def trails(self, energy: float) -> bool:
        """Whether all that has been found, or is under way, lies above this energy.

        It is False where that cannot be told, as for several modules.
        """
        batch = self.pool.batch
        if batch is None or len(self.pool.groups) > 1:
            return False
        lowest = float(batch.descent.point.figures[:, OBJECTIVE].min())
        return min(lowest, math.inf if self.objective is None else self.objective) > energy

    @property
    def progress(self) -> str:
        """The stage and the energy of the leading trial or of a start, in words."""
        return progress(self.pool)

    @property
    def _best(self) -> dict[int, Solution]:
        found = self._division.best or self.pool.best
        given = self._given
        if not given or (len(found) == len(given) and total(found) <= total(given)):
            return found
        # A feasible start that no trial beat. It is as converged as the trials that ended above it.
        ends = given | found
        return {
            k: replace(
                each,
                status=ends[k].status,
                polished=ends[k].polished,
                prices=ends[k].prices if ends[k].score < each.score + 100 * REPEAT else {},
            )
            for k, each in given.items()
        }

    def step(self) -> None:
        """Do a fraction of a second of work, or one evaluation if that takes longer."""
        with working(self.problem.inputs.device):
            self.pool.step(self._watcher)
            if self.finished:
                self._plan_stiffer()
            objective = self.pool.groups[0].objective
            if self.finished and not (self._division.revisions or objective.resized):
                self._plan_round()
            if self.finished and 0 in self.pool.best:
                self._plan_finer(objective)
            while self.finished and self._division.adjustable and self._plan_division():
                pass

    def _plan_first(self) -> None:
        pool = self.pool
        entropies = self._division.first(pool.records)
        if self._given and self._division.adjustable:
            entropies = [each.entropy for each in self._given.values()]
        for number, entropy in enumerate(entropies):
            group = pool.groups[number]
            if group.units > 1:
                pool.records += self._multistart.first_round(number, entropy)
            else:
                zero = group.tensor([[[0]]])
                figures = group.examine(zero, group.places([number]), zero[0, 0])[0]
                pool.best[number] = Solution.of(zero[0], Status.CONVERGED, 0.0, figures)

    def _plan_stiffer(self) -> None:
        """Begin again, if trials ran away outside the limits and none stayed within them."""
        escaped = any(record.figures.get("escape", 0) > 1 for record in self.pool.records)
        if escaped and not self.pool.best and self._stiffenings < MOST_STIFFENINGS:
            self._begin(self._stiffenings + 1)

    def _plan_round(self) -> None:
        pool = self.pool
        by_module = defaultdict(list)
        for record in pool.records:
            by_module[record.module].append(record)
        for number, done in by_module.items():
            best = pool.best.get(number)
            pool.records += self._multistart.next_round(done, best, pool.iterations)

    def _plan_finer(self, objective: Objective) -> None:
        """Go on from the best network, if the objective is far flatter there than at the starts."""
        pool = self.pool
        best = pool.best[0]
        if objective.resize(best.weights):
            pool.best[0] = replace(best, score=float(objective.score(best.objective)))
            pool.records.append(TrialRecord(0, len(pool.records), best.entropy, 0, best.weights))

    def _plan_division(self) -> bool:
        """Solve each module whose entropy changes again, from its best weights. Say if any does."""
        pool = self.pool
        changed = self._division.revise(pool.best, pool.records)
        known = self._division.best or pool.best
        if changed:
            pool.best = {number: each for number, each in known.items() if number not in changed}
        counts = Counter(record.module for record in pool.records)
        for number, entropy in changed.items():
            group = pool.groups[number]
            last = known.get(number)
            # Solving a large module again would cost as much as the first time.
            if last and group.certifiable and (kept := carried(last, group, number, entropy)):
                pool.best[number] = kept
                continue
            # Weights at the other sign of the entropy are of no use as a start.
            start = last.weights if last and entropy * last.entropy > 0 else None
            pool.records.append(TrialRecord(number, counts[number], entropy, 0, start))
        return bool(changed)

    def result(self) -> Result:
        """The best feasible network, unconverged before the end. Raises SolveError if none."""
        feasible = [record for record in self.pool.records if record.feasible]
        check_minimum([record.figures for record in feasible or self.pool.records])
        best = self._best
        if len(best) == len(self.pool.groups):
            return self._result(best, self.pool.records)
        if not self.finished:
            raise SolveError(STOPPED_EARLY)
        failed = [each.figures for each in self.pool.records if each.module not in best]
        raise nothing_feasible(self.problem, failed, self.pool.groups[0].limits)

    def every_result(self) -> list[Result]:
        """Run the planned trials, and give each feasible one's network. Raises SolveError if none.

        Several modules have no trials in common, so each network then takes a search of its own.
        """
        pool = self.pool
        count = sum(record.module == pool.records[0].module for record in pool.records)
        if len(pool.groups) > 1 and count > 1:
            seeds = generator(self.seed).integers(2**62, size=count).tolist()
            alone = (Solver(self.problem, each, 1, self.start_name, self._polish) for each in seeds)
            return [result for solver in alone for result in solver.every_result()]
        found: dict[int, Solution] = {}
        while not self.finished:
            self.step()
            found |= self.pool.ended
        best = self.result()
        if count <= 1:
            return [best]
        records = self.pool.records
        return [self._result({0: found[k]}, [records[k]]) for k in sorted(found) if k < count]

    def _result(self, best: dict[int, Solution], records: list[TrialRecord]) -> Result:
        reported = {field.name for field in fields(Trial)}
        trials = tuple(
            Trial(
                record.status or Status.STOPPED,
                record.evaluations,
                module=record.module if len(best) > 1 else None,
                history=tuple(record.history),
                **{name: value for name, value in record.figures.items() if name in reported},
            )
            for record in records
        )
        converged = self.finished and all(each.status is Status.CONVERGED for each in best.values())
        blocks = tuple(best[number].weights.clone() for number in range(len(best)))
        values = self.problem.values_at(blocks[0])
        around = surroundings(self.problem, blocks[0])
        if self.problem.extras:
            blocks = self.problem.mask.split(blocks[0])
        return Result(
            self.problem,
            blocks,
            Status.CONVERGED if converged else Status.UNCONVERGED,
            trials,
            "gradient",
            self.seed,
            polished=all(each.polished for each in best.values()),
            values=values,
            surroundings=around,
            known_prices=total_prices(self.problem, best) if converged else {},
        )

    def state_dict(self) -> dict[str, Any]:
        """Tensors and primitives from which the same search continues, bit for bit."""
        return saving.pack(self.pool, self._division, self.problem, self._stiffenings)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if stiffenings := (state.get("functions") or {}).get("stiffenings"):
            self._begin(stiffenings)
        saving.unpack(state, self.pool, self._division, self.problem)
