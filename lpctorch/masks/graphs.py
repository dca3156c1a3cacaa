"""Circuits as people hold them: edge lists, graphs, and matrices with labels or without.

Each conversion tells which way it took the connections to point. All share one rule for
a connection's weight: repeated ones add up, and one that is zero or unknown connects nothing.
"""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse
from torch import Tensor

from lpctorch.errors import InputError, refuse_unread
from lpctorch.labelled.edges import edge_weights, heads_edges, listed_edges
from lpctorch.labelled.frames import both_axes, labelled
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.headings import sends
from lpctorch.labelled.matching import Names, check_labels, folded, match
from lpctorch.labelled.objects import Labelled, axis_of, column_labels, spelled
from lpctorch.messages import count, listing, quote
from lpctorch.notices import Doubt, tell, worded

MOST_UNITS = 1_000_000  # in an option or a sparse matrix, where a size costs nothing to ask for


@dataclass(frozen=True, eq=False)
class Connections:
    """A directed graph, however it was given.

    Attributes:
        weights: (N, N) laid out like W, with no zeros stored.
        complete: False for an edge list, which cannot mention a unit that has no connections.
        dense: whether it came as a full matrix.
        fault: why the weights serve only a mask, if they do.
    """

    weights: coo_array
    names: Names = None
    complete: bool = True
    dense: bool = False
    fault: str | None = None

    @classmethod
    def of(
        cls, units: int, sources: Any, targets: Any, weights: Any, **fields: Any
    ) -> "Connections":
        matrix = coo_array((weights, (targets, sources)), (units, units), float)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(matrix, **fields)

    def matched(self, names: Names, units: int, what: str) -> "Connections":
        """This graph for `units` units with those names, in their order.

        Its other cells were not recorded, and are left out.
        """
        spare = self._has_other_cells(names)
        order, names = match(self.names, names, units, what, spare=spare, partial=not self.complete)
        if isinstance(order, slice):
            return self
        if self.names and len(others := np.setdiff1d(range(len(self.names)), order)):
            # Those with the fewest connections come first, since a slip in one line is among them.
            partners = np.bincount(np.concatenate(self.weights.coords), minlength=len(self.names))
            others = others[partners[others].argsort(kind="stable")]
            way = worded("name them in assess(interneurons=)", "use assess --interneurons")
            tell(
                Doubt(
                    f"left out {count(len(others), 'cell')} of {what} with no input: "
                    f"{listing([quote(self.names[cell]) for cell in others], 6)}. To test a "
                    f"circuit that acts through such cells, {way}."
                )
            )
        unit = np.full(self.weights.shape[0], -1)
        unit[order[order >= 0]] = np.flatnonzero(order >= 0)
        ends = unit[[self.weights.col, self.weights.row]]
        kept = ends.min(0) >= 0
        sources, targets = ends[:, kept]
        return Connections.of(units, sources, targets, self.weights.data[kept], names=names)

    def _has_other_cells(self, names: Names) -> bool:
        """Whether the labels that name no unit can be told from units that are misnamed."""
        if not (names and self.names):
            return False
        others = {*self.names} - {*names}
        absent = {*names} - {*self.names}
        if {*map(loosely, others)} & {*map(loosely, names)}:
            return False
        return not absent or len(absent) < min(len(others), len(names) / 2)

    def matrix(self, names: Names, units: int) -> np.ndarray:
        """The weights as a full matrix, in the order of the units."""
        if self.fault:
            raise InputError(self.fault)
        weights = self.matched(names, units, "the circuit").weights
        if (size := weights.shape[0]) != units:
            raise InputError(
                f"the circuit has {size} units but the inputs have {units}. Leave the same ones "
                "out of both."
            )
        return weights.toarray()


def loosely(label: str) -> str:
    """The label without what a slip of the hand may change: case, blanks and punctuation.

    A plus or a prime tells real cells apart, as in PV+ and a'1.
    """
    return re.sub(r"[^\w+']|_", "", folded(label))


def as_connections(circuit: Any, names: Names = None, **choices: Any) -> Connections | None:
    """Read each kind of object in its own convention of direction. None for a plain array."""
    if isinstance(circuit, Connections):
        return circuit
    # Whoever holds such an object has imported its library, so we need not.
    if "networkx" in sys.modules and isinstance(circuit, sys.modules["networkx"].Graph):
        return from_graph(circuit, choices.get("weight"))
    if issparse(circuit):
        return from_sparse(circuit)
    refuse_unread(circuit, "the wiring")
    header = column_labels(circuit) or ()
    title, index = axis_of(circuit, 0)
    # The units of a matrix may be named like the ends of an edge.
    if heads_edges((title, *header), **choices) and len({*(index or ())} & {*header}) < 2:
        return from_edges(Grid.of(circuit, indexed=bool(title)), names, **choices)
    table = labelled(circuit, "the wiring")
    return from_matrix(table) if table.rows or table.columns or table.corner else None


