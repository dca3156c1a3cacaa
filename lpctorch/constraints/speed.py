"""The speed limit, r_min = min Re eig(W) >= r*, held by a spectral barrier.

With Z = W - threshold I, the Lyapunov equation Z'P + PZ = I has a positive definite solution
exactly when every eigenvalue of W lies to the right of the threshold. The barrier is ln det P. For
a normal W that is -sum of ln 2 Re eig(Z). Unlike that sum, it is a rational function of W, so it is
smooth where eigenvalues collide, and it also grows as the eigenvectors become ill-conditioned,
which is where the feasible set narrows and a search would jam.

Its gradient is -2 P L, where Z L + L Z' = P^-1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import as_number, diagonal, identity_like
from lpctorch.constraints.limit import Boundary, Limit, LocalModel, Wiring
from lpctorch.errors import InputError
from lpctorch.linalg import eigensystem, eigenvalues, inverse, logdet, lyapunov
from lpctorch.masks.wiring import Mask, Module

DEFECTIVE = 1e6  # the condition number of an eigenvalue past which its eigenvectors are of no use
INSIDE = 1e-9  # of r*: a margin, so that another eigenvalue routine's rounding does not cross it

# The threshold opens below a start's r_min, by more for a start that has far to go, since a search
# beside the boundary crawls. Raising it again is slow when there are many eigenvalues to herd.
SLACK_PER_EXCESS, LEAST_SLACK, MOST_SLACK = 10, 0.02, 1
FEW_UNITS = 24  # beyond this the most slack falls as 1 / n^2
RISE = 0.8  # the share of its distance from r_min that the threshold closes after a stage
LAGGING = 0.25  # a rise by less than this share of the way to r* asks for a heavier barrier

# The Hessian's model has two to four directions for each unit, as far as memory allows.
HESSIAN_DIRECTIONS, HESSIAN_NUMBERS = 64, 2**19


class Speed(Limit):
    """Its setting is the barrier's threshold, which rises behind a trial's r_min until it is r*."""

    name = "r_min"

    def __init__(self, value: Any, mask: Mask) -> None:
        self.value = as_number(value, "r_min")
        if not -1 < self.value < 0:
            raise InputError(
                f"r_min {self.value:g} is outside (-1, 0): at -1 the dynamics stop settling, and "
                "eigenvalues that sum to 0 cannot all lie above 0. Use, for example, -0.1."
            )
        self._last_threshold = self.value * (1 - INSIDE)

    def __str__(self) -> str:
        return f"r_min >= {self.value:g}"

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return eigenvalues(weights).real.amin(1)

    def holds(self, measured: Tensor) -> Tensor:
        return measured >= self.value

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, weight: Tensor
    ) -> Boundary:
        # Weights on no cycle leave the eigenvalues alone, and would make W defective.
        barrier = Barrier(weights * wiring.recurrent, setting, wiring.scale)
        model.value += weight * barrier.value
        model.gradient.addcmul_(barrier.gradient, weight[:, None, None] * wiring.recurrent)
        if model.detailed:
            directions, hessian = barrier.low_rank(hessian_rank(weights.shape[1]), model.spread)
            if not wiring.recurrent.equal(wiring.allowed):  # the metric imposes the mask itself
                directions.mul_(wiring.recurrent[:, None])
            model.low_rank.append((directions, hessian * weight[:, None, None]))
        return barrier

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        threshold = weights.new_full((len(weights),), self._last_threshold)
        barrier = Barrier(weights * wiring.recurrent, threshold, wiring.scale)
        return barrier.value, barrier.gradient * wiring.recurrent

    def entropy_range(self, module: Module, rotating: np.ndarray) -> tuple[float, float]:
        """A sum over the module's strongly connected components.

        The n eigenvalues of a component sum to 0. The determinant is least with n - 1 of them at
        r*. Without a rotating connection tr W^2 >= 0, so the mean of |1 + eigenvalue|^2 is at
        most 1 + 2 (n - 1) r*^2, which limits the determinant from above.
        """
        least, most, r_min = 0.0, 0.0, self.value
        for loop, n in enumerate(np.bincount(module.loops).tolist()):
            most -= (n - 1) * math.log1p(r_min) + math.log1p(-(n - 1) * r_min)
            one_way = not rotating[module.loops == loop].any()
            least -= n / 2 * math.log1p(2 * (n - 1) * r_min**2) if one_way else math.inf
        return least, most

    def entropy_refusal(self, passed: float, too_high: bool, units: int) -> str:
        if too_high:
            return (
                f"with {self} and {units} units the most is {passed:.3g}. "
                "Lower the entropy or r_min."
            )
        return (
            f"with {self} and no two-way connection that can excite one way and inhibit the other, "
            f"it must exceed {passed:.3g}. Raise the entropy, lower r_min, or allow such "
            "connections."
        )

    def shortfall(self, measured: Sequence[float]) -> str:
        return f"the fastest network with that entropy had r_min {max(measured):.3g}. Lower r_min"

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        r_min = torch.stack([self.measure(weights, wiring) for weights in starts]).amin(0)
        most = min(MOST_SLACK, (FEW_UNITS / starts[0].shape[1]) ** 2)
        slack = (SLACK_PER_EXCESS * excess).clamp(max=most).clamp(min=LEAST_SLACK)
        return (r_min - slack).clamp(max=self._last_threshold)

    def next_setting(
        self, setting: Tensor, measured: Tensor, weight: Tensor
    ) -> tuple[Tensor, Tensor]:
        rise, left = RISE * (measured - setting), self._last_threshold - setting
        return (setting + rise).clamp(max=self._last_threshold), rise < LAGGING * left

    def enforced(self, setting: Tensor, measured: Tensor) -> Tensor:
        return setting >= self._last_threshold


def hessian_rank(n: int) -> int:
    """How many of the barrier's stiffest directions are modelled, for n units."""
    return max(2, min(4 * n, max(HESSIAN_DIRECTIONS, 2 * n), HESSIAN_NUMBERS // n**2))


def spectral_barrier(weights: Tensor, r_min: float) -> Tensor:
    """The barrier of weights (..., N, N): finite and differentiable while Re eig(W) > r_min.

    Beyond that it is infinite, with zero gradient.
    """
    weights = torch.as_tensor(weights, dtype=torch.float64)
    eye = identity_like(weights)
    with torch.no_grad():
        inside = eigenvalues(weights.nan_to_num(0, 0, 0)).real.amin(-1) > r_min
        inside &= weights.isfinite().all(-1).all(-1)
    shifted = torch.where(inside[..., None, None], weights - r_min * eye, eye)
    return logdet(lyapunov(shifted, eye)).where(inside, math.inf)


class Barrier(Boundary):
    """The barrier of finite weights (B, n, n) at thresholds (B,), from one eigendecomposition.

    It is taken in units in which each input has size `scale` (B, n), which leaves the eigenvalues
    alone and keeps the eigenvectors well conditioned for data in mixed units.
    """

    def __init__(self, weights: Tensor, threshold: Tensor, scale: Tensor) -> None:
        balance = scale[:, None] / scale[:, :, None]
        weights, eye = weights * balance, identity_like(weights)
        values, right = eigensystem(weights)
        left = inverse(right)
        super().__init__(values.real.amin(1))
        inside = self.measured > threshold
        self._shifted = values - threshold[:, None]
        self._cauchy = (self._shifted.conj()[:, :, None] + self._shifted[:, None]).reciprocal()
        sound = torch.view_as_real(left).flatten(2).norm(dim=2) < DEFECTIVE
        rows = (inside & ~sound.all(1)).nonzero()[:, 0]
        flawed = weights[rows] - threshold[rows, None, None] * eye

        gramian = (left.mH @ (right.mH @ right * self._cauchy) @ left).real.contiguous()
        if len(rows):
            gramian[rows] = lyapunov(flawed, eye)
        factor, failed = torch.linalg.cholesky_ex(gramian)
        inside &= failed == 0
        dual = torch.cholesky_solve(eye.expand_as(factor), factor)
        adjoint = left @ dual.to(left.dtype) @ left.mH * self._cauchy.conj()
        adjoint = (right @ adjoint @ right.mH).real.contiguous()
        if len(rows):
            adjoint[rows] = lyapunov(flawed.mT, dual[rows])

        self.value = (2 * diagonal(factor).log().sum(1)).where(inside, math.inf)
        self.gradient = (gramian @ adjoint).mul_(-2 * balance)
        self._left = left.where(sound[..., None], 0) / scale[:, None]
        self._right = right.mT * scale[:, None]

    def room(self, direction: Tensor) -> Tensor:
        """The step along `direction` that takes an eigenvalue to the threshold, to first order."""
        drift = ((self._left @ direction.to(self._left.dtype)) * self._right).sum(2).real
        return 1 / (-drift / self._shifted.real).amax(1).clamp(min=1e-30)

    def low_rank(self, rank: int, spread: Tensor) -> tuple[Tensor, Tensor]:
        """The `rank` stiffest directions J (B, k, n, n), and a positive model Q of their Hessian.

        Write a step in the eigenbasis as B. Entry B_ii moves eigenvalue i, which is stiff near the
        threshold. Entries B_ij couple two eigenvalues, which is stiff when they are also near each
        other. Re + Im of each entry serves as a real coordinate, since entries come in conjugate
        pairs. The eigenvectors are weighed by the outputs' standard deviations, `spread`.
        """
        n = self._left.shape[1]
        left_size = (self._left.abs() * spread[:, None]).norm(dim=2).clamp(min=1e-100)
        right_size = (self._right.abs() / spread[:, None]).norm(dim=2)
        sums = (self._shifted[:, :, None] + self._shifted[:, None]).reciprocal()
        closeness, coupling = sums.abs().square(), 2 * (sums @ sums).abs()
        diagonal(coupling).zero_()

        single = self._shifted.real.argsort(dim=1, stable=True)[:, : min(n, (rank + 1) // 2)]
        moving = closeness + torch.diag_embed(closeness.sum(2))
        moving = moving.take_along_dim(single[:, :, None], 1).take_along_dim(single[:, None], 2)
        condition, tilt = left_size * right_size, right_size / left_size
        strength = (coupling * condition[:, None] * condition[:, :, None]).flatten(1)
        pairs = strength.topk(min(rank - single.shape[1], n * n - n))[1]
        coupling = (coupling * (tilt[:, :, None] / tilt[:, None]).clamp(max=1e30)).flatten(1)

        hessian = torch.diag_embed(torch.cat([moving[:, 0], coupling.gather(1, pairs)], 1))
        hessian[:, : single.shape[1], : single.shape[1]] = moving
        left = self._left.take_along_dim(torch.cat([single, pairs // n], 1)[..., None], 1)
        right = self._right.take_along_dim(torch.cat([single, pairs % n], 1)[..., None], 1)
        rows = (right.real + right.imag)[..., None] * left.real.contiguous()[:, :, None]
        rows.addcmul_((right.real - right.imag)[..., None], left.imag.contiguous()[:, :, None])
        return rows.mT, hessian
