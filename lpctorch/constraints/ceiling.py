"""A ceiling on any differentiable figure of W, held by an augmented Lagrangian.

A barrier on one smooth function lets each step gain only about the barrier's weight, which is slow
on data, where much is gained late. So the term is n max(0, m + k c)^2 / 2k, with a multiplier m,
a stiffness k, and the relative violation c plus a margin. A trial may begin outside.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from lpctorch.arrays import as_number, identity_like, recording
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.term import Boundary, LocalModel, Wiring
from lpctorch.masks.wiring import Mask
from lpctorch.numerics.preconditioner import LowRank

# Both go with the square root of the barrier weight w. The multiplier's error falls as w does, so
# the margin soon covers it. Below FINEST a trial hardly moves, and could not follow a finer margin.
MARGIN = 0.1
SOFTNESS = 100.0
FINEST = 1e-6
HOPELESS = 1e3  # a multiplier, for each unit, beside which the energy no longer matters
WAITING = -1.0  # the setting while the figure is not finite, until other limits have made it so


class Ceiling(Limit):
    """`measure` is at most `value`. A subclass needs only its `name`, and `measure` in plain torch.

    Its setting is the multiplier, for each unit.
    """

    # The stiffness rises with the multiplier, which can then grow quickly. The factor is
    # 1 / sqrt(w), kept within this range.
    growth: tuple[float, float] = 10, math.inf
    softness = SOFTNESS

    def __init__(self, value: Any, mask: Mask) -> None:
        self.value = as_number(value, self.name)

    def __str__(self) -> str:
        return f"{self.name} <= {self.value:g}"

    def holds(self, measured: Tensor) -> Tensor:
        return measured <= self.value

    def shortfall(self, measured: Sequence[float]) -> str:
        return f"the least {self.name.replace('_', ' ')} was {min(measured):.4g}. Raise {self.name}"

    def differentiate(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        """The figure and its gradient. Override this where there is a faster way than autograd."""
        with recording():
            weights = weights.clone().requires_grad_()
            measured = self.measure(weights, Wiring(*(table.clone() for table in wiring)))
            return measured.detach(), torch.autograd.grad(measured.sum(), weights)[0]

    def violation(self, measured: Tensor) -> Tensor:
        """How far outside the figure is, relatively."""
        return (measured - self.value) / self.size_of(measured)

    def size_of(self, measured: Tensor) -> Tensor | float:
        """The change in the figure that adds 1 to `violation`, to first order."""
        return abs(self.value) or 1

    def pull(self, multiplier: Tensor, measured: Tensor, barrier: Tensor) -> tuple[Tensor, Tensor]:
        """max(0, m + k c), and k."""
        hardness = barrier.clamp(min=FINEST).rsqrt()
        # Several values share one stiffness, or the violation would only move to the softest.
        largest = self._largest(multiplier).clamp(min=0)
        # Where the least energy is concave in the bound, a soft term jumps from side to side. Each
        # jump inside lowers w, and so stiffens the term until it settles.
        stiffness = (hardness / self.softness).addcmul(largest, hardness.clamp(*self.growth))
        violation = self.violation(measured).add(hardness.reciprocal(), alpha=MARGIN)
        pull = multiplier.addcmul(stiffness, violation).clamp(min=0)
        return pull.masked_fill(multiplier == WAITING, 0), stiffness

    def stiffened(self, factor: float) -> Self:
        limit = copy.copy(self)
        limit.softness = SOFTNESS / factor
        return limit

    def _largest(self, multiplier: Tensor) -> Tensor:
        return multiplier.amax(1, keepdim=True) if self.width else multiplier

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        units = weights.shape[1]
        measured, gradient = (each.double() for each in self.differentiate(weights, wiring))
        pull, stiffness = self.pull(setting, measured, barrier)
        model.value.addcdiv_(pull.square(), stiffness, value=units / 2)
        if not pull.any():
            return Boundary(measured, pull)
        rate = (pull.sign() / self.size_of(measured)).nan_to_num(0, 0, 0)
        slope = gradient.nan_to_num(0, 0, 0) * rate[:, None, None]
        model.gradient.addcmul_(slope, pull.nan_to_num(0, 0)[:, None, None], value=units)
        rows = identity_like(slope).expand_as(slope)[:, None]
        model.low_rank.append(LowRank(rows, slope[:, None], units * stiffness[:, None, None]))
        return Boundary(measured, -units * pull * rate)

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        measured, gradient = self.differentiate(weights, wiring)
        slack = (self.value - measured).clamp(min=0)
        return -slack.log(), gradient / slack[:, None, None]

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        finite = torch.stack([self.measure(each, wiring).isfinite() for each in starts]).all(0)
        return torch.full_like(excess, WAITING).masked_fill(finite, 0)

    def next_setting(
        self, setting: Tensor, measured: Tensor, barrier: Tensor
    ) -> tuple[Tensor, Tensor]:
        multiplier = self.pull(setting, measured, barrier)[0].where(measured.isfinite(), WAITING)
        # Several multipliers keep their proportions, so that they still press on the worst value.
        largest = self._largest(multiplier)
        return multiplier / (largest / HOPELESS).clamp(min=1), largest.flatten() >= HOPELESS


class OnModule(Ceiling):
    """A ceiling on one of the independent modules, the units `index`, of a whole network."""

    def __init__(self, limit: Ceiling, index: Tensor) -> None:
        self.name = limit.name  # type: ignore[misc]
        self.value = limit.value
        self.growth = limit.growth
        self._limit = limit
        self._block = slice(None), index[:, None], index

    def _part(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Wiring]:
        index = self._block[2]
        tables = (each[self._block] if each.ndim == 3 else each[:, index] for each in wiring)
        return weights[self._block], Wiring(*tables)

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return self._limit.measure(*self._part(weights, wiring))

    def differentiate(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        gradient = torch.zeros_like(weights)
        measured, gradient[self._block] = self._limit.differentiate(*self._part(weights, wiring))
        return measured, gradient

    def violation(self, measured: Tensor) -> Tensor:
        return self._limit.violation(measured)

    def size_of(self, measured: Tensor) -> Tensor | float:
        return self._limit.size_of(measured)
