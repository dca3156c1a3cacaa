"""The record of a trial, and its way into a batch and out of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints.entropy import LOOSEST, entropy_of
from lpctorch.model.initial import MOST_MATCHED, project, random_start
from lpctorch.model.measures import selectivity
from lpctorch.numerics.linalg import inner, inverse
from lpctorch.results.result import Status
from lpctorch.solver import tuning
from lpctorch.solver.descent.batch import Batch, Goal, SecondStart, Stage
from lpctorch.solver.descent.certified import CertifiedModule
from lpctorch.solver.descent.group import ModuleGroup
from lpctorch.solver.descent.layout import Layout
from lpctorch.solver.descent.lbfgs import Descent
from lpctorch.solver.descent.objective import BarrierOrder
from lpctorch.solver.starts.proposals import Proposal, propose

FIRST, SECOND, SPARE = range(3)  # a trial's random streams


class Phase(StrEnum):
    """What a trial does next. Only those of large sparse modules leave the first."""

    FIRST = "first"
    CERTIFIED = "certified"  # descends under the certificate
    POLISH = "polish"  # goes on from there under the exact barrier


@dataclass
class TrialRecord:
    """One trial, from before it starts until after it ends."""

    module: int  # its number in the problem's mask
    number: int  # among the trials of that module; with the seed, it fixes the start
    entropy: float
    rank: int | None = None  # see starts.proposals
    start: Tensor | None = None  # weights to continue from, in place of a new start
    barrier_free: bool = False  # whether it may try to do without the barriers
    phase: Phase = Phase.FIRST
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
    polished: bool = True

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
    polish: bool,
    note: Callable[[TrialRecord, str, Tensor], None],
) -> Batch | None:
    """Start the trials in `records`, keyed by their places in the list of trials.

    Those that begin under the certificate only get their start, and wait. `note` is told of each
    `Draft`.
    """
    trials = list(records.values())
    module = group.places([trial.module for trial in trials])
    entropy = group.tensor([trial.entropy for trial in trials])

    def flags(values: list[bool]) -> Tensor:
        return torch.tensor(values, device=group.device)

    def start_of(trial: TrialRecord, place: Tensor, stream: int) -> Proposal:
        if stream == FIRST and trial.start is not None:
            excess = tuning.POLISHED_EXCESS if trial.phase is Phase.POLISH else tuning.WARM_EXCESS
            return Proposal(trial.start.to(group.device), excess)
        rank = trial.rank if stream == FIRST else None
        random = generator(seed, trial.module, trial.number, stream)
        first, own = trial.number == 0, partial(note, trial)
        proposal = propose(group, place, trial.entropy, rank, random, first, own)
        own("building starts", proposal.weights)
        return proposal

    def draw(stream: int) -> tuple[Tensor, Tensor, Tensor]:
        proposals = [start_of(*each, stream) for each in zip(trials, module.split(1), strict=True)]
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
    fresh = flags([trial.phase is Phase.FIRST for trial in trials])
    free = fresh & flags([trial.barrier_free for trial in trials])
    free &= excess < tuning.BARRIER_FREE_EXCESS
    excess = excess.minimum(most_excess)
    if group.certifiable:
        # The certificate wears a detector away, and the polish does not bring it back.
        far = (excess > tuning.BARRIER_FREE_EXCESS) & ~_detects(weights, group, module)
        far |= not polish
        waiting = arrived & far & ~free & fresh
        for row in waiting.nonzero()[:, 0].tolist():
            trial = trials[row]
            trial.started, trial.start, trial.phase = False, weights[row].clone(), Phase.CERTIFIED
        arrived &= ~waiting
        if not arrived.any():
            return None

    settings = excess.new_zeros(len(excess), len(group.limits))
    if not free.all():
        guarded = [each[~free] for each in candidates]
        settings[~free] = group.first_settings(guarded, module[~free], excess[~free])
    weight = (tuning.WEIGHT_PER_EXCESS * excess).clamp(*tuning.FIRST_WEIGHT_RANGE)
    batch = _new_batch(records, group, weights, group.layout, settings, weight)
    batch.goal.enough = ideal * (1 + group.tolerances.gap) * group.bounded
    batch.stage.order.masked_fill_(free, BarrierOrder.OFF)
    batch.second = SecondStart(candidates[-1].clone(), batch.second.value.where(~paired, math.nan))
    return batch if arrived.all() else batch[arrived]


def start_certified(place: int, trial: TrialRecord, module: CertifiedModule, seed: int) -> Batch:
    """The batch of one trial that `start_batch` left waiting.

    A start that is far from the bound meets a rival with no pairs in the first stage. Either can
    lead a percent lower, and the stage is cheap. One that detects a feature is handled gently.
    """
    assert trial.start is not None
    group, weights = module.group, trial.start.to(module.group.device)
    points, wiring = [module.point(weights)], group.wiring(module.module)
    ideal = group.ideal_energy(module.module, trial.entropy)
    excess = (group.energy(weights[None], module.module) / ideal).log()
    if _detects(weights[None], group, module.module):
        excess = excess.clamp(max=tuning.DETECTOR_EXCESS)
    if excess > tuning.BARRIER_FREE_EXCESS and group.units <= MOST_MATCHED:
        random = generator(seed, trial.module, trial.number, SECOND)
        noise = group.tensor(random.standard_normal(weights.shape))
        rival = random_start(wiring, trial.entropy, noise, paired=False)
        moved, arrived = project(rival[None], wiring, group.tensor([trial.entropy]))
        points += [module.point(each) for each in moved[arrived]]
    weight = (tuning.CERTIFIED_WEIGHT_PER_EXCESS * excess).clamp(*tuning.CERTIFIED_WEIGHT_RANGE)
    settings = module.first_settings(points, module.module, excess)
    trial.started, trial.start = True, None
    batch = _new_batch({place: trial}, group, points[0], module.layout, settings, weight)
    if len(points) > 1:
        batch.second = SecondStart(points[1], group.tensor([math.nan]))
    return batch


def _detects(weights: Tensor, group: ModuleGroup, module: Tensor) -> Tensor:
    """Whether each network has a unit that singles out a feature."""
    if (loadings := group.marginals.loadings) is None:
        return torch.zeros_like(module, dtype=torch.bool)
    responses = torch.linalg.solve(identity_like(weights) + weights, loadings[module].mT)
    return (selectivity(responses.mT) > tuning.DETECTING).any(1)


def _new_batch(
    records: dict[int, TrialRecord],
    group: ModuleGroup,
    points: Tensor,
    layout: Layout,
    settings: Tensor,
    weight: Tensor,
) -> Batch:
    trials = list(records.values())
    module = group.places([trial.module for trial in trials])
    entropy = group.tensor([trial.entropy for trial in trials])

    def full(value: float, like: Tensor = entropy) -> Tensor:
        return torch.full_like(like, value)

    order, evaluations = full(BarrierOrder.GRADIENT, module), full(0, module)
    return Batch(
        Goal(module.new_tensor(list(records)), module, entropy, full(0), leader=full(math.inf)),
        Descent.at(points, layout, len(group.limits)),
        Stage(settings, weight, order, evaluations, full(0), full(0), full(math.inf)),
        SecondStart(points, full(math.inf)),
        evaluations=module.new_tensor([trial.evaluations for trial in trials]),
        done=full(0).bool(),
        converged=full(0).bool(),
    )


def verify(
    batch: Batch, weights: Tensor, group: ModuleGroup, directions: Tensor | None
) -> tuple[dict[str, Tensor], Tensor]:
    """Each trial's exact figures with its temperature dE/dS, and whether it is feasible."""
    point, module = batch.descent.point, batch.goal.module
    wiring, gain = group.wiring(module), inverse(identity_like(weights) + weights)
    energy = group.marginals.energy(gain, module)
    figures = {
        "energy": energy,
        "entropy": entropy_of(weights),
        "temperature": -inner(point.normal, point.gradient) * energy / group.units,
    }
    feasible = energy.isfinite() & ((figures["entropy"] - batch.goal.entropy).abs() <= 5 * LOOSEST)
    for limit in group.limits:
        figures[limit.name] = limit.measure(weights, wiring)
        feasible &= limit.holds(figures[limit.name])
    if directions is not None:
        responses = gain @ directions.T[wiring.units]
        figures["sensitivity"] = selectivity(responses.mT).nan_to_num(1).amin(1)
    return figures, feasible
