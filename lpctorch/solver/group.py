"""Equally large modules of a problem, whose trials can share one batch."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from lpctorch.arrays import diagonal
from lpctorch.constraints.term import Wiring
from lpctorch.inputs.marginals import SampleMarginals, select
from lpctorch.model.energy import Energy
from lpctorch.model.problem import Problem

# From this many units eigenvalues take most of the time. A module then does without them where it
# can, and finds them in float32 for as long as that suffices.
LARGE = 48


class ModuleGroup:
    """The modules `numbers` of a problem's mask. An argument `module` (B,) counts within them."""

    def __init__(self, problem: Problem, numbers: Sequence[int]) -> None:
        self.numbers = list(numbers)
        self._place = {number: place for place, number in enumerate(numbers)}
        self.device = problem.inputs.device
        self.limits = problem.limits
        wiring = Wiring.of(problem.mask, numbers, self.limits, self.device)
        self.units = n = wiring.units.shape[1]
        self.energy = Energy(problem.inputs, problem.cost, wiring.units)
        self.marginals = self.energy.marginals
        self.wirings = wiring._replace(scale=diagonal(self.marginals.covariance).sqrt())
        self.sampled = isinstance(self.marginals, SampleMarginals)
        self.signed = bool(wiring.signs.any())
        # Whether every weight off the diagonal is free to take any value.
        self.dense = not self.signed and bool(wiring.allowed.sum() == len(numbers) * n * (n - 1))
        # Whether trials can run under the certificate.
        self.certifiable = (
            n >= LARGE
            and float(wiring.allowed.mean()) < 1 / 2
            and all(limit.sparse for limit in self.limits)
        )

    def rewired(self, allowed: Tensor, signed: Tensor | None = None) -> "ModuleGroup":
        """The one module on B other masks (B, n, n). Only `signed` weights keep signs."""
        group = copy.copy(self)
        signs = self.wirings.signs * (allowed if signed is None else signed)
        group.wirings = self.wirings._replace(allowed=allowed, recurrent=allowed, signs=signs)
        group.dense = False
        return group

    def tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float64, device=self.device)

    def places(self, numbers: Sequence[int]) -> Tensor:
        """The `module` argument for these modules of the mask."""
        return torch.tensor([self._place[number] for number in numbers], device=self.device)

    def wiring(self, module: Tensor) -> Wiring:
        return Wiring(*(select(table, module) for table in self.wirings))


def module_groups(problem: Problem) -> dict[int, ModuleGroup]:
    """The group of each module."""
    groups = [ModuleGroup(problem, numbers) for numbers in problem.mask.by_size()]
    return {number: group for group in groups for number in group.numbers}
