"""Preconditioned L-BFGS on the surface of constant entropy, with a line search for each trial.

One call costs every trial exactly one evaluation, whether it is starting a step or shortening one,
so that no trial waits for another.
"""

import math

import torch
from torch import Tensor

from lpctorch.solver.batch import Batch
from lpctorch.solver.landscape import Care, Landscape, Point, Stage
from lpctorch.solver.projection import inner, retract


def iterate(batch: Batch, landscape: Landscape, smoothing: Tensor, care: Care, tick: int) -> Tensor:
    """Try each trial's step, then shorten it or choose the next. Returns which were accepted."""
    fresh = batch.step == 0
    moved = batch.weights.addcmul(batch.step[:, None, None], batch.direction)
    weights, valid = retract(moved, batch.normal, batch.entropy)
    if not valid.all():  # LAPACK must never see a NaN
        weights = weights.where((valid & ~fresh)[:, None, None], batch.weights)
    stage = Stage(batch.threshold, batch.weight, smoothing)
    point = landscape.evaluate(weights, batch.module, stage, care)
    decrease, promised = batch.value - point.value, -batch.slope * batch.step
    accepted = fresh | (valid & (decrease >= 1e-4 * promised))

    normal, direction, slope = _direction(batch, point, weights, accepted & ~fresh, tick)
    # No step more than doubles an output, or crosses the threshold.
    size = torch.linalg.matrix_norm(point.relative @ direction * point.spread[:, None])
    step = (1 / size).clamp(max=1)
    if point.barrier is not None:
        step = torch.minimum(step, 0.9 * point.barrier.room(direction))
        batch.update(accepted, r_min=point.barrier.r_min)
    batch.step = batch.step * 0.3
    batch.update(
        accepted,
        weights=weights,
        value=point.value,
        energy=point.energy,
        gradient=point.gradient,
        volume_gradient=point.volume_gradient,
        normal=normal,
        direction=direction,
        slope=slope,
        step=step,
        progress=decrease.masked_fill(fresh, math.inf),
    )
    return accepted


def _direction(
    batch: Batch, point: Point, weights: Tensor, stepped: Tensor, tick: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The normal, the quasi-Newton direction along the surface, and the slope in that direction."""
    outward = point.volume_gradient
    normal = point.precondition(outward[:, None])[:, 0]
    normal = normal / inner(normal, outward).clamp(min=1e-200)[:, None, None]
    multiplier = inner(normal, point.gradient)[:, None, None]
    gradient = point.gradient.addcmul(multiplier, outward, value=-1).flatten(1)
    before = batch.gradient.addcmul(multiplier, batch.volume_gradient, value=-1).flatten(1)
    change, learned = _remember(
        batch, (weights - batch.weights).flatten(1), gradient - before, stepped, tick
    )

    # The compact form of the two-loop recursion (Byrd, Nocedal and Schnabel, 1994).
    first = gradient[:, None] @ batch.steps.mT @ batch.triangle.mT
    pair = torch.cat([gradient[:, None] - first @ batch.changes, change[:, None]], 1)
    image = point.precondition(pair.unflatten(2, outward.shape[1:])).flatten(2)
    outward, lift = outward.flatten(1)[:, :, None], normal.flatten(1)[:, None]
    image = image - image @ outward * lift
    slot = tick % batch.steps.shape[1]
    scaling = batch.curvatures[:, slot] / (image[:, 1] * change).sum(1)
    batch.scaling = scaling.nan_to_num(1).clamp(0.2, 1e3).where(learned, batch.scaling)
    base = image[:, :1] * batch.scaling[:, None, None]
    second = (batch.curvatures[:, None] * first - base @ batch.changes.mT) @ batch.triangle
    ascent = base + second @ batch.steps
    direction = (ascent @ outward * lift - ascent)[:, 0]
    return normal, direction.view_as(weights), (direction * gradient).sum(1)


def _remember(
    batch: Batch, step: Tensor, change: Tensor, stepped: Tensor, tick: int
) -> tuple[Tensor, Tensor]:
    """Overwrite the oldest pair, with zeros for a trial that learned nothing."""
    curvature = (step * change).sum(1)
    learned = stepped & (curvature > -1e-8 * batch.step * batch.slope)
    slot = tick % batch.steps.shape[1]
    batch.steps[:, slot] = step.where(learned[:, None], 0)
    batch.changes[:, slot] = change = change.where(learned[:, None], 0)
    batch.curvatures[:, slot] = curvature.where(learned, 0)
    # Dropping the first row and column of a triangular matrix drops those of its inverse.
    batch.triangle[:, slot] = 0
    batch.triangle[:, :, slot] = 0
    reciprocal = curvature.reciprocal().where(learned, 0)
    column = (change[:, None] @ batch.steps.mT @ batch.triangle.mT)[:, 0]
    batch.triangle[:, :, slot] = -column * reciprocal[:, None]
    batch.triangle[:, slot, slot] = reciprocal
    return change, learned


def restart(batch: Batch, rows: Tensor) -> None:
    """Forget the history of these trials, and evaluate them afresh where they stand."""
    index = rows.nonzero()[:, 0]
    for tensor in (batch.step, batch.direction, batch.steps, batch.changes, batch.triangle):
        tensor.index_fill_(0, index, 0)
    batch.scaling.index_fill_(0, index, 1)
