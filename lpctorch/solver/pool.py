"""Running trials: they wait, share a batch, and leave it with a verdict."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.constraints.feasibility import examine
from lpctorch.model.measures import selectivity
from lpctorch.model.problem import Problem
from lpctorch.numerics.linalg import inner, inverse
from lpctorch.results.result import Status
from lpctorch.solver.descent import schedule, threads
from lpctorch.solver.descent.batch import Batch, Outcome
from lpctorch.solver.descent.certified import CertifiedSpace
from lpctorch.solver.descent.exact import SAME, ExactSpace
from lpctorch.solver.descent.space import ENERGY, SCORE, Space
from lpctorch.solver.group import module_groups
from lpctorch.solver.opening import Opener
from lpctorch.solver.trials import Draft, Phase, Solution, TrialRecord

MOST_GAIN = 5  # of w: what a trial can be expected to gain after a stage at w has settled
POLISH_SECONDS = 1.3  # the most by default, for one evaluation; a polish takes a few hundred
STEP_ITERATIONS, STEP_SECONDS = 20, 1  # the most between two comparisons, or two chances to save
HISTORY_SPACING = 1.15  # between the evaluations at which a trial's energy is recorded


class TrialPool:
    """Works through `records`, to which the caller appends, and keeps each module's `best`.

    Args:
        two_starts: whether a trial from a random start tries two of them.
        prune: whether to stop trials that can no longer do materially better than another.
        polish: whether trials go on from the certificate. By default they do if that is quick.
    """

    def __init__(
        self, problem: Problem, seed: int, two_starts: bool, prune: bool, polish: bool | None
    ) -> None:
        self._directions = problem.inputs.directions
        self._prune = prune
        self.groups = module_groups(problem)
        spaces = {group: ExactSpace(group) for group in dict.fromkeys(self.groups.values())}
        self.exact = {number: spaces[group] for number, group in self.groups.items()}
        self._free = {group: space.without_limits() for group, space in spaces.items()}
        self._certified: dict[int, CertifiedSpace] = {}
        if polish is None:
            large = [space for space in self.exact.values() if space.group.certifiable]
            polish = sum(space.seconds for space in large) <= POLISH_SECONDS
        self._opener = Opener(seed, two_starts, polish, self._note)
        self.records: list[TrialRecord] = []
        self.best: dict[int, Solution] = {}
        self.batch: Batch | None = None
        self.iterations = 0
        # Building starts can hold up one step for a minute, so a watcher is called meanwhile.
        self.watcher: Callable[[], None] | None = None
        self.draft: Draft | None = None

    @property
    def finished(self) -> bool:
        return all(record.status is not None for record in self.records)

    def step(self) -> None:
        self._admit()
        if self.batch is None:
            return
        space = self.space_of(self.batch)
        batch = self._advance(self.batch, space)
        batch = self._retire(batch, batch.done, space)
        if len(batch) and self._prune and space in self.exact.values():
            batch = self._retire(batch, self._beaten(batch), space)
        self.batch = batch if len(batch) else None

    def space_of(self, batch: Batch) -> Space:
        return self._space(self.records[int(batch.goal.trial[0])])

    def _space(self, record: TrialRecord) -> Space:
        number = record.module
        if record.phase is Phase.FREE:
            return self._free[self.groups[number]]
        if record.phase is not Phase.CERTIFIED:
            return self.exact[number]
        if number not in self._certified:  # one at a time, since each holds an n by n basis
            final = not self._opener.polish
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
        if chosen and (new := self._opener.open(chosen, space)) is not None:
            self.batch = Batch.join([*running, new])
        self.draft = None

    def _note(self, trial: TrialRecord, stage: str, weights: Tensor) -> None:
        if self.watcher is not None:
            self.draft = Draft(trial, stage, weights)
            self.watcher()

    def _advance(self, batch: Batch, space: Space) -> Batch:
        count = max(1, min(STEP_ITERATIONS, int(STEP_SECONDS / (len(batch) * space.seconds))))
        iterations = range(self.iterations, self.iterations + count)
        self.iterations += count
        batch = threads.map_chunks(partial(schedule.advance, space, iterations), batch, space)
        columns = batch.goal.trial, batch.evaluations, batch.descent.point.figures[:, ENERGY]
        for trial, evaluations, energy in zip(*(c.tolist() for c in columns), strict=True):
            record = self.records[trial]
            record.evaluations = evaluations
            if not record.history or evaluations > HISTORY_SPACING * record.history[-1][0]:
                record.history.append((evaluations, energy))
        return batch

    def _beaten(self, batch: Batch) -> Tensor:
        """Which trials cannot materially beat their module's leader."""
        goal = batch.goal
        score = batch.descent.point.figures[:, SCORE]
        modules = [self.records[trial].module for trial in goal.trial.tolist()]
        leading = {k: self.best[k].score if k in self.best else math.inf for k in modules}
        finished = score.new_tensor([leading[number] for number in modules])
        within = score.where(batch.stage.outcome == Outcome.WITHIN, math.inf)
        for number, reached in zip(modules, within.tolist(), strict=True):
            leading[number] = min(leading[number], reached)
        leader = score.new_tensor([leading[number] for number in modules])
        best_case = score - MOST_GAIN * batch.stage.settled_weight
        return (best_case > leader + SAME) | (finished <= goal.floor + SAME)

    def _retire(self, batch: Batch, rows: Tensor, space: Space) -> Batch:
        """Examine and record these rows, and return the others.

        A trial that leaves a quicker space without an answer goes on in the exact one.
        """
        if not rows.any():
            return batch
        leaving = batch if rows.all() else batch[rows]
        weights = space.weights(leaving.descent.point.position)
        records = [self.records[trial] for trial in leaving.goal.trial.tolist()]
        if records[0].phase is Phase.CERTIFIED and self._opener.polish:
            records[0].wait(Phase.EXACT, weights[0])
            return batch[~rows]
        figures, feasible = self._figures(leaving, weights, space)
        for row, record in enumerate(records):
            if not feasible[row] and not record.in_exact_space:
                record.wait(Phase.EXACT, weights[row])
                continue
            record.figures = {name: float(values[row]) for name, values in figures.items()}
            energy = record.figures["energy"]
            temperature = record.figures.pop("temperature")
            record.history.append((record.evaluations, energy))
            outcome = int(leaving.stage.outcome[row])
            if outcome < Outcome.CONVERGED:
                record.status = Status.STOPPED
            elif not feasible[row]:
                record.status = Status.TOO_SLOW
            else:
                converged = outcome == Outcome.CONVERGED
                record.status = Status.CONVERGED if converged else Status.UNCONVERGED
                self._keep(record, weights[row], temperature)
        return batch[~rows]

    def _keep(self, record: TrialRecord, weights: Tensor, temperature: float) -> None:
        assert record.status is not None
        energy = record.figures["energy"]
        polished = record.phase is not Phase.CERTIFIED
        found = Solution(weights, record.status, energy, record.entropy, temperature, polished)
        if record.module not in self.best or found.merit < self.best[record.module].merit:
            self.best[record.module] = replace(found, weights=weights.clone())

    def _figures(
        self, batch: Batch, weights: Tensor, space: Space
    ) -> tuple[dict[str, Tensor], Tensor]:
        """Each trial's exact figures with its temperature dE/dS, and whether it is feasible."""
        group = space.group
        point = batch.descent.point
        wiring = group.wiring(batch.goal.module)
        figures, feasible = examine(weights, wiring, group.limits, batch.goal.entropy)
        gain = inverse(identity_like(weights) + weights)
        figures["energy"] = energy = group.marginals.energy(gain, batch.goal.module)
        figures["temperature"] = -inner(point.normal, point.gradient) * energy / group.units
        if self._directions is not None:
            responses = gain @ self._directions.T[wiring.units]
            figures["sensitivity"] = selectivity(responses.mT).nan_to_num(1).amin(1)
        return figures, feasible & torch.isfinite(energy)
