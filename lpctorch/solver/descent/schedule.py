"""The annealing schedule. Each trial keeps its own pace.

A stage minimises the sum of the terms at one barrier weight w and one setting of each limit. The
settings move first, until every limit is enforced; then w and the smoothing fall together. The
energy at the end of a stage is within a few w, relatively, of the minimum that it is heading for.
"""

import math

import torch
from torch import Tensor

from lpctorch.constraints.feasibility import next_settings, overshot
from lpctorch.solver.descent.batch import Batch, Outcome
from lpctorch.solver.descent.space import NEAR, SCORE, Space

WEIGHT_FALL = 10
WEIGHT_RISE = 3
LIGHTEST = 1e-14  # for an objective whose kinks stay blurred past the usual last stage

# The end of a stage. Finer work than w is wasted, since the next stage moves the minimum that far.
STAGE_TOLERANCE = 0.1  # of w: the decrease that a step must promise or deliver
FINE = 1e-4  # likewise for each unit, where steps are nearly Newton's and digits are cheap
PLATEAU_TOLERANCE = 1e-3  # likewise, early in a stage that decides between two starts
STALL_WINDOW = 25  # evaluations between checks for a stall
IMPATIENCE = 3  # a window must gain w, kept between the resolution and this many times that
LAG_RESOLUTION = 0.01  # and this share of what the trial lags behind the leader
STAGE_BUDGET = 250  # evaluations
TRIAL_BUDGET = 4000


# The factor on the barrier weight that follows each outcome. The limits' settings move after all
# but the first, and the last two end the trial.
FOLLOWS = {
    Outcome.OPENED: 1,
    Outcome.APPROACHING: 1,
    Outcome.LAGGING: WEIGHT_RISE,
    Outcome.BLOCKED: WEIGHT_RISE,  # and the settings open again, which gives it room
    Outcome.WITHIN: 1 / WEIGHT_FALL,
    Outcome.CONVERGED: 1,
    Outcome.SPENT: 1,
}


def advance(space: Space, iterations: range, leaders: Tensor, batch: Batch) -> Batch:
    """Give every running trial one evaluation for each of the `iterations`.

    `leaders` has the best score so far in each module of the group.
    """
    finished = []
    surface = None
    for iteration in iterations:
        goal = batch.goal
        stage = batch.stage
        if surface is None:
            # The barriers' Hessian doubles the cost, which trials that end soon do not repay.
            curved = bool(batch.evaluations.max() >= STALL_WINDOW)
            surface = space.surface(
                goal.module, goal.entropy, stage.settings, stage.barrier, curved
            )
        accepted = batch.descent.iterate(surface, space.layout, iteration)
        batch.evaluations += 1
        stage.evaluations += 1
        settled = _settled(batch, accepted, space) | _stalled(batch, leaders, space)
        ended = settled | (stage.evaluations >= STAGE_BUDGET)
        if not ended.any():
            continue
        next_stage(batch, ended, settled, space)
        surface = None
        if batch.done.all():
            break
        if batch.done.any():
            finished.append(batch[batch.done])
            batch = batch[~batch.done]
    return Batch.join([*finished, batch])


def _settled(batch: Batch, accepted: Tensor, space: Space) -> Tensor:
    """Which trials have nothing more to gain from their stage."""
    line = batch.descent.line
    stage = batch.stage
    score = batch.descent.point.figures[:, SCORE]
    # With no feature detected a start sits on a plateau. Two can be compared only once they leave.
    plateau = ~batch.second.value.isinf() & (stage.evaluations < STALL_WINDOW)
    tolerance = (PLATEAU_TOLERANCE * stage.barrier).where(plateau, STAGE_TOLERANCE * stage.barrier)
    if idle := space.tolerances.idle:  # any stage may prove to have been the last
        tolerance = tolerance.minimum(space.group.units * (FINE * stage.barrier).clamp(max=idle))
    converged = accepted & (torch.maximum(line.decrease, -line.slope) < tolerance)
    if (at_bound := score <= batch.goal.floor).any():
        point = batch.descent.point
        measured = space.measured(point.position, point.figures)
        within = next_settings(space.limits, stage.settings, measured, stage.barrier)[1]
        converged |= at_bound & within
    return converged | line.stuck | _idle(batch, space)


def _idle(batch: Batch, space: Space) -> Tensor | bool:
    """Which trials have just found that a lighter barrier changes nothing."""
    if not space.tolerances.idle:
        return False
    stage = batch.stage
    opening = (stage.evaluations == 1) & (stage.outcome == Outcome.WITHIN)
    return opening & (batch.descent.line.slope.abs() < space.group.units * space.tolerances.idle)


