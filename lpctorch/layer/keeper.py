"""Keeping a layer's weights feasible under an optimiser that knows nothing of the constraints.

The optimiser changes a parameter. Whenever the weights are read, they first take that change as a
step within the feasible set. The gradient is that of such a step, plus the barriers' gradient, so
that the optimiser itself steers clear of the limits and slides along them. If its steps go up the
gradient, as with `maximize=True`, the barriers' gradient is subtracted instead.
"""

import threading
import warnings
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.hooks import unserializable_hook

from lpctorch.arrays import working
from lpctorch.constraints.sharing import Sharing
from lpctorch.errors import InputError
from lpctorch.layer.descent import LONGEST_STEP, length_of
from lpctorch.layer.feasible_set import FeasibleSet, Point
from lpctorch.layer.opaque import opaque
from lpctorch.masks.wiring import Mask
from lpctorch.pickles import later_buffers

# The barriers' weight is this many times N x gradient x step, for one coordinate. So it follows the
# scale of the loss, and fades with the learning rate. At a quarter of this, training jams.
PRESSURE = 12
SMOOTHING = 0.1  # the share of the last step in those running means
# Its share in the mean ascent. At 0.1, momentum with weight decay can pass for maximising.
ASCENT_SMOOTHING = 0.02
MOST_PUSH = 5  # of the loss's gradient; one huge push would stall Adam for thousands of steps
ROUNDING = 1e-3  # the most, relatively, by which given weights are moved to make them feasible
# A mean of feasible networks lies within one standard deviation of some feasible network. The
# search finds one that is near, not the nearest, so it may go this many.
DEVIATIONS = 3
NOTICEABLE = 1e-2  # a move that float32 forces only where many eigenvalues meet on the limit

_LOCK = threading.RLock()  # one for all layers, since a lock of their own could not be copied
_NOT_COPIED: dict[str, Any] = {"_point": None, "_own": (), "_hooks": (), "_further": None}


