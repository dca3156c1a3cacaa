"""From the objects that hold wirings in Python to connections, and from labels to units."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from lpctorch.arrays import as_tensor
from lpctorch.errors import InputError
from lpctorch.messages import listing, quote
from lpctorch.tables.connections import (
    Connections,
    from_edges,
    from_graph,
    from_matrix,
    from_sparse,
)
from lpctorch.tables.units import edge_columns, folded, sends


def as_connections(mask: Any) -> Connections | None:
    """Read each kind of object in its own convention of direction. None for a plain array."""
    if isinstance(mask, Connections):
        return mask
    if issparse(mask):
        return from_sparse(mask)
    # Whoever holds such an object has imported its library, so we need not.
    if "networkx" in sys.modules and isinstance(mask, sys.modules["networkx"].Graph):
        return from_graph(mask)
    if "pandas" in sys.modules and isinstance(mask, sys.modules["pandas"].DataFrame):
        return _from_frame(mask)
    return None


def _from_frame(frame: Any) -> Connections:
    rows, columns = ([str(label).strip() for label in axis] for axis in frame.axes)
    if edge_columns(columns) and set(rows) != set(columns):
        cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        return from_edges(columns, enumerate(([str(c) for c in row] for row in cells), start=1))
    values = as_tensor(frame.where(frame.notna(), 0), "mask").numpy()
    corner, above = (str(axis.name or "") for axis in frame.axes)
    if sends(corner) is None and sends(above) is False:
        corner = "pre"
    return from_matrix(values, rows, columns, corner)


def match_units(graph: Connections, names: Sequence[str] | None, units: int) -> Connections:
    """A labelled graph, renumbered for inputs of `units` units with those names."""
    labels = graph.names or ()
    known = {name: unit for unit, name in enumerate(names or ())}
    if not set(labels) <= set(known):
        # Labels that only count, as pandas and NetworkX make them, are positions and not names.
        if (positions := counted_units(labels, units, graph.complete)) is not None:
            return replace(graph, units=units, edges=positions[graph.edges], names=None)
        if names is None or counted_units(names, units, True) is not None:
            return _in_order(graph, units)
    if len(known) < units:
        raise InputError(
            "several columns of the data have the same name, so the mask's labels cannot be "
            "matched to them. Give each its own name."
        )
    strange = [quote(label) for label in labels if label not in known]
    absent = [quote(name) for name in sorted(known.keys() - set(labels), key=known.__getitem__)]
    if strange or (absent and graph.complete):
        only = {"mask": strange, "data": absent}
        found = [f"only the {side} has {listing(each)}" for side, each in only.items() if each]
        if {*map(folded, strange)} & {*map(folded, absent)}:
            found.append("some differ only in case or Unicode form")
        raise InputError(
            f"the mask's labels are not the data's names: {'; '.join(found)}. Rename the units, or "
            "leave the same ones out of both."
        )
    order = np.array([known[label] for label in labels])
    notices = (*graph.notices, "matched the mask's labels to the data's columns by name.")
    return Connections(units, order[graph.edges], tuple(known), notices)


def counted_units(labels: Sequence[str], units: int, complete: bool) -> np.ndarray | None:
    """The units that the labels count, from 0 or from 1; None if they are anything else."""
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        return None
    numbers = np.array([int(label) for label in labels])
    first = int(numbers.min() > 0)
    if len(set(numbers)) < (units if complete else len(numbers)) or numbers.max() - first >= units:
        return None
    if first and numbers.max() < units:
        raise InputError(
            f"the mask numbers its units from {numbers.min()} to {numbers.max()}, so of {units} "
            "units they could count from 0 or from 1. Add a line that connects the first unit to "
            "itself; it has no other effect."
        )
    return numbers - first


def _in_order(graph: Connections, units: int) -> Connections:
    if graph.units != units:  # Problem refuses this, and gives both sizes
        return graph
    labels = listing([quote(label) for label in graph.names or ()])
    notice = f"the inputs have no names, so their units are taken to be, in order, {labels}."
    return replace(graph, notices=tuple(dict.fromkeys((*graph.notices, notice))))
