"""The signals s that a network receives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.errors import InputError
from lpctorch.model import screening
from lpctorch.model.arrays import (
    Array,
    as_count,
    as_number,
    as_square,
    as_tensor,
    digest,
    generator,
)
from lpctorch.model.laws import LAWS, Law
from lpctorch.model.marginals import (
    FeatureMarginals,
    GaussianMarginals,
    Marginals,
    SampleMarginals,
)

__all__ = ["Features", "Gaussian", "Samples", "equicorrelated", "random_directions"]


class Inputs(ABC):
    """A distribution of input vectors s, one entry for each unit."""

    units: int
    device: torch.device
    directions: Tensor | None = None  # (K, N) hidden features, where they are known
    names: tuple[str, ...] | None = None

    @abstractmethod
    def sample(self, count: int, seed: int = 0) -> Tensor:
        """Draw `count` inputs, as a (count, N) tensor."""

    @abstractmethod
    def marginals(self, index: Tensor) -> Marginals:
        """The input of the modules whose units are the rows of `index` (m, n)."""

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """What `_restore` needs, as tensors and primitives."""

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "Inputs":
        return cls(**fields)

    def state(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **self._fields()}

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Inputs":
        fields = dict(state)
        kinds = {kind.__name__: kind for kind in Inputs.__subclasses__()}
        return kinds[fields.pop("kind")]._restore(fields)

    def fingerprint(self) -> str:
        """A digest of the inputs. It ignores last bits, which differ between machines."""
        return digest(*(v.float() if isinstance(v, Tensor) else v for v in self.state().values()))

    def encode(self, x: Tensor) -> Tensor:
        """Rows in the user's units, as the network receives them."""
        return x

    def decode(self, s: Tensor) -> Tensor:
        """The inverse of `encode`."""
        return s

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)


class Features(Inputs):
    """K non-Gaussian features hidden in Gaussian noise: s = sum of a_k phi_k, plus noise.

    The noise is standard normal in the directions orthogonal to the features.

    Args:
        directions: the features phi_k, (K, N) or (N,). Each is scaled to length 1.
        distribution: the law of the coefficients a_k, "three_point" or "laplace".
        p0: for the three-point law, the probability that a coefficient is 0.
    """

    directions: Tensor

    def __init__(
        self, directions: Array, distribution: str = "three_point", p0: float = 0.7
    ) -> None:
        if distribution not in LAWS:
            raise InputError(f"distribution {distribution!r} is unknown. Use {' or '.join(LAWS)}.")
        self.distribution, self.p0 = distribution, as_number(p0, "p0")
        self.law: Law = LAWS[distribution](p0)
        self.directions = screening.unit_directions(as_tensor(directions, "directions"))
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
        random, count = generator(seed), as_count(count, "count")
        coefficients = self._tensor(self.law.draw(random, (count, len(self.directions))))
        noise = self._tensor(random.standard_normal((count, self.units)))
        return coefficients @ self.directions + noise - noise @ self._span @ self._span.T

    def marginals(self, index: Tensor) -> Marginals:
        axes, inside, turns = torch.linalg.svd(self._span[index], full_matrices=False)
        rest = (1 - inside.square()).clamp(min=0).sqrt()
        # That difference cancels when a module holds nearly all of a feature: measure what is left.
        for module in (inside[:, 0] > 0.9).nonzero()[:, 0]:
            rest[module] = (self._span.index_fill(0, index[module], 0) @ turns[module].T).norm(
                dim=0
            )
        return FeatureMarginals(self.law, self.directions.T[index].mT, axes, rest)

    def _fields(self) -> dict[str, Any]:
        return {"directions": self.directions, "distribution": self.distribution, "p0": self.p0}


class Gaussian(Inputs):
    """Zero-mean Gaussian input with a positive definite `covariance` (N, N)."""

    def __init__(self, covariance: Array) -> None:
        self.covariance = screening.positive_definite(as_square(covariance, "covariance"))
        self.units, self.device = len(self.covariance), self.covariance.device

    def sample(self, count: int, seed: int = 0) -> Tensor:
        white = generator(seed).standard_normal((as_count(count, "count"), self.units))
        return self._tensor(white) @ torch.linalg.cholesky(self.covariance).T

    def marginals(self, index: Tensor) -> Marginals:
        return GaussianMarginals(self.covariance[index[:, :, None], index[:, None, :]])

    def _fields(self) -> dict[str, Any]:
        return {"covariance": self.covariance}


