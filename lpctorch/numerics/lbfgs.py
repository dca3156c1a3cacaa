"""Preconditioned L-BFGS on a surface of constant entropy, with a line search for each trial.

One call costs every trial exactly one evaluation, whether it is starting a step or shortening one,
so that no trial waits for another.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from lpctorch.numerics.rows import Rows

SUFFICIENT_DECREASE = 1e-4  # Armijo's share of the decrease that the slope promises
BACKTRACK = 0.3  # shortens a rejected step; an accepted one may grow by about as much
TURNING = 0.7  # shortens one that is turned instead, on a kink
SHORTEST_STEP = 1e-10  # a line search that falls below this cannot advance
LEAST_CURVATURE = 1e-8  # of the promised decrease; a flatter pair is rounding, and is not kept
# The preconditioner leaves out curvature of the energy that can be negative, and most of the
# barrier's, so it may be far too stiff or too soft.
SCALING_RANGE = 0.03, 1e3


class Evaluation(NamedTuple):
    value: Tensor  # (B,) infinite beyond a barrier
    gradient: Tensor  # (B, n, n)
    volume_gradient: Tensor  # (B, n, n) of ln det(I + W)
    precondition: Callable[[Tensor], Tensor]  # gradients (B, k, n, n) to steps
    longest_step: Callable[[Tensor], Tensor]  # (B,) the most of a full step that is safe to try
    figures: Tensor  # (B, F) whatever the caller wants to know of an accepted point
    free: Tensor | None = None  # (B, n, n) False for the entries that rest on a bound, if any can


class Surface(Protocol):
    """The function that is descended."""

    def __call__(self, position: Tensor, /) -> Evaluation: ...

    def retract(self, origin: Tensor, end: Tensor, normal: Tensor, /) -> tuple[Tensor, Tensor]:
        """A step's end, within any bounds and back at its entropy, and whether it got there."""


@dataclass(frozen=True, eq=False)
class Layout:
    """How a trial holds its vectors."""

    shape: tuple[int, int]  # of its position
    memory: int  # the pairs of vectors that it keeps
    support: Tensor | None = None  # the places of a flattened position that they hold, if not all
    # (n, n) 1 for two rows whose entropy is counted together, if several parts each hold their own.
    same_part: Tensor | None = None
    # On a kink only the rejected steps cross to the other side, so it learns from those too, and
    # then turns the step in place of shortening it (Guo and Lewis, 2018).
    kinked: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape) if self.support is None else len(self.support)

    def along(self, first: Tensor, second: Tensor) -> Tensor:
        """The inner product of matrices (..., n, n) within each part, as a factor for each row."""
        if self.same_part is None:
            return (first * second).sum((-2, -1), keepdim=True)
        return self.same_part @ (first * second).sum(-1, keepdim=True)

    def pack(self, matrices: Tensor) -> Tensor:
        """Matrices (B, n, n) or (B, k, n, n), zero off the support, as rows (B, k, size)."""
        flat = matrices.reshape(matrices.shape[0], -1, math.prod(self.shape))
        return flat if self.support is None else flat.index_select(-1, self.support)

    def unpack(self, vectors: Tensor) -> Tensor:
        if self.support is not None:
            whole = vectors.new_zeros(*vectors.shape[:-1], math.prod(self.shape))
            vectors = whole.index_copy_(-1, self.support, vectors)
        return vectors.view(*vectors.shape[:-1], *self.shape)


@dataclass
class Point(Rows):
    """The last accepted position, which always holds the entropy, and what was found there."""

    position: Tensor
    value: Tensor
    figures: Tensor
    gradient: Tensor
    volume_gradient: Tensor
    normal: Tensor  # the cheapest step that raises ln det(I + W) by 1


