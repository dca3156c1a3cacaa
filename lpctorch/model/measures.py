"""The figures of a network, computed from its weights with no smoothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import Array, diagonal, identity_like
from lpctorch.constraints.transient import time_of
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.inputs.costs import Cost
from lpctorch.inputs.named import as_matrix
from lpctorch.labelled.objects import column_labels
from lpctorch.masks.wiring import Mask
from lpctorch.model.energy import Energy
from lpctorch.numerics.linalg import eigenvalues, gramians, inverse, logdet


@dataclass(frozen=True)
class Measures:
    """What a network achieves. A figure that cannot be known is None.

    Attributes:
        entropy: S = -ln det(I + W); None if the determinant is not positive.
        spectrum: (N,) the eigenvalues of W.
        connections: the number of non-zero weights.
        energy: E, the sum over units of the mean of |x|, or of x^2.
        uniform_gain_energy: the energy of x = exp(S/N) s, which has the same entropy and no wiring.
        responses: (K, N) the steady state mu = M phi for each feature phi.
        bound: no network of this entropy has less energy.
        cost: "absolute" or "squared", which says what the energies measure.
    """

    entropy: float | None
    spectrum: Tensor = field(repr=False)
    connections: int
    energy: float | None = None
    uniform_gain_energy: float | None = None
    responses: Tensor | None = field(default=None, repr=False)
    bound: float | None = None
    _stacks: Sequence[Tensor] = field(default=(), repr=False)  # the weights, as Mask.stack gives
    cost: Cost = Cost.ABSOLUTE

    @property
    def r_min(self) -> float:
        """The least real part of an eigenvalue of W."""
        return float(self.spectrum.real.min())

    @property
    def response_time(self) -> float:
        """1 / (1 + r_min); infinite for a network that never settles."""
        return 1 / (1 + self.r_min) if self.r_min > -1 else math.inf

    @cached_property
    def _transients(self) -> Tensor:
        """Each module's units, T and noise tolerance. They cost more than all the other figures."""
        return torch.cat([_transient_figures(weights) for weights in self._stacks], 1)

    @property
    def transient_time(self) -> float:
        """T of the whole network: the mean over its modules, weighted by their units."""
        units, times, _ = self._transients
        return float(units @ times / units.sum())

    @property
    def transient_times(self) -> tuple[float, ...]:
        """T of each independent module, the largest first."""
        return tuple(sorted(self._transients[1].tolist(), reverse=True))

    @property
    def noise_tolerance(self) -> float:
        """An estimate of the relative noise on every weight that leaves the network stable."""
        return float(self._transients[2].min())

    @property
    def sensitivities(self) -> tuple[float, ...]:
        """Q = max |mu_j| / |mu| for each feature."""
        return () if self.responses is None else tuple(selectivity(self.responses).tolist())

    @property
    def sensitivity(self) -> float | None:
        """The Q of the least clearly detected feature."""
        return min(self.sensitivities, default=None)

    @property
    def sensitive_units(self) -> tuple[int, ...]:
        """The unit that responds most to each feature, counting from 0."""
        return () if self.responses is None else tuple(self.responses.abs().argmax(1).tolist())

    @property
    def gap(self) -> float | None:
        """E / bound - 1: the energy is at most this far above the best possible."""
        return None if self.energy is None or self.bound is None else self.energy / self.bound - 1

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values."""
        return {
            "units": len(self.spectrum),
            "connections": self.connections,
            "cost": None if self.energy is None else self.cost.value,
            "energy": self.energy,
            "uniform_gain_energy": self.uniform_gain_energy,
            "entropy": self.entropy,
            "r_min": self.r_min,
            "response_time": _finite(self.response_time),
            "transient_time": _finite(self.transient_time),
            "noise_tolerance": _finite(self.noise_tolerance),
            "sensitivity": self.sensitivity,
            "sensitivities": list(self.sensitivities),
            "sensitive_units": list(self.sensitive_units),
            "bound": self.bound,
            "gap": self.gap,
        }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _transient_figures(weights: Tensor) -> Tensor:
    """Rows of n, T and the noise tolerance, for weights (m, n, n).

    Let each weight fluctuate as white noise, of strength sigma times its size. To first order the
    squared transient then grows by sigma^2 sum of P_ii W_ij^2 L_jj, from tr P. Fixed errors of the
    sigma that doubles it make up to half of all networks unstable; a third of that is safe.
    """
    observed, reached = gramians(identity_like(weights) + weights, both=True)
    exposure = torch.einsum("mii,mij,mjj->m", observed, weights.square(), reached)
    tolerance = (diagonal(observed).sum(1) / exposure).sqrt().nan_to_num(0, math.inf) / 3
    return torch.stack([torch.full_like(tolerance, weights.shape[1]), time_of(observed), tolerance])


def selectivity(responses: Tensor) -> Tensor:
    """Q along the last axis."""
    return responses.abs().amax(-1) / responses.norm(dim=-1)


def as_weights(weights: Array, inputs: Inputs) -> Tensor:
    """Weights (..., N, N) for these inputs, with their graph if they are a tensor."""
    if column_labels(weights) or hasattr(weights, "dims"):
        weights = as_matrix(weights, inputs, "weights")[0]
    weights = torch.as_tensor(weights, dtype=torch.float64, device=inputs.device)
    _check_units(weights, inputs)
    return weights


def activity(weights: Tensor, inputs: Inputs, cost: str = "absolute") -> Tensor:
    """Each unit's exact mean cost (..., N) under weights (..., N, N), differentiable in those.

    Example:
        >>> lpc.activity(torch.zeros(2, 2), lpc.inputs.Gaussian([[1, 0], [0, 4]]), "squared")
        tensor([1., 4.], dtype=torch.float64)
    """
    weights = as_weights(weights, inputs)
    batch = weights.reshape(-1, inputs.units, inputs.units)
    found = Energy(inputs, cost).activity(batch, batch.new_zeros(len(batch), dtype=torch.long))
    return found.reshape(weights.shape[:-1])


def energy(weights: Tensor, inputs: Inputs, cost: str = "absolute") -> Tensor:
    """The exact energy of weights (..., N, N), differentiable in the weights."""
    return activity(weights, inputs, cost).sum(-1)


def measure(weights: Array, inputs: Inputs | None = None, cost: str = "absolute") -> Measures:
    """The figures of any (N, N) weight matrix. Energy, Q and the bound need its inputs.

    Example:
        >>> found = lpc.measure([[0, 0.5], [0.5, 0]])  # two units that inhibit each other
        >>> round(found.entropy, 3), round(found.response_time, 3)
        (0.288, 2.0)
    """
    matrix = as_matrix(weights, inputs, "weights")[0]
    whole = Mask.of(torch.ones_like(matrix))
    cost = Cost(cost)
    if inputs is None:
        return measure_blocks(whole, [matrix], None, cost)
    _check_units(matrix, inputs)
    found = measure_blocks(whole, [matrix.to(inputs.device)], inputs, cost)
    exact = Energy(inputs, cost)
    if not exact.bounded or found.entropy is None:
        return found
    return replace(found, bound=float(exact.ideal(torch.tensor(0), found.entropy)))


def measure_blocks(
    mask: Mask, blocks: Sequence[Tensor], inputs: Inputs | None, cost: Cost
) -> Measures:
    """The figures of a network given as one block of weights for each module."""
    entropy = total = unwired = 0.0
    spectra = []
    directions = None if inputs is None else inputs.directions
    responses = None if directions is None else torch.empty_like(directions)
    stacks = mask.stack(blocks)
    for numbers, weights in zip(mask.by_size(), stacks, strict=True):
        system = identity_like(weights) + weights
        entropy -= float(logdet(system).sum())
        spectra.append(eigenvalues(weights).flatten())
        if inputs is not None:
            index = mask.index(numbers, inputs.device)
            module = torch.arange(len(numbers), device=inputs.device)
            exact = Energy(inputs, cost, index)
            gain = inverse(system)
            total += float(exact.marginals.energy(gain, module).sum())
            unwired += float(exact(0 * weights, module).sum())
            if directions is not None and responses is not None:
                responses[:, index] = torch.einsum("mij,kmj->kmi", gain, directions[:, index])
    if not math.isfinite(total):
        raise InputError(
            "I + W is singular, so the network has no steady state. Check the weights."
        )
    defined = math.isfinite(entropy)
    uniform = unwired * cost.under_gain(entropy, mask.units) if unwired and defined else None
    return Measures(
        entropy=entropy + 0.0 if defined else None,
        spectrum=torch.cat(spectra),
        connections=sum(int(block.count_nonzero()) for block in blocks),
        energy=None if inputs is None else total,
        uniform_gain_energy=uniform,
        responses=responses,
        _stacks=stacks,
        cost=cost,
    )


def _check_units(weights: Tensor, inputs: Inputs) -> None:
    if weights.shape[-2:] != (inputs.units, inputs.units):
        raise InputError(
            f"the weights have shape {tuple(weights.shape)} but the inputs have {inputs.units} "
            "units. Pass the inputs that the network was made for."
        )
