"""The logdet projection, which holds the entropy S = -ln det(I + W)."""

import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.errors import SolveError
from lpctorch.linalg import inverse, logdet

LOOSEST = 1e-10  # the error in the entropy that is accepted where rounding prevents the aim below


def _aim(entropy: Tensor) -> Tensor:
    return 1e-12 + 4e-15 * entropy.abs()


def inner(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((-2, -1))


def project_entropy(weights: Tensor, entropy: float) -> Tensor:
    """Move weights (..., N, N) to -ln det(I + W) = entropy. Differentiable; zeros stay zero.

    The result is aW, with a found by Newton's method. Where scaling cannot change the entropy the
    right way, as near S = 0, the weights move along the gradient of ln det instead.
    """
    weights = torch.as_tensor(weights, dtype=torch.float64)
    moved, reached = reach(weights, weights.new_full(weights.shape[:-2], entropy))
    if not reached.all():
        raise SolveError(
            f"these weights cannot be moved to entropy {entropy:g}. Start from finite, non-zero "
            "weights with det(I + W) > 0, such as a random skew-symmetric matrix."
        )
    return moved


def reach(weights: Tensor, entropy: Tensor) -> tuple[Tensor, Tensor]:
    """The projected weights, and for each whether it arrived."""
    support, eye = weights != 0, identity_like(weights)
    for iteration in range(500):
        volume = logdet(eye + weights)
        excess = volume + entropy
        # One step is always taken, so that the gradient is that of the projection.
        if iteration and not (excess.abs() > _aim(entropy)).any():
            break
        gain = inverse(eye + weights)
        with torch.no_grad():
            rate = -inner(gain.mT, weights) * entropy.sign()
            scalable = (rate > volume.abs().clamp(1e-6, 1) / 2) & (volume * entropy < 0)
        direction = torch.where(scalable[..., None, None], weights, gain.mT * support)
        slope = inner(gain.mT, direction)
        step = -excess / slope.where(slope != 0, 1)
        # While the relative change has no eigenvalue as large as 1, the determinant stays positive.
        relative = gain @ direction
        change = step.abs() * torch.linalg.matrix_norm(relative @ relative).clamp(min=1e-300).sqrt()
        weights = weights + (step / (change / 0.7).clamp(min=1))[..., None, None] * direction
    return weights, excess.abs() <= LOOSEST


def retract(weights: Tensor, normal: Tensor, entropy: Tensor) -> tuple[Tensor, Tensor]:
    """Return to the entropy after a short step: W + t normal, and whether that succeeded.

    Along `normal`, ln det has slope near 1. The secant method then needs only LU factorisations.
    """
    system, aim = identity_like(weights) + weights, _aim(entropy)
    excess = logdet(system) + entropy
    shift, step = torch.zeros_like(excess), -excess
    for _ in range(8):
        moving = excess.abs() > aim
        if not moving.any():
            break
        shift = shift + step.where(moving, 0)
        before, excess = excess, logdet(system.addcmul(shift[:, None, None], normal)) + entropy
        step = step * excess / (before - excess)
    return weights.addcmul(shift[:, None, None], normal), excess.abs() <= LOOSEST
