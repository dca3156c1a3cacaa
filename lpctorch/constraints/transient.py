"""The transient time T, held below a limit by an augmented Lagrangian.

    T = (2/n) integral over t > 0 of |exp(-(I+W)t)|_F^2 = 2 tr(P) / n,  (I+W)'P + P(I+W) = I.

For a normal W it is the mean of the modes' decay times. Unlike r_min, it also counts the ringing
that comes before the last decay. T >= 1, with equality for a skew-symmetric W. Its gradient is
-4 P L / n, where (I+W)L + L(I+W)' = I.

A barrier on one smooth function lets each step gain only about the barrier's weight, which is slow
on data, where much is gained late. So the term is n max(0, m + k c)^2 / 2k, with a multiplier m,
a stiffness k, and the violation c = ln((T - 1) / (T* - 1)) plus a margin.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import as_number, diagonal, identity_like
from lpctorch.constraints.limit import Boundary, Limit, LocalModel, Wiring
from lpctorch.constraints.probing import estimated_time, summed_time
from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, Module
from lpctorch.numerics.linalg import gramians
from lpctorch.numerics.preconditioner import LowRank

# Both go with the square root of the barrier weight w. The multiplier's error falls as w does, so
# the margin soon covers it. Below FINEST a trial hardly moves, and could not follow a finer margin.
MARGIN, SOFTNESS, FINEST = 0.1, 100, 1e-6
# The stiffness is also this many times the multiplier, which can then grow geometrically.
GROWTH = 10
HOPELESS = 1e3  # a multiplier, for each unit, beside which the energy no longer matters
# From this many units the matrix products cost more than the calls. They are then in float32 while
# w (T* - 1) is above the second, since the margin is then hundreds of times their rounding.
LARGE, ROUGH_WEIGHT = 48, 1e-6
WAITING = -1.0  # the setting of an unstable start, until the speed limit has made T finite


def transient_time(weights: Tensor) -> Tensor:
    """T of weights (..., n, n), differentiable. It is infinite for a network that never settles."""
    return time_of(gramians(identity_like(weights) + weights, both=False)[0])


def time_of(gramian: Tensor) -> Tensor:
    return (2 * diagonal(gramian).mean(-1)).nan_to_num(math.inf, math.inf, math.inf)


def time_bound(weights: Tensor) -> Tensor:
    """An upper bound on T of weights (B, n, n), from one Cholesky factor. It may be infinite.

    By tr exp(A) exp(A') <= tr exp(A + A') (Bernstein, 1988), T is at most that of the symmetric
    part of W. Balancing the units first shrinks that part, and costs the square of their spread.
    """
    eye = identity_like(weights)
    system = eye + weights
    scale = (system.norm(dim=2) / system.norm(dim=1)).sqrt()
    balanced = system * (scale[:, None] / scale[:, :, None])
    factor, failed = torch.linalg.cholesky_ex((balanced + balanced.mT) / 2)
    time = torch.linalg.solve_triangular(factor, eye, upper=False).square().sum((1, 2)) / len(eye)
    return (time * (scale.amax(1) / scale.amin(1)).square()).where(failed == 0, math.inf)


def time_and_gradient(weights: Tensor) -> tuple[Tensor, Tensor]:
    observed, reached = gramians(identity_like(weights) + weights, both=True)
    return time_of(observed), (observed @ reached).nan_to_num_(0, 0, 0).mul_(-4 / weights.shape[-1])


class Transient(Limit):
    """Its setting is the multiplier, for each unit."""

    name, sparse = "transient_time", True

    def __init__(self, value: Any, mask: Mask) -> None:
        self.value = as_number(value, "transient_time")
        if self.value <= 1:
            raise InputError(
                f"transient_time {self.value:g} is out of reach: no network settles faster than "
                "unconnected units, which have 1. Pass more than 1, such as 2."
            )

    def __str__(self) -> str:
        return f"transient_time <= {self.value:g}"

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return transient_time(weights)

    def holds(self, measured: Tensor) -> Tensor:
        return measured <= self.value

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, weight: Tensor
    ) -> Boundary:
        units = weights.shape[1]
        if units >= LARGE and (weight * (self.value - 1) > ROUGH_WEIGHT).all():
            weights = weights.float()
        if units >= LARGE and not setting.any():  # the gradient is then seldom needed
            time = transient_time(weights).double()
            if (self._pull(setting, time, weight)[0] <= 0).all():
                return Boundary(time)
        time, gradient = (each.double() for each in time_and_gradient(weights))
        pull, stiffness = self._pull(setting, time, weight)
        active = (pull > 0) & (setting != WAITING)
        pull = pull.where(active, 0)
        model.value += units * pull.square() / (2 * stiffness)
        slope = gradient * (1 / (time - 1)).where(active, 0)[:, None, None]
        model.gradient.addcmul_(slope, (units * pull).nan_to_num(0, 0)[:, None, None])
        rows = identity_like(slope).expand_as(slope)[:, None]
        model.low_rank.append(LowRank(rows, slope[:, None], units * stiffness[:, None, None]))
        return Boundary(time)

    def _pull(self, multiplier: Tensor, time: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
        """m + k c, and k."""
        root = weight.clamp(min=FINEST).sqrt()
        violation = ((time - 1).clamp(min=1e-300) / (self.value - 1)).log() + MARGIN * root
        stiffness = 1 / (SOFTNESS * root) + GROWTH * multiplier.clamp(min=0)
        return multiplier + stiffness * violation, stiffness

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        time, gradient = time_and_gradient(weights)
        slack = (self.value - time).clamp(min=0)
        return -slack.log(), gradient / slack[:, None, None]

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        stable = torch.stack([transient_time(weights).isfinite() for weights in starts]).all(0)
        return torch.full_like(excess, WAITING).masked_fill(stable, 0)

    def next_setting(
        self, setting: Tensor, measured: Tensor, weight: Tensor
    ) -> tuple[Tensor, Tensor]:
        multiplier = self._pull(setting, measured, weight)[0].clamp(0, HOPELESS)
        multiplier = multiplier.masked_fill(setting == WAITING, 0)
        return multiplier.where(measured.isfinite(), WAITING), multiplier >= HOPELESS

    def sparse_measure(self, model: SparseModel, wiring: SparseWiring) -> float:
        time = summed_time(model.weights, wiring)
        return float(transient_time(wiring.dense(model.weights)) if time is None else time)

    def add_sparse_term(
        self, model: SparseModel, wiring: SparseWiring, setting: float, weight: float
    ) -> None:
        """Certified networks seldom ring, so the term waits until a stage has ended outside.

        The multiplier follows the exact T, and so makes up for the error of the estimate.
        """
        if setting > 0:
            time, gradient = estimated_time(model.weights, wiring)
            pull, stiffness = self._pull(time.new_tensor(setting), time, time.new_tensor(weight))
            if not pull <= 0:
                model.value += wiring.units * pull.square() / (2 * stiffness)
                model.gradient[: len(gradient)] += wiring.units * pull / (time - 1) * gradient

    def entropy_range(self, module: Module, rotating: np.ndarray) -> tuple[float, float]:
        """T is at least the mean of 1 / |1 + eigenvalue|, and so by AM-GM at least exp(S/n)."""
        return -math.inf, len(module.index) * math.log(self.value)

    def entropy_refusal(self, passed: float, too_high: bool, units: int) -> str:
        return f"with {self} the most is {passed:.3g}. Lower the entropy, or raise that limit."

    def shortfall(self, measured: Sequence[float]) -> str:
        return f"the least transient time was {min(measured):.4g}. Raise transient_time"
