"""The entropy S = -ln det(I + W), held by projection.

It is the one equality, so it is no `Limit`: the solver moves along its surface and never leaves it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import as_tensor, identity_like
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.sharing import Sharing
from lpctorch.constraints.term import weight_signs
from lpctorch.errors import InputError, SolveError
from lpctorch.masks.wiring import Mask, Module
from lpctorch.notices import worded
from lpctorch.numerics.linalg import inner, inverse, logdet

# Entropy per unit. Weights grow as exp(-S/N), and rounding in their eigenvalues with them.
DEEPEST = -12.0
# The error in the entropy of a feasible network, by the type that holds its weights. Projection
# aims far lower, and settles for a fifth of this, so that another routine's rounding stays within.
TOLERANCE = {torch.float64: 5e-10, torch.float32: 1e-4}
LOOSEST = TOLERANCE[torch.float64] / 5
NEWTON_STEPS = 500  # from far away
SECANT_STEPS = 8  # after one short step
LARGEST_CHANGE = 0.7  # in one Newton step, relatively


class Entropy:
    """The requested entropy: a `total`, and `by_module` if each module's was given."""

    def __init__(
        self,
        value: float | Sequence[float],
        mask: Mask,
        limits: Sequence[Limit],
        sharing: Sharing | None = None,
    ) -> None:
        values = as_tensor(value, "entropy")
        modules = mask.modules
        self.total = math.fsum(values.flatten().tolist())
        self.by_module = tuple(values.flatten().tolist()) if values.ndim else None
        if sharing is not None:
            _check_tie(self, sharing)
        if self.by_module is None:
            _check_reach(self.total, limits, modules, "")
            return
        if len(self.by_module) != len(modules):
            raise InputError(
                f"entropy has {len(self.by_module)} value(s) but the mask has "
                f"{len(modules)} independent module(s). Pass one for each, or a single total."
            )
        for number, entropy in enumerate(self.by_module):
            _check_reach(entropy, limits, [modules[number]], f" in module {number}")


def _check_tie(entropy: Entropy, sharing: Sharing) -> None:
    if len(entropy.by_module or ()) > 1:
        raise InputError("a tie couples the modules, so they share the entropy. Pass one total.")
    if sharing.symmetric and entropy.total < 0:
        raise InputError(
            f"entropy {entropy.total:g} is out of reach: the tie makes W symmetric, and a stable "
            "symmetric network has real eigenvalues that sum to 0, so S >= 0. Let the search "
            f"choose S with {worded('entropy=None', '--entropy free')}, or use another tie."
        )


def entropy_range(module: Module, limits: Sequence[Limit]) -> tuple[float, float]:
    """The least and the most entropy that a module can be asked for."""
    if not module.recurrent.any():
        return 0.0, 0.0
    ranges = _ranges(module, limits)
    least, most = np.array([*ranges, (DEEPEST * len(module.index), math.inf)]).T
    return least.max(), most.min()


def _ranges(module: Module, limits: Sequence[Limit]) -> list[tuple[float, float]]:
    signs = weight_signs(module, limits)
    rotating = module.allowed & module.allowed.T & (signs * signs.T <= 0)
    return [limit.entropy_range(module, rotating) for limit in limits]


def _check_reach(
    entropy: float, limits: Sequence[Limit], modules: Sequence[Module], where: str
) -> None:
    cyclic = sum(int(module.recurrent.any(1).sum()) for module in modules)
    refusal = f"entropy {entropy:g} is out of reach{where}:"
    if not cyclic:
        if entropy != 0:
            raise InputError(
                f"{refusal} the wiring has no cycle, so det(I + W) is always 1. "
                "Use entropy 0, or allow some two-way connections."
            )
        return
    ranges = np.sum([_ranges(module, limits) for module in modules], axis=0)
    # The last limit is the most specific.
    for limit, (least, most) in zip(limits[::-1], ranges[::-1], strict=True):
        if entropy >= most and entropy > 0:
            raise InputError(f"{refusal} {limit.entropy_refusal(most, True, cyclic)}")
        if entropy <= least:
            raise InputError(f"{refusal} {limit.entropy_refusal(least, False, cyclic)}")
    if entropy < DEEPEST * cyclic:
        raise InputError(
            f"{refusal} below {DEEPEST:g} for each unit, rounding in the weights hides the "
            f"response time. Raise the entropy to {DEEPEST * cyclic:g} or more."
        )


