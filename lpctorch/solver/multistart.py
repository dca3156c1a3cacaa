"""How many trials a module gets, and from which starts. They are planned a round at a time."""

import math

from lpctorch.results.result import Status
from lpctorch.solver import tuning
from lpctorch.solver.group import BarrierOrder, ModuleGroup
from lpctorch.solver.trials import TrialRecord


class Multistart:
    def __init__(self, groups: dict[int, ModuleGroup], trials: int | None, informed: bool) -> None:
        self._groups, self._trials, self._informed = groups, trials, informed
        modules = max(1, sum(group.units > 1 for group in groups.values()))
        self._budget = tuning.BUDGET / modules if modules <= tuning.MANY_MODULES else 0

    def first_round(self, module: int, entropy: float) -> list[TrialRecord]:
        group = self._groups[module]
        if self._trials is not None:
            return self._records(module, entropy, range(self._trials))
        guided = self._informed and group.bounded
        if guided and group.units >= tuning.BARRIER_FREE_UNITS:
            return [TrialRecord(module, 0, entropy, tuning.RANKS[0], barrier_free=True)]
        each = tuning.TYPICAL_TRIAL * group.seconds(BarrierOrder.HESSIAN)
        most = tuning.INFORMED_TRIALS if guided else tuning.ROUND_TRIALS
        size = min(max(tuning.FEWEST_TRIALS, int(self._budget / each)), most)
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
        cost = group.seconds(BarrierOrder.HESSIAN)
        spent = idle + sum(record.evaluations for record in done) * cost
        longest = max(1, *(record.evaluations for record in done))
        each = max(spent / len(done), longest * cost / 2)
        affordable = int((self._budget - spent) / each)
        size = min(tuning.ROUND_TRIALS, tuning.MOST_TRIALS - len(done), affordable)
        if energy is None:
            fewest, most = tuning.FAILURES
            size = min(most - len(done), max(size, fewest - len(done)))
            size = min(size, 1) if group.units > tuning.LONE_TRIAL_UNITS else size
        return self._records(module, entropy, range(len(done), len(done) + size))

    def _records(self, module: int, entropy: float, numbers: range) -> list[TrialRecord]:
        ranks = tuning.RANKS if self._informed else (None,)
        return [TrialRecord(module, k, entropy, ranks[k % len(ranks)]) for k in numbers]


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
    return gap <= tuning.SOLVED_GAP or (repeats > 1 and convincing)
