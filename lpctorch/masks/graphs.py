"""Wirings as people hold them: edge lists, graphs, and matrices with labels or without.

Each conversion adds to `notices` which way it took the connections to point.
"""

import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from lpctorch.arrays import as_tensor
from lpctorch.errors import InputError
from lpctorch.labelled.headings import edge_columns, sends
from lpctorch.labelled.matching import check_labels, folded
from lpctorch.messages import count, listing, quote

_ZERO = re.compile(r"[-+\u2212\u2013]?(0+[.,]?|[.,]0)0*([de][-+]?\d+)?|false", re.IGNORECASE)
_TWO_WAY = re.compile(r"undirected|electrical|gap.?junction", re.IGNORECASE)
MOST_UNITS = 1_000_000  # in an option or a sparse matrix, where a size costs nothing to ask for


@dataclass(frozen=True, eq=False)
class Connections:
    """A directed graph, however it was given.

    Attributes:
        edges: (connections, 2) the source and the target of each, from 0.
        complete: False for an edge list, which cannot mention a unit that has no connections.
    """

    units: int
    edges: np.ndarray
    names: tuple[str, ...] | None
    complete: bool = True


def as_connections(mask: Any, notices: list[str]) -> Connections | None:
    """Read each kind of object in its own convention of direction. None for a plain array."""
    if isinstance(mask, Connections):
        return mask
    if issparse(mask):
        return from_sparse(mask, notices)
    # Whoever holds such an object has imported its library, so we need not.
    if "networkx" in sys.modules and isinstance(mask, sys.modules["networkx"].Graph):
        return from_graph(mask, notices)
    if "pandas" in sys.modules and isinstance(mask, sys.modules["pandas"].DataFrame):
        return _from_frame(mask, notices)
    return None


def _from_frame(frame: Any, notices: list[str]) -> Connections:
    rows, columns = ([str(label).strip() for label in axis] for axis in frame.axes)
    if edge_columns(columns) and set(rows) != set(columns):
        cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        lines = enumerate(([str(cell) for cell in row] for row in cells), start=1)
        return from_edges(columns, lines, notices)
    values = as_tensor(frame.where(frame.notna(), 0), "mask").numpy()
    corner, above = (str(axis.name or "") for axis in frame.axes)
    if sends(corner) is None and sends(above) is False:
        corner = "pre"
    return from_matrix(values, rows, columns, corner, notices)


def check_units(units: int) -> None:
    if units > MOST_UNITS:
        raise InputError(f"{units} units are past the limit of {MOST_UNITS}. Use fewer.")


def from_sparse(matrix: Any, notices: list[str]) -> Connections:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"mask has shape {matrix.shape}. Pass a square matrix.")
    check_units(matrix.shape[0])
    if not np.isfinite(matrix.tocoo().data).all():
        raise InputError("mask holds NaN or infinite values. Remove or replace them.")
    notices.append("read the sparse array like W: entry [i, j] lets unit j connect to unit i.")
    return Connections(matrix.shape[0], np.column_stack(matrix.nonzero()[::-1]), None)


def from_graph(graph: Any, notices: list[str]) -> Connections:
    """From a NetworkX graph."""
    names = tuple(str(node).strip() for node in graph)
    if not names or len(set(names)) < len(names):
        raise InputError("the graph needs nodes, each with its own name. Add or rename them.")
    check_labels(names)
    unit = {node: number for number, node in enumerate(graph)}
    pairs = [(unit[u], unit[v]) for u, v, weight in graph.edges(data="weight") if weight != 0]
    edges = np.array(pairs, int).reshape(-1, 2)
    if graph.is_directed():
        notices.append("read the graph's edge (u, v) as letting u connect to v, which is W[v, u].")
    else:
        edges = np.concatenate([edges, edges[:, ::-1]])
        notices.append("read each edge of the undirected graph as a connection both ways.")
    return Connections(len(names), edges, names)


