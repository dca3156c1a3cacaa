"""The function that trials descend: n ln E, smoothed, plus a term for each limit."""

from typing import NamedTuple

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.constraints.limit import Boundary, LocalModel
from lpctorch.linalg import inverse
from lpctorch.metric import Columns, DenseMetric, Metric, Preconditioner, SparseMetric
from lpctorch.solver import tuning
from lpctorch.solver.group import BarrierOrder, ModuleGroup


class Evaluation(NamedTuple):
    value: Tensor  # (B,) infinite beyond a barrier
    energy: Tensor  # (B,) smoothed
    gradient: Tensor  # (B, n, n)
    volume_gradient: Tensor  # (B, n, n) of ln det(I + W)
    gain: Tensor  # (B, n, n) M
    spread: Tensor  # (B, n) the outputs' standard deviations
    precondition: Preconditioner
    boundaries: list[Boundary]  # one for each limit, unless the barriers are off

    def longest_step(self, direction: Tensor) -> Tensor:
        """The most of a full step that neither doubles an output nor crosses a barrier."""
        relative = self.gain / self.spread[:, :, None] @ direction * self.spread[:, None]
        step = (1 / torch.linalg.matrix_norm(relative)).clamp(max=1)
        for boundary in self.boundaries:
            step = torch.minimum(step, tuning.TO_BOUNDARY * boundary.room(direction))
        return step


def evaluate(
    group: ModuleGroup,
    module: Tensor,
    settings: Tensor,
    weight: Tensor,
    order: BarrierOrder,
    weights: Tensor,
) -> Evaluation:
    """The objective at `weights` (B, n, n), for the limits' `settings` (B, L) and `weight` (B,)."""
    system, wiring = identity_like(weights) + weights, group.wiring(module)
    gain = inverse(system)
    smoothing = (tuning.SMOOTHING_PER_WEIGHT * weight).clamp(
        group.marginals.finest_smoothing, tuning.MOST_SMOOTHING
    )
    cost = group.marginals.cost(gain, module, smoothing[:, None])
    energy = cost.energy.sum(1)
    share = (group.units / energy)[:, None]
    model = LocalModel(
        value=group.units * energy.log(),
        gradient=gain.mT @ (-share[..., None] * cost.gradient) @ gain.mT,
        spread=cost.variance.sqrt(),
        rank=group.rank if order is BarrierOrder.HESSIAN else 0,
    )
    boundaries = [
        limit.add_term(model, weights, wiring, setting, weight)
        for limit, setting in zip(group.limits, settings.unbind(1), strict=True)
        if order is not BarrierOrder.OFF
    ]
    stiffness = (share * cost.curvature)[:, :, None] * cost.variance[:, None]
    diagonal(stiffness).copy_(share * cost.energy)  # E is linear in an output's own gain
    metric: Metric
    if group.columns:
        columns = [Columns(*(table[module] for table in each)) for each in group.columns]
        metric = SparseMetric(gain, stiffness, columns, model.diagonal)
    else:
        freedom = None if group.dense else wiring.allowed
        if model.diagonal is not None and freedom is not None:  # as if the Hessian were diagonal
            own = gain.mT.square() @ stiffness
            freedom = freedom * (own / (own + model.diagonal)).sqrt()
        metric = DenseMetric(system, stiffness, freedom)
    return Evaluation(
        value=model.value,
        energy=energy,
        gradient=model.gradient.mul_(wiring.allowed),
        volume_gradient=gain.mT * wiring.recurrent,
        gain=gain,
        spread=model.spread,
        precondition=Preconditioner(metric, model.low_rank),
        boundaries=boundaries,
    )
