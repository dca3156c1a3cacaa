"""What a network's energy should be compared with: other codes of the same entropy."""

import math
import warnings

import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.errors import ConvergenceWarning, InputError, SolveError
from lpctorch.inputs import Inputs, Samples
from lpctorch.inputs.costs import Cost
from lpctorch.masks.wiring import Mask
from lpctorch.model.energy import Energy
from lpctorch.model.measures import measure_blocks
from lpctorch.model.problem import Problem
from lpctorch.numerics.linalg import log_volume
from lpctorch.solver.running import solve

TRIALS = 4  # for each optimum, one of which starts from the circuit
LEEWAY = 1e-3  # on the circuit's speed, since a start must lie strictly within the limits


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


def all_scores(weights: Tensor, inputs: Inputs, cost: str) -> dict[str, float | None]:
    """Those, and the optima's at the entropy and speed of a stable W; None where a search fails."""
    wiring = Mask.of(weights != 0)
    own = measure_blocks(wiring, wiring.split(weights), None, Cost(cost))
    entropy = own.entropy or 0.0
    r_min = own.r_min - LEEWAY * (1 + own.r_min)
    time = max(own.transient_times) * (1 + LEEWAY)
    scores: dict[str, float | None] = {**simple_scores(inputs, cost)}
    for name, mask in (("optimum on its wiring", wiring), ("optimum on any wiring", None)):
        try:
            problem = Problem(inputs, entropy, r_min, mask, transient_time=time, cost=cost)
            best = solve(problem, start=weights, trials=TRIALS)
            scores[name] = best.energy * math.exp(-problem.cost.power * entropy / inputs.units)
            weights = best.weights
        except (InputError, SolveError) as error:
            warnings.warn(f"the {name} was not found: {error}", ConvergenceWarning, stacklevel=4)
            scores[name] = None
    return scores
