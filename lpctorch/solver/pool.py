"""Running trials: they wait, share a batch, and leave it with a verdict."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.model.measures import selectivity
from lpctorch.numerics.linalg import solve
from lpctorch.results.result import Status
from lpctorch.solver.descent import schedule, threads
from lpctorch.solver.descent.batch import Batch, Outcome
from lpctorch.solver.descent.certified import CertifiedSpace
from lpctorch.solver.descent.exact import SAME, ExactSpace
from lpctorch.solver.descent.space import OBJECTIVE, SCORE, Space
from lpctorch.solver.descent.tied import TiedSpace
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.launching import Launcher
from lpctorch.solver.prices import prices_of
from lpctorch.solver.trials import Draft, Phase, Solution, TrialRecord

MOST_GAIN = 5  # of w: what a trial can be expected to gain after a stage at w has settled
POLISH_SECONDS = 1.3  # the most by default, for one evaluation; a polish takes a few hundred
# The most between two comparisons of the trials. Each discards the preconditioner, and a lone trial
# has little to gain by it.
STEP_ITERATIONS = 12
LONE_ITERATIONS = 20
STEP_SECONDS = 1  # the most between two chances to save
JAM = 0.1  # a step this short may be held up by a kink
HISTORY_SPACING = 1.15  # between the evaluations at which a trial's energy is recorded


class TrialPool:
    """Works through `records`, to which the caller appends, and keeps each module's `best`.

    Args:
        two_starts: whether a trial from a random start tries two of them.
        prune: whether to stop trials that can no longer do materially better than another.
        polish: whether trials go on from the certificate. By default they do if that is quick.
    """

    def __init__(
        self,
        groups: dict[int, ModuleGroup],
        directions: Tensor | None,
        seed: int,
        two_starts: bool,
        prune: bool,
        polish: bool | None,
    ) -> None:
        self._directions = directions
        self._prune = prune
        self.groups = groups
        spaces = {
            group: (TiedSpace if group.sharing else ExactSpace)(group)
            for group in dict.fromkeys(self.groups.values())
        }
        self.exact = {number: spaces[group] for number, group in self.groups.items()}
        self._free = {group: space.without_limits() for group, space in spaces.items()}
        self._kinked = {group: space.for_kinks() for group, space in spaces.items()}
        self._certified: dict[int, CertifiedSpace] = {}
        if polish is None:
            large = [space for space in self.exact.values() if space.group.certifiable]
            polish = sum(space.seconds for space in large) <= POLISH_SECONDS
        self._launcher = Launcher(seed, two_starts, polish, self._note)
        self.records: list[TrialRecord] = []
        self.best: dict[int, Solution] = {}
        self.ended: dict[int, Solution] = {}  # by trial, what the last step has found
        self.batch: Batch | None = None
        self.iterations = 0
        self._watcher: Callable[[], None] | None = None
        self.draft: Draft | None = None

    @property
    def finished(self) -> bool:
        return all(record.status is not None for record in self.records)

    def step(self, watcher: Callable[[], None] | None = None) -> None:
        """Building starts can hold up one step for a minute, so `watcher` is called meanwhile."""
        self._watcher = watcher
        self.ended = {}
        self._admit()
        if self.batch is None:
            return
        space = self.space_of(self.batch)
        batch = self._advance(self.batch, space)
        runaway = space.group.objective.escape(batch.descent.point.position) > 1
        batch.stage.outcome.masked_fill_(runaway, Outcome.SPENT)
        if space.group.irregular and not space.layout.kinked:
            batch = self._divert(batch, ~runaway & (batch.done | (batch.descent.line.step < JAM)))
        batch = self._retire(batch, batch.done, space)
        if len(batch) and self._prune and (space in self.exact.values() or space.layout.kinked):
            batch = self._retire(batch, self._beaten(batch), space)
        self.batch = batch if len(batch) else None

    def space_of(self, batch: Batch) -> Space:
        return self._space(self.records[int(batch.goal.trial[0])])

    def _space(self, record: TrialRecord) -> Space:
        number = record.module
        if record.phase is Phase.FREE:
            return self._free[self.groups[number]]
        if record.phase is Phase.KINKED:
            return self._kinked[self.groups[number]]
        if record.phase is not Phase.CERTIFIED:
            return self.exact[number]
        if number not in self._certified:  # one at a time, since each holds an n by n basis
            final = not self._launcher.polish
            self._certified = {number: CertifiedSpace(self.groups[number], number, final)}
        return self._certified[number]

    def _admit(self) -> None:
        """Fill the batch. The quicker spaces go first, so that trials share what follows them."""
        waiting = {k: record for k, record in enumerate(self.records) if not record.started}
        if not waiting:
            return
        running = [] if self.batch is None else [self.batch]
        first = min(waiting.values(), key=lambda record: record.in_exact_space)
        if self.batch is not None:
            first = self.records[int(self.batch.goal.trial[0])]
        space = self._space(first)
        alike = [
            k
            for k, record in waiting.items()
            if self.groups[record.module] is space.group
            and (record.phase is first.phase or (record.in_exact_space and first.in_exact_space))
        ]
        chosen = {k: waiting[k] for k in alike[: space.capacity - sum(map(len, running))]}
        if chosen and (new := self._launcher.launch(chosen, space)) is not None:
            self.batch = Batch.join([*running, new])
        self.draft = None

    def _note(self, trial: TrialRecord, stage: str, weights: Tensor) -> None:
        if self._watcher is not None:
            self.draft = Draft(trial, stage, weights)
            self._watcher()

    def _advance(self, batch: Batch, space: Space) -> Batch:
        most = STEP_ITERATIONS if len(batch) > 1 else LONE_ITERATIONS
        count = max(1, min(most, int(STEP_SECONDS / (len(batch) * space.seconds))))
        iterations = range(self.iterations, self.iterations + count)
        self.iterations += count
        work = partial(schedule.advance, space, iterations, self._leaders(batch)[1])
        batch = threads.map_chunks(work, batch, space)
        columns = batch.goal.trial, batch.evaluations, batch.descent.point.figures[:, OBJECTIVE]
        for trial, evaluations, energy in zip(*(c.tolist() for c in columns), strict=True):
            record = self.records[trial]
            record.evaluations = evaluations
            if not record.history or evaluations > HISTORY_SPACING * record.history[-1][0]:
                record.history.append((evaluations, energy))
        return batch

    def _divert(self, batch: Batch, suspect: Tensor) -> Batch:
        """Send those `suspect` trials that stand on a kink to its own space. Returns the others."""
        for row in suspect.nonzero()[:, 0].tolist():
            record = self.records[int(batch.goal.trial[row])]
            weights = batch.descent.point.position[row]
            suspect[row] = any(term.on_kink(weights) for term in self.groups[record.module].terms)
            if suspect[row]:
                record.wait(Phase.KINKED, weights)
        return batch[~suspect] if suspect.any() else batch

    def _leaders(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """For each module of the group, the best score of a finished trial, and that of any."""
        score = batch.descent.point.figures[:, SCORE]
        finished = score.new_full((int(batch.goal.module.max()) + 1,), math.inf)
        records = [self.records[trial] for trial in batch.goal.trial.tolist()]
        if not self._prune or any(record.detouring for record in records):
            return finished, finished
        best = [self.best[r.module].score if r.module in self.best else math.inf for r in records]
        finished[batch.goal.module] = score.new_tensor(best)
        within = score.where(batch.stage.outcome == Outcome.WITHIN, math.inf)
        return finished, finished.scatter_reduce(0, batch.goal.module, within, "amin")

    def _beaten(self, batch: Batch) -> Tensor:
        """Which trials cannot materially beat their module's leader."""
        finished, leader = (each[batch.goal.module] for each in self._leaders(batch))
        score = batch.descent.point.figures[:, SCORE]
        best_case = score - MOST_GAIN * batch.stage.settled_barrier
        return (best_case > leader + SAME) | (finished <= batch.goal.floor + SAME)

    def _retire(self, batch: Batch, rows: Tensor, space: Space) -> Batch:
        """Examine and record these rows, and return the others.

        A trial that leaves a quicker space without an answer goes on in the exact one.
        """
        if not rows.any():
            return batch
        leaving = batch if rows.all() else batch[rows]
        weights = space.weights(leaving.descent.point.position)
        records = [self.records[trial] for trial in leaving.goal.trial.tolist()]
        if records[0].phase is Phase.CERTIFIED and self._launcher.polish:
            records[0].wait(Phase.EXACT, weights[0])
            return batch[~rows]
        group = space.group
        figures, feasible = group.examine(weights, leaving.goal.module, leaving.goal.entropy)
        if self._directions is not None:
            features = self._directions.T[group.wiring(leaving.goal.module).units]
            responses = solve(identity_like(weights) + weights, features)
            figures["sensitivity"] = selectivity(responses.mT).nan_to_num(1).amin(1)
        for row, record in enumerate(records):
            if not feasible[row] and record.phase in (Phase.FREE, Phase.CERTIFIED):
                record.wait(Phase.EXACT, weights[row])
                continue
            if record.detouring:
                record.end_detour(weights[row])
                continue
            record.figures = {name: float(values[row]) for name, values in figures.items()}
            record.history.append((record.evaluations, record.figures[group.objective.name]))
            record.status = _status(int(leaving.stage.outcome[row]), bool(feasible[row]))
            if not record.feasible:
                continue
            found = Solution.of(weights[row].clone(), record.status, record.entropy, record.figures)
            prices = prices_of(leaving[row : row + 1], space, found.objective)
            found = replace(found, prices=prices, polished=record.phase is not Phase.CERTIFIED)
            self.ended[int(leaving.goal.trial[row])] = found
            if record.module not in self.best or found.merit < self.best[record.module].merit:
                self.best[record.module] = found
        return batch[~rows]


def _status(outcome: int, feasible: bool) -> Status:
    if outcome < Outcome.CONVERGED:
        return Status.STOPPED
    if not feasible:
        return Status.TOO_SLOW
    return Status.CONVERGED if outcome == Outcome.CONVERGED else Status.UNCONVERGED
