"""Equally large modules of a problem, whose trials can share one batch."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.constraints.limit import Wiring
from lpctorch.inputs.marginals import SampleMarginals, select
from lpctorch.model.problem import Problem
from lpctorch.numerics.linalg import inverse, logdet
from lpctorch.solver import tuning
from lpctorch.solver.descent.layout import Layout
from lpctorch.solver.descent.objective import BarrierOrder, Objective
from lpctorch.solver.descent.tolerances import tolerances


class ModuleGroup:
    """The modules `numbers` of a problem's mask. An argument `module` (B,) counts within them."""

    def __init__(self, problem: Problem, numbers: Sequence[int]) -> None:
        self.numbers, self.device = list(numbers), problem.inputs.device
        self._place = {number: place for place, number in enumerate(self.numbers)}
        self.limits = problem.limits
        wiring = Wiring.of(problem.mask, numbers, self.limits, self.device)
        self.units = n = wiring.units.shape[1]
        self.marginals = problem.cost.on(problem.inputs.marginals(wiring.units))
        self._wiring = wiring._replace(scale=diagonal(self.marginals.covariance).sqrt())
        # For a module whose bound is unknown, the Gaussian one still tells the size of the energy.
        self.volume = logdet(self.marginals.ideal) / 2
        self.bounded = self.marginals.envelope is not None
        self.sampled = isinstance(self.marginals, SampleMarginals)
        allowed = self._wiring.allowed
        self.signed = bool(wiring.signs.any())
        # Whether every weight off the diagonal is free to take any value.
        self.dense = not self.signed and bool(allowed.sum() == len(numbers) * n * (n - 1))
        self.layout = Layout.of_masks(allowed, self.dense)
        # Whether trials can run under the certificate.
        self.certifiable = (
            n >= tuning.CERTIFIED_UNITS
            and float(allowed.mean()) < tuning.CERTIFIED_SHARE
            and all(limit.sparse for limit in self.limits)
        )
        self.tolerances = tolerances(self.marginals, n, self.dense, self.certifiable)

    def rewired(self, allowed: Tensor, signed: Tensor | None = None) -> "ModuleGroup":
        """The one module on B other masks (B, n, n). Only `signed` weights keep signs."""
        group, signs = copy.copy(self), self._wiring.signs * (allowed if signed is None else signed)
        group._wiring = self._wiring._replace(allowed=allowed, recurrent=allowed, signs=signs)
        group.dense, group.layout = False, Layout.of_masks(allowed, False)
        return group

    def tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float64, device=self.device)

    def places(self, numbers: Sequence[int]) -> Tensor:
        """The `module` argument for these modules of the mask."""
        return torch.tensor([self._place[number] for number in numbers], device=self.device)

    def wiring(self, module: Tensor) -> Wiring:
        return Wiring(*(select(table, module) for table in self._wiring))

    def ideal_energy(self, module: Tensor, entropy: Tensor | float) -> Tensor:
        """The lower bound on the energy, or an estimate of the energy if there is no bound."""
        return self.units * torch.exp(
            self.marginals.power * (self.volume[module] + entropy) / self.units
        )

    def energy(self, weights: Tensor, module: Tensor) -> Tensor:
        """With no smoothing."""
        return self.marginals.energy(inverse(identity_like(weights) + weights), module)

    def objective(
        self, module: Tensor, settings: Tensor, weight: Tensor, order: BarrierOrder
    ) -> Objective:
        return Objective(self, module, settings, weight, order)

    def measured(self, weights: Tensor, last: Tensor) -> Tensor:
        """The limits' figures (B, L) at the end of a stage. Every evaluation has kept them up."""
        return last

    def first_settings(self, starts: list[Tensor], module: Tensor, excess: Tensor) -> Tensor:
        wiring = self.wiring(module)
        return torch.stack([each.first_setting(starts, wiring, excess) for each in self.limits], 1)

    def input_seconds(self) -> float:
        each = tuning.TERM_SECONDS
        return self.units * self.marginals.terms * (each.fixed + each.growing * self.units)

    def seconds(self, order: BarrierOrder) -> float:
        """The rough cost of one evaluation of one trial."""
        n, rank = self.units, self.layout.rank
        parts = [(tuning.ENERGY_SECONDS, n * n, n)]
        if order >= BarrierOrder.GRADIENT:
            parts.append((tuning.BARRIER_SECONDS, n * n * len(self.limits), n))
        if order >= BarrierOrder.HESSIAN or not self.dense:
            parts.append((tuning.HESSIAN_SECONDS, rank * self.layout.size, n + rank))
        own = sum(count * (each.fixed + each.growing * size) for each, count, size in parts)
        return own + self.input_seconds()


def module_groups(problem: Problem) -> dict[int, ModuleGroup]:
    """The group of each module."""
    groups = [ModuleGroup(problem, numbers) for numbers in problem.mask.by_size()]
    return {number: group for group in groups for number in group.numbers}
