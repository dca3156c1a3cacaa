"""The transient time T, and a ceiling on it.

    T = (2/n) integral over t > 0 of |exp(-(I+W)t)|_F^2 = 2 tr(P) / n,  (I+W)'P + P(I+W) = I.

For a normal W it is the mean of the modes' decay times. Unlike r_min, it also counts the ringing
that comes before the last decay. T >= 1, with equality for a skew-symmetric W. Its gradient is
-4 P L / n, where (I+W)L + L(I+W)' = I.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.constraints.ceiling import Ceiling
from lpctorch.constraints.probing import estimated_time, summed_time
from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.constraints.term import LARGE, Boundary, LocalModel, Wiring
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, Module
from lpctorch.numerics.linalg import gramians

# While w (T* - 1) is above this, the margin is hundreds of times the rounding of float32.
ROUGH_WEIGHT = 1e-6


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


class Transient(Ceiling):
    name = "transient_time"
    sparse = True
    # No multiplier could make up for an error of more than 1 / growth in the sparse estimate.
    growth = 10, 10

    def __init__(self, value: Any, mask: Mask) -> None:
        super().__init__(value, mask)
        if self.value <= 1:
            raise InputError(
                f"transient_time {self.value:g} is out of reach: no network settles faster than "
                "unconnected units, which have 1. Pass more than 1, such as 2."
            )

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return transient_time(weights)

    def differentiate(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        return time_and_gradient(weights)

    def violation(self, measured: Tensor) -> Tensor:
        """In ln(T - 1), since T can be anything from just above 1 to many thousands."""
        return (self.size_of(measured) / (self.value - 1)).log()

    def size_of(self, measured: Tensor) -> Tensor:
        return (measured - 1).clamp(min=1e-300)

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        if weights.shape[1] >= LARGE and (barrier * (self.value - 1) > ROUGH_WEIGHT).all():
            weights = weights.float()
        if not setting.any():  # the gradient is then seldom needed
            time = transient_time(weights).double()
            if not self.pull(setting, time, barrier)[0].any():
                return Boundary(time, 0 * barrier)
        return super().add_term(model, weights, wiring, setting, barrier)

    def sparse_measure(self, model: SparseModel, wiring: SparseWiring) -> float:
        time = summed_time(model.weights, wiring)
        return float(transient_time(wiring.dense(model.weights)) if time is None else time)

    def add_sparse_term(
        self, model: SparseModel, wiring: SparseWiring, setting: float, barrier: float
    ) -> None:
        """Certified networks seldom ring, so the term waits until a stage has ended outside.

        The multiplier follows the exact T, and so makes up for the error of the estimate.
        """
        if setting > 0:
            time, gradient = estimated_time(model.weights, wiring)
            pull, stiffness = self.pull(time.new_tensor(setting), time, time.new_tensor(barrier))
            if pull:
                model.value += wiring.units * pull.square() / (2 * stiffness)
                model.gradient[: len(gradient)] += wiring.units * pull / (time - 1) * gradient

    def entropy_range(self, module: Module, rotating: np.ndarray) -> tuple[float, float]:
        """T is at least the mean of 1 / |1 + eigenvalue|, and so by AM-GM at least exp(S/n)."""
        return -math.inf, len(module.index) * math.log(self.value)

    def entropy_refusal(self, passed: float, too_high: bool, units: int) -> str:
        return f"with {self} the most is {passed:.3g}. Lower the entropy, or raise that limit."