class Keeper(nn.Module):
    """Maps the parameter to the weights. Its buffers are all that a resumed run needs."""

    weights: Tensor  # the last feasible W
    seen: Tensor  # the parameter at that time
    gradient: Tensor  # of the loss, summed since then
    reach: Tensor  # the longest step that is worth trying next
    means: Tensor  # the barriers' weight, and the length of the loss's gradient
    ascent: Tensor  # how far the steps go up the optimiser's gradient, on average
    square: Tensor  # |W|^2; once buffers are averaged, its excess is the variance of their W

    feasible: FeasibleSet
    _point: Point | None  # the last one that was used
    _own: tuple[Tensor, ...]  # the layer's parameter, in a tuple so that it is not registered twice
    _hooks: tuple[Any, ...]
    _further: Tensor | None  # a gradient that counts only if it is accumulated

    def __init__(self, feasible: FeasibleSet, raw: Tensor) -> None:
        super().__init__()
        vars(self).update(_NOT_COPIED, feasible=feasible, _own=(raw,))
        matrices = dict.fromkeys(("weights", "seen", "gradient"), raw.shape)
        figures = {"reach": (), "means": (2,), "square": (), "ascent": ()}
        for name, shape in (matrices | figures).items():
            self.register_buffer(name, raw.new_zeros(shape))

    def reset(self, weights: Tensor | None = None) -> None:
        """Begin again from these weights, or from a start drawn with torch's generator."""
        with _LOCK, working(self.weights.device):
            feasible = self._feasible_for(self.weights)
            if weights is None:
                self._store(feasible.start(int(torch.randint(2**62, (), device="cpu"))))
            else:
                self._store(self._adopt(weights.to(self.weights)))
            for each in (self.seen, self.gradient, self.means, self.ascent):
                each.zero_()
            self.reach.fill_(LONGEST_STEP)

    def attach(self, raw: Tensor) -> None:
        """Name the layer's own parameter. Any other, as from `functional_call`, leaves no trace."""
        for hook in self._hooks:
            hook.remove()
        self._own = (raw,)
        self._hooks = ()
        if torch.__future__.get_swap_module_params_on_conversion():
            # A swap parts a tensor from its tables of hooks. Assigning them joins them again.
            for table in ("_backward_hooks", "_post_accumulate_grad_hooks"):
                setattr(raw, table, getattr(raw, table))

    def forward(self, raw: Tensor) -> Tensor:
        if not any(raw is each for each in self._own):
            stored = self.weights, self.square, self.seen, self.reach
            far: list[bool] = []
            preview = partial(self._preview, far)
            pull = partial(self._pull_preview, far)
            return opaque(preview, pull, self._push, raw, *stored)
        with _LOCK:
            if raw.requires_grad and not self._hooks:
                self._hooks = (
                    raw.register_hook(_hook(self._add_barriers)),
                    raw.register_post_accumulate_grad_hook(_hook(self._accumulate)),
                )
        return opaque(self._follow, self._pull, self._push, raw)

    def _follow(self, raw: Tensor) -> Tensor:
        """Catch up with the optimiser, and with `to`, `load_state_dict` or another process."""
        with _LOCK, working(raw.device):
            point = self._point_at(self.weights, self.square)
            if not self.weights.double().equal(point.weights):
                self._store(point)
            if not raw.equal(self.seen):
                point = self._take_step(point, raw)
        return point.weights.to(self.weights.dtype, copy=True)

    def _take_step(self, point: Point, raw: Tensor) -> Point:
        step = raw.double() - self.seen.double()
        if not step.isfinite().all():
            raw.copy_(self.seen)
            raise InputError(
                "the optimiser's step is NaN or infinite, so the layer keeps its last feasible "
                "weights. Check the loss and the learning rate, and make a new optimiser, since "
                "its state may be spoilt too."
            )
        self._note_ascent(point, step)
        point, reach = self.feasible.step(point, step, float(self.reach))
        self._store(point)
        self.reach.fill_(reach)
        self.seen.copy_(raw)
        pull = length_of(self.gradient.double())
        weight = PRESSURE * pull * min(LONGEST_STEP, length_of(step)) / len(step)
        self.means.lerp_(self.means.new_tensor([weight, pull]).nan_to_num(), SMOOTHING)
        self.gradient.zero_()
        return point

    def _note_ascent(self, point: Point, step: Tensor) -> None:
        """The layer never sees its optimiser, so only the steps tell whether that maximises."""
        if not self.gradient.any():
            return
        given = self.gradient.double() + self._barrier_gradient(point)
        length = length_of(step)
        cosine = (given / length_of(given) * (step / length)).sum().nan_to_num()
        self.ascent.lerp_(min(LONGEST_STEP, length) * cosine.to(self.ascent), ASCENT_SMOOTHING)

    def _barrier_gradient(self, point: Point) -> Tensor:
        """What is added to the loss's gradient, so that the optimiser moves off the limits."""
        weight, pull = self.means.tolist()
        push = min(weight, MOST_PUSH * pull / length_of(point.outward)) * point.outward
        return -push if self.ascent > 0 else push

    def _preview(self, far: list[bool], raw: Tensor, *stored: Tensor) -> Tensor:
        """The weights that `_follow` would give. It notes in `far` whether no step is that long."""
        weights, square, seen, reach = stored
        with _LOCK, working(raw.device):
            point = self._point_at(weights, square)
            step = raw.double() - seen.double()
            if not step.isfinite().all():
                raise InputError("raw holds NaN or infinite values. Remove or replace them.")
            far.append(length_of(step) > LONGEST_STEP)
            if step.any():
                point = self._point = self.feasible.step(point, step, float(reach))[0]
        return point.weights.to(weights.dtype, copy=True)

    def _store(self, point: Point) -> None:
        self._point = point
        self.weights.copy_(point.weights)
        self.square.copy_(point.weights.square().sum())

    def _point_at(self, weights: Tensor, square: Tensor | None = None) -> Point:
        feasible = self._feasible_for(weights)
        point = self._point
        if point is None or not point.weights.equal(weights.double()):
            check_wiring(weights, feasible.mask, feasible.sharing)
            point = self._point = feasible.exactly(weights.double()) or self._adopt(weights, square)
        return point

    def _feasible_for(self, weights: Tensor) -> FeasibleSet:
        old = self.feasible
        kind = weights.dtype, weights.device
        if weights.dtype not in (torch.float32, torch.float64):
            raise InputError(
                f"{weights.dtype} is too coarse to hold the constraints. Keep this layer in "
                "float32 or float64: it accepts and returns any floating-point type."
            )
        if kind != (old.dtype, old.device):
            self.feasible = FeasibleSet(old.mask, old.entropy, old.limits, old.sharing, *kind)
            self._point = None
        return self.feasible

    def _adopt(self, weights: Tensor, square: Tensor | None = None) -> Point:
        """The feasible point near weights that have been rounded, or averaged."""
        point = self.feasible.enter(weights.double())
        size = float(weights.norm())
        deviation = 0 if square is None else max(0, float(square) - size**2) ** 0.5
        if point is not None and (point.weights - weights).norm() <= (
            ROUNDING * size + DEVIATIONS * deviation
        ):
            return point
        if deviation > ROUNDING * size:
            raise InputError(
                "these weights are an average of networks so unlike that none with "
                f"{self.feasible} was found near it. Average fewer steps, late in the training."
            )
        raise InputError(
            f"these weights do not have {self.feasible}. Give the layer the constraints that they "
            "were made for, or call reset_parameters or leave them out for a start that does."
        )

    def _pull(self, gradient: Tensor, weights: Tensor) -> Tensor:
        """The parameter's gradient, for a `gradient` in these weights."""
        if not gradient.isfinite().all():
            raise InputError(
                "the gradient of the loss is NaN or infinite, so the layer keeps its last feasible "
                "weights. Check the loss and this batch of inputs."
            )
        with _LOCK, working(weights.device):
            pulled = self._point_at(weights).pull(gradient.double())
        return pulled.to(gradient.dtype, copy=True)

    def _pull_preview(self, far: list[bool], gradient: Tensor, weights: Tensor) -> Tensor:
        if any(far):
            warnings.warn(
                "this raw is not the layer's own parameter, and is more than one step away from "
                "it, so the weights do not follow it. A constrained layer cannot be trained "
                "through functional_call: give layer.parameters() to an optimiser.",
                stacklevel=1,
            )
        return self._pull(gradient, weights)

    def _push(self, step: Tensor, weights: Tensor) -> Tensor:
        with _LOCK, working(weights.device):
            change = self._point_at(weights).push(step.double())
        return change.to(weights.dtype, copy=True)

    def _add_barriers(self, gradient: Tensor | None) -> Tensor | None:
        """Each sum of gradients in `raw.grad` holds one push, however many passes are made."""
        if gradient is None:
            return None
        with _LOCK, working(gradient.device):
            held = self._own[0].grad
            if held is not None and held.any() and self.gradient.any():
                self._further = gradient.clone()
                return None
            self._further = None
            self.gradient.copy_(gradient)
            push = self._barrier_gradient(self._point_at(self.weights, self.square))
        return gradient + push.to(gradient.dtype)

    def _accumulate(self, _: Tensor) -> None:
        if self._further is not None:
            with _LOCK, working(self.gradient.device):
                self.gradient += self._further

    @classmethod
    def restored(cls, module: dict[str, Any], feasible: FeasibleSet) -> "Keeper":
        """From the attributes that it had as a torch module."""
        keeper = cls.__new__(cls)
        keeper.__setstate__(module | _NOT_COPIED | {"feasible": feasible})
        return keeper

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | _NOT_COPIED

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        if (weights := state_dict.get(f"{prefix}weights")) is not None:
            for name, buffer in later_buffers(weights).items():
                state_dict.setdefault(f"{prefix}{name}", buffer)
        super()._load_from_state_dict(state_dict, prefix, *rest)
        if weights is not None and weights.shape == self.weights.shape:
            self._round(weights)

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        before = self.weights
        super()._apply(*arguments, **keywords)
        self._round(before)
        return self

    def _round(self, exact: Tensor) -> None:
        """Carry feasible weights to float32 now. Once rounded, they may pass for wrong ones."""
        weights = self.weights
        narrowed = exact.dtype == torch.float64 and weights.dtype == torch.float32
        if not narrowed or exact.is_meta or weights.is_meta:
            return
        with _LOCK, working(weights.device):
            exact = exact.to(weights.device)
            before = self._feasible_for(exact).exactly(exact)
            if not before or not (point := self._feasible_for(weights).enter(exact)):
                return
            self._store(point)
        if (moved := (point.weights - exact).norm() / exact.norm()) > NOTICEABLE:
            warnings.warn(
                f"no float32 weights near these were found with {self.feasible}, so they were "
                f"moved by {moved:.0%}. To avoid that, keep this layer in float64: it accepts and "
                "returns any floating-point type.",
                stacklevel=1,
            )

    def extra_repr(self) -> str:
        return str(self.feasible)


def check_wiring(weights: Tensor, mask: Mask | Tensor, sharing: Sharing | None) -> None:
    """Raise InputError for weights that no step could bring back to the mask and the tie."""
    if strays := np.count_nonzero(weights.ne(0).cpu().numpy()[~np.asarray(mask)]):
        raise InputError(
            f"{strays} of these weights are not zero on the diagonal or where the layer's mask is "
            "false. Set those entries to zero, or give the layer the mask that they were made "
            "for. After to_empty, call reset_parameters or load_state_dict."
        )
    if sharing is not None and not sharing.to(weights.device).holds(weights.double(), ROUNDING):
        raise InputError(
            "these weights break the layer's tie: connections with one label must share one "
            "weight, times their strengths. Give the layer the tie and the signs that they were "
            "made for, or leave the weights out."
        )


def _hook(method: Callable[[Tensor], Any]) -> Callable[[Tensor], Any]:
    """A hook that does not keep its layer alive."""
    reference = weakref.WeakMethod(method)

    @unserializable_hook  # a copy in another process adds its own, so torch need not warn
    def hook(tensor: Tensor) -> Any:
        return None if (alive := reference()) is None else alive(tensor)

    return hook
