"""The energy of W, and a lower bound on it. Only this file applies the cost to a network.

If mean |m . s|^p >= (m' H m)^(p/2) for every m, Hadamard's inequality and AM-GM give, for n units,

    E >= n exp(p (ln det(H) / 2 + S) / n).

It holds for each independent module with its own part of H. docs/method.md proves the premise.
"""

from functools import cached_property

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.constraints.term import Boundary, LocalModel, Outputs, Wiring
from lpctorch.inputs import Inputs
from lpctorch.inputs.costs import Cost
from lpctorch.inputs.marginals import EXACT, Marginals, ProductMarginals
from lpctorch.model.objective import Objective
from lpctorch.numerics.linalg import inverse, logdet

SMOOTHING_PER_WEIGHT = 10  # the kink of |x| sharpens as the barrier does
MOST_SMOOTHING = 0.1


class Energy(Objective):
    """On the m modules whose units are the rows of `index` (m, n), or by default on all the units.

    An argument `module` (B,) says which of them each network belongs to. As a term, it is n ln E.
    """

    name = "energy"

    def __init__(
        self, inputs: Inputs, cost: str, index: Tensor | None = None, fan_in: float | None = None
    ) -> None:
        """`fan_in` is the mean number of weights onto a unit, if they are not all allowed."""
        if index is None:
            index = torch.arange(inputs.units, device=inputs.device)[None]
        self._take(Cost(cost).on(inputs.marginals(index)).for_fan_in(fan_in))

    @classmethod
    def squared(cls, covariance: Tensor) -> "Energy":
        """Under the squared cost, of any input with that covariance (n, n)."""
        energy = cls.__new__(cls)
        energy._take(ProductMarginals(covariance[None]))
        return energy

    def _take(self, marginals: Marginals) -> None:
        self.marginals = marginals
        self.units = marginals.covariance.shape[1]
        self.bounded = marginals.envelope is not None
        self.resolution = marginals.resolution

    def activity(self, weights: Tensor, module: Tensor) -> Tensor:
        """Each unit's mean cost (B, n), with no smoothing. It is differentiable."""
        return self.marginals.cost(inverse(identity_like(weights) + weights), module).energy

    def __call__(self, weights: Tensor, module: Tensor) -> Tensor:
        return self.activity(weights, module).sum(1)

    @cached_property
    def volume(self) -> Tensor:
        """ln det(H) / 2 for each module. Where no H is proved, an estimate stands in for it."""
        return logdet(self.marginals.ideal) / 2

    def ideal(self, module: Tensor, entropy: Tensor | float) -> Tensor:
        """The lower bound if the energy is `bounded`, and otherwise an estimate of the least."""
        exponent = self.marginals.power * (self.volume[module] + entropy) / self.units
        return self.units * exponent.exp()

    def smoothing(self, barrier: Tensor) -> Tensor:
        """(B, 1) for barriers that weigh `barrier` (B,)."""
        smoothing = SMOOTHING_PER_WEIGHT * barrier[:, None]
        return smoothing.clamp(self.marginals.finest_smoothing, MOST_SMOOTHING)

    def outputs(
        self, weights: Tensor, module: Tensor, smoothing: Tensor | float = EXACT
    ) -> Outputs:
        gain = inverse(identity_like(weights) + weights)
        cost = self.marginals.cost(gain, module, smoothing)
        share = self.units / cost.energy.sum(1, keepdim=True)
        curvature = share * cost.curvature
        stiffness = curvature[:, :, None] * cost.variance[:, None]
        # In the logarithm of an output's own gain.
        diagonal(stiffness).copy_(self.marginals.power**2 * share * cost.energy)
        return Outputs(gain, cost.energy, cost.gradient, cost.variance.sqrt(), curvature, stiffness)

    def score(self, value: Tensor) -> Tensor:
        return value.log()

    def temperature(self, value: float) -> float:
        return value / self.units

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        assert model.outputs is not None
        energy = model.outputs.activity.sum(1)
        model.value += self.units * energy.log()
        model.gradient += model.outputs.pull((self.units / energy)[:, None])
        return Boundary(energy)
