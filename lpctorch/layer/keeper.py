"""Keeping a layer's weights feasible under an optimiser that knows nothing of the constraints.

The optimiser changes a parameter. Whenever the weights are read, they first take that change as a
step within the feasible set. The gradient is that of such a step, plus the barriers' gradient, so
that the optimiser itself steers clear of the limits and slides along them.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from lpctorch.constraints.entropy import Entropy
from lpctorch.constraints.limit import Limit
from lpctorch.errors import InputError
from lpctorch.layer.feasible import LONGEST_STEP, FeasibleSet, Point, length_of
from lpctorch.masks.wiring import Mask

# The barriers' weight is this many times N x gradient x step, for one coordinate. So it follows the
# scale of the loss, and fades with the learning rate. At a quarter of this, training jams.
PRESSURE = 12
SMOOTHING = 0.1  # the share of the last step in those running means
MOST_PUSH = 5  # of the loss's gradient; one huge push would stall Adam for thousands of steps
ROUNDING = 1e-3  # the most, relatively, by which given weights are moved to make them feasible


class Keeper(nn.Module):
    """Maps the parameter to the weights. Its buffers are all that a resumed run needs."""

    weights: Tensor  # the last feasible W
    seen: Tensor  # the parameter at that time
    gradient: Tensor  # of the loss, summed since then
    reach: Tensor  # the longest step that is worth trying next
    means: Tensor  # the barriers' weight, and the length of the loss's gradient

    def __init__(
        self, mask: Mask, entropy: Entropy | None, limits: Sequence[Limit], weights: Tensor | None
    ) -> None:
        super().__init__()
        device = torch.device("cpu") if weights is None else weights.device
        self.feasible = FeasibleSet(mask, entropy, limits, torch.float64, device)
        with torch.inference_mode():
            # The seed is read and not drawn from, which leaves the global generator alone.
            start = self.feasible.start(torch.initial_seed()) if weights is None else None
            self._point = start or self._adopt(weights)
        self.register_buffer("weights", self._point.weights.clone())
        self.register_buffer("seen", torch.zeros_like(self.weights))
        self.register_buffer("gradient", torch.zeros_like(self.weights))
        self.register_buffer("reach", self.weights.new_tensor(LONGEST_STEP))
        self.register_buffer("means", self.weights.new_zeros(2))

    def forward(self, raw: Tensor) -> Tensor:
        with torch.inference_mode(), torch.autocast(raw.device.type, enabled=False):
            self._follow_buffers()
            if not raw.equal(self.seen):
                self._follow_parameter(raw)
        return _Weights.apply(raw, self, self._point)

    def _follow_buffers(self) -> None:
        """Catch up with `to`, `load_state_dict` or another process."""
        old, stored = self.feasible, self.weights
        if stored.dtype not in (torch.float32, torch.float64):
            raise InputError(
                f"{stored.dtype} is too coarse to hold the constraints. Keep this layer in float32 "
                "or float64: it accepts and returns any floating-point type."
            )
        moved = (stored.dtype, stored.device) != (old.dtype, old.device)
        if moved:
            self.feasible = FeasibleSet(
                old.mask, old.entropy, old.limits, stored.dtype, stored.device
            )
        if moved or not stored.double().equal(self._point.weights):
            self._point = self._adopt(stored.double())
            stored.copy_(self._point.weights)

    def _adopt(self, weights: Any) -> Point:
        point = self.feasible.enter(weights)
        if point is None or (point.weights - weights).norm() > ROUNDING * weights.norm():
            raise InputError(
                f"these weights do not have {self.feasible}. Give the layer the constraints that "
                "they were made for, or leave them out for a start that does."
            )
        return point

    def _follow_parameter(self, raw: Tensor) -> None:
        step = raw.double() - self.seen.double()
        if not step.isfinite().all():
            raw.copy_(self.seen)
            raise InputError(
                "the optimiser's step is NaN or infinite, so the layer keeps its last feasible "
                "weights. Check the loss and the learning rate, and make a new optimiser, since "
                "its state may be spoilt too."
            )
        self._point, reach = self.feasible.step(self._point, step, float(self.reach))
        self.reach.fill_(reach)
        self.weights.copy_(self._point.weights)
        self.seen.copy_(raw)
        pull = length_of(self.gradient.double())
        weight = PRESSURE * pull * min(LONGEST_STEP, length_of(step)) / len(step)
        self.means.lerp_(self.means.new_tensor([weight, pull]).nan_to_num(), SMOOTHING)
        self.gradient.zero_()

    def backward(self, point: Point, gradient: Tensor) -> Tensor:
        """The parameter's gradient, for a `gradient` in the weights of `point`."""
        if not gradient.isfinite().all():
            raise InputError(
                "the gradient of the loss is NaN or infinite, so the layer keeps its last feasible "
                "weights. Check the loss and this batch of inputs."
            )
        pulled = point.pull(gradient.double())
        first = not self.gradient.any()  # accumulated batches share one push
        self.gradient += pulled.detach()
        if first:
            weight, pull = self.means.tolist()
            pulled = (
                pulled + min(weight, MOST_PUSH * pull / length_of(point.outward)) * point.outward
            )
        return pulled.to(gradient.dtype)

    def extra_repr(self) -> str:
        return str(self.feasible)


class _Weights(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, raw: Tensor, keeper: Keeper, point: Point) -> Tensor:
        context.keeper, context.point = keeper, point
        return point.weights.to(raw.dtype, copy=True)

    @staticmethod
    @once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return context.keeper.backward(context.point, gradient), None, None
