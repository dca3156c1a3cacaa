"""Opening a stored result, for the problem that it holds or for the caller's own."""

from pathlib import Path

from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result
from lpctorch.results.storage import read_checkpoint


def load(path: str | Path, problem: Problem | None = None) -> Result:
    """Open a result checkpoint, or the result of a run folder.

    A checkpoint stores no code, and by default no rows of data. To go on from one whose problem had
    either, pass that `problem` again. It is refused if its data, constraints or functions differ.
    """
    path = Path(path) / "result.ckpt" if Path(path).is_dir() else Path(path)
    stored = read_checkpoint(path, "result")
    try:
        result = Result.from_state(Problem.from_state(stored["problem"]), stored)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Repeat the run that wrote it.") from error
    if problem is None:
        return result
    from lpctorch.solver.reuse import check_still_solved  # a result alone needs no solver

    remedy = "Pass the problem as it was, or solve the new one with start=lpctorch.load(path)."
    if problem.may_yield and result.problem.transient_time is None:
        problem = problem.yielded(searched=False)
    if problem.fingerprint(code=False) != result.problem.fingerprint(code=False):
        raise InputError(f"{path} holds the result of another problem. {remedy}")
    result = Result.from_state(problem, stored)
    check_still_solved(result.problem, result, remedy)
    return result
