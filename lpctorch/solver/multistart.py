"""How many trials a module gets, and from which starts. They are planned a round at a time."""

import math

from torch import Tensor

from lpctorch.results.result import Status
from lpctorch.solver import tuning
from lpctorch.solver.descent.group import ModuleGroup
from lpctorch.solver.descent.objective import BarrierOrder
from lpctorch.solver.starts.proposals import informed_seconds
from lpctorch.solver.trials import TrialRecord


class Multistart:
    def __init__(
        self,
        groups: dict[int, ModuleGroup],
        trials: int | None,
        informed: bool,
        starts: list[Tensor] | None,
    ) -> None:
        """`starts` holds each module's weights for its first trial, if the caller gave any."""
        self._groups, self._trials, self._informed, self._starts = groups, trials, informed, starts
        modules = max(1, sum(group.units > 1 for group in groups.values()))
        self._share = 1 / modules if modules <= tuning.MANY_MODULES else 0

    def _budget(self, group: ModuleGroup) -> float:
        full = tuning.FULL_BUDGET_COLUMNS if group.sampled else tuning.FULL_BUDGET_UNITS
        return tuning.BUDGET * self._share * min(1, (full / group.units) ** 2)

    def _start_cost(self, group: ModuleGroup) -> float:
        return informed_seconds(group) if self._informed else 0

    def first_round(self, module: int, entropy: float) -> list[TrialRecord]:
        group = self._groups[module]
        guided = self._informed and group.bounded and not group.signed
        free = guided and self._trials is None and group.units >= tuning.BARRIER_FREE_UNITS
        if self._trials is not None or self._starts is not None or free:
            records = self._records(module, entropy, range(self._trials or 1))
            records[0].barrier_free = free
            return records
        each = tuning.TYPICAL_TRIAL * group.seconds(BarrierOrder.HESSIAN) + self._start_cost(group)
        # Informed starts know only the speed limit, so under more a few are seldom enough.
        most = tuning.INFORMED_TRIALS if guided and len(group.limits) == 1 else tuning.ROUND_TRIALS
        fewest = tuning.FEWEST_TRIALS if each < tuning.BUDGET / tuning.COSTLY_TRIAL else 1
        size = min(max(fewest, int(self._budget(group) / each)), most)
        return self._records(module, entropy, range(size))

    def next_round(
        self, done: list[TrialRecord], energy: float | None, idle: float
    ) -> list[TrialRecord]:
        """More trials, or none if they are unlikely to beat `energy` materially.

        `idle` is the module's share of the time spent in Python, between evaluations.
        """
        module, entropy, group = done[0].module, done[0].entropy, self._groups[done[0].module]
        if self._trials is not None or (energy and _settled(done, energy, group)):
            return []
        if energy and self._starts is not None:
            return []
        cost = group.seconds(BarrierOrder.HESSIAN)
        spent = idle + sum(record.evaluations for record in done) * cost
        spent += len(done) * self._start_cost(group)
        longest = max(1, *(record.evaluations for record in done))
        if done[-1].barrier_free and energy is None:  # which says nothing of what barriers cost
            longest = tuning.TYPICAL_TRIAL
        each = max(spent / len(done), longest * cost / 2)
        overhead = longest * tuning.PYTHON_SECONDS * len(group.limits) * self._share  # of a round
        affordable = int((self._budget(group) - spent - overhead) / each)
        size = min(tuning.ROUND_TRIALS, tuning.MOST_TRIALS - len(done), affordable)
        if energy is None:
            fewest, most = tuning.FAILURES
            size = min(most - len(done), max(size, len(done) < fewest))
        return self._records(module, entropy, range(len(done), len(done) + size))

    def _records(self, module: int, entropy: float, numbers: range) -> list[TrialRecord]:
        ranks = tuning.RANKS if self._informed else (None,)
        records = [TrialRecord(module, k, entropy, ranks[k % len(ranks)]) for k in numbers]
        # The given start goes first, and again if that trial did without the barriers and failed.
        large = self._trials is None and self._groups[module].units >= tuning.BARRIER_FREE_UNITS
        for record in records:
            if self._starts is not None and record.number <= large:
                record.start = self._starts[module]
        return records


def _settled(done: list[TrialRecord], energy: float, group: ModuleGroup) -> bool:
    """Whether the bound, or finding the same energy again, shows that this is the answer."""
    ideal = group.ideal_energy(group.places([done[0].module]), group.tensor(done[0].entropy))
    gap = energy / float(ideal) - 1 if group.bounded else math.inf
    repeats = sum(
        record.figures["energy"] <= energy * (1 + tuning.REPEAT)
        for record in done
        if record.status is Status.CONVERGED
    )
    convincing = gap <= tuning.NEAR_GAP or len(done) >= tuning.CONVINCING_TRIALS
    return gap <= max(tuning.SOLVED_GAP, group.tolerances.gap) or (repeats > 1 and convincing)
