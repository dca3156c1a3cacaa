"""Circuits as people hold them: edge lists, graphs, and matrices with labels or without.

Each conversion adds to `notices` which way it took the connections to point. All share one rule for
a connection's weight: repeated ones add up, and one that is zero or unknown connects nothing.
"""

import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse
from torch import Tensor

from lpctorch.errors import InputError, refuse_unread
from lpctorch.labelled.cells import decimal_mark, parse
from lpctorch.labelled.frames import (
    Labelled,
    both_axes,
    column_labels,
    columns_at,
    labelled,
    spelled,
)
from lpctorch.labelled.headings import edge_columns, sends, weight_column
from lpctorch.labelled.matching import Names, check_labels, folded, match, unguarded
from lpctorch.messages import count, quote

_TWO_WAY = re.compile(r"undirected|electrical|gap.?junction", re.IGNORECASE)
MOST_UNITS = 1_000_000  # in an option or a sparse matrix, where a size costs nothing to ask for


@dataclass(frozen=True, eq=False)
class Connections:
    """A directed graph, however it was given.

    Attributes:
        weights: (N, N) laid out like W, with no zeros stored.
        complete: False for an edge list, which cannot mention a unit that has no connections.
        dense: whether it came as a full matrix.
        text: a weight that was no number, if any was. It counts as 1, which serves only a mask.
    """

    weights: coo_array
    names: Names = None
    complete: bool = True
    dense: bool = False
    text: str | None = None

    @classmethod
    def of(
        cls, units: int, sources: Any, targets: Any, weights: Any, **fields: Any
    ) -> "Connections":
        matrix = coo_array((weights, (targets, sources)), (units, units), float)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(matrix, **fields)

    def matched(self, names: Names, units: int, what: str, notices: list[str]) -> "Connections":
        """This graph for `units` units with those names, in their order."""
        order, names = match(self.names, names, units, what, notices, partial=not self.complete)
        if isinstance(order, slice):
            return self
        unit = np.empty(self.weights.shape[0], int)
        unit[order[order >= 0]] = np.flatnonzero(order >= 0)
        ends = unit[self.weights.col], unit[self.weights.row]
        return Connections.of(units, *ends, self.weights.data, names=names)

    def matrix(self, names: Names, units: int, notices: list[str]) -> np.ndarray:
        """The weights as a full matrix, in the order of the units."""
        if self.text is not None:
            raise InputError(f"the weight {quote(self.text)} is not a number. Correct it.")
        weights = self.matched(names, units, "the circuit", notices).weights
        if (size := weights.shape[0]) != units:
            raise InputError(
                f"the circuit has {size} units but the inputs have {units}. Leave the same ones "
                "out of both."
            )
        return weights.toarray()


def circuit_weights(circuit: Any, names: Names, units: int, notices: list[str]) -> np.ndarray:
    """The signed weights or counts (N, N) of a circuit in any form, laid out like W."""
    graph = as_connections(circuit, notices) or from_matrix(Labelled(circuit), notices)
    return graph.matrix(names, units, notices)


def as_connections(circuit: Any, notices: list[str]) -> Connections | None:
    """Read each kind of object in its own convention of direction. None for a plain array."""
    if isinstance(circuit, Connections):
        return circuit
    if issparse(circuit):
        return from_sparse(circuit, notices)
    # Whoever holds such an object has imported its library, so we need not.
    if "networkx" in sys.modules and isinstance(circuit, sys.modules["networkx"].Graph):
        return from_graph(circuit, notices)
    header = column_labels(circuit) or ()
    if edge_columns(header) and set(spelled(getattr(circuit, "index", ())) or ()) != set(header):
        columns = (columns_at(circuit, [column])[:, 0].tolist() for column in range(len(header)))
        lines = ([_written(cell) for cell in row] for row in zip(*columns, strict=True))
        return from_edges(header, enumerate(lines, start=1), notices)
    table = labelled(circuit, "the wiring")
    return from_matrix(table, notices) if table.rows or table.columns else None


def _written(cell: object) -> str:
    """A frame's cell as its file would hold it."""
    return "" if not isinstance(cell, str) and str(cell) in ("nan", "None", "<NA>") else str(cell)


def known_weights(weights: Any, notices: list[str]) -> np.ndarray:
    """An array of weights as floats, with 0 for those that are unknown."""
    refuse_unread(weights, "the wiring")
    try:
        values = np.asanyarray(weights.detach().cpu() if isinstance(weights, Tensor) else weights)
        if values.dtype.kind == "O":
            as_floats = np.vectorize(lambda cell: float(cell if _written(cell) else "nan"), "d")
            values = as_floats(values)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"its type is {values.dtype}")
    except (TypeError, ValueError) as error:
        raise InputError(f"the wiring must be an array of real numbers ({error}).") from None
    values = np.asarray(np.ma.filled(values.astype(float), np.nan))
    if np.isinf(values).any():
        raise InputError("the wiring has infinite weights. Replace them, or use 0 for none.")
    if (unknown := np.isnan(values)).any():
        notices.append(f"left out {count(int(unknown.sum()), 'connection')} of unknown weight.")
        values[unknown] = 0
    return values


