"""How far a property of the optimum can move while the network stays nearly optimal."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

from lpctorch.arrays import as_count, as_number, as_tensor
from lpctorch.errors import ConvergenceWarning, InputError
from lpctorch.model.functions import OBJECTIVE, Function, Question, functions_of
from lpctorch.model.surroundings import surroundings
from lpctorch.results.result import Result, Status
from lpctorch.solver.running import run_to_end
from lpctorch.solver.search import Solver

NARROWEST = 1e-6  # below this, the slack is lost in the solver's resolution


class Extent(NamedTuple):
    """The values that a search reached. The true extent can only be wider.

    Attributes:
        low: the least value.
        high: the greatest value.
        lowest: a feasible, nearly optimal network that has the least.
        highest: one that has the greatest.
    """

    low: float
    high: float
    lowest: Result
    highest: Result


def extent(
    result: Result,
    f: Question,
    within: float = 0.001,
    *,
    starts: int = 8,
    seed: int = 0,
    progress: bool = False,
) -> Extent:
    """The least and greatest f(W, activity) of the networks that are nearly as good as `result`.

    A prediction of the theory narrows as `within` does, and an accident of the seed does not.

    Args:
        f: a function of (W, activity) that returns one number, in plain torch.
        within: the share by which the energy, or your objective, may pass that of `result`.
        starts: how many other optima the search also sets out from. More can find a wider extent.

    Example:
        >>> result = lpc.solve(lpc.Problem(lpc.inputs.Gaussian(np.eye(2)), entropy=-2), trials=1)
        >>> found = lpc.extent(result, lambda W, activity: W[0, 1].square(), 0.01, starts=0)
        >>> round(found.low, 1), round(found.high, 1)
        (4.8, 8.5)
    """
    if not isinstance(result, Result) or not callable(f):
        raise InputError("extent takes a Result, and then a function of (W, activity).")
    if not as_number(within, "within") >= NARROWEST or not result.objective:
        raise InputError(
            f"within is {within:g} of {result.objective:g}, which leaves no room to move. Pass a "
            f"share of at least {NARROWEST:g}, of an objective that is not 0."
        )
    problem = result.problem
    if problem.over_budget:
        raise InputError(
            f"extent cannot search over wirings with {problem.budget}. Solve again on "
            "mask=result.weights != 0 and ask of that, or see ensemble(problem).usage."
        )
    slack = within * abs(result.objective)
    others = []
    if as_count(starts, "starts", least=0):
        others = Solver(problem, seed, starts, "random").every_result()
    if others and (best := min(each.objective for each in others)) < result.objective - slack / 10:
        warnings.warn(
            f"another search reached {best:.7g}, below the {result.objective:.7g} of this result, "
            "from which the extent is measured. Solve again with more trials.",
            ConvergenceWarning,
            stacklevel=2,
        )
    others = [each for each in others if each.objective <= result.objective + slack]
    (function,) = functions_of(f, None)
    bound = as_tensor(result.objective + slack, "the bound")
    size = slack / math.sqrt(within)  # with which the penalty is neither too soft nor too stiff
    nearness = Function(f"{result.minimised} near the best", problem.objective_at, bound, size)
    limits = [each for each in problem.functions if each.name != OBJECTIVE]

    def end(sign: int) -> tuple[float, Result]:
        signed = Function(OBJECTIVE, lambda *network: sign * function(*network))
        solver = Solver(problem.asking([signed, *limits, nearness]), seed, None, result.weights)
        for each in others:
            solver.add_start(each.weights)
        found = run_to_end(solver, progress)
        if found.status is not Status.CONVERGED:
            warnings.warn(
                f"an end of the extent was still moving at {sign * found.objective:.6g}, so the "
                "true one is wider. Use more starts.",
                ConvergenceWarning,
                stacklevel=3,
            )
        witness = replace(
            found,
            problem=problem,
            values=problem.values_at(found.weights),
            surroundings=surroundings(problem, found.weights),
            known_prices={},
            method="extent",
        )
        return sign * found.objective, witness

    low, lowest = end(1)
    high, highest = end(-1)
    return Extent(low, high, lowest, highest)
