"""Running trials: they wait, share a batch, and leave it with a verdict."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from lpctorch.model.problem import Problem
from lpctorch.results.result import Status
from lpctorch.solver import tuning
from lpctorch.solver.descent import schedule, threads
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.descent.certified import CertifiedModule
from lpctorch.solver.descent.group import ModuleGroup, module_groups
from lpctorch.solver.descent.objective import BarrierOrder
from lpctorch.solver.trials import (
    Draft,
    Phase,
    Solution,
    TrialRecord,
    start_batch,
    start_certified,
    verify,
)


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
        self._problem, self._seed, self._two_starts, self._prune = problem, seed, two_starts, prune
        self.groups = module_groups(problem)
        groups = dict.fromkeys(self.groups.values())
        costs = (len(g.numbers) * g.seconds(BarrierOrder.HESSIAN) for g in groups if g.certifiable)
        quick = tuning.TYPICAL_TRIAL * sum(costs) <= tuning.POLISH_SECONDS
        self.polish = quick if polish is None else polish
        self._certified: dict[int, CertifiedModule] = {}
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
        group, space = self._group_of(self.batch), self.space_of(self.batch)
        batch = self._advance(self.batch, space)
        if isinstance(space, CertifiedModule):
            self.batch = None if batch.done else batch
            if batch.done:
                self._hand_over(batch, space)
            return
        batch = self._retire(batch, batch.done, group)
        if len(batch):
            batch = self._retire(batch, self._compare(batch, group) & self._prune, group)
        self.batch = batch if len(batch) else None

    def _group_of(self, batch: Batch) -> ModuleGroup:
        return self.groups[self.records[int(batch.goal.trial[0])].module]

    def space_of(self, batch: Batch) -> schedule.Space:
        record = self.records[int(batch.goal.trial[0])]
        certified = record.phase is Phase.CERTIFIED
        return self._certified_module(record.module) if certified else self.groups[record.module]

    def _certified_module(self, number: int) -> CertifiedModule:
        if number not in self._certified:  # one at a time, since each holds an n by n basis
            self._certified = {number: CertifiedModule(self.groups[number], number, self.polish)}
        return self._certified[number]

    def reached(self, batch: Batch) -> Tensor:
        """The weights (B, n, n) of its trials."""
        space, points = self.space_of(batch), batch.descent.point.weights
        return space.weights(points) if isinstance(space, CertifiedModule) else points

    def _admit(self) -> None:
        """Trials run under the certificate alone, and first, so that they share the polish."""
        if self.batch is not None and isinstance(self.space_of(self.batch), CertifiedModule):
            return
        if self.batch is not None or not self._admit_certified():
            self._admit_exact()
        if self.batch is None:
            self._admit_certified()

    def _admit_certified(self) -> bool:
        for place, record in enumerate(self.records):
            if record.phase is Phase.CERTIFIED and not record.started:
                module = self._certified_module(record.module)
                self.batch = start_certified(place, record, module, self._seed)
                return True
        return False

    def _admit_exact(self) -> None:
        waiting = {
            k: record
            for k, record in enumerate(self.records)
            if not record.started and record.phase is not Phase.CERTIFIED
        }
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
            new = start_batch(records, group, self._seed, self._two_starts, self.polish, self._note)
            self.draft = None
            if new is not None:
                self.batch = Batch.join([*running, new])

    def _note(self, trial: TrialRecord, stage: str, weights: Tensor) -> None:
        if self.watcher is not None:
            self.draft = Draft(trial, stage, weights)
            self.watcher()

    def _advance(self, batch: Batch, group: schedule.Space) -> Batch:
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

    def _hand_over(self, batch: Batch, module: CertifiedModule) -> None:
        """End a trial that is done under the certificate, or leave it for the exact barrier."""
        record = self.records[int(batch.goal.trial)]
        if not self.polish and batch.enforced(module.limits):
            self._retire(batch, batch.done, module.group)
        if record.status in (None, Status.TOO_SLOW):
            record.start, record.phase = self.reached(batch)[0], Phase.POLISH
            record.started, record.status = False, None

    def _retire(self, batch: Batch, rows: Tensor, group: ModuleGroup) -> Batch:
        """Verify and record these rows, and return the others."""
        if not rows.any():
            return batch
        leaving = batch if rows.all() else batch[rows]
        weights = self.reached(leaving)
        figures, feasible = verify(leaving, weights, group, self._problem.inputs.directions)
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
                own, polished = weights[row].clone(), record.phase is not Phase.CERTIFIED
                found = Solution(own, record.status, energy, record.entropy, temperature, polished)
                if record.module not in self.best or found.merit < self.best[record.module].merit:
                    self.best[record.module] = found
        return batch[~rows]