def entropy_of(weights: Tensor) -> Tensor:
    """S of weights (..., n, n): NaN where the determinant is negative."""
    return -logdet(identity_like(weights) + weights)


def entropies(weights: Tensor, parts: Tensor | None) -> Tensor:
    """S (B,) of weights (B, n, n). Given each unit's part (n,), that part's S (B, n)."""
    if parts is None:
        return entropy_of(weights)
    members = (parts == part for part in range(int(parts.max()) + 1))
    return torch.stack([entropy_of(weights[:, each][:, :, each]) for each in members], 1)[:, parts]


def holds_entropy(found: Any, wanted: Any, dtype: torch.dtype = torch.float64) -> Any:
    """For numbers or tensors, and weights that are held in `dtype`."""
    return abs(found - wanted) <= TOLERANCE[dtype]


def _aim(entropy: Tensor) -> Tensor:
    return 1e-12 + 4e-15 * entropy.abs()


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


def reach(
    weights: Tensor,
    entropy: Tensor,
    keep_signs: bool = False,
    tied: Callable[[Tensor], Tensor] | None = None,
) -> tuple[Tensor, Tensor]:
    """The projected weights, and for each whether it arrived. `tied` projects onto their tie."""
    support = weights != 0
    eye = identity_like(weights)
    for iteration in range(NEWTON_STEPS):
        volume = logdet(eye + weights)
        excess = volume + entropy
        # One step is always taken, so that the gradient is that of the projection.
        if iteration and not (excess.abs() > _aim(entropy)).any():
            break
        gain = inverse(eye + weights)
        with torch.no_grad():
            rate = -inner(gain.mT, weights) * entropy.sign()
            scalable = (rate > volume.abs().clamp(1e-6, 1) / 2) & (volume * entropy < 0)
        freedom = weights.square() if keep_signs else support
        uphill = gain.mT * freedom if tied is None else tied(tied(gain.mT) * freedom)
        direction = torch.where(scalable[..., None, None], weights, uphill)
        slope = inner(gain.mT, direction)
        step = -excess / slope.where(slope != 0, 1)
        # While the relative change has no eigenvalue as large as 1, the determinant stays positive.
        change = step.abs() * torch.linalg.matrix_norm(gain) * torch.linalg.matrix_norm(direction)
        if (change > LARGEST_CHANGE).any():  # a tighter bound, for the price of two products
            relative = gain @ direction
            size = torch.linalg.matrix_norm(relative @ relative).clamp(min=1e-300).sqrt()
            change = step.abs() * size
        if keep_signs:
            shrinking = -step[..., None, None] * direction / weights.where(support, 1)
            change = change.maximum(shrinking.amax((-2, -1)))
        weights = (
            weights + (step / (change / LARGEST_CHANGE).clamp(min=1))[..., None, None] * direction
        )
    return weights, excess.abs() <= LOOSEST


def retract(
    weights: Tensor, normal: Tensor, entropy: Tensor, measure: Callable[[Tensor], Tensor]
) -> tuple[Tensor, Tensor]:
    """Return to the entropy after a short step: W + t normal, and whether that succeeded.

    `measure` gives the entropy (B,), or that of each row's part (B, n). Along `normal` its slope is
    near -1, so the secant method needs only LU factorisations.
    """
    aim = _aim(entropy)
    count = weights.shape[0]
    step = excess = measure(weights) - entropy
    still = torch.zeros_like(step)
    for _ in range(SECANT_STEPS):
        moving = excess.abs() > aim
        if not moving.any():
            break
        weights = weights.addcmul(step.where(moving, still).view(count, -1, 1), normal)
        before = excess
        excess = measure(weights) - entropy
        step = step * excess / (before - excess)
    return weights, (excess.abs() <= LOOSEST).view(count, -1).all(1)
