"""The function that trials descend: n ln E, smoothed, plus a term for each limit."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.constraints.entropy import retract
from lpctorch.constraints.limit import Boundary, LocalModel
from lpctorch.inputs.marginals import Marginals, OutputCosts
from lpctorch.numerics.linalg import inverse
from lpctorch.numerics.preconditioner import (
    Columns,
    DenseMetric,
    Metric,
    Preconditioner,
    Product,
    ProductMetric,
    SparseMetric,
)
from lpctorch.solver import tuning

if TYPE_CHECKING:
    from lpctorch.solver.descent.group import ModuleGroup


class BarrierOrder(IntEnum):
    """How many derivatives of the barriers an evaluation computes."""

    OFF = 0  # no barriers, and so no eigenvalues; the limits are checked at the end
    GRADIENT = 1
    HESSIAN = 2  # the preconditioner also models their stiffest directions


class Evaluation(NamedTuple):
    value: Tensor  # (B,) infinite beyond a barrier
    energy: Tensor  # (B,) smoothed
    gradient: Tensor  # (B, n, n)
    volume_gradient: Tensor  # (B, n, n) of ln det(I + W)
    precondition: Callable[[Tensor], Tensor]  # gradients (B, k, n, n) to steps
    longest_step: Callable[[Tensor], Tensor]  # (B,) the most of a full step that is safe to try
    measured: Tensor | None  # (B, L) the figure of each limit, if it was found on the way


class Descended(Protocol):
    """What L-BFGS needs of an objective."""

    def __call__(self, weights: Tensor, /) -> Evaluation: ...

    def retract(
        self, weights: Tensor, normal: Tensor, entropy: Tensor, /
    ) -> tuple[Tensor, Tensor]: ...


def smoothing_for(weight: Tensor, marginals: Marginals) -> Tensor:
    smoothing = tuning.SMOOTHING_PER_WEIGHT * weight[:, None]
    return smoothing.clamp(marginals.finest_smoothing, tuning.MOST_SMOOTHING)


def stiffness_of(cost: OutputCosts, power: int) -> Tensor:
    """The Hessian of n ln E in relative coordinates, where it is nearly diagonal, as (B, n, n)."""
    share = (cost.energy.shape[1] / cost.energy.sum(1))[:, None]
    stiffness = (share * cost.curvature)[:, :, None] * cost.variance[:, None]
    diagonal(stiffness).copy_(power**2 * share * cost.energy)  # in ln of an output's own gain
    return stiffness


def _longest_step(
    gain: Tensor, spread: Tensor, boundaries: list[Boundary], direction: Tensor
) -> Tensor:
    """The most of a full step that neither doubles an output nor crosses a barrier."""
    relative = gain / spread[:, :, None] @ direction * spread[:, None]
    step = (1 / torch.linalg.matrix_norm(relative)).clamp(max=1)
    for boundary in boundaries:
        step = torch.minimum(step, tuning.TO_BOUNDARY * boundary.room(direction))
    return step


class Objective:
    """For one batch at one stage: the limits' `settings` (B, L), and the barrier `weight` (B,)."""

    retract = staticmethod(retract)

    def __init__(
        self,
        group: "ModuleGroup",
        module: Tensor,
        settings: Tensor,
        weight: Tensor,
        order: BarrierOrder,
        penalty: Callable[[LocalModel, Tensor], None] | None = None,
    ) -> None:
        self._penalty = penalty  # adds one more term
        self._group, self._module, self._wiring = group, module, group.wiring(module)
        self._settings, self._weight, self._order = settings.unbind(1), weight, order
        self._smoothing = smoothing_for(weight, group.marginals)
        # The preconditioner can cost more than the eigenvalues, so its costly parts are kept: a
        # sparse metric while its stiffness fits, and the barriers' part for a few evaluations.
        self._kept: tuple[SparseMetric, Tensor] | None = None
        self._spare: list[Preconditioner] = []
        self._rough = group.units >= tuning.ROUGH_UNITS

    def __call__(self, weights: Tensor) -> Evaluation:
        group, wiring = self._group, self._wiring
        system = identity_like(weights) + weights
        gain = inverse(system)
        cost = group.marginals.cost(gain, self._module, self._smoothing)
        energy = cost.energy.sum(1)
        share = (group.units / energy)[:, None]
        stiffness = stiffness_of(cost, group.marginals.power)
        if self._kept and not stiffness.allclose(self._kept[1], tuning.STALE, 0):
            self._kept, self._spare = None, []
        curved = self._order is BarrierOrder.HESSIAN and not self._spare
        model = LocalModel(
            value=group.units * energy.log(),
            gradient=gain.mT @ (-share[..., None] * cost.gradient) @ gain.mT,
            spread=cost.variance.sqrt(),
            rank=group.layout.rank if curved else 0,
            rough=self._rough,
            broad=curved and group.layout.broad,
        )
        boundaries = [
            limit.add_term(model, weights, wiring, setting, self._weight)
            for limit, setting in zip(group.limits, self._settings, strict=True)
            if self._order is not BarrierOrder.OFF
        ]
        if self._penalty is not None:
            self._penalty(model, weights)
        self._rough = model.rough
        if not self._spare:
            metric = self._metric(system, gain, stiffness, share * cost.curvature, model)
            lasting = (self._kept or curved) and model.diagonal is None
            uses = tuning.PRECONDITIONER_USES if lasting else 1
            self._spare = [Preconditioner(metric, model.low_rank)] * uses
        return Evaluation(
            value=model.value,
            energy=energy,
            gradient=model.gradient.mul_(wiring.allowed),
            volume_gradient=gain.mT * wiring.recurrent,
            precondition=self._spare.pop(),
            longest_step=partial(_longest_step, gain, model.spread, boundaries),
            measured=torch.stack([each.measured for each in boundaries], 1) if boundaries else None,
        )

    def _metric(
        self, system: Tensor, gain: Tensor, stiffness: Tensor, curvature: Tensor, model: LocalModel
    ) -> Metric:
        group, extra = self._group, model.diagonal
        if model.product is not None:  # but for its diagonal, the stiffness is a product too
            left = system * curvature.rsqrt()[:, None]
            return ProductMetric(Product(left, torch.diag_embed(1 / model.spread)), model.product)
        if self._kept:
            return self._kept[0]
        if groups := group.layout.columns:
            columns = [Columns(*(table[self._module] for table in each)) for each in groups]
            metric = SparseMetric(gain, stiffness, columns, extra)
            if extra is None:  # a barrier on each weight changes with every step
                self._kept = metric, stiffness
            return metric
        freedom = None if group.dense else self._wiring.allowed
        if extra is not None and freedom is not None:  # as if the Hessian were diagonal
            own = gain.mT.square() @ stiffness
            freedom = freedom * (own / (own + extra)).sqrt()
        return DenseMetric(system, stiffness, freedom)
