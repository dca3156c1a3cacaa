"""The function that one stage descends in the exact space: the sum of its terms."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.constraints.entropy import entropies, retract
from lpctorch.constraints.signs import signed_step
from lpctorch.constraints.term import LARGE, Boundary, LocalModel, Outputs, Term
from lpctorch.numerics.lbfgs import Evaluation
from lpctorch.numerics.preconditioner import (
    Columns,
    DenseMetric,
    DiagonalMetric,
    Metric,
    Preconditioner,
    Product,
    ProductMetric,
    SparseMetric,
)
from lpctorch.solver.group import ModuleGroup

TO_BOUNDARY = 0.5  # the share of the way to a barrier that one step may go; more invites a jam
# The preconditioner can cost more than the eigenvalues. So a mask's metric is kept until any
# curvature has changed by this share, and the whole for this many evaluations.
STALE = 0.3
USES = 3
YIELDING = 100  # of a multiplier; a limit at 1e-4 of the energy then keeps most of its room


class Curvature(NamedTuple):
    """How much of the Hessian the preconditioner models."""

    columns: Sequence[Columns]  # for the exact metric of a mask; none for a rough one
    rank: int = 0  # the barriers' stiffest directions
    broad: bool = False  # whether it also takes a barrier's Kronecker product
    tied: bool = False  # whether a few values make all the weights


class ExactSurface:
    """For one batch, with each of the `terms` at its setting (B,), and the weight `barrier`."""

    def __init__(
        self,
        group: ModuleGroup,
        curvature: Curvature,
        module: Tensor,
        entropy: Tensor,
        terms: Sequence[tuple[Term, Tensor]],
        barrier: Tensor,
    ) -> None:
        self._group = group
        self._irregular = group.irregular
        self._curvature = curvature
        self._module = module
        self._wiring = group.wiring(module)
        self._entropy = group.targets(entropy)
        self._terms = terms
        self._barrier = barrier
        self._unknown = barrier * math.nan
        # Smoothing could put a tight limit on the activity out of reach, so it yields to the pull.
        pulls = (setting.amax(1).clamp(min=0) for term, setting in terms if term.width)
        self._smoothing = group.energy.smoothing(barrier / (1 + YIELDING * sum(pulls)))
        self._rough = group.units >= LARGE
        self._kept: tuple[SparseMetric, Tensor] | None = None  # with the stiffness that it is for
        self._preconditioner: Preconditioner
        self._uses_left = 0  # of that

    def retract(self, origin: Tensor, weights: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
        group = self._group
        if group.signed:
            weights = signed_step(origin, weights, self._wiring, self._barrier)
        weights = self._tied(weights)
        if group.signed:
            normal = normal * self._free(weights)
        if group.free:
            return weights, weights.isfinite().flatten(1).all(1)
        weights, arrived = retract(
            weights, normal, self._entropy, lambda at: entropies(self._clipped(at), group.parts)
        )
        return self._clipped(weights), arrived

    def _free(self, weights: Tensor) -> Tensor:
        return (weights != 0) | (self._wiring.signs == 0)

    def _clipped(self, weights: Tensor) -> Tensor:
        signs = self._wiring.signs
        return weights.masked_fill(signs * weights < 0, 0) if self._group.signed else weights

    def __call__(self, weights: Tensor) -> Evaluation:
        wiring = self._wiring
        outputs = self._group.steering.outputs(weights, self._module, self._smoothing)
        if self._kept and not outputs.stiffness.allclose(self._kept[1], STALE, 0):
            self._kept = None
            self._uses_left = 0
        model = LocalModel(
            value=torch.zeros_like(self._barrier),
            gradient=torch.zeros_like(weights),
            spread=outputs.spread,
            rank=0 if self._uses_left else self._curvature.rank,
            rough=self._rough,
            broad=self._curvature.broad and not self._uses_left,
            irregular=self._irregular,
            tied=self._curvature.tied,
            symmetric=bool(self._group.sharing and self._group.sharing.symmetric),
            outputs=outputs,
        )
        objective = self._group.objective.add_term(
            model, weights, wiring, self._barrier, self._barrier
        )
        figures = [objective.measured, model.value / self._group.units]
        boundaries = [
            term.add_term(model, weights, wiring, setting, self._barrier)
            for term, setting in self._terms
        ]
        self._rough = model.rough
        figures += [each.measured for each in boundaries]
        figures += [self._unknown if each.pull is None else each.pull for each in boundaries]
        if not self._uses_left:
            if self._irregular:
                outputs = self._reweighed(outputs, model)
            metric = self._metric(weights, outputs, model)
            self._preconditioner = Preconditioner(metric, model.low_rank)
            self._uses_left = USES if self._terms else 1
        self._uses_left -= 1
        held = 0 if self._group.free else wiring.recurrent  # no step need then keep the entropy
        return Evaluation(
            value=model.value,
            gradient=self._tied(model.gradient.mul_(wiring.allowed)),
            volume_gradient=self._tied(outputs.gain.mT * held),
            precondition=self._preconditioner,
            longest_step=partial(self._longest_step, outputs, boundaries),
            figures=torch.column_stack(figures),
            free=self._free(weights) if self._group.signed else None,
        )

    def _tied(self, matrices: Tensor) -> Tensor:
        return matrices

    def _reweighed(self, outputs: Outputs, model: LocalModel) -> Outputs:
        """The energy's curvature in each output goes with the price on that output's activity."""
        usual = self._group.units / outputs.activity.sum(1, keepdim=True)
        factor = (model.shares / usual).abs()
        factor += self._group.objective.energy_share
        return outputs._replace(stiffness=outputs.stiffness * factor[:, :, None])

    def _metric(self, weights: Tensor, outputs: Outputs, model: LocalModel) -> Metric:
        system = identity_like(weights) + weights
        if model.product is not None:  # but for its diagonal, the stiffness is a product too
            left = system * outputs.curvature.rsqrt()[:, None]
            return ProductMetric(Product(left, torch.diag_embed(1 / model.spread)), model.product)
        if self._kept:
            return self._kept[0]
        if groups := self._curvature.columns:
            columns = [Columns(*(table[self._module] for table in each)) for each in groups]
            metric = SparseMetric(outputs.gain, outputs.stiffness, columns, model.diagonal)
            if model.diagonal is None and not self._irregular:
                self._kept = metric, outputs.stiffness
            return metric
        freedom = None if self._group.dense else self._wiring.allowed
        if model.diagonal is not None:  # as if the Hessian were diagonal
            energy = outputs.gain.mT.square() @ outputs.stiffness
            if self._group.signed:
                return DiagonalMetric(self._wiring.allowed * (energy + model.diagonal).rsqrt())
            freedom = self._wiring.allowed * (energy / (energy + model.diagonal)).sqrt()
        return DenseMetric(system, outputs.stiffness, freedom)

    def _longest_step(self, outputs: Outputs, boundaries: list[Boundary], way: Tensor) -> Tensor:
        """The most of a full step that neither doubles an output nor crosses a barrier."""
        spread = outputs.spread
        relative = outputs.gain.bmm(way).div_(spread[:, :, None]).mul_(spread[:, None])
        step = torch.linalg.matrix_norm(relative).clamp(min=1).reciprocal()
        return self._within_barriers(step, boundaries, way)

    def _within_barriers(self, step: Tensor, boundaries: list[Boundary], way: Tensor) -> Tensor:
        for boundary in boundaries:
            if (room := boundary.room(way)) is not None:
                step = step.minimum(TO_BOUNDARY * room)
        return step
