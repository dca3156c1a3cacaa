"""Preconditioned L-BFGS on the surface of constant entropy, with a line search for each trial.

One call costs every trial exactly one evaluation, whether it is starting a step or shortening one,
so that no trial waits for another.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lpctorch.numerics.linalg import inner
from lpctorch.solver import tuning
from lpctorch.solver.descent.layout import Layout
from lpctorch.solver.descent.objective import Descended, Evaluation
from lpctorch.solver.descent.rows import Rows


@dataclass
class Point(Rows):
    """The last accepted weights, which always hold the entropy, and what was found there."""

    weights: Tensor
    value: Tensor
    energy: Tensor
    measured: Tensor  # (B, L) the figure of each limit
    gradient: Tensor
    volume_gradient: Tensor
    normal: Tensor  # the cheapest step that raises ln det(I + W) by 1


@dataclass
class LineSearch(Rows):
    direction: Tensor
    slope: Tensor
    step: Tensor  # 0 evaluates the same point afresh
    decrease: Tensor  # in value, at the last accepted step


@dataclass
class Memory(Rows):
    """The last m steps s and gradient changes y in a ring, and their compact form."""

    steps: Tensor  # (B, m, size) as Layout.pack gives them
    changes: Tensor  # (B, m, size)
    curvatures: Tensor  # (B, m) s.y
    triangle: Tensor  # (B, m, m) the inverse of the upper triangle of S Y', oldest first
    scaling: Tensor


@dataclass
class Descent(Rows):
    point: Point
    line: LineSearch
    memory: Memory

    @classmethod
    def at(cls, weights: Tensor, layout: Layout, limits: int) -> "Descent":
        """Trials that have yet to evaluate `weights` (B, n, n)."""
        shape, m = weights.shape[1:], layout.memory

        def zeros(*shape: int) -> Tensor:
            return weights.new_zeros(len(weights), *shape)

        gradients = zeros(*shape), zeros(*shape), zeros(*shape)
        return cls(
            Point(weights, zeros() + math.inf, zeros(), zeros(limits), *gradients),
            LineSearch(zeros(*shape), zeros(), zeros(), zeros()),
            Memory(
                zeros(m, layout.size), zeros(m, layout.size), zeros(m), zeros(m, m), zeros() + 1
            ),
        )

    def restart(self, rows: Tensor) -> None:
        """Forget the history of these trials, and evaluate them afresh where they stand."""
        index, line, memory = rows.nonzero()[:, 0], self.line, self.memory
        for tensor in (line.step, line.direction, memory.steps, memory.changes, memory.triangle):
            tensor.index_fill_(0, index, 0)
        memory.scaling.index_fill_(0, index, 1)


def iterate(
    descent: Descent,
    layout: Layout,
    entropy: Tensor,
    objective: Descended,
    iteration: int,
) -> Tensor:
    """Try each trial's step, then shorten it or choose the next. Returns which were accepted."""
    point, line = descent.point, descent.line
    fresh = line.step == 0
    moved = point.weights.addcmul(line.step[:, None, None], line.direction)
    weights, valid = objective.retract(moved, point.normal, entropy)
    if not valid.all():  # LAPACK must never see a NaN
        weights = weights.where((valid & ~fresh)[:, None, None], point.weights)
    found = objective(weights)
    decrease, promised = point.value - found.value, -line.slope * line.step
    accepted = fresh | (valid & (decrease >= tuning.SUFFICIENT_DECREASE * promised))

    slot = iteration % descent.memory.steps.shape[1]
    normal, direction, slope = _direction(descent, layout, found, weights, accepted & ~fresh, slot)
    if found.measured is not None:
        point.update(accepted, measured=found.measured)
    point.update(
        accepted,
        weights=weights,
        value=found.value,
        energy=found.energy,
        gradient=found.gradient,
        volume_gradient=found.volume_gradient,
        normal=normal,
    )
    longest = (tuning.STEP_GROWTH * line.step).masked_fill(fresh, 1)
    line.step = line.step * tuning.BACKTRACK
    line.update(
        accepted,
        direction=direction,
        slope=slope,
        step=torch.minimum(longest, found.longest_step(direction)),
        decrease=decrease.masked_fill(fresh, math.inf),
    )
    return accepted


def _direction(
    descent: Descent,
    layout: Layout,
    found: Evaluation,
    weights: Tensor,
    stepped: Tensor,
    slot: int,
) -> tuple[Tensor, Tensor, Tensor]:
    """The normal, the quasi-Newton direction along the surface, and the slope in that direction."""
    point, memory, outward = descent.point, descent.memory, found.volume_gradient
    normal = found.precondition(outward[:, None])[:, 0]
    normal = normal / inner(normal, outward).clamp(min=1e-200)[:, None, None]
    multiplier = inner(normal, found.gradient)[:, None, None]
    gradient = layout.pack(found.gradient.addcmul(multiplier, outward, value=-1))
    before = layout.pack(point.gradient.addcmul(multiplier, point.volume_gradient, value=-1))
    change, learned = _remember(
        descent, layout.pack(weights - point.weights), gradient - before, stepped, slot
    )

    # The compact form of the two-loop recursion (Byrd, Nocedal and Schnabel, 1994).
    first = gradient[:, None] @ memory.steps.mT @ memory.triangle.mT
    pair = gradient[:, None] - first @ memory.changes
    if learned.any():
        pair = torch.cat([pair, change[:, None]], 1)
    image = layout.pack(found.precondition(layout.unpack(pair)))
    outward, lift = layout.pack(outward)[:, :, None], layout.pack(normal)[:, None]
    image = image - image @ outward * lift
    scaling = memory.curvatures[:, slot] / (image[:, -1] * change).sum(1)
    memory.update(learned, scaling=scaling.nan_to_num(1).clamp(*tuning.SCALING_RANGE))
    base = image[:, :1] * memory.scaling[:, None, None]
    second = (memory.curvatures[:, None] * first - base @ memory.changes.mT) @ memory.triangle
    ascent = base + second @ memory.steps
    direction = (ascent @ outward * lift - ascent)[:, 0]
    return normal, layout.unpack(direction), (direction * gradient).sum(1)


def _remember(
    descent: Descent, step: Tensor, change: Tensor, stepped: Tensor, slot: int
) -> tuple[Tensor, Tensor]:
    """Overwrite the oldest pair, with zeros for a trial that learned nothing."""
    line, memory, curvature = descent.line, descent.memory, (step * change).sum(1)
    learned = stepped & (curvature > -tuning.LEAST_CURVATURE * line.step * line.slope)
    memory.steps[:, slot] = step.where(learned[:, None], 0)
    memory.changes[:, slot] = change = change.where(learned[:, None], 0)
    memory.curvatures[:, slot] = curvature.where(learned, 0)
    # Dropping the first row and column of a triangular matrix drops those of its inverse.
    memory.triangle[:, slot] = 0
    memory.triangle[:, :, slot] = 0
    reciprocal = curvature.reciprocal().where(learned, 0)
    column = (change[:, None] @ memory.steps.mT @ memory.triangle.mT)[:, 0]
    memory.triangle[:, :, slot] = -column * reciprocal[:, None]
    memory.triangle[:, slot, slot] = reciprocal
    return change, learned
