"""How many trials a module gets, and from which starts. They are planned a round at a time."""

import math

from torch import Tensor

from lpctorch.results.result import Status
from lpctorch.solver.descent.exact import SAME, ExactSpace
from lpctorch.solver.descent.space import PYTHON_SECONDS
from lpctorch.solver.trials import REPEAT, Solution, TrialRecord

BUDGET = 14.0  # in rough seconds, shared by the modules
# Local minima differ less with more units, so past these sizes the budget falls as 1 / n^2.
# On data it falls sooner, as they then differ by less than the sampling noise.
FULL_BUDGET_UNITS = 40
FULL_BUDGET_COLUMNS = 13
MANY_MODULES = 16  # more get the fewest trials each, which keeps the time linear in their number
TYPICAL_TRIAL = 600  # evaluations, where a limit binds
INFORMED_TRIALS = 4
ROUND_TRIALS = 16
MOST_TRIALS = 64
NEAR_GAP = 1e-4  # a gap so small that finding the best energy twice settles the matter
# After this many, finding it twice settles it at any gap. An irregular term takes thrice as many,
# since informed starts know nothing of it.
CONVINCING_TRIALS = 12
FAILURES = 3, 8  # trials that find nothing feasible: the fewest, whatever they cost, and the most
# The rank of each trial's informed start: the most promising most often. Now and then one starts at
# random, in case they mislead. Even steps through the ranks end up to 0.5% higher on data.
RANKS = (0, 0, 1, 2, 0, 1, 1, 2, 3, 4, 5, None, 0, 1, 2, 3, 6, 7, None, None)


class Multistart:
    def __init__(
        self,
        spaces: dict[int, ExactSpace],
        trials: int | None,
        informed: bool,
        starts: list[Tensor] | None,
    ) -> None:
        """`starts` holds each module's weights for its first trial, if the caller gave any."""
        self._spaces = spaces
        self._trials = trials
        self._informed = informed
        self._starts = starts
        modules = max(1, sum(space.group.units > 1 for space in spaces.values()))
        self._share = 1 / modules if modules <= MANY_MODULES else 0

    def _budget(self, space: ExactSpace) -> float:
        full = FULL_BUDGET_COLUMNS if space.group.sampled else FULL_BUDGET_UNITS
        return BUDGET * self._share * min(1, (full / space.group.units) ** 2)

    def first_round(self, module: int, entropy: float) -> list[TrialRecord]:
        if self._trials is not None or self._starts is not None:
            return self._records(module, entropy, range(self._trials or 1))
        space = self._spaces[module]
        each = TYPICAL_TRIAL * space.seconds
        # Informed starts know only the speed limit, so under more a few are seldom enough.
        few = self._informed and space.group.objective.bounded and len(space.limits) == 1
        few = few or bool(space.group.sharing)
        fewest = 2 if each < BUDGET / 8 else 1
        size = min(int(self._budget(space) / each), INFORMED_TRIALS if few else ROUND_TRIALS)
        return self._records(module, entropy, range(max(fewest, size)))

    def next_round(
        self, done: list[TrialRecord], best: Solution | None, iterations: int
    ) -> list[TrialRecord]:
        """More trials, or none if they are unlikely to beat the `best` materially.

        `iterations` counts the passes through Python that all the modules have shared.
        """
        space = self._spaces[done[0].module]
        if self._trials is not None:
            return []
        if best is not None and (self._starts is not None or _settled(done, best, space)):
            return []
        python = PYTHON_SECONDS * len(space.limits) * self._share
        spent = iterations * python + sum(record.evaluations for record in done) * space.seconds
        longest = max(1, *(record.evaluations for record in done))
        each = max(spent / len(done), longest * space.seconds / 2)
        affordable = int((self._budget(space) - spent - longest * python) / each)
        size = min(ROUND_TRIALS, MOST_TRIALS - len(done), affordable)
        if best is None:
            size = min(FAILURES[1] - len(done), max(size, len(done) < FAILURES[0]))
        return self._records(done[0].module, done[0].entropy, range(len(done), len(done) + size))

    def _records(self, module: int, entropy: float, numbers: range) -> list[TrialRecord]:
        ranks = RANKS if self._informed else (None,)
        records = [TrialRecord(module, k, entropy, ranks[k % len(ranks)]) for k in numbers]
        if self._starts is not None and 0 in numbers:
            records[0].start = self._starts[module]
        return records


def _settled(done: list[TrialRecord], best: Solution, space: ExactSpace) -> bool:
    """Whether the bound, or finding the same energy again, shows that this is the answer."""
    group = space.group
    ideal = group.energy.ideal(group.places([done[0].module]), done[0].entropy)
    gap = best.objective / float(ideal) - 1 if group.objective.bounded else math.inf
    repeats = sum(
        record.figures["score"] <= best.score + REPEAT
        for record in done
        if record.status in (Status.CONVERGED, Status.STOPPED)
    )
    convincing = gap <= NEAR_GAP or len(done) >= CONVINCING_TRIALS * (1 + 2 * group.irregular)
    convincing = convincing or (bool(group.sharing) and 2 * repeats >= len(done))  # few minima
    return gap <= max(2 * SAME, space.tolerances.gap) or (repeats > 1 and convincing)
