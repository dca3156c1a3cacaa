"""A free entropy: what is then minimised, and how deep the entropy may go."""

from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.constraints.ceiling import Ceiling
from lpctorch.constraints.entropy import entropy_of
from lpctorch.constraints.term import Boundary, LocalModel, Wiring
from lpctorch.model.energy import Energy
from lpctorch.model.objective import Objective
from lpctorch.numerics.linalg import inverse


def score_of(weights: Tensor, activity: Tensor, power: int) -> Tensor:
    """E exp(-p S / N): the energy that would be left if a uniform gain brought the entropy to 0."""
    return activity.sum(-1) * (-power * entropy_of(weights) / weights.shape[-1]).exp()


class Score(Objective):
    """As a term it is n ln E - p S."""

    name = "objective"

    def __init__(self, energy: Energy) -> None:
        self._energy = energy
        self._power = energy.marginals.power
        self.bounded = energy.bounded
        self.resolution = energy.resolution

    def __call__(self, weights: Tensor, module: Tensor) -> Tensor:
        return score_of(weights, self._energy.activity(weights, module), self._power)

    def score(self, value: Any) -> Any:
        return value.log()

    def temperature(self, value: float) -> float:
        return value / self._energy.units

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        assert model.outputs is not None
        energy = self._energy.add_term(model, weights, wiring, setting, barrier).measured
        shrinking = -self._power * entropy_of(weights)
        model.value += shrinking
        model.gradient.add_(model.outputs.gain.mT, alpha=self._power)
        return Boundary(energy * (shrinking / weights.shape[1]).exp())


class Depth(Ceiling):
    """-S / N is at most 1, since a score can keep falling as the weights grow."""

    name = "depth"

    def __init__(self) -> None:
        self.value = 1.0

    def __str__(self) -> str:
        return "an entropy of at least -N"

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return (-entropy_of(weights) / weights.shape[1]).nan_to_num(torch.inf)

    def differentiate(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        gain = inverse(identity_like(weights) + weights)
        return self.measure(weights, wiring), gain.mT / weights.shape[1]
