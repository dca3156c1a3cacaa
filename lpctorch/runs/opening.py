"""From a path to the network that it holds."""

from pathlib import Path

from torch import Tensor

from lpctorch.arrays import as_square
from lpctorch.errors import InputError, explained
from lpctorch.labelled.matching import Names
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, load
from lpctorch.results.subject import Subject
from lpctorch.runs.options import InputOptions
from lpctorch.runs.posing import Sources
from lpctorch.solver.search import STARTS


def open_network(path: str, sources: Sources, cost: str = "absolute") -> Subject:
    """A checkpoint brings its own inputs. A bare matrix has those that the options name."""
    named = sources.options.changed("features", "directions", "correlation", "data")
    if Path(path).is_dir() or Path(path).suffix.lower() in (".ckpt", ".pt", ".pth"):
        if named:
            sources.notices.append(f"{path} has its own inputs, so --{named[0]} is not used.")
        return Subject.of(load(path))
    table = sources.table(path)
    with explained(sources.notices):
        weights = as_square(table.values, f"the matrix in {path}")
    if weights.diagonal().any():
        sources.notices.append(
            f"{path} has a non-zero diagonal, which the model forbids. Is it I + W?"
        )
    with explained(sources.notices):
        inputs = sources.inputs(len(weights)) if named else None
        weights = _in_order(weights, table.names, None if inputs is None else inputs.names)
        subject = Subject.of(weights, inputs, cost)
    subject.mask.names = table.names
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
    subject = open_network(start, Sources(InputOptions()))
    if subject.result is not None:
        return subject.result
    return _in_order(subject.blocks[0], subject.mask.names, problem.names)


def _in_order(weights: Tensor, labels: Names, names: Names) -> Tensor:
    """A labelled matrix in the order of `names`, if those are its labels."""
    if labels and names and sorted(names) == sorted(labels) == sorted(set(labels)):
        order = [labels.index(name) for name in names]
        return weights[order][:, order]
    return weights
