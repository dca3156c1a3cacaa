"""The function that trials descend: n ln E + w barrier, for a group of equally large modules."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.inputs.marginals import select
from lpctorch.linalg import eigenvalues, inverse, logdet
from lpctorch.model.problem import Problem
from lpctorch.solver.barriers import Barrier
from lpctorch.solver.metric import DenseMetric, Metric, Preconditioner, SparseMetric


class Care(IntEnum):
    """How much work an evaluation spends on the speed limit."""

    NONE = 0  # no barrier, and so no eigenvalues; the limit is checked at the end
    BARRIER = 1
    CURVATURE = 2  # the preconditioner also models the barrier's stiffest directions


class Stage(NamedTuple):
    """Where each trial is in its annealing; every field is (B,)."""

    threshold: Tensor
    weight: Tensor
    smoothing: Tensor


class Point(NamedTuple):
    value: Tensor  # (B,) infinite beyond the threshold
    energy: Tensor  # (B,) smoothed
    gradient: Tensor  # (B, n, n)
    volume_gradient: Tensor  # (B, n, n) of ln det(I + W)
    relative: Tensor  # (B, n, n) M with each output scaled to unit variance
    spread: Tensor  # (B, n) the outputs' standard deviations
    precondition: Preconditioner
    barrier: Barrier | None


class Landscape:
    def __init__(self, problem: Problem, numbers: Sequence[int]) -> None:
        modules = [problem.mask.modules[number] for number in numbers]
        self.numbers, self.device = list(numbers), problem.inputs.device
        self.index = problem.mask.index(numbers, self.device)
        self.units = n = self.index.shape[1]
        self.marginals = problem.inputs.marginals(self.index)
        self.allowed = self.tensor(np.stack([module.allowed for module in modules]))
        self.recurrent = self.tensor(np.stack([module.recurrent for module in modules]))
        self.scale = diagonal(self.marginals.covariance).sqrt()
        # For a module whose bound is unknown, the Gaussian one still tells the size of the energy.
        self.volume = logdet(self.marginals.ideal) / 2
        self.dense = bool(self.allowed.sum() == len(modules) * n * (n - 1))
        degree = int(self.allowed.sum(1).max())
        self._columns = None
        if not self.dense and n * n * degree <= 2**23:
            used, targets = self.allowed.mT.sort(dim=2, descending=True, stable=True)
            self._columns = targets[..., :degree], used[..., :degree]
        self.rank = max(2, min(4 * n, max(64, 2 * n), 2**19 // n**2))

    def tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float64, device=self.device)

    def cost(self, care: Care) -> float:
        """Rough seconds for one evaluation of one trial. It sizes batches and budgets, and is a
        formula, not a timing, so that a seed gives the same search on every machine."""
        n = self.units
        seconds = 1.5e-7 * n**2 + 5e-10 * n**3 + (5e-9 + 1.5e-10 * n) * n * self.marginals.terms
        if care >= Care.BARRIER:
            seconds += 4e-7 * n**2 + 2.5e-9 * n**3
        if care >= Care.CURVATURE or not self.dense:
            seconds += self.rank * n**2 * (3e-8 + 1.5e-10 * (n + self.rank))
        return seconds

    def ideal_energy(self, module: Tensor, entropy: Tensor) -> Tensor:
        return self.units * torch.exp((self.volume[module] + entropy) / self.units)

    def energy(self, weights: Tensor, module: Tensor) -> Tensor:
        """With no smoothing."""
        return self.marginals.energy(inverse(identity_like(weights) + weights), module)

    def r_min(self, weights: Tensor) -> Tensor:
        return eigenvalues(weights).real.amin(1)

    def evaluate(self, weights: Tensor, module: Tensor, stage: Stage, care: Care) -> Point:
        system = identity_like(weights) + weights
        gain = inverse(system)
        cost = self.marginals.cost(gain, module, stage.smoothing[:, None])
        energy = cost.energy.sum(1)
        share = (self.units / energy)[:, None]
        value = self.units * energy.log()
        gradient = gain.mT @ (-share[..., None] * cost.gradient) @ gain.mT
        stiffness = (share * cost.curvature)[:, :, None] * cost.variance[:, None]
        diagonal(stiffness).copy_(share * cost.energy)  # E is linear in an output's own gain
        allowed, recurrent = select(self.allowed, module), select(self.recurrent, module)
        spread, barrier, low_rank = cost.variance.sqrt(), None, None
        if care >= Care.BARRIER:
            # Weights on no cycle leave the eigenvalues alone, and would make W defective.
            barrier = Barrier(weights * recurrent, stage.threshold, select(self.scale, module))
            value = value + stage.weight * barrier.value
            gradient.addcmul_(barrier.gradient, stage.weight[:, None, None] * recurrent)
            if care >= Care.CURVATURE:
                directions, hessian = barrier.low_rank(self.rank, spread)
                if not self.dense:
                    directions.mul_(recurrent[:, None])
                low_rank = directions, hessian * stage.weight[:, None, None]
        metric: Metric
        if self._columns is None:
            metric = DenseMetric(system, stiffness, None if self.dense else allowed)
        else:
            metric = SparseMetric(gain, stiffness, *(table[module] for table in self._columns))
        return Point(
            value=value,
            energy=energy,
            gradient=gradient.mul_(allowed),
            volume_gradient=gain.mT * recurrent,
            relative=gain / spread[:, :, None],
            spread=spread,
            precondition=Preconditioner(metric, low_rank),
            barrier=barrier,
        )