def from_edges(
    header: Sequence[str], rows: Iterable[tuple[int, list[str]]], notices: list[str]
) -> Connections:
    """The graph of an edge list. Its units are sorted by name, so the lines' order is free."""
    columns = edge_columns(header)
    assert columns is not None
    source, target, weight = columns
    names: set[str] = set()
    pairs = set()
    two_way = set()
    zeros = 0
    for number, cells in rows:
        ends = tuple(_label(cells[j]) if j < len(cells) else "" for j in (source, target))
        if ends == (header[source], header[target]):  # lists that were joined end to end
            continue
        if not all(ends) or any(cells[len(header) :]):
            raise InputError(
                f"row {number} does not hold one source and one target under their names. "
                "Correct or remove it."
            )
        names.update(ends)
        if weight is not None and weight < len(cells) and _ZERO.fullmatch(cells[weight].strip()):
            zeros += 1
        else:
            pairs.add(ends)
            if any(map(_TWO_WAY.fullmatch, cells)):
                two_way.add(ends)
    if not names:
        raise InputError("the edge list has no lines under its header. Add the connections.")
    check_labels(names)
    notices.append(
        f"read an edge list: each line lets its {quote(header[source])} connect to its "
        f"{quote(header[target])}, which is W[{header[target]}, {header[source]}]."
    )
    if zeros:
        notices.append(f"left out {count(zeros, 'line')} of weight 0.")
    if lone := sum(pair[::-1] not in pairs for pair in two_way):
        notices.append(
            f"read {count(lone, 'electrical or undirected connection')} one way, as listed. "
            "For both ways, list the reverse too."
        )
    order = {name: unit for unit, name in enumerate(sorted(names, key=_natural))}
    edges = np.array([[order[name] for name in pair] for pair in pairs], int).reshape(-1, 2)
    return Connections(len(order), edges, tuple(order), complete=False)


def from_matrix(
    values: np.ndarray,
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
    corner: str,
    notices: list[str],
) -> Connections:
    """The graph of a matrix whose rows are targets, unless its `corner` says that they are not."""
    if (values < 0).any():
        raise InputError(
            "the mask has negative entries. Use 1 and 0, or counts; for the wiring of a weight "
            "matrix W, use W != 0."
        )
    if rows and columns and rows[0] not in columns and sends(rows[0]) and not values[0].any():
        corner, *rows = rows  # pandas gives each axis a line
        values = values[1:]
    edges = np.argwhere(values)
    spelling = {folded(label): label for label in columns or ()}
    if rows and len(spelling) == len(columns or ()):
        rows = [spelling.get(folded(label), label) for label in rows]
    names = columns or rows
    rows_send = sends(corner)
    check_labels({*(rows or ()), *(columns or ())})
    # A pivot of an edge list, which says who sends, lists only the units that do.
    pivoted = rows_send is not None
    shared = {*(rows or ())} & {*(columns or ())} or (pivoted and len(values) != values.shape[1])
    if rows and columns and not _is_counting(rows, columns) and shared:
        if len(rows) == len(columns) and not pivoted and (odd := sorted({*rows} ^ {*columns})):
            raise InputError(
                f"only a row or only a column is labelled {listing(list(map(quote, odd)))}. "
                "Give the rows and the columns the same labels."
            )
        _check_unique(rows)
        names = list(dict.fromkeys([*columns, *rows]))
        unit = {name: number for number, name in enumerate(names)}
        edges[:, 0] = np.array([unit[name] for name in rows])[edges[:, 0]]
    elif values.shape[0] != values.shape[1]:
        raise InputError(
            f"the mask has {count(values.shape[0], 'row')} and {count(values.shape[1], 'column')}. "
            "Give a square matrix, or an edge list with the header source,target."
        )
    elif rows and columns and not _is_counting(rows, columns):
        notices.append("the rows' labels are not the columns', so they were taken in that order.")
    _check_unique(columns or rows or ())
    way = "row connect to its column" if rows_send else "column connect to its row"
    what = "an entry of 1" if np.isin(values, (0, 1)).all() else "any entry but 0"
    turn = " For the reverse, write pre in the top left cell." if rows and not pivoted else ""
    notices.append(f"read a matrix: {what} lets its {way}.{turn}")
    labels = tuple(names) if names else None
    return Connections(len(labels or values), edges if rows_send else edges[:, ::-1], labels)


def _is_counting(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether the rows' labels only number them, and are not the columns' labels."""
    counts = [[str(start + k) for k in range(len(rows))] for start in (0, 1)]
    return list(rows) in counts and len(rows) == len(columns) and set(rows) != set(columns)


def _check_unique(labels: Sequence[str]) -> None:
    if not all(labels):
        raise InputError("a row has no label. Give it its unit's, or remove it.")
    if len(set(labels)) < len(labels):
        twice = next(label for k, label in enumerate(labels) if label in labels[:k])
        raise InputError(f"several units are labelled {quote(twice)}. Give each its own label.")


def _label(cell: str) -> str:
    """Without spare blanks, or the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=[=+@-])", "", " ".join(cell.split()))


def _natural(name: str) -> list[str]:
    """A key that puts unit 2 before unit 10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
