"""Running trials: they wait, share a batch, and leave it with a verdict."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from lpctorch.model.problem import Problem
from lpctorch.results.result import Status
from lpctorch.solver import schedule, threads, tuning
from lpctorch.solver.batch import Batch
from lpctorch.solver.group import BarrierOrder, ModuleGroup
from lpctorch.solver.trials import Draft, Solution, TrialRecord, start_batch, verify


class TrialPool:
    """Works through `records`, to which the caller appends, and keeps each module's `best`.

    Args:
        two_starts: whether a trial from a random start tries two of them.
        prune: whether to stop trials that can no longer do materially better than another.
    """

    def __init__(self, problem: Problem, seed: int, two_starts: bool, prune: bool) -> None:
        self._problem, self._seed, self._two_starts, self._prune = problem, seed, two_starts, prune
        groups = [ModuleGroup(problem, numbers) for numbers in problem.mask.by_size()]
        self.groups = {number: group for group in groups for number in group.numbers}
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
        group = self._group_of(self.batch)
        batch = self._advance(self.batch, group)
        batch = self._retire(batch, batch.done, group)
        if len(batch):
            batch = self._retire(batch, self._compare(batch, group) & self._prune, group)
        self.batch = batch if len(batch) else None

    def _group_of(self, batch: Batch) -> ModuleGroup:
        return self.groups[self.records[int(batch.goal.trial[0])].module]

    def _admit(self) -> None:
        waiting = {k: record for k, record in enumerate(self.records) if not record.started}
        if not waiting:
            return
        running = [] if self.batch is None else [self.batch]
        first = next(iter(waiting.values()))
        group = self._group_of(*running) if running else self.groups[first.module]
        fitting = tuning.BATCH_NUMBERS // max(
            group.layout.memory * group.layout.size, tuning.SHORTEST_MEMORY * group.units**2
        )
        useful = int(tuning.BATCH_SECONDS / group.seconds(BarrierOrder.GRADIENT))
        capacity = min(max(1, fitting), max(tuning.FEWEST_TRIALS, useful))
        room = capacity - sum(map(len, running))
        chosen = [k for k, record in waiting.items() if self.groups[record.module] is group][:room]
        if chosen and tuning.REFILL * room >= capacity:
            records = {k: waiting[k] for k in chosen}
            new = start_batch(records, group, self._seed, self._two_starts, self._note)
            self.draft = None
            if new is not None:
                self.batch = Batch.join([*running, new])

    def _note(self, trial: TrialRecord, stage: str, weights: Tensor) -> None:
        if self.watcher is not None:
            self.draft = Draft(trial, stage, weights)
            self.watcher()

    def _advance(self, batch: Batch, group: ModuleGroup) -> Batch:
        seconds = len(batch) * group.seconds(BarrierOrder(int(batch.stage.order.min())))
        count = max(1, min(tuning.STEP_ITERATIONS, int(tuning.STEP_SECONDS / seconds)))
        iterations = range(self.iterations, self.iterations + count)
        self.iterations += count
        batch = threads.map_chunks(partial(schedule.advance, group, iterations), batch, group)
        columns = batch.goal.trial, batch.evaluations, batch.descent.point.energy
        for trial, evaluations, energy in zip(*(c.tolist() for c in columns), strict=True):
            record = self.records[trial]
            record.evaluations = evaluations
            if not record.history or evaluations > tuning.HISTORY_SPACING * record.history[-1][0]:
                record.history.append((evaluations, energy))
        return batch

    def _compare(self, batch: Batch, group: ModuleGroup) -> Tensor:
        """Tell each trial its module's leader, and return those that cannot materially beat it."""
        goal, energy = batch.goal, batch.descent.point.energy
        modules = [self.records[trial].module for trial in goal.trial.tolist()]
        leading = {k: self.best[k].energy if k in self.best else math.inf for k in modules}
        finished = group.tensor([leading[number] for number in modules])
        feasible = batch.enforced(group.limits) & (batch.stage.order != BarrierOrder.OFF)
        for number, own in zip(modules, energy.where(feasible, math.inf).tolist(), strict=True):
            leading[number] = min(leading[number], own)
        goal.leader = group.tensor([leading[number] for number in modules])
        hope = energy * torch.exp(-tuning.HOPE * batch.stage.settled_weight)
        margin = 1 + tuning.SAME
        return (hope > goal.leader * margin) | (finished <= goal.enough * margin)

    def _retire(self, batch: Batch, rows: Tensor, group: ModuleGroup) -> Batch:
        """Verify and record these rows, and return the others."""
        if not rows.any():
            return batch
        leaving = batch if rows.all() else batch[rows]
        figures, feasible = verify(leaving, group, self._problem.inputs.directions)
        for row, trial in enumerate(leaving.goal.trial.tolist()):
            record = self.records[trial]
            record.figures = {name: float(values[row]) for name, values in figures.items()}
            energy, temperature = record.figures["energy"], record.figures.pop("temperature")
            record.history.append((record.evaluations, energy))
            if not leaving.done[row]:
                record.status = Status.STOPPED
            elif not feasible[row]:
                record.status = Status.TOO_SLOW
            else:
                record.status = Status.CONVERGED if leaving.converged[row] else Status.UNCONVERGED
                weights = leaving.descent.point.weights[row].clone()
                found = Solution(weights, record.status, energy, record.entropy, temperature)
                if record.module not in self.best or found.merit < self.best[record.module].merit:
                    self.best[record.module] = found
        return batch[~rows]
