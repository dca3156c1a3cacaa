"""What a measured circuit's score is compared with: simple codes, and optima like it."""

import warnings

from torch import Tensor

from lpctorch.errors import ConvergenceWarning, InputError, SolveError
from lpctorch.inputs import Inputs
from lpctorch.inputs.costs import Cost
from lpctorch.masks.wiring import Mask
from lpctorch.model.measures import measure_blocks
from lpctorch.model.problem import Problem
from lpctorch.results.codes import simple_scores
from lpctorch.solver.running import solve

TRIALS = 4  # for each optimum, one of which starts from the circuit
LEEWAY = 1e-3  # on the circuit's speed, since a start must lie strictly within the limits


def all_scores(weights: Tensor, inputs: Inputs, cost: str) -> dict[str, float | None]:
    """The optima have the entropy and speed of the stable W, and None where a search fails."""
    wiring = Mask.of(weights != 0)
    measures = measure_blocks(wiring, wiring.split(weights), None, Cost(cost))
    entropy = measures.entropy or 0.0
    r_min = measures.r_min - LEEWAY * (1 + measures.r_min)
    time = max(measures.transient_times) * (1 + LEEWAY)
    scores: dict[str, float | None] = {**simple_scores(inputs, cost)}
    for name, mask in (("optimum on its wiring", wiring), ("optimum on any wiring", None)):
        try:
            problem = Problem(inputs, entropy, r_min, mask, transient_time=time, cost=cost)
            best = solve(problem, start=weights, trials=TRIALS)
            scores[name] = best.energy * problem.cost.under_gain(-entropy, inputs.units)
            weights = best.weights
        except (InputError, SolveError) as error:
            warnings.warn(f"the {name} was not found: {error}", ConvergenceWarning, stacklevel=4)
            scores[name] = None
    return scores