class Samples(Inputs):
    """Recorded inputs. The network receives `samples` = (x - mean) / scale.

    Args:
        x: (samples, N). It is copied, never modified.
        center: subtract each column's mean.
        standardize: divide each column by its standard deviation.
        noise: a floor of independent normal sensor noise, as a fraction of each column's standard
            deviation. It makes constant and linearly dependent columns usable.
        names: one name for each column, for messages and reports.
        precision: the relative rounding of the stored numbers, below which columns count as
            dependent. Numbers that have been through float32 are recognised without it.
    """

    def __init__(
        self,
        x: Array,
        center: bool = True,
        *,
        standardize: bool = False,
        noise: float = 0.0,
        names: Sequence[str] | None = None,
        precision: float = 0.0,
    ) -> None:
        samples, noise = as_tensor(x, "the data"), as_number(noise, "noise")
        if noise < 0:
            raise InputError(f"noise is {noise}. Pass 0 or more, such as 0.01.")
        spread = screening.column_spreads(samples, names, noise, precision)
        self.source = digest(samples, bool(center), bool(standardize), noise)
        self.names = None if names is None else tuple(map(str, names))
        self.mean = samples.mean(0) if center else torch.zeros_like(spread)
        self.scale = spread if standardize else torch.ones_like(spread)
        self.samples = samples.sub_(self.mean).div_(self.scale)
        self.noise = noise * spread / self.scale  # (N,) in the units of `samples`
        self.units, self.device = len(spread), spread.device

    def sample(self, count: int, seed: int = 0) -> Tensor:
        random, count = generator(seed), as_count(count, "count")
        rows = self.samples[self._tensor(random.integers(len(self.samples), size=count))]
        return rows + self.noise * self._tensor(random.standard_normal(tuple(rows.shape)))

    def marginals(self, index: Tensor) -> Marginals:
        if index.shape[1] == self.units:  # spares a copy of the data
            return SampleMarginals(self.samples[None], self.noise[None])
        return SampleMarginals(self.samples[:, index].transpose(0, 1), self.noise[index])

    def encode(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.scale

    def decode(self, s: Tensor) -> Tensor:
        return s * self.scale + self.mean

    def fingerprint(self) -> str:
        return self.source

    def like(self, rows: Tensor) -> "Samples":
        """Other rows, with the centring, scaling and noise floor of these."""
        return self._restore(
            self._fields() | {"samples": self.encode(rows), "source": digest(self.source, rows)}
        )

    def _fields(self) -> dict[str, Any]:
        return {
            key: getattr(self, key)
            for key in ("samples", "mean", "scale", "noise", "names", "source")
        }

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "Samples":
        # The stored rows are already centred, and a second centring would move their last bits.
        inputs = cls.__new__(cls)
        for key in ("samples", "mean", "scale", "noise"):
            setattr(inputs, key, as_tensor(fields[key], key))
        inputs.names, inputs.source = fields["names"], fields["source"]
        inputs.units, inputs.device = inputs.samples.shape[1], inputs.samples.device
        return inputs


def random_directions(
    units: int, features: int = 1, angle: float = math.pi / 2, seed: int = 0
) -> Tensor:
    """Random unit vectors (features, units), every two of them `angle` radians apart."""
    units, features = as_count(units, "units", least=2), as_count(features, "features")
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


def equicorrelated(units: int, correlation: float) -> Tensor:
    """The covariance (units, units) with unit variances and one correlation for every pair."""
    units, correlation = as_count(units, "units"), as_number(correlation, "correlation")
    least = -1 / max(units - 1, 1)
    if not least < correlation < 1:
        raise InputError(
            f"correlation {correlation} gives a covariance that is not positive definite. "
            f"With {units} units, pass a value strictly between {least:.3g} and 1."
        )
    if units > screening.MOST_COUPLED:
        raise InputError(screening.too_many(units, "correlated inputs"))
    return torch.full((units, units), correlation, dtype=torch.float64).fill_diagonal_(1)