def _stalled(batch: Batch, leaders: Tensor, space: Space) -> Tensor:
    """Beside a cluster of eigenvalues the model keeps promising a decrease that no step gives."""
    point = batch.descent.point
    stage = batch.stage
    due = stage.evaluations % STALL_WINDOW == 1
    if not due.any():
        return due
    before = stage.checked_value
    stage.update(due, checked_value=point.value)
    due &= stage.evaluations > 1
    if not due.any():
        return due
    resolution = space.tolerances.resolution
    least = stage.barrier.clamp(resolution, IMPATIENCE * resolution)
    lag = point.figures[:, SCORE] - leaders[batch.goal.module]
    negligible = space.group.units * least.fmax(LAG_RESOLUTION * lag)
    return due & (before - point.value < negligible)


def next_stage(batch: Batch, ended: Tensor, settled: Tensor, space: Space) -> None:
    """Name the outcome of each stage that has `ended`, and open the one that follows from it."""
    point = batch.descent.point
    line = batch.descent.line
    stage = batch.stage
    tolerances = space.tolerances
    measured = space.measured(point.position, point.figures)
    settings, within, lagging = next_settings(space.limits, stage.settings, measured, stage.barrier)
    last = stage.barrier <= tolerances.last_barrier * (1 + 1e-9)  # or rounding would add a stage
    idle = _idle(batch, space)
    last |= (point.figures[:, SCORE] <= batch.goal.floor) | idle
    lightest = torch.full_like(stage.barrier, tolerances.last_barrier / WEIGHT_FALL)
    if last.any():
        blurred = last & space.blurred(point.position, stage.barrier)
        lightest.masked_fill_(blurred, LIGHTEST)
        last &= ~blurred
        last &= ~overshot(space.limits, stage.settings, measured, stage.barrier)
    driven = (line.slope < -NEAR) & (not space.group.objective.has_minimum)
    stationary = line.slope.abs() < STAGE_TOLERANCE * stage.barrier
    blocked = line.stuck & ~stationary & (~within | driven)
    conditions = {  # each overrides those before it
        Outcome.LAGGING: lagging,
        Outcome.WITHIN: within,
        Outcome.BLOCKED: blocked,
        Outcome.SPENT: (stage.barrier > tolerances.heaviest) | (batch.evaluations >= TRIAL_BUDGET),
        Outcome.CONVERGED: settled & within & last & ~blocked,
    }
    outcome = torch.full_like(stage.outcome, Outcome.APPROACHING)
    for name, holds in conditions.items():
        outcome.masked_fill_(holds, name)
    outcome.masked_fill_(~(point.value + line.slope).isfinite(), Outcome.SPENT)
    moving = ended
    if not batch.second.value.isinf().all():
        swapped = _choose_start(batch, ended)
        outcome.masked_fill_(swapped, Outcome.OPENED)
        moving = ended & ~swapped
    stage.update(ended, outcome=outcome)

    factor = stage.barrier.new_tensor([FOLLOWS[each] for each in Outcome])[stage.outcome]
    barrier = (factor * stage.barrier).maximum(lightest.minimum(stage.barrier))
    if (rows := ended & (stage.outcome == Outcome.BLOCKED)).any():
        excess = torch.full_like(barrier[rows], NEAR)
        starts = [point.position[rows]]
        settings[rows], warm = space.first_stage(starts, batch.goal.module[rows], excess)
        barrier[rows] = barrier[rows].maximum(warm)
    # A stage that ran out of evaluations has still done what one at the weight before it would.
    reached = stage.barrier.where(settled, WEIGHT_FALL * stage.barrier)
    noted = moving & settled & within & ~(idle & (-line.slope > stage.barrier))
    if noted.any() and (pulls := space.pulls(point.position, point.figures, stage.barrier)).numel():
        slope = -space.layout.along(point.normal, point.gradient).mean((1, 2))
        latest = torch.column_stack([stage.barrier, slope, pulls])[:, None]
        course = torch.cat([stage.course[:, 1:], latest], 1)
        stage.update(noted, course=course)
    stage.update(moving, settings=settings, barrier=barrier, settled_barrier=reached)
    stage.evaluations.masked_fill_(ended, 0)
    batch.descent.restart(ended)


def _choose_start(batch: Batch, ended: Tensor) -> Tensor:
    """Send a trial's second start through the first stage too, and keep the better of the two.

    Returns the trials that have changed to their other start.
    """
    point = batch.descent.point
    second = batch.second
    untried = second.value.isnan()
    swap = ended & (untried | (second.value < point.value))
    if swap.any():
        position = point.position
        point.update(swap, position=second.position)
        second.update(swap, position=position)
    second.update(ended, value=point.value.where(untried, math.inf))
    return swap
