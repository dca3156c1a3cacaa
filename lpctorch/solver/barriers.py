"""The spectral barrier, which holds r_min above a threshold.

With Z = W - threshold I, the Lyapunov equation Z'P + PZ = I has a positive definite solution
exactly when every eigenvalue of W lies to the right of the threshold. The barrier is ln det P. For
a normal W that is -sum of ln 2 Re eig(Z). Unlike that sum, it is a rational function of W, so it is
smooth where eigenvalues collide, and it also grows as the eigenvectors become ill-conditioned,
which is where the feasible set narrows and a search would jam.

Its gradient is -2 P L, where Z L + L Z' = P^-1.
"""

import math

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.linalg import eigensystem, eigenvalues, inverse, logdet

DEFECTIVE = 1e6  # the condition number of an eigenvalue past which its eigenvectors are of no use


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


def lyapunov(shifted: Tensor, source: Tensor) -> Tensor:
    """Solve Z'P + PZ = source by Smith's doubling, which needs no eigenvectors."""
    eye = identity_like(shifted)
    pole = torch.linalg.matrix_norm(shifted.detach(), keepdim=True) / math.sqrt(len(eye))
    resolvent = inverse(shifted + pole * eye)
    solution, power = 2 * pole * resolvent.mT @ source @ resolvent, eye - 2 * pole * resolvent
    for _ in range(64):
        solution, power = solution + power.mT @ solution @ power, power @ power
        if not (power.abs() > 1e-12).any():
            break
    return solution


class Barrier:
    """The barrier of finite weights (B, n, n) at thresholds (B,), from one eigendecomposition.

    It is taken in units in which each input has size `scale` (B, n), which leaves the eigenvalues
    alone and keeps the eigenvectors well conditioned for data in mixed units.
    """

    def __init__(self, weights: Tensor, threshold: Tensor, scale: Tensor) -> None:
        balance = scale[:, None] / scale[:, :, None]
        weights, eye = weights * balance, identity_like(weights)
        values, right = eigensystem(weights)
        left = inverse(right)
        self.r_min = values.real.amin(1)
        inside = self.r_min > threshold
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