def known_weights(weights: Any) -> np.ndarray:
    """An array of weights as floats, with 0 for those that are unknown."""
    refuse_unread(weights, "the wiring")
    try:
        values = np.asanyarray(weights.detach().cpu() if isinstance(weights, Tensor) else weights)
        if values.dtype.kind == "O":
            values = values.astype(float)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"its type is {values.dtype}")
    except (TypeError, ValueError) as error:
        raise InputError(f"the wiring must be an array of real numbers ({error}).") from None
    values = np.asarray(np.ma.filled(values.astype(float), np.nan))
    if np.isinf(values).any():
        raise InputError("the wiring has infinite weights. Replace them, or use 0 for none.")
    if (unknown := np.isnan(values)).any():
        tell(f"left out {count(int(unknown.sum()), 'connection')} of unknown weight.")
        values[unknown] = 0
    return values


def check_units(units: int) -> None:
    if units > MOST_UNITS:
        raise InputError(f"{units} units are past the limit of {MOST_UNITS}. Use fewer.")


def from_sparse(matrix: Any) -> Connections:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"the wiring has shape {matrix.shape}. Pass a square matrix.")
    check_units(matrix.shape[0])
    tell("read the sparse array like W: entry [i, j] is the connection from unit j to unit i.")
    entries = matrix.tocoo()
    weights = known_weights(entries.data)
    return Connections.of(matrix.shape[0], entries.col, entries.row, weights)


def from_graph(graph: Any, weight: str | bool | None = None) -> Connections:
    """From a NetworkX graph, which keeps the defaults of a GraphML file apart from its edges."""
    import pandas as pd

    names = spelled(graph)
    if not names or len(set(names)) < len(names):
        raise InputError("the graph needs nodes, each with its own name. Add or rename them.")
    check_labels(names)
    unit = {node: number for number, node in enumerate(graph)}
    ends = np.array([(unit[u], unit[v]) for u, v in graph.edges()], int).reshape(-1, 2)
    attributes = [graph.graph.get("edge_default", {}) | own for *_, own in graph.edges(data=True)]
    grid = Grid.of(pd.DataFrame(attributes, range(len(ends))))
    weights, column, fault = edge_weights(grid, range(grid.width), weight)
    if column is not None:
        bare = [grid.frame.columns[column] not in own for own in attributes]
        weights[bare] = 1
        if any(bare):
            tell(f"gave weight 1 to {count(sum(bare), 'edge')} with none, as NetworkX does.")
    weights = known_weights(weights)
    if graph.is_directed():
        tell("read the graph's edge (u, v) as the connection from u to v, which is W[v, u].")
    else:
        between = ends[:, 0] != ends[:, 1]
        ends = np.concatenate([ends, ends[between, ::-1]])
        weights = np.concatenate([weights, weights[between]])
        tell("read each edge of the undirected graph as a connection both ways.")
    return Connections.of(len(names), ends[:, 0], ends[:, 1], weights, names=names, fault=fault)


def from_edges(grid: Grid, names: Names, **choices: Any) -> Connections:
    """The graph of an edge list. Its units are sorted by name, so the lines' order is free."""
    ends, weights, fault = listed_edges(grid, names, **choices)
    labels = tuple(sorted(set(ends.flat), key=_natural))
    check_labels(labels)
    unit = {label: number for number, label in enumerate(labels)}
    sources, targets = ([unit[label] for label in column] for column in ends.T)
    fields = {"names": labels, "complete": False, "fault": fault}
    return Connections.of(len(labels), sources, targets, known_weights(weights), **fields)


def from_matrix(table: Labelled) -> Connections:
    """The graph of a matrix whose rows are targets, unless its corner says that they are not."""
    values = known_weights(table.values)
    _, rows, columns, corner = table
    if rows and columns and rows[0] not in columns and sends(rows[0]) and not values[0].any():
        corner, *rows = rows  # pandas gives each axis a line
        values = values[1:]
    spelling = {folded(label): label for label in columns or ()}
    if rows and len(spelling) == len(columns or ()):
        rows = [spelling.get(folded(label), label) for label in rows]
    check_labels({*(rows or ()), *(columns or ())})
    rows_send = sends(corner)
    # A pivot of an edge list, which says who sends, lists only the units that do.
    joined = rows and columns and (rows_send is not None or {*rows} & {*columns})
    if values.ndim != 2 or not values.size or not (joined or len(values) == values.shape[1]):
        raise InputError(
            f"the wiring has shape {values.shape}. Give a square matrix, or an edge list with the "
            "header source,target."
        )
    way = "row to its column" if rows_send else "column to its row"
    turn = " For the reverse, write pre in the top left cell." * (bool(rows) and rows_send is None)
    rows, columns = both_axes(Labelled(values, rows, columns, corner))
    tell(f"read a matrix: each entry is the connection from its {way}.{turn}")
    down, across = np.nonzero(values)
    weights = values[down, across]
    names = None
    if rows and columns:
        _check_unique(rows)
        _check_unique(columns)
        names = tuple(dict.fromkeys([*columns, *rows]))
        unit = {name: number for number, name in enumerate(names)}
        down = np.array([unit[name] for name in rows])[down]
    ends = (down, across) if rows_send else (across, down)
    return Connections.of(len(names or values), *ends, weights, names=names, dense=True)


def _check_unique(labels: Sequence[str]) -> None:
    if not all(labels):
        raise InputError("a row has no label. Give it its unit's, or remove it.")
    if len(set(labels)) < len(labels):
        twice = next(label for k, label in enumerate(labels) if label in labels[:k])
        raise InputError(f"several units are labelled {quote(twice)}. Give each its own label.")


def _natural(name: str) -> list[str]:
    """A key that puts unit 2 before unit 10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
