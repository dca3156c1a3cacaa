"""Running the solver to its end, with a progress bar."""

from tqdm.auto import tqdm

from lpctorch.arrays import Array
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result
from lpctorch.results.verdicts import announce
from lpctorch.solver.search import Solver


def solve(
    problem: Problem,
    seed: int = 0,
    *,
    trials: int | None = None,
    start: str | Result | Array = "informed",
    progress: bool = False,
) -> Result:
    """Find the network of least energy by gradient annealing.

    Args:
        seed: the same seed gives the same W on the same machine and number of threads.
        trials: how many trials to run to the end, for each independent module. By default the
            solver decides, and stops trials that can no longer do materially better.
        start: "informed" starts use the features, where they are known; "random" starts do not.
            Or weights, a layer or a result to continue from, which may belong to another entropy,
            limit or mask. If they are feasible, the answer is no worse.
        progress: show a progress bar.

    Raises SolveError if no trial finds a feasible network, and warns if the best is unconverged.
    """
    solver = Solver(problem, seed, trials, start)
    with progress_bar(progress) as bar:
        while not solver.finished:
            solver.step()
            show(bar, solver)
    return announce(solver.result())


def progress_bar(enabled: bool) -> tqdm:
    layout = "{n}/{total} trials, {elapsed}{postfix}"
    first = "building starts"  # which takes seconds for a wide table, and has no energy yet
    return tqdm(
        total=1, disable=not enabled, leave=False, bar_format=layout, miniters=0, postfix=first
    )


def show(bar: tqdm, solver: Solver) -> None:
    if not bar.disable:
        best = "" if solver.energy is None else f"best {solver.energy:.6g}"
        parts = solver.activity, best, f"{solver.evaluations} evaluations"
        bar.total = solver.planned
        bar.set_postfix_str(", ".join(filter(None, parts)), refresh=False)
        bar.update(solver.completed - bar.n)