def _listed_weights(
    cells: Sequence[str], notices: list[str], decimal: str | None
) -> tuple[np.ndarray, str | None]:
    """The weights of listed edges, and one that is text. If none is given, each counts once."""
    if not any(cells):
        return np.ones(len(cells)), None
    distinct = dict.fromkeys(cells)
    try:
        decimal = decimal or decimal_mark(((0, [cell]) for cell in distinct), ",")
    except InputError:
        notices.append("read the commas in the weights as thousands separators.")
    marks = (",", ".") if decimal == "," else (".", ",")
    numbers = {cell: parse(cell, marks[parse(cell, marks[0]) is None]) for cell in distinct}
    text = next((cell for cell in distinct if numbers[cell] is None), None)
    if text is not None:
        notices.append(f"took a weight that is text, such as {quote(text)}, for a connection.")
    values = [1.0 if numbers[cell] is None else numbers[cell] for cell in cells]
    if zeros := values.count(0):
        notices.append(f"left out {count(zeros, 'edge')} of weight 0.")
    return known_weights(values, notices), text


def check_units(units: int) -> None:
    if units > MOST_UNITS:
        raise InputError(f"{units} units are past the limit of {MOST_UNITS}. Use fewer.")


def from_sparse(matrix: Any, notices: list[str]) -> Connections:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"the wiring has shape {matrix.shape}. Pass a square matrix.")
    check_units(matrix.shape[0])
    notices.append("read the sparse array like W: entry [i, j] lets unit j connect to unit i.")
    entries = matrix.tocoo()
    weights = known_weights(entries.data, notices)
    return Connections.of(matrix.shape[0], entries.col, entries.row, weights)


def from_graph(graph: Any, notices: list[str]) -> Connections:
    """From a NetworkX graph, which keeps the defaults of a GraphML file apart from its edges."""
    names = spelled(graph)
    if not names or len(set(names)) < len(names):
        raise InputError("the graph needs nodes, each with its own name. Add or rename them.")
    check_labels(names)
    unit = {node: number for number, node in enumerate(graph)}
    ends = np.array([(unit[u], unit[v]) for u, v in graph.edges()], int).reshape(-1, 2)
    attributes = [graph.graph.get("edge_default", {}) | own for *_, own in graph.edges(data=True)]
    keys = list(dict.fromkeys(key for own in attributes for key in own))
    column = weight_column([str(key) for key in keys])
    cells = ["1" if column is None else str(own.get(keys[column], 1)) for own in attributes]
    weights, text = _listed_weights(cells, notices, None)
    if column is not None and (bare := sum(keys[column] not in own for own in attributes)):
        notices.append(f"gave weight 1 to {count(bare, 'edge')} with none, as NetworkX does.")
    if graph.is_directed():
        notices.append("read the graph's edge (u, v) as letting u connect to v, which is W[v, u].")
    else:
        between = ends[:, 0] != ends[:, 1]
        ends = np.concatenate([ends, ends[between, ::-1]])
        weights = np.concatenate([weights, weights[between]])
        notices.append("read each edge of the undirected graph as a connection both ways.")
    return Connections.of(len(names), ends[:, 0], ends[:, 1], weights, names=names, text=text)


def from_edges(
    header: Sequence[str],
    rows: Iterable[tuple[int, list[str]]],
    notices: list[str],
    decimal: str | None = None,
) -> Connections:
    """The graph of an edge list. Its units are sorted by name, so the lines' order is free."""
    columns = edge_columns(header)
    assert columns is not None
    source, target, weight = columns
    pairs = []
    weights = []
    two_way = set()
    for number, cells in rows:
        cells = cells + [""] * (len(header) - len(cells))
        if cells[: len(header)] == list(header):  # lists that were joined end to end
            continue
        ends = tuple(unguarded(cells[column]) for column in (source, target))
        if not all(ends) or any(cells[len(header) :]):
            raise InputError(
                f"row {number} does not hold one source and one target under their names. "
                "Correct or remove it."
            )
        pairs.append(ends)
        weights.append("" if weight is None else cells[weight].strip())
        if any(map(_TWO_WAY.fullmatch, cells)):
            two_way.add(ends)
    if not pairs:
        raise InputError("the edge list has no lines under its header. Add the connections.")
    names = tuple(sorted({name for ends in pairs for name in ends}, key=_natural))
    check_labels(names)
    notices.append(
        f"read an edge list: each line lets its {quote(header[source])} connect to its "
        f"{quote(header[target])}, which is W[{header[target]}, {header[source]}]."
    )
    if lone := len({ends[::-1] for ends in two_way} - set(pairs)):
        notices.append(
            f"read {count(lone, 'electrical or undirected connection')} one way, as listed. "
            "For both ways, list the reverse too."
        )
    unit = {name: number for number, name in enumerate(names)}
    sources, targets = np.array([[unit[name] for name in ends] for ends in pairs]).T
    values, text = _listed_weights(weights, notices, decimal)
    if weight is not None and not any(weights):
        notices.append(f"gave every edge weight 1, since {quote(header[weight])} is all blank.")
    return Connections.of(
        len(names), sources, targets, values, names=names, complete=False, text=text
    )


def from_matrix(table: Labelled, notices: list[str]) -> Connections:
    """The graph of a matrix whose rows are targets, unless its corner says that they are not."""
    values = known_weights(table.values, notices)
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
    way = "row connect to its column" if rows_send else "column connect to its row"
    what = "an entry of 1" if np.isin(values, (0, 1)).all() else "any entry but 0"
    turn = " For the reverse, write pre in the top left cell." * (bool(rows) and rows_send is None)
    rows, columns = both_axes(Labelled(values, rows, columns, corner), notices)
    notices.append(f"read a matrix: {what} lets its {way}.{turn}")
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
