"""The annealing schedule. Each trial keeps its own pace.

A stage minimises the objective at one barrier weight w and one setting of each limit. The settings
move first, until every limit is enforced; then w and the smoothing fall together. The energy at the
end of a stage is within a few w, relatively, of the minimum that the trial is heading for.
A setting that lags makes w rise, and a trial that is wedged outside a limit begins again.
"""

import math

import torch
from torch import Tensor

from lpctorch.solver import tuning
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.descent.certified import CertifiedModule
from lpctorch.solver.descent.group import ModuleGroup
from lpctorch.solver.descent.lbfgs import iterate
from lpctorch.solver.descent.objective import BarrierOrder

Space = ModuleGroup | CertifiedModule


def advance(group: Space, iterations: range, batch: Batch, order: BarrierOrder) -> Batch:
    """Give every running trial one evaluation for each of the `iterations`."""
    finished, objective = [], None
    for iteration in iterations:
        goal, stage = batch.goal, batch.stage
        objective = objective or group.objective(goal.module, stage.settings, stage.weight, order)
        accepted = iterate(batch.descent, group.layout, goal.entropy, objective, iteration)
        batch.evaluations += 1
        stage.evaluations += 1
        if order is not BarrierOrder.OFF:
            stage.order.masked_fill_(stage.evaluations > tuning.LONG_STAGE, BarrierOrder.HESSIAN)
        enforced = batch.enforced(group.limits)
        settled, ended = _stage_ends(batch, accepted, enforced, group)
        if not ended.any():
            continue
        point = batch.descent.point
        point.measured = group.measured(point.weights, point.measured)
        enforced = batch.enforced(group.limits)
        _next_stage(batch, _choose_start(batch, ended & ~batch.done), settled, enforced, group)
        batch.descent.restart(ended)
        objective = None
        stage.evaluations.masked_fill_(ended, 0)
        if batch.done.all():
            break
        if tuning.COMPACT * batch.done.sum() >= len(batch):
            finished.append(batch[batch.done])
            batch = batch[~batch.done]
    return Batch.join([*finished, batch])


def _stage_ends(
    batch: Batch, accepted: Tensor, enforced: Tensor, group: Space
) -> tuple[Tensor, Tensor]:
    """Which trials have converged on their stage, and which are leaving it for any reason."""
    point, line, stage = batch.descent.point, batch.descent.line, batch.stage
    # With no feature detected a start sits on a plateau. Two can be compared only once they leave.
    plateau = ~batch.second.value.isinf() & (stage.evaluations < tuning.STALL_WINDOW)
    plateau &= point.energy > batch.goal.enough * (1 + tuning.HOPE * stage.weight)
    tolerance = (tuning.PLATEAU_TOLERANCE * stage.weight).where(
        plateau, tuning.STAGE_TOLERANCE * stage.weight
    )
    settled = accepted & (torch.maximum(line.decrease, -line.slope) < tolerance)
    settled |= (point.energy <= batch.goal.enough) & enforced
    settled |= _stalled(batch, group)
    stage.update(stage.evaluations == 1, opening_value=point.value)
    stuck = _stuck(batch)
    settled |= stuck & line.slope.isfinite() & point.value.isfinite()
    return settled, settled | stuck | batch.done | (stage.evaluations >= tuning.STAGE_BUDGET)


def _stuck(batch: Batch) -> Tensor:
    line = batch.descent.line
    return ~((line.step > tuning.SHORTEST_STEP) & (line.slope < 0))


def _stalled(batch: Batch, group: Space) -> Tensor:
    """Beside a cluster of eigenvalues the model keeps promising a decrease that no step gives."""
    point, stage, finest = batch.descent.point, batch.stage, group.tolerances.resolution
    due = stage.evaluations % tuning.STALL_WINDOW == 1
    lag = (point.energy / batch.goal.leader).log()
    resolution = (tuning.LAG_RESOLUTION * lag).clamp(min=finest)
    resolution = resolution.where(stage.weight < resolution, finest)
    least = stage.weight.clamp(max=group.tolerances.impatience)
    least = least.maximum(tuning.STALL_GAIN * stage.weight)
    negligible = group.units * least.maximum(resolution)
    stalled = due & (stage.evaluations > 1) & (stage.checked_value - point.value < negligible)
    stage.update(due, checked_value=point.value)
    return stalled


