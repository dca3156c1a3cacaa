"""From a path to the network that it holds, and to new rows for that network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch import Tensor

from lpctorch.errors import InputError
from lpctorch.inputs.named import as_matrix
from lpctorch.inputs.rows import Rows
from lpctorch.labelled.channels import Choice
from lpctorch.labelled.frames import names_in
from lpctorch.model.information import Bits
from lpctorch.model.measures import measure_blocks
from lpctorch.model.problem import Problem
from lpctorch.notices import tell
from lpctorch.results.portable import PortableNetwork
from lpctorch.results.result import Result
from lpctorch.results.view import NetworkView
from lpctorch.runs.folder import read_config
from lpctorch.runs.loading import load
from lpctorch.runs.options import InputOptions
from lpctorch.runs.problems import Sources, as_items
from lpctorch.solver.search import STARTS
from lpctorch.tables.aligned import Wanted, open_rows
from lpctorch.tables.file import LAYOUT


def is_fitted(path: str) -> bool:
    """Whether the path names a stored fit, and not a bare matrix."""
    return Path(path).is_dir() or Path(path).suffix.lower() in (".ckpt", ".pt", ".pth", ".json")


def open_fitted(path: str) -> Result | PortableNetwork:
    """A checkpoint or a network.json. Of a folder, the checkpoint if it has one."""
    file = Path(path).expanduser()
    if (file / "network.json").is_file() and not (file / "result.ckpt").exists():
        file /= "network.json"
    if file.suffix.lower() == ".json" and not file.is_dir():
        return PortableNetwork.load(file)
    return load(file)


def open_data(path: str, network: PortableNetwork, values: Mapping[str, Any]) -> Rows:
    """The rows of --data for the network at `path`, read as its fit read them unless told how."""
    stored = Path(path).expanduser()
    fit = read_config(stored.parent if stored.name in ("result.ckpt", "network.json") else stored)
    layout = {name: values[name] for name in ("transpose", *LAYOUT)}
    if fit.get("data") == str(Path(values["data"]).expanduser().resolve()):
        layout = {name: fit.get(name) if own is None else own for name, own in layout.items()}
    turned = bool(layout.pop("transpose"))
    wanted = Wanted(network.mask.units, network.names, _choice(fit))
    return open_rows(values["data"], wanted, _choice(values), turned, **layout)


def _choice(options: Mapping[str, Any]) -> Choice:
    return as_items(options.get("columns")), as_items(options.get("exclude"))


def _fitted_subject(path: str, sources: Sources, recenter: bool, rescale: bool) -> NetworkView:
    """A stored fit on its own inputs, or on the rows of --data."""
    options = sources.options
    found = open_fitted(path)
    unused = ("features", "directions", "correlation", "center", "standardize", "noise", "holdout")
    for name in options.changed(*unused):
        tell(f"{path} has its own inputs, so --{name} is not used.")
    if isinstance(found, Result) and options.data is None:
        return NetworkView.of(found)
    network = found.portable if isinstance(found, Result) else found
    inputs = None
    references: dict[str, float | None] = {}
    if options.data is not None:
        fitted = found.problem.inputs if isinstance(found, Result) else None
        values = vars(options) | {"transpose": options.transpose or None}
        rows = open_data(path, network, values)
        inputs = network.held_out(fitted, rows, options.drop_outliers, recenter, rescale)
        tell(f"the figures of {path} are those on {options.data}.")
        if isinstance(found, Result) and (goal := found.problem.infomax):
            references["bits"] = float(Bits(inputs, goal).of(found.weights))
    measures = measure_blocks(network.mask, network.blocks, inputs, network.cost)
    mask = network.mask.named(network.names)
    return NetworkView(mask, network.blocks, measures, inputs, None, network.scale, references)


def open_network(
    path: str,
    sources: Sources,
    cost: str = "absolute",
    recenter: bool = False,
    rescale: bool = False,
) -> NetworkView:
    """A stored fit brings its own inputs. A bare matrix has those that the options name."""
    if is_fitted(path):
        return _fitted_subject(path, sources, recenter, rescale)
    named = sources.options.changed("features", "directions", "correlation", "data")
    table = sources.labelled(path)
    what = f"the matrix in {path}"
    weights, names = as_matrix(table, None, what)
    if weights.diagonal().any():
        tell(f"{path} has a non-zero diagonal, which the model forbids. Is it I + W?")
    inputs = sources.inputs(len(weights)) if named else None
    subject = NetworkView.of(as_matrix(table, inputs, what)[0], inputs, cost)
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
    found = open_fitted(start) if is_fitted(start) else None
    if isinstance(found, Result):
        return found
    table = found or Sources(InputOptions()).labelled(start, problem.names)
    return as_matrix(table, problem, f"the matrix in {start}")[0]
