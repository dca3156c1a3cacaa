"""Correlated Gaussian input."""

from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import MOST_COUPLED, Array, as_count, as_number, generator
from lpctorch.diagnostics import screening
from lpctorch.errors import InputError
from lpctorch.inputs.base import Inputs
from lpctorch.inputs.marginals import GaussianMarginals, Marginals
from lpctorch.inputs.named import as_matrix
from lpctorch.labelled.frames import both_axes, labelled, names_in
from lpctorch.notices import gathering


class Gaussian(Inputs):
    """Zero-mean Gaussian input with a positive definite `covariance` (N, N).

    The columns of a labelled matrix name the units.

    Example:
        >>> lpc.inputs.Gaussian(lpc.inputs.equicorrelated(5, 0.4)).units
        5
    """

    def __init__(self, covariance: Array) -> None:
        table = labelled(covariance, "covariance")
        with gathering():  # the matching below tells all that again
            self.names = names_in(both_axes(table)[1])
        matrix = as_matrix(table, self, "covariance")[0]
        self.covariance = screening.positive_definite(matrix)
        self.units = len(self.covariance)
        self.device = self.covariance.device

    def sample(self, count: int, seed: int = 0) -> Tensor:
        white = generator(seed).standard_normal((as_count(count, "count"), self.units))
        return self._tensor(white) @ torch.linalg.cholesky(self.covariance).T

    def marginals(self, index: Tensor) -> Marginals:
        if index.equal(torch.arange(self.units, device=index.device)[None]):
            return GaussianMarginals(self.covariance[None])  # which spares a copy
        return GaussianMarginals(self.covariance[index[:, :, None], index[:, None, :]])

    def _fields(self) -> dict[str, Any]:
        return {"covariance": self.covariance}


def equicorrelated(units: int, correlation: float) -> Tensor:
    """The covariance (units, units) with unit variances and one correlation for every pair."""
    units = as_count(units, "units")
    correlation = as_number(correlation, "correlation")
    least = -1 / max(units - 1, 1)
    if not least < correlation < 1:
        raise InputError(
            f"correlation {correlation} gives a covariance that is not positive definite. "
            f"With {units} units, pass a value strictly between {least:.3g} and 1."
        )
    if units > MOST_COUPLED:
        raise InputError(screening.too_many(units, "correlated inputs"))
    return torch.full((units, units), correlation, dtype=torch.float64).fill_diagonal_(1)
