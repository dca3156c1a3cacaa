"""What a network's energy should be compared with: simpler codes of the same entropy."""

from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, identity_like
from lpctorch.errors import InputError, warn
from lpctorch.inputs import Inputs, Samples
from lpctorch.inputs.costs import Cost
from lpctorch.model.energy import Energy
from lpctorch.model.ica import ica_filters
from lpctorch.numerics.linalg import log_volume
from lpctorch.results.result import Result

ICA_ROWS_PER_UNIT = 500  # keeps ICA cheap beside the fit, and costs it about 0.1% of the energy
MOST_ICA_UNITS = 64  # its time grows as the cube of the columns


def baselines(result: Result, held_out: Array | None = None) -> dict[str, list[float]]:
    """By name, the energies of simpler codes at a fit's entropy: on its rows, then on `held_out`.

    They are "no weights", "symmetric whitening" and "ICA", which needs the `ica` extra, the
    absolute cost and at most 64 columns. Each is fitted to the result's own rows only. By default,
    `held_out` is the rows that `Result.with_held_out` was given, if the result came from that call.

    Example:
        >>> x = np.random.default_rng(0).normal(size=(900, 2)) @ [[1, 1], [0, 1]]
        >>> result = lpc.solve(lpc.Problem(lpc.inputs.Samples(x[:600]), entropy=-2), trials=1)
        >>> np.round(lpc.baselines(result, x[600:])["symmetric whitening"], 2)
        array([0.57, 0.61])
    """
    inputs = result.problem.inputs
    cost = result.problem.cost
    if not isinstance(inputs, Samples):
        raise InputError("these baselines are for a fit to data. For other inputs, use lpc.assess.")
    filters = simple_filters(inputs)
    wants_ica = cost is Cost.ABSOLUTE and find_spec("picard") is not None
    if wants_ica and inputs.units > MOST_ICA_UNITS:
        warn(
            f"the ICA baseline is left out, since it is slow above {MOST_ICA_UNITS} columns. To "
            "have it, run lpctorch analyze --ica (in Python, lpctorch.ica_energy)."
        )
    elif wants_ica:
        rows = inputs.take(inputs.scattered(ICA_ROWS_PER_UNIT * inputs.units))
        if inputs.noise.any() or torch.linalg.matrix_rank(rows / inputs.sizes) == inputs.units:
            filters["ICA"] = ica_filters(inputs.like(inputs.decode(rows)))
    if held_out is None:
        held_out = result._held_out
    elif not isinstance(held_out, Samples):
        held_out = result.portable.held_out(inputs, held_out, inputs.drops_outliers)
    gains = torch.stack([at_entropy(each, result.entropy) for each in filters.values()])
    energies = [part.energies(gains, cost) for part in (inputs, held_out) if part is not None]
    return dict(zip(filters, np.transpose(energies).tolist(), strict=True))


def simple_filters(inputs: Inputs) -> dict[str, Tensor]:
    """The filters (N, N) that need no search, up to a factor."""
    if isinstance(inputs, Samples):  # which may not fit in memory
        covariance = inputs.mean_of(lambda part: part.covariance[0])
    else:
        covariance = Energy(inputs, Cost.SQUARED).marginals.covariance[0]
    # The root's singular values keep their digits where the columns are in very different units.
    axes, sizes, _ = torch.linalg.svd(torch.linalg.cholesky(covariance))
    return {"no weights": identity_like(covariance), "symmetric whitening": axes / sizes @ axes.T}


def at_entropy(filters: Tensor, entropy: float = 0.0) -> Tensor:
    return filters * ((entropy - log_volume(filters)) / len(filters)).exp()


def simple_scores(inputs: Inputs, cost: str) -> dict[str, float]:
    """Their energies at zero entropy."""
    filters = simple_filters(inputs)
    gains = torch.stack([at_entropy(each) for each in filters.values()])
    found = Energy(inputs, cost).marginals.energy(gains, gains.new_zeros(len(gains)).long())
    return dict(zip(filters, found.tolist(), strict=True))
