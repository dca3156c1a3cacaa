"""Whether a stored answer is still the answer for today's functions."""

from lpctorch.errors import InputError, SolveError
from lpctorch.model.functions import check_unchanged
from lpctorch.model.problem import Problem
from lpctorch.model.surroundings import same_surroundings
from lpctorch.results.result import Result
from lpctorch.solver.running import run_to_end
from lpctorch.solver.search import Solver

MATERIAL = 3e-4  # a gain in the score. On data, merely going on from an answer gains a third of it


def check_still_solved(problem: Problem, result: Result, remedy: str) -> None:
    """Raise InputError unless the functions have their stored values, and a minimum, at `result`.

    That takes a search from there, unless they also have their stored values all round it.
    """
    weights = result.weights.to(problem.inputs.device)
    check_unchanged(problem.values_at(weights), result.values, remedy)
    if same_surroundings(problem, weights, result.surroundings):
        return
    solver = Solver(problem, trials=1, start=weights)
    try:
        found = run_to_end(solver, False)
    except SolveError as error:
        raise InputError(f"a function has changed: {error} {remedy}") from error
    scale = solver.pool.groups[0].objective.temperature(found.objective) * problem.units
    if result.objective - found.objective > MATERIAL * scale:
        raise InputError(
            "a function has changed: the stored weights are no longer a minimum, since the "
            f"{found.minimised} falls from {result.objective:.7g} to {found.objective:.7g}. "
            f"{remedy}"
        )
