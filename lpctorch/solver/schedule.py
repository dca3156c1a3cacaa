"""The annealing schedule. Each trial keeps its own pace.

A stage minimises n ln E + w barrier at one threshold, weight w and smoothing. The threshold first
rises behind the trial's own r_min until it is r*; then w and the smoothing fall together. The
energy at the end of a stage is within a few w, relatively, of the minimum that the trial is heading
for.
"""

import math

import torch
from torch import Tensor

from lpctorch.solver.batch import Batch
from lpctorch.solver.landscape import Care, Landscape
from lpctorch.solver.lbfgs import iterate, restart

STAGE_BUDGET = 250  # evaluations
TRIAL_BUDGET = 4000
WINDOW = 25  # evaluations between checks for a stall
LONG_STAGE = 50  # evaluations after which the barrier's curvature is worth its cost
HEAVIEST = 1e3  # a weight at which the energy no longer matters, and the threshold cannot rise


def opening(excess: Tensor, r_min: Tensor, limit: float, units: int) -> tuple[Tensor, Tensor]:
    """The first threshold and weight, for starts whose ln(E / ideal energy) is `excess`.

    A path-following method needs about excess / w steps, and crawls along the boundary if w is too
    small. A start with far to go therefore gets a heavy barrier and room to move, and one that is
    nearly right gets neither.
    """
    # Raising the threshold again takes longer the more eigenvalues there are to herd.
    slack = (10 * excess).clamp(max=min(1, (24 / units) ** 2)).clamp(min=0.02)
    return (r_min - slack).clamp(max=limit), (0.1 * excess).clamp(1e-6, 0.3)


def advance(batch: Batch, landscape: Landscape, limit: float, care: Care, ticks: range) -> Batch:
    """Give every running trial one evaluation for each tick."""
    finished = []
    for tick in ticks:
        smoothing = (10 * batch.weight).clamp(landscape.marginals.finest_smoothing, 0.1)
        accepted = iterate(batch, landscape, smoothing, care, tick)
        batch.evaluations += 1
        batch.stage_evaluations += 1
        settled, ended = _stage_ends(batch, accepted, landscape, limit)
        if not ended.any():
            continue
        _next_stage(batch, _race(batch, ended & ~batch.done), settled, landscape, limit)
        restart(batch, ended)
        batch.stage_evaluations.masked_fill_(ended, 0)
        if batch.done.all():
            break
        if 16 * batch.done.sum() >= len(batch):  # removing rows copies all the others
            finished.append(batch[batch.done])
            batch = batch[~batch.done]
    slow = (batch.stage_evaluations > LONG_STAGE) & (batch.care == Care.BARRIER)
    batch.care.masked_fill_(slow, Care.CURVATURE)
    return Batch.join([*finished, batch])


def _stage_ends(
    batch: Batch, accepted: Tensor, landscape: Landscape, limit: float
) -> tuple[Tensor, Tensor]:
    """Which trials have converged on their stage, and which are leaving it for any reason."""
    length, weight = batch.stage_evaluations, batch.weight
    settled = accepted & (torch.maximum(batch.progress, -batch.slope) < 0.1 * weight)
    settled |= (batch.energy <= batch.enough) & (batch.threshold >= limit)

    # Beside a cluster of eigenvalues the model keeps promising a decrease that no step delivers.
    check, first = length % WINDOW == 1, length == 1
    # A trial that is well behind another need only be resolved to a fraction of its lag.
    resolution = (0.01 * (batch.energy / batch.leader).log()).clamp(
        min=landscape.marginals.resolution
    )
    resolution = resolution.where(weight < resolution, landscape.marginals.resolution)
    negligible = landscape.units * torch.maximum(0.03 * weight, resolution)
    settled |= check & ~first & (batch.mark - batch.value < negligible)
    batch.mark = batch.value.where(check, batch.mark)
    batch.opening_value = batch.value.where(first, batch.opening_value)
    stuck = ~((batch.step > 1e-10) & (batch.slope < 0))
    settled |= stuck & batch.slope.isfinite() & batch.value.isfinite()
    return settled, settled | stuck | batch.done | (length >= STAGE_BUDGET)


def _next_stage(
    batch: Batch, ended: Tensor, settled: Tensor, landscape: Landscape, limit: float
) -> None:
    lightest = landscape.marginals.resolution / 100
    rising = batch.threshold < limit
    last = ~rising & ((batch.weight <= lightest) | (batch.energy <= batch.enough))
    broken = ~(batch.value.isfinite() & batch.slope.isfinite())
    hopeless = (batch.weight > HEAVIEST) | (batch.evaluations >= TRIAL_BUDGET) | broken

    rise = (0.8 * (batch.r_min - batch.threshold)).where(rising & ~hopeless, 0)
    lagging = rising & (rise < 0.25 * (limit - batch.threshold))
    # A stage that gained much and still ran out of budget was crawling along the boundary.
    gain = batch.opening_value - batch.value
    crawling = ~settled & (gain > landscape.units * (3 * batch.weight).clamp(min=1e-3))
    weight = batch.weight.where(rising, batch.weight / 10)
    batch.update(
        ended,
        done=(last & settled) | hopeless,
        converged=last & settled,
        settled_weight=batch.weight.where(settled, batch.settled_weight),
        threshold=(batch.threshold + rise).clamp(max=limit),
        weight=torch.where(lagging | crawling, 3 * batch.weight, weight).clamp(min=lightest),
    )


def _race(batch: Batch, ended: Tensor) -> Tensor:
    """Send a trial's second start through the first stage too, and keep the better of the two.

    Returns the trials that are ready for their next stage.
    """
    untried = batch.rival_value.isnan()
    swap = ended & (untried | (batch.rival_value < batch.value))
    if swap.any():
        batch.update(swap, weights=batch.rival, rival=batch.weights)
    batch.update(ended, rival_value=batch.value.where(untried, math.inf))
    return ended & ~swap
