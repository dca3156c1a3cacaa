"""The record of a trial, and its way into a batch and out of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints.entropy import entropy_of
from lpctorch.linalg import inner, inverse
from lpctorch.model.measures import selectivity
from lpctorch.model.starts import project
from lpctorch.results.result import Status
from lpctorch.solver import starts, tuning
from lpctorch.solver.batch import Batch, Goal, SecondStart, Stage
from lpctorch.solver.group import BarrierOrder, ModuleGroup
from lpctorch.solver.lbfgs import Descent

FIRST, SECOND, SPARE = range(3)  # a trial's random streams


@dataclass
class TrialRecord:
    """One trial, from before it starts until after it ends."""

    module: int  # its number in the problem's mask
    number: int  # among the trials of that module; with the seed, it fixes the start
    entropy: float
    rank: int | None = None  # see starts.propose
    start: Tensor | None = None  # weights to continue from, in place of a new start
    barrier_free: bool = False  # whether it may try to do without the barriers
    started: bool = False
    status: Status | None = None
    evaluations: int = 0
    figures: dict[str, float] = field(default_factory=dict)
    history: list[tuple[int, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Solution:
    """Feasible weights for one module."""

    weights: Tensor
    status: Status
    energy: float
    entropy: float  # as requested
    temperature: float  # dE/dS

    @property
    def merit(self) -> float:
        """The energy, with a converged trial preferred to an unconverged one that is no better."""
        return self.energy * (1 if self.status is Status.CONVERGED else 1 + tuning.REPEAT)


class Draft(NamedTuple):
    """A trial's start, as far as it has been built."""

    trial: TrialRecord
    stage: str
    weights: Tensor


def start_batch(
    records: dict[int, TrialRecord],
    group: ModuleGroup,
    seed: int,
    two_starts: bool,
    note: Callable[[TrialRecord, str, Tensor], None],
) -> Batch | None:
    """Start the trials in `records`, keyed by their places in the list of trials.

    `note` is told of each `Draft`.
    """
    trials = list(records.values())
    module = group.places([trial.module for trial in trials])
    entropy = group.tensor([trial.entropy for trial in trials])

    def flags(values: list[bool]) -> Tensor:
        return torch.tensor(values, device=group.device)

    def propose(trial: TrialRecord, place: Tensor, stream: int) -> starts.Proposal:
        if stream == FIRST and trial.start is not None:
            return starts.Proposal(trial.start.to(group.device), tuning.WARM_EXCESS)
        rank = trial.rank if stream == FIRST else None
        random = generator(seed, trial.module, trial.number, stream)
        first, own = trial.number == 0, partial(note, trial)
        proposal = starts.propose(group, place, trial.entropy, rank, random, first, own)
        own("building starts", proposal.weights)
        return proposal

    def draw(stream: int) -> tuple[Tensor, Tensor, Tensor]:
        proposals = [propose(*each, stream) for each in zip(trials, module.split(1), strict=True)]
        weights, most_excess = zip(*proposals, strict=True)
        moved, arrived = project(torch.stack(weights), group.wiring(module), entropy)
        return moved.where(arrived[:, None, None], 0), arrived, group.tensor(most_excess)

    weights, arrived, most_excess = draw(FIRST)
    if not arrived.all():
        spare, usable, spare_excess = draw(SPARE)
        most_excess = most_excess.where(arrived, spare_excess)
        weights, arrived = weights.where(arrived[:, None, None], spare), arrived | usable
    candidates = [weights]
    paired = flags([two_starts and each.rank is None and each.start is None for each in trials])
    if paired.any():
        second, usable, _ = draw(SECOND)
        paired &= usable
        candidates.append(second.where(paired[:, None, None], weights))
    for trial, success in zip(trials, arrived.tolist(), strict=True):
        trial.started, trial.start = True, None
        trial.status = None if success else Status.NO_START
    if not arrived.any():
        return None

    ideal = group.ideal_energy(module, entropy)
    excess = (group.energy(weights, module) / ideal).log()
    free = flags([trial.barrier_free for trial in trials])
    free &= excess < tuning.BARRIER_FREE_EXCESS
    excess = excess.minimum(most_excess)
    infinite, no = torch.full_like(entropy, math.inf), torch.zeros_like(arrived)
    enough = ideal * (1 + group.tolerances.gap) * group.bounded
    batch = Batch(
        Goal(module.new_tensor(list(records)), module, entropy, enough, leader=infinite),
        Descent.at(weights, group.layout, len(group.limits)),
        _first_stage(group, module, candidates, excess, free),
        SecondStart(candidates[-1].clone(), infinite.masked_fill(paired, math.nan)),
        evaluations=module.new_tensor([trial.evaluations for trial in trials]),
        done=no,
        converged=no.clone(),
    )
    return batch if arrived.all() else batch[arrived]


def _first_stage(
    group: ModuleGroup, module: Tensor, candidates: list[Tensor], excess: Tensor, free: Tensor
) -> Stage:
    settings = excess.new_zeros(len(excess), len(group.limits))
    if not free.all():
        guarded = [weights[~free] for weights in candidates], group.wiring(module[~free])
        each = [limit.first_setting(*guarded, excess[~free]) for limit in group.limits]
        settings[~free] = torch.stack(each, 1)
    return Stage(
        settings,
        weight=(tuning.WEIGHT_PER_EXCESS * excess).clamp(*tuning.FIRST_WEIGHT_RANGE),
        order=torch.where(free, BarrierOrder.OFF, BarrierOrder.GRADIENT),
        evaluations=torch.zeros_like(module),
        opening_value=torch.zeros_like(excess),
        checked_value=torch.zeros_like(excess),
        settled_weight=torch.full_like(excess, math.inf),
    )


def verify(
    batch: Batch, group: ModuleGroup, directions: Tensor | None
) -> tuple[dict[str, Tensor], Tensor]:
    """Each trial's exact figures with its temperature dE/dS, and whether it is feasible."""
    point, module = batch.descent.point, batch.goal.module
    wiring, gain = group.wiring(module), inverse(identity_like(point.weights) + point.weights)
    energy = group.marginals.energy(gain, module)
    figures = {
        "energy": energy,
        "entropy": entropy_of(point.weights),
        "temperature": -inner(point.normal, point.gradient) * energy / group.units,
    }
    feasible = energy.isfinite()
    for limit in group.limits:
        figures[limit.name] = limit.measure(point.weights, wiring)
        feasible &= limit.holds(figures[limit.name])
    if directions is not None:
        responses = gain @ directions.T[wiring.units]
        figures["sensitivity"] = selectivity(responses.mT).nan_to_num(1).amin(1)
    return figures, feasible
