"""What the outputs tell of the input, when both are noisy.

The output is y = M (s + input noise) + output noise. With A = I + W, the input noise's
covariance V, and the output noise's variance b, a Gaussian input of covariance C gives

    2 ln(2) bits = ln det(C + V + b A A') - ln det(V + b A A').

b is a share of the outputs' mean square, tr(M (C + V) M') / N, so a uniform gain is free.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from lpctorch.arrays import Array, as_number, as_tensor, diagonal, identity_like
from lpctorch.constraints.term import Boundary, LocalModel, Wiring
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.labelled.frames import per_unit
from lpctorch.model.energy import Energy
from lpctorch.model.measures import as_weights
from lpctorch.model.objective import Objective
from lpctorch.notices import option
from lpctorch.numerics.linalg import inner, inverse, logdet, positive_inverse

DROWNING = 100
NATS = 2 * math.log(2)  # twice those of a bit


@dataclass(frozen=True, eq=False)
class Infomax:
    """An `objective` that maximises `information`. The result's objective is minus the bits.

    Attributes:
        input_noise: its standard deviation, in the units in which the network receives the input:
            one, or one for each unit.
        output_noise: its standard deviation, as a share of the outputs' root mean square.

    Example:
        >>> pair = lpc.inputs.Gaussian([[1, 0.8], [0.8, 1]])
        >>> goal = lpc.Infomax(input_noise=0.1, output_noise=0.3)
        >>> result = lpc.solve(lpc.Problem(pair, None, r_min=-0.9, objective=goal), trials=1)
        >>> round(-result.objective, 2)
        3.27
    """

    input_noise: Array = 0.1
    output_noise: float = 0.3

    def __post_init__(self) -> None:
        if not as_number(self.output_noise, "output_noise") > 0:
            raise InputError(
                f"output_noise is {self.output_noise:g}. Without it every network carries the "
                "same information, so pass a share above 0, such as 0.3."
            )

    def placed(self, names: Any, units: int) -> "Infomax":
        """With an input noise (N,), in the order of the units.

        :meta private:
        """
        noise = self.input_noise
        if isinstance(noise, dict) or np.ndim(noise):
            noise = per_unit(noise, names, units, "input_noise", spare=True)[0]
        noise = as_tensor(noise, "input_noise").cpu()
        if noise.shape not in ((), (units,)) or (noise < 0).any():
            raise InputError(
                f"input_noise must be a standard deviation of 0 or more, or {units} of them, one "
                "for each unit."
            )
        return Infomax(noise.expand(units).clone(), float(self.output_noise))

    def suited(self, inputs: Inputs) -> "Infomax":
        """Refuse a placed input noise that leaves next to nothing to maximise, as for volts.

        :meta private:
        """
        if (
            (sizes := inputs.covariance.diagonal().sqrt().cpu()) * DROWNING < self.input_noise
        ).all():
            raise InputError(
                f"the input noise is over {DROWNING} times the input, whose usual size is "
                f"{float(sizes.median()):.3g}. Give {option('input_noise')} in the input's own "
                f"units, or use {option('standardize', True)}."
            )
        return self


def information(
    weights: Tensor, inputs: Inputs, input_noise: Array = 0.1, output_noise: float = 0.3
) -> Tensor:
    """The bits that the outputs of weights (..., N, N) carry, differentiable in the weights.

    The formula takes the input to be Gaussian, with the covariance that it has. Any other input of
    that covariance gets fewer bits through. The noises are those of `Infomax`.

    Example:
        >>> white = lpc.inputs.Gaussian(np.eye(2))
        >>> round(float(lpc.information(torch.zeros(2, 2), white, 0, output_noise=1)), 6)
        1.0
    """
    goal = Infomax(input_noise, output_noise).placed(inputs.names, inputs.units)
    return Bits(inputs, goal).of(as_weights(weights, inputs))


class Bits(Objective):
    """Minus the bits. As a term it is twice that in nats, which curves as the squared cost does."""

    name = "objective"
    resolution = 1e-6

    def __init__(self, inputs: Inputs, goal: Infomax, steers: bool = False) -> None:
        """If it `steers`, nothing needs the activity, and the outputs are those of `power`."""
        unit = inputs.covariance.diagonal().mean()  # which keeps teslas within float32's range
        self._noise = goal.input_noise.to(inputs.device).square() / unit
        self._total = inputs.covariance / unit + self._noise.diag()
        # Deep in noise there is little to gain, so the term is measured against the signal's share.
        self._weight = 1 / float((1 - self._noise / self._total.diagonal()).mean())
        self._share = goal.output_noise**2
        self._steers = steers

    @cached_property
    def power(self) -> Energy:
        """The outputs' mean squares, with the input noise."""
        return Energy.squared(self._total)

    def of(self, weights: Tensor) -> Tensor:
        system = identity_like(weights) + weights
        gain = inverse(system)
        added = self._added(system, (gain @ self._total * gain).sum(-1))
        return (logdet(added + self._total) - logdet(added + self._noise.diag())) / NATS

    def most(self) -> float:
        """The bits of the best of all filters, whatever its wiring or speed (van Hateren, 1992).

        Each mode of the whitened input gets the power at which all gain equally from more.
        """
        root = torch.linalg.cholesky(self._total)
        noise = torch.linalg.solve_triangular(root, self._noise.sqrt().diag(), upper=False)
        shares = torch.linalg.eigvalsh(noise @ noise.T).clamp(0, 1).cpu().numpy()

        def powers(log_level: float) -> np.ndarray:  # in units of the output noise
            spare = math.exp(log_level) * (1 - shares) - 1
            root = np.sqrt(np.square(1 + shares) + 4 * shares * spare.clip(0))
            return 2 * spare.clip(0) / (1 + shares + root)

        best = powers(brentq(lambda level: powers(level).mean() * self._share - 1, 0, 200))
        return float((np.log1p(best) - np.log1p(shares * best)).sum() / NATS)

    def _added(self, system: Tensor, variances: Tensor) -> Tensor:
        """The output noise, as the input noise b A A' that would do the same."""
        return system @ system.mT * (self._share * variances.mean(-1))[..., None, None]

    def __call__(self, weights: Tensor, module: Tensor) -> Tensor:
        return -self.of(weights)

    def score(self, value: Any) -> Any:
        return value * self._weight * NATS / len(self._noise)

    def temperature(self, value: float) -> float:
        return 1 / (self._weight * NATS)

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        outputs = model.outputs
        if outputs is None or not self._steers:
            outputs = self.power.outputs(weights, torch.zeros_like(barrier).long())
        system = identity_like(weights) + weights
        added = self._added(system, outputs.activity)
        rough = torch.float32 if model.rough else torch.float64  # for the gradient alone
        passed, with_signal = positive_inverse(added + self._total, rough)
        noisy = added.clone()
        diagonal(noisy).add_(self._noise)
        slope, without = positive_inverse(noisy, rough)
        slope.sub_(passed).mul_(self._weight)  # of the term, in `added`
        power = outputs.activity.sum(1)[:, None, None]
        gain = outputs.gain.mT.to(rough)
        model.value += self._weight * (without - with_signal)
        model.gradient.addcmul_(
            slope @ system.to(rough), power, value=2 * self._share / weights.shape[1]
        )
        model.gradient -= (
            gain @ outputs.slope.to(rough) @ gain * inner(slope, added)[:, None, None] / power
        )
        return Boundary((without - with_signal) / NATS)