@dataclass
class LineSearch(Rows):
    direction: Tensor
    slope: Tensor
    step: Tensor  # 0 evaluates the same point afresh
    decrease: Tensor  # in value, at the last accepted step

    @property
    def stuck(self) -> Tensor:
        return ~((self.step > SHORTEST_STEP) & (self.slope < 0))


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
    def at(cls, position: Tensor, layout: Layout, figures: int) -> "Descent":
        """Trials that have yet to evaluate `position`, where they will note so many figures."""

        def zeros(*shape: int) -> Tensor:
            return position.new_zeros(len(position), *shape)

        m = layout.memory
        gradients = (zeros(*layout.shape) for _ in range(3))
        return cls(
            Point(position, zeros() + math.inf, zeros(figures), *gradients),
            LineSearch(zeros(*layout.shape), zeros(), zeros(), zeros()),
            Memory(
                zeros(m, layout.size), zeros(m, layout.size), zeros(m), zeros(m, m), zeros() + 1
            ),
        )

    def restart(self, rows: Tensor) -> None:
        """Forget the history of these trials, and evaluate them afresh where they stand."""
        index = rows.nonzero()[:, 0]
        memory = self.memory
        for tensor in (self.line.step, memory.steps, memory.changes, memory.triangle):
            tensor.index_fill_(0, index, 0)
        self.line.direction.index_fill_(0, index, 0)
        memory.scaling.index_fill_(0, index, 1)

    def iterate(self, surface: Surface, layout: Layout, iteration: int) -> Tensor:
        """Try each trial's step, then shorten it or choose the next. Says which were accepted."""
        point = self.point
        line = self.line
        fresh = line.step == 0
        moved = point.position.addcmul(line.step[:, None, None], line.direction)
        position, valid = surface.retract(point.position, moved, point.normal)
        if not valid.all():  # LAPACK must never see a NaN
            position = position.where((valid & ~fresh)[:, None, None], point.position)
        found = surface(position)
        decrease = point.value - found.value
        accepted = fresh | (valid & (decrease >= -SUFFICIENT_DECREASE * line.slope * line.step))

        slot = iteration % layout.memory
        before: tuple[Tensor, ...] = point.position, point.gradient, point.volume_gradient
        point.update(
            accepted,
            position=position,
            value=found.value,
            figures=found.figures,
            gradient=found.gradient,
            volume_gradient=found.volume_gradient,
        )
        taught = accepted & ~fresh
        if layout.kinked:
            taught = valid & decrease.isfinite() & ~fresh
            pairs = zip(before, (position, found.gradient, found.volume_gradient), strict=True)
            before = tuple(old.where(accepted[:, None, None], new) for old, new in pairs)
        normal, direction, slope = self._direction(layout, found, before, taught, slot)
        point.update(accepted, normal=normal)

        longest = (line.step / BACKTRACK).masked_fill(fresh, 1)
        turned = accepted
        if layout.kinked:
            turned = accepted | ((self.memory.curvatures[:, slot] > 0) & (slope < 0))
            longest = longest.where(accepted, TURNING * line.step)
        line.step = line.step * BACKTRACK
        line.update(
            turned,
            direction=direction,
            slope=slope,
            step=torch.minimum(longest, found.longest_step(direction)),
            decrease=decrease.masked_fill(fresh | ~accepted, math.inf),
        )
        return accepted

    def _direction(
        self, layout: Layout, found: Evaluation, other: Sequence[Tensor], stepped: Tensor, slot: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The normal, the quasi-Newton direction along the surface, and the slope along that.

        `other` holds the position and the two gradients at the other end of the last step.
        """
        point = self.point
        memory = self.memory
        outward = point.volume_gradient

        def free(vectors: Tensor) -> Tensor:
            return vectors if found.free is None else vectors * found.free[:, None]

        def precondition(gradients: Tensor) -> Tensor:
            return free(found.precondition(free(gradients)))

        # The last normal would save a solve here, but misleads beside a user's stiff limit.
        normal = precondition(outward[:, None])[:, 0]
        normal = normal / layout.along(normal, outward).clamp_(min=1e-200)
        multiplier = layout.along(normal, point.gradient)

        def tangent(steps: Tensor) -> Tensor:
            return steps.addcmul_(layout.along(steps, outward[:, None]), normal[:, None], value=-1)

        gradient = layout.pack(free(point.gradient.addcmul(multiplier, outward, value=-1)[:, None]))
        change = layout.pack(free(other[1].addcmul(multiplier, other[2], value=-1)[:, None]))
        change.neg_().add_(gradient)
        learned = self._remember(layout.pack(point.position - other[0]), change, stepped, slot)

        # The compact form of the two-loop recursion (Byrd, Nocedal and Schnabel, 1994).
        first = gradient.bmm(memory.steps.mT).bmm(memory.triangle.mT)
        pair = gradient - first.bmm(memory.changes)
        if any(learned.tolist()):
            pair = torch.cat([pair, change], 1)
        images = layout.pack(tangent(precondition(layout.unpack(pair))))
        scaling = memory.curvatures[:, slot] / (images[:, -1:] * change).sum((1, 2))
        if not layout.kinked:
            memory.update(learned, scaling=scaling.nan_to_num_(1).clamp_(*SCALING_RANGE))
        base = images[:, :1] * memory.scaling.view(-1, 1, 1)
        second = (memory.curvatures[:, None] * first).baddbmm_(base, memory.changes.mT, alpha=-1)
        uphill = layout.unpack(base.baddbmm_(second.bmm(memory.triangle), memory.steps))
        direction = tangent(free(uphill))[:, 0].neg_()
        return normal, direction, (layout.pack(direction) * gradient).sum((1, 2))

    def _remember(self, step: Tensor, change: Tensor, stepped: Tensor, slot: int) -> Tensor:
        """Overwrite the oldest pair. Says which trials learned, and zeroes the others' pairs."""
        memory = self.memory
        curvature = (step * change).sum((1, 2))
        learned = stepped & (curvature > -LEAST_CURVATURE * self.line.step * self.line.slope)
        reciprocal = curvature.reciprocal()
        if not all(learned.tolist()):
            idle = ~learned
            for tensor in (step, change, curvature, reciprocal):
                tensor.masked_fill_(idle.view(-1, *[1] * (tensor.ndim - 1)), 0)
        memory.steps[:, slot] = step[:, 0]
        memory.changes[:, slot] = change[:, 0]
        memory.curvatures[:, slot] = curvature
        # Dropping the first row and column of a triangular matrix drops those of its inverse.
        memory.triangle[:, slot] = 0
        column = memory.triangle[:, :, slot].zero_()
        column.copy_(change.bmm(memory.steps.mT).bmm(memory.triangle.mT)[:, 0])
        column[:, slot] = -1
        column.mul_(-reciprocal[:, None])
        return learned
