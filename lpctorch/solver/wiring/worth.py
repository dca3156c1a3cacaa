"""What each connection is worth: the rise in n ln E without it, or the fall with it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.constraints.term import Boundary, LocalModel, Term, Wiring
from lpctorch.numerics.linalg import inner, inverse
from lpctorch.solver.descent.exact import ExactSpace
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.wiring import tuning

ROUNDING = 1e-12  # of a budget, which a sum of lengths in another order must not pass


def curvatures(group: ModuleGroup, weights: Tensor, barrier: Tensor) -> Tensor:
    """The diagonal (B, n, n) of the energy's Hessian in W."""
    module = group.places([0] * len(weights))
    outputs = group.energy.outputs(weights, module, group.energy.smoothing(barrier))
    return outputs.gain.mT.square() @ outputs.stiffness


def worth_of(weights: Tensor, curvature: Tensor) -> Tensor:
    """For each weight (B, n, n). The pair that carries most of the entropy outranks all others.

    The entropy lives on cycles, and a parabola does not see that the last one must not be cut.
    """
    worth = curvature * weights.square() / 2
    carried = (weights * inverse(identity_like(weights) + weights).mT).abs()
    carried = carried.minimum(carried.mT)
    strongest = (carried == carried.amax((1, 2), keepdim=True)) & (carried > 0)
    return worth.where(~strongest, worth / ROUNDING)


def forces(
    group: ModuleGroup, weights: Tensor, used: Tensor, settings: Tensor, barrier: Tensor
) -> Tensor:
    """Minus the gradient (B, n, n) on all allowed weights, if the `used` ones hold the entropy."""
    module = torch.arange(len(weights), device=weights.device)
    whole = group.rewired(group.wiring(module).allowed.expand_as(used), signed=used)
    found = ExactSpace(whole).surface(module, 0 * barrier, settings, barrier, False)(weights)
    outward = found.volume_gradient * used
    multiplier = inner(outward, found.gradient) / inner(outward, outward)
    return (multiplier[:, None, None] * found.volume_gradient - found.gradient).nan_to_num(0, 0, 0)


def best_buys(worth: Tensor, prices: Tensor, total: float) -> tuple[Tensor, Tensor]:
    """The connections (B, n, n) that fit, by worth for their price; and that ratio for the last."""
    floor = ROUNDING * float(prices.max())  # for units at the same place
    ratios, order = (worth / (prices + floor)).flatten(1).sort(descending=True, stable=True)
    whole = prices.equal(prices.round())
    fits = prices.take(order).cumsum(1) <= total * (1 if whole else 1 - ROUNDING)
    kept = fits & (ratios > 0)
    last = ratios.gather(1, (kept.sum(1, keepdim=True) - 1).clamp(min=0))
    chosen = torch.zeros_like(ratios).scatter_(1, order, kept.to(ratios))
    return chosen.view_as(worth), last[:, :, None]


@dataclass
class Pruning(Term):
    """A logarithm that drives weights worth less than `cut` to zero, and hardly moves the others.

    Many dense networks share one energy. The penalty moves along them to one that is nearly sparse.
    """

    curvature: Tensor
    cut: Tensor
    factor: Tensor  # on its price, for each wiring

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        size = tuning.PRICE * self.factor * self.cut
        rate = self.curvature / (2 * tuning.SOFTNESS * self.cut)
        relative = rate * weights.square()
        penalty = (size * relative.log1p()).sum((1, 2))
        model.value += penalty
        stiffness = 2 * size * rate / (1 + relative)  # of the parabola that touches it from above
        model.gradient.addcmul_(stiffness, weights)
        model.stiffen(stiffness)
        return Boundary(penalty)
