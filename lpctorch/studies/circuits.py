"""A measured circuit, its signs and its classes, matched to the inputs."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from lpctorch.arrays import Array, as_tensor
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.inputs.named import as_matrix
from lpctorch.labelled.frames import labelled, per_unit
from lpctorch.labelled.matching import Names, folded, match
from lpctorch.labelled.objects import Labelled, spelled
from lpctorch.labelled.units import as_numbers, class_key, classes_in, one_spelling, signs_in
from lpctorch.masks.graphs import Connections, from_matrix, loosely
from lpctorch.messages import count, listing, quote
from lpctorch.notices import Doubt, Notice, gathering, option, tell
from lpctorch.tables.connections import read_circuit
from lpctorch.tables.file import file_options
from lpctorch.tables.units import read_classes, read_signs

ALONE = "Such a cell's output is its input. If it was not traced, leave it out of the inputs."
Cells = str | int | Iterable[str | int] | None


class Circuit(NamedTuple):
    """W up to its scale, and each cell's class as a number. The interneurons come last."""

    weights: Tensor
    groups: np.ndarray


def measured(
    circuit: Any,
    inputs: Inputs,
    interneurons: Cells,
    signs: Any,
    classes: Any,
    signs_file: Mapping[str, Any] | None = None,
    classes_file: Mapping[str, Any] | None = None,
    **options: Any,
) -> Circuit:
    """`assess` explains the arguments."""
    for name, table, how in (("signs", signs, signs_file), ("classes", classes, classes_file)):
        if how and not isinstance(table, str | os.PathLike):
            raise InputError(
                f"{option(f'{name}_file')} has no effect without a file of {name}. Leave it out."
            )
    if hasattr(type(circuit), "weights"):  # a result or a layer
        matrix, labels = as_matrix(circuit, inputs if interneurons is None else None, "the circuit")
        labels = inputs.names if interneurons is None else labels
        with gathering():  # its direction is not in doubt
            circuit = from_matrix(Labelled(matrix, labels, labels))
    graph = read_circuit(circuit, inputs.names, **options)
    names, order = _cells(graph, inputs, interneurons)
    weights = graph.matrix(names, len(order))
    if weights.diagonal().any():
        tell(Doubt("the circuit's self-connections are left out, since the model has none."))
        np.fill_diagonal(weights, 0)
    if not weights.any():
        raise InputError("the circuit has no connections between units. Check its weights.")
    if graph.names and len(alone := np.flatnonzero(~(weights.any(0) | weights.any(1)))):
        cells = _listed((names or graph.names)[cell] for cell in alone.tolist())
        kind = Notice if graph.complete else Doubt
        tell(kind(f"the circuit mentions no connection of {cells}. {ALONE}"))
    if isinstance(signs, str | os.PathLike):
        options = file_options("signs_file", signs_file, "column")
        signs = read_signs(os.fspath(signs), names, **options)
    if signs is not None:
        signs = _each(labelled(signs, "signs", names, signs_in), "signs", names, len(order))
        weights = _signed(weights, np.asarray(as_numbers(signs), object), names)
    elif (weights == np.abs(weights.round())).all():
        counts = "the weights look like synapse counts, and without signs they all inhibit."
        tell(Doubt(f"{counts} Give {option('signs')}."))
    if isinstance(classes, str | os.PathLike):
        options = file_options("classes_file", classes_file, "column")
        classes = read_classes(os.fspath(classes), names, **options)
    groups = _groups(classes, names, order, inputs.units)
    return Circuit(as_tensor(weights[order][:, order], "the circuit").to(inputs.device), groups)


