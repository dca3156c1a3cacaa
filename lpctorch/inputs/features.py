"""Features hidden in Gaussian noise: the input of the paper."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, as_count, as_number, as_tensor, generator
from lpctorch.diagnostics import screening
from lpctorch.errors import InputError
from lpctorch.inputs.base import Inputs
from lpctorch.inputs.gaussian import equicorrelated
from lpctorch.inputs.laws import LAWS, Law
from lpctorch.inputs.marginals import FeatureMarginals, Marginals
from lpctorch.labelled.frames import labelled, names_in


class Features(Inputs):
    """K non-Gaussian features hidden in Gaussian noise: s = sum of a_k phi_k, plus noise.

    The noise is standard normal in the directions orthogonal to the features.

    Args:
        directions: the features phi_k, (K, N) or (N,). Each is scaled to length 1. Any labels
            name the units.
        distribution: the law of the coefficients a_k, "three_point" or "laplace".
        p0: for the three-point law, the probability that a coefficient is 0.

    Example:
        >>> inputs = lpc.inputs.Features([3, 4, 0], distribution="laplace")
        >>> inputs.directions.tolist(), inputs.sample(5).shape
        ([[0.6, 0.8, 0.0]], torch.Size([5, 3]))
    """

    directions: Tensor

    def __init__(
        self, directions: Array, distribution: str = "three_point", p0: float = 0.7
    ) -> None:
        if distribution not in LAWS:
            raise InputError(f"distribution {distribution!r} is unknown. Use {' or '.join(LAWS)}.")
        self.distribution = distribution
        self.p0 = as_number(p0, "p0")
        self.law: Law = LAWS[distribution](p0)
        table = labelled(directions, "directions")
        vectors = as_tensor(table.values, "directions")
        is_column = bool(table.rows) and vectors.shape[1:] == (1,)
        self.names = names_in(table.rows if is_column else table.columns)
        self.directions = screening.unit_directions(vectors.T if is_column else vectors)
        features, self.units = self.directions.shape
        if features > self.law.most_features:
            raise InputError(
                f"{features} {distribution} features are past the limit of "
                f"{self.law.most_features}: their exact energy has 3^K terms. "
                "Use fewer features, the laplace distribution, or samples."
            )
        self.device = self.directions.device
        self._span = torch.linalg.qr(self.directions.T)[0]

    def sample(self, count: int, seed: int = 0) -> Tensor:
        random = generator(seed)
        count = as_count(count, "count")
        coefficients = self._tensor(self.law.draw(random, (count, len(self.directions))))
        noise = self._tensor(random.standard_normal((count, self.units)))
        return coefficients @ self.directions + noise - noise @ self._span @ self._span.T

    def marginals(self, index: Tensor) -> Marginals:
        axes, inside, turns = torch.linalg.svd(self._span[index], full_matrices=False)
        rest = (1 - inside.square()).clamp(min=0).sqrt()
        # That difference cancels when a module holds nearly all of a feature: measure what is left.
        for module in (inside[:, 0] > 0.9).nonzero()[:, 0]:
            outside = self._span.index_fill(0, index[module], 0)
            rest[module] = (outside @ turns[module].T).norm(dim=0)
        return FeatureMarginals(self.law, self.directions.T[index].mT, axes, rest)

    def _fields(self) -> dict[str, Any]:
        return {"directions": self.directions, "distribution": self.distribution, "p0": self.p0}


def random_directions(
    units: int, features: int = 1, angle: float = math.pi / 2, seed: int = 0
) -> Tensor:
    """Random unit vectors (features, units), every two of them `angle` radians apart."""
    units = as_count(units, "units", least=2)
    features = as_count(features, "features")
    if features > units:
        raise InputError(f"{features} features do not fit in {units} units. Use at most {units}.")
    if not 1e-4 < as_number(angle, "angle") <= 1.571:
        raise InputError(
            f"angle is {angle:g}. Pass radians, more than 0 and at most pi/2 = 1.5708; "
            "45 degrees is 0.7854."
        )
    basis = np.linalg.qr(generator(seed).standard_normal((features, units)).T)[0]
    overlaps = equicorrelated(features, math.cos(angle))
    return torch.linalg.cholesky(overlaps) @ torch.from_numpy(basis.T)
