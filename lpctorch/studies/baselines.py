"""What a measured circuit's score is compared with: simple codes, and optima like it."""

import warnings

from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.errors import ConvergenceWarning, InputError, SolveError
from lpctorch.inputs import Inputs
from lpctorch.inputs.costs import Cost
from lpctorch.masks.wiring import Mask
from lpctorch.model.measures import measure_blocks
from lpctorch.model.problem import Problem
from lpctorch.numerics.linalg import inverse, log_volume
from lpctorch.results.baselines import simple_scores
from lpctorch.solver.running import solve

TRIALS = 4  # for each optimum, one of which starts from the circuit
LEEWAY = 1e-3  # on the circuit's speed, since a start must lie strictly within the limits
NO_PATH = 1e-12  # a weight this small, relatively, is rounding
OWN = "optimum on its wiring"
FREE = "optimum on any wiring"


def all_scores(weights: Tensor, inputs: Inputs, cost: str) -> dict[str, float | None]:
    """The optima have the entropy and speed of the stable W, and None where a search fails.

    They have no interneurons. Their own wiring joins the units that W joins through those.
    """
    scores: dict[str, float | None] = {**simple_scores(inputs, cost), OWN: None, FREE: None}
    if not weights.any():
        return scores
    whole = Mask.of(weights != 0)
    measures = measure_blocks(whole, whole.split(weights), None, Cost(cost))
    r_min = measures.r_min - LEEWAY * (1 + measures.r_min)
    time = max(measures.transient_times) * (1 + LEEWAY)
    units = inputs.units
    system = identity_like(weights) + weights
    if len(system) > units:
        system = inverse(inverse(system)[:units, :units])
        system = system.hardshrink(NO_PATH * float(system.abs().max()))
    entropy = -float(log_volume(system))
    weights = system.fill_diagonal_(0)
    for name, mask in ((OWN, weights != 0), (FREE, None)):
        try:
            problem = Problem(inputs, entropy, r_min, mask, transient_time=time, cost=cost)
            best = solve(problem, start=weights, trials=TRIALS)
            scores[name] = best.energy * problem.cost.under_gain(-entropy, units)
            weights = best.weights
        except (InputError, SolveError) as error:
            warnings.warn(f"the {name} was not found: {error}", ConvergenceWarning, stacklevel=4)
    return scores
