"""Dale's law: each unit, or each connection, only excites or only inhibits.

W enters the dynamics as -Wx, so the constraint is signs * W <= 0, with +1 for excitation. It is
first held by the barrier ln(1 + d/u) on the strength u of each signed weight, where d is the size
of a strong one. Unlike -ln u, that does not reward large weights. Without a barrier, connections
would vanish before the network has taken shape, and trials would end higher.

Once the barrier is light, its pole moves to just below zero, and a weak weight that falls fast is
set to zero. It stays there: beside a stiff limit the gradient is too erratic to say which should
return, and steps that let them would jam.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import as_count, as_number, as_tensor
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.constraints.term import Boundary, LocalModel, Wiring
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, Module
from lpctorch.numerics.linalg import inner

STRONG = 1.0  # d, between inputs of equal size
LIGHT = 2e-3  # a barrier weight; every last stage is lighter
WEAK = 1e-3  # of d: how far the pole moves, and the most strength that is set to zero
# The share of its strength that a step leaves a weight. Shortening the whole step for the one that
# falls fastest would leave a hundredth of the step.
KEPT = 0.3
OVERSHOOT = 10  # times its strength, the most that it aims to lose. More spoils the rest of a step
TINIEST = 1e-100  # a strength whose reciprocal can still be squared
SLOWING = 0.2  # the strength below which a weight of the trainable layer moves by its own size
POLE = 0.01  # the least that this size counts for, and how far below zero its barrier's pole lies


class Signs(Limit):
    """Its figure is the largest of signs * W, which is at most 0.

    Its setting is 1 once there may be zeros, which a barrier that turns heavy again must allow.
    """

    name = "signs"
    sparse = True

    def __init__(self, value: Any, mask: Mask) -> None:
        signs = as_tensor(value, "signs").cpu()
        units = mask.units
        if signs.shape not in ((units,), (units, units)):
            raise InputError(
                f"signs has shape {tuple(signs.shape)}. Pass {units} values, one for each unit, or "
                f"a {units} by {units} matrix laid out like W."
            )
        if not signs.equal(signs.sign()):
            raise InputError(
                "signs must hold only +1 (excites), -1 (inhibits) and 0 (free). To take them from "
                "a weight matrix W, pass -sign(W)."
            )
        self.value = signs.to(torch.int8)

    def __str__(self) -> str:
        return "the given signs"

    def _of(self, module: Module) -> np.ndarray:
        signs = self.value.numpy()
        part = signs[module.index] if signs.ndim == 1 else signs[np.ix_(module.index, module.index)]
        return part * module.allowed

    def weight_signs(self, module: Module) -> np.ndarray:
        return -self._of(module)

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return (-wiring.signs * weights).amax((1, 2))

    def holds(self, measured: Tensor) -> Tensor:
        return measured <= 0

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        signed = wiring.signs.abs()
        strength = (wiring.signs * weights).where(signed > 0, 1)
        distance = strength + _weak(wiring, (barrier < LIGHT) | (setting > 0))
        # Together the weights count as much as the eigenvalues do in the spectral barrier.
        share = barrier * (weights.shape[1] / signed.sum((1, 2)).clamp(min=weights.shape[1]))
        value, slope, curvature = _barrier(distance, _strong(wiring), share[:, None, None] * signed)
        model.value += value.sum((1, 2)).where((distance > 0).all(2).all(1), math.inf)
        model.gradient.addcmul_(wiring.signs, slope)
        if model.outputs is not None:
            # As in a primal-dual step, a weight that is pressed toward zero aims at the pole. Short
            # steps then bring it to zero too, once the pole has moved.
            pressure = wiring.signs * _along_entropy(model, model.outputs.gain.mT, weights)
            pressure = pressure.clamp_(min=0).masked_fill_(strength == 0, 1)
            aim = distance.minimum(OVERSHOOT * strength).clamp_(min=TINIEST)
            model.stiffen(pressure.addcmul_(curvature, distance) / aim)
        return Boundary(self.measure(weights, wiring))

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        return ((starts[0] == 0) & (wiring.signs != 0)).any(2).any(1).to(excess)

    def next_setting(
        self, setting: Tensor, measured: Tensor, barrier: Tensor
    ) -> tuple[Tensor, Tensor]:
        return super().next_setting(setting.masked_fill(barrier < LIGHT, 1), measured, barrier)

    def add_sparse_term(
        self, model: SparseModel, wiring: SparseWiring, setting: float, barrier: float
    ) -> None:
        """There the variables hold the signs. The barrier keeps a weight from dying early."""
        if barrier < LIGHT:
            return
        signed = wiring.signs.abs()
        count = len(model.weights)
        each = signed * (barrier * wiring.units / max(int(signed.sum()), wiring.units))
        value, slope, curvature = _barrier(model.weights.abs().where(signed > 0, 1), STRONG, each)
        model.value += value.sum()
        model.gradient[:count] += wiring.signs * slope
        model.stiffness[:count] += curvature

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        """Its pole lies below zero, where the layer stops a weight, so that a zero can grow."""
        value, slope = super().barrier(weights + POLE * wiring.signs, wiring)
        return value.where(self.holds(self.measure(weights, wiring)), math.inf), slope

    def mobility(self, weights: Tensor, wiring: Wiring) -> Tensor | float:
        size = weights.abs().clamp(min=POLE)
        return (size / (size + SLOWING)).where(wiring.signs != 0, 1)

    def entropy_range(self, module: Module, rotating: np.ndarray) -> tuple[float, float]:
        """With excitation alone, ln det(I + W) = -sum of tr (-W)^k / k is at most 0."""
        only_excites = (self._of(module)[module.recurrent] > 0).all()
        return -math.ulp(0) if only_excites else -math.inf, math.inf

    def entropy_refusal(self, passed: float, too_high: bool, units: int) -> str:
        return (
            "a stable network whose connections all excite cannot have an entropy below 0. Make "
            "some units inhibitory."
        )


def _barrier(strength: Tensor, strong: Tensor | float, each: Tensor) -> tuple[Tensor, ...]:
    """`each` times ln(1 + d/u), and its two derivatives in u."""
    near = 1 / strength.clamp(min=TINIEST)
    far = 1 / (strength.abs() + strong)
    return each * (strong * near).log1p(), each * (far - near), each * (near**2 - far**2)


def _strong(wiring: Wiring) -> Tensor:
    return STRONG * wiring.scale[:, :, None] / wiring.scale[:, None]


def _weak(wiring: Wiring, light: Tensor) -> Tensor:
    return _strong(wiring) * light[:, None, None] * WEAK


def _along_entropy(model: LocalModel, outward: Tensor, weights: Tensor) -> Tensor:
    """The gradient, less what the strong weights spend on holding the entropy. 0 beyond a limit."""
    lever = outward * weights.square()
    multiplier = inner(lever, model.gradient) / inner(lever, outward) + 0 * model.value
    return (model.gradient - multiplier[:, None, None] * outward).nan_to_num_(0, 0, 0)


def signed_step(origin: Tensor, end: Tensor, wiring: Wiring, barrier: Tensor) -> Tensor:
    """Where a step between weights (B, n, n) must end, at that barrier weight (B,)."""
    falls = (wiring.signs != 0) & (origin * end <= KEPT * origin.square())
    kept = (KEPT * origin).masked_fill_(origin.abs() < _weak(wiring, barrier < LIGHT), 0)
    return kept.where(falls, end)


def inhibitory(units: int, fraction: float) -> np.ndarray:
    """Signs (units,) with that fraction of inhibitory units, spread evenly from unit 0."""
    if not 0 <= as_number(fraction, "inhibitory") <= 1:
        raise InputError(f"inhibitory is {fraction:g}. Pass a fraction from 0 to 1, such as 0.2.")
    count = math.floor(fraction * as_count(units, "units") + 0.5)
    return np.where(np.arange(units) * count % units < count, -1, 1)