def _cells(graph: Connections, inputs: Inputs, interneurons: Cells) -> tuple[Names, np.ndarray]:
    """The names of all the cells, and the order of them that puts the interneurons last."""
    units = inputs.names or ()
    labels = graph.names or spelled(range(graph.weights.shape[0]))
    if not (inner := _interneurons(interneurons, labels, units)):
        return inputs.names, np.arange(inputs.units)
    tell(
        f"the circuit has {count(len(inner), 'interneuron')}: {_listed(inner)}. The scores and the "
        f"baselines are those of the {inputs.units} units with inputs."
    )
    if graph.names and {*units} & {*labels}:
        return (*units, *inner), np.arange(len(units) + len(inner))
    outer = [label for label in labels if label not in inner]
    places = match(graph.names and outer, units, inputs.units, "the circuit").order
    if len(outer) != inputs.units:
        raise InputError(
            f"the circuit has {count(len(outer), 'cell')} beside its interneurons, but the inputs "
            f"have {inputs.units}. Correct {option('interneurons')}, or name the cells in both."
        )
    wanted = [*np.array(outer)[places], *inner]
    return graph.names, np.array([labels.index(label) for label in wanted])


def _interneurons(wanted: Cells, labels: Sequence[str], units: Sequence[str]) -> list[str]:
    """The labels that these names, numbers or patterns stand for."""
    recorded = {*map(loosely, units)}
    free = {label: folded(label) for label in labels if loosely(label) not in recorded}
    items = [wanted] if isinstance(wanted, str | int) else wanted
    inner: list[str] = []
    for item in spelled(np.asarray(items).tolist() if hasattr(items, "shape") else items or ()):
        if item in units:
            raise InputError(
                f"{quote(item)} has an input, so it is no interneuron. Leave it out of one of them."
            )
        pattern = "*" if item == "all" else folded(item)
        found = [item] if item in labels else [k for k in free if fnmatchcase(free[k], pattern)]
        if not found:
            raise InputError(
                f"no cell of the circuit matches the interneuron {quote(item)}. The cells with no "
                f"input are: {_listed(free) or 'none'}."
            )
        inner += found
    return [*dict.fromkeys(inner)]


def _listed(labels: Iterable[str]) -> str:
    return listing([quote(label) for label in labels])


def _each(table: Array, what: str, names: Names, cells: int) -> np.ndarray:
    values, labels = per_unit(table, names, cells, f"the {what}", spare=True)
    if labels and tuple(labels) != tuple(names or ()):  # the circuit may have another order
        raise InputError(f"the {what} have labels, but the inputs have no names. Name the inputs.")
    values = np.asarray(values, object).squeeze()
    if values.shape != (cells,) * (2 if what == "signs" and values.ndim == 2 else 1):
        raise InputError(f"{what} has shape {values.shape}. Give one for each of {cells} cells.")
    return values


def _signed(counts: np.ndarray, signs: np.ndarray, names: Names) -> np.ndarray:
    if (counts < 0).any():
        raise InputError(
            "with signs, give synapse counts that are not negative. If the numbers are W itself, "
            "leave the signs out."
        )
    effects = (signs == 1).astype(int) - (signs == -1)
    if unknown := np.flatnonzero(((effects == 0) & (counts != 0)).any(0)).tolist():
        cells = _listed(names[cell] if names else str(cell) for cell in unknown)
        raise InputError(
            f"the synapses from {cells} have no sign. Give 1 or -1, to excite or to inhibit. If a "
            "sign is not known, test both, or leave that cell out."
        )
    return -effects * counts


def _groups(classes: Array, names: Names, order: np.ndarray, units: int) -> np.ndarray:
    """Interneurons are never in a class with other units, and need none of their own."""
    kinds = ("",) * len(order)
    if classes is not None:
        table = labelled(classes, "classes", names, classes_in)
        labels = {*(table.rows or ()), *(table.columns or ())}
        outer = names and [names[cell] for cell in order[:units]]
        if labels.issuperset(names or ()) if labels else np.size(table.values) != units:
            given = _each(table, "classes", names, len(order))[order]
        else:
            given = _each(table, "classes", outer, units)
        inner = map(class_key, spelled(given[units:]))
        kinds = (*one_spelling(given[:units], outer), *inner, *kinds[len(given) :])
        sizes = [f"{quote(kind)} ({size})" for kind, size in Counter(kinds[:units]).items()]
        tell(f"the nulls keep each unit in its class: {listing(sizes, 32)}.")
    numbers = np.unique(kinds, return_inverse=True)[1]
    return numbers + len(order) * (np.arange(len(order)) >= units)
