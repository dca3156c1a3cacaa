"""Running the solver to its end, with a progress bar."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

from lpctorch.arrays import Array
from lpctorch.model.problem import Problem, yielding
from lpctorch.results.result import Result
from lpctorch.results.verdicts import announce
from lpctorch.solver.wiring.search import Search, search_for

DRAWING_SHARE = 0.05  # of the time, at most: the energy of a start takes a pass over the data


def solve(
    problem: Problem,
    seed: int = 0,
    *,
    trials: int | None = None,
    start: str | Result | Array = "informed",
    polish: bool | None = None,
    progress: bool = False,
) -> Result:
    """Find the network of least energy by gradient annealing.

    Args:
        seed: the same seed gives the same W on the same machine and number of threads.
        trials: how many trials to run to the end, for each independent module. By default the
            solver decides, and stops trials that can no longer do materially better. With a
            budget, it is the number of wirings that are improved side by side.
        start: "informed" starts use the features, where they are known; "random" starts do not.
            Or weights, a layer or a result to continue from, which may belong to another entropy,
            limit or mask. If they are feasible, the answer is no worse.
        polish: whether a large sparse network, which is first solved under a certificate of its
            speed, then goes on under the exact barrier. That saves a little energy, but every
            step needs eigenvalues. By default it does if that takes only minutes.
        progress: show a progress bar.

    Raises SolveError if no trial finds a feasible network, and warns if the best is unconverged.

    Example:
        >>> feature = lpc.inputs.Features(lpc.inputs.random_directions(10))
        >>> result = lpc.solve(lpc.Problem(feature, entropy=-20), trials=2)
        >>> result.sensitivity > 0.99, result.response_time < 1.12
        (True, True)
    """

    def search(problem: Problem) -> Result:
        return run_to_end(search_for(problem, seed, trials, start, polish), progress)

    return announce(yielding(problem, search), polish)


def run_to_end(solver: Search, progress: bool) -> Result:
    """The search's result, without the warnings that `solve` gives about it."""
    with following(solver, progress) as bar:
        while not solver.finished:
            solver.step()
            show(bar, solver)
    return solver.result()


@contextmanager
def following(solver: Search, enabled: bool) -> Iterator[tqdm]:
    """A bar that moves while `solver` builds its starts. Call `show` after each step."""
    due = 0.0

    def watch() -> None:
        nonlocal due
        if (began := time.monotonic()) >= due:
            show(bar, solver)
            due = began + max(bar.mininterval, (time.monotonic() - began) / DRAWING_SHARE)

    with progress_bar(enabled, _words(solver) if enabled else "") as bar:
        solver.watch(watch if enabled else None)
        try:
            yield bar
        finally:
            solver.watch(None)


def progress_bar(enabled: bool, words: str = "") -> tqdm:
    layout = "{n}/{total} trials, {elapsed}{postfix}"
    return tqdm(
        total=1, disable=not enabled, leave=False, bar_format=layout, miniters=0, postfix=words
    )


def show(bar: tqdm, solver: Search) -> None:
    if not bar.disable:
        bar.total = solver.planned
        bar.set_postfix_str(_words(solver), refresh=False)
        bar.update(solver.completed - bar.n)


def _words(solver: Search) -> str:
    best = "" if solver.objective is None else f"best {solver.objective:.6g}"
    return ", ".join(filter(None, [solver.progress, best, f"{solver.evaluations} evaluations"]))
