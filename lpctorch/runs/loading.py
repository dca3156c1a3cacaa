"""Opening a stored result, for the problem that it holds or for the caller's own."""

from pathlib import Path

from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.results.migrations import intact
from lpctorch.results.result import Result
from lpctorch.results.storage import read_checkpoint


def load(path: str | Path, problem: Problem | None = None) -> Result:
    """Open a result checkpoint, or the result of a run folder.

    A checkpoint stores no code, and by default no rows of data. To go on from one whose problem had
    either, pass that `problem` again. It is refused if its data, constraints or functions differ.
    """
    path = Path(path) / "result.ckpt" if Path(path).is_dir() else Path(path)
    stored = read_checkpoint(path, "result")
    with intact(path):
        result = Result.from_state(Problem.from_state(stored["problem"]), stored)
    if problem is None:
        return result
    from lpctorch.solver.reuse import check_still_solved  # a result alone needs no solver

    remedy = "Pass the problem as it was, or solve the new one with start=lpctorch.load(path)."
    refusal = f"{path} holds the result of another problem. {remedy}"
    result = Result.from_state(as_stored(problem, result.problem, refusal), stored)
    check_still_solved(result.problem, result, remedy)
    return result


def as_stored(problem: Problem, stored: Problem, refusal: str) -> Problem:
    """The caller's problem, less a default limit that the stored one lacks. No more may differ."""
    if problem.may_yield and stored.transient_time is None:
        problem = problem.yielded(searched=False)
    if problem.fingerprint(code=False) != stored.fingerprint(code=False):
        raise InputError(refusal)
    return problem
