"""From a path to the network that it holds."""

from pathlib import Path

from lpctorch.arrays import as_square
from lpctorch.results.result import load
from lpctorch.results.subject import Subject
from lpctorch.runs.posing import Sources


def open_network(path: str, sources: Sources) -> Subject:
    """A checkpoint brings its own inputs. A bare matrix has those that the options name."""
    named = sources.options.changed("features", "directions", "correlation", "data")
    if Path(path).is_dir() or Path(path).suffix.lower() in (".ckpt", ".pt", ".pth"):
        if named:
            sources.notices.append(f"{path} has its own inputs, so --{named[0]} is not used.")
        return Subject.of(load(path))
    table = sources.table(path)
    weights = as_square(table.values, f"the matrix in {path}")
    if weights.diagonal().any():
        sources.notices.append(
            f"{path} has a non-zero diagonal, which the model forbids. Is it I + W?"
        )
    inputs = sources.inputs(len(weights)) if named else None
    names = None if inputs is None else inputs.names
    if table.names and names and sorted(names) == sorted(set(table.names)):
        order = [table.names.index(name) for name in names]
        weights = weights[order][:, order]
    subject = Subject.of(weights, inputs)
    subject.mask.names = table.names
    return subject