def _next_stage(
    batch: Batch, ended: Tensor, settled: Tensor, enforced: Tensor, group: Space
) -> None:
    point, stage, stuck = batch.descent.point, batch.stage, _stuck(batch)
    lightest = stage.weight <= group.tolerances.last_weight
    converged = settled & enforced & (lightest | (point.energy <= batch.goal.enough))
    broken = ~(point.value.isfinite() & batch.descent.line.slope.isfinite())
    spent = (stage.weight > group.tolerances.heaviest) | (batch.evaluations >= tuning.TRIAL_BUDGET)
    batch.update(ended, done=converged | spent | broken, converged=converged)

    moves = [
        limit.next_setting(stage.settings[:, k], point.measured[:, k], stage.weight)
        for k, limit in enumerate(group.limits)
    ]
    settings, lags = (torch.stack(each, 1) for each in zip(*moves, strict=True))
    jammed = (lags.any(1) & ~enforced) | (_crawled(batch, group) & ~settled)
    # A stage with nothing to do shows that the next would have nothing either, so it is passed.
    idle = settled & enforced & ~stuck & (stage.evaluations <= tuning.IDLE_STAGE)
    passed = (stage.weight / tuning.WEIGHT_FALL).where(idle, stage.weight)
    # A trial wedged against one limit while outside another anneals again, as warm starts do.
    trapped = stuck & ~enforced
    lighter = passed.clamp(min=group.tolerances.last_weight) / tuning.WEIGHT_FALL
    usual = lighter.where(enforced, stage.weight)
    stage.update(
        ended,
        settled_weight=passed.where(settled, stage.settled_weight),
        settings=settings,
        weight=_next_weight(stage.weight, usual, jammed, trapped),
    )
    if (afresh := ended & trapped & ~batch.done).any():
        _reopen(batch, afresh, group)


def _next_weight(weight: Tensor, usual: Tensor, jammed: Tensor, trapped: Tensor) -> Tensor:
    """The `usual` one, but for these cases. Each overrides those before it."""
    chosen = usual.where(~jammed, tuning.WEIGHT_RISE * weight)
    warm = tuning.WEIGHT_PER_EXCESS * tuning.WARM_EXCESS
    return chosen.where(~trapped, (tuning.WEIGHT_RISE * chosen).clamp(min=warm))


def _crawled(batch: Batch, group: Space) -> Tensor:
    """Which stages gained far more than their weight, as one does along the boundary."""
    stage = batch.stage
    least = (tuning.CRAWL_GAIN * stage.weight).clamp(min=group.tolerances.crawl_gain)
    return stage.opening_value - batch.descent.point.value > group.units * least


def _reopen(batch: Batch, rows: Tensor, group: Space) -> None:
    """Give these trials the settings of a warm start from where they stand."""
    stage, excess = batch.stage, torch.full_like(batch.stage.weight[rows], tuning.WARM_EXCESS)
    starts, module = [batch.descent.point.weights[rows]], batch.goal.module[rows]
    stage.settings = stage.settings.index_put((rows,), group.first_settings(starts, module, excess))


def _choose_start(batch: Batch, ended: Tensor) -> Tensor:
    """Send a trial's second start through the first stage too, and keep the better of the two.

    Returns the trials that are ready for their next stage.
    """
    point, second = batch.descent.point, batch.second
    untried = second.value.isnan()
    swap = ended & (untried | (second.value < point.value))
    if swap.any():
        weights = point.weights
        point.update(swap, weights=second.weights)
        second.update(swap, weights=weights)
    second.update(ended, value=point.value.where(untried, math.inf))
    return ended & ~swap
