"""From a path to the network that it holds."""

from pathlib import Path

from torch import Tensor

from lpctorch.errors import InputError, explained
from lpctorch.inputs.named import as_matrix
from lpctorch.labelled.frames import names_in
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, load
from lpctorch.results.subject import Subject
from lpctorch.runs.options import InputOptions
from lpctorch.runs.posing import Sources
from lpctorch.solver.search import STARTS


def is_fitted(path: str) -> bool:
    """Whether the path names a stored fit, and not a bare matrix."""
    return Path(path).is_dir() or Path(path).suffix.lower() in (".ckpt", ".pt", ".pth")


def open_network(path: str, sources: Sources, cost: str = "absolute") -> Subject:
    """A checkpoint brings its own inputs. A bare matrix has those that the options name."""
    named = sources.options.changed("features", "directions", "correlation", "data")
    if is_fitted(path):
        if named:
            sources.notices.append(f"{path} has its own inputs, so --{named[0]} is not used.")
        return Subject.of(load(path))
    with explained(sources.notices):
        table = sources.labelled(path)
        weights, names = as_matrix(table, None, f"the matrix in {path}")
        if weights.diagonal().any():
            sources.notices.append(
                f"{path} has a non-zero diagonal, which the model forbids. Is it I + W?"
            )
        inputs = sources.inputs(len(weights)) if named else None
        subject = Subject.of(table, inputs, cost)
    subject.mask.names = (inputs.names if inputs else None) or names_in(names)
    return subject


def open_start(start: str, problem: Problem) -> str | Result | Tensor:
    """What --start names, as `solve` takes it."""
    if start in STARTS:
        return start
    if not Path(start).exists():
        raise InputError(
            f"start {start!r} is neither a file nor a kind of start. Use {', '.join(STARTS)}, or "
            "the path of a run folder, checkpoint or weight matrix."
        )
    if is_fitted(start):
        return load(start)
    table = Sources(InputOptions()).labelled(start, problem.names)
    return as_matrix(table, problem.names, f"the matrix in {start}")[0]
