"""Wirings as people hold them: edge lists, graphs, and matrices with labels or without."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.messages import count, listing, quote
from lpctorch.tables.channels.selection import choose, select
from lpctorch.tables.formats.arrays import read_sparse
from lpctorch.tables.formats.graphs import graph_format, read_graph
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.grid import Grid
from lpctorch.tables.reader import as_grid, reading
from lpctorch.tables.text.blanks import with_zeros
from lpctorch.tables.text.cells import is_number, is_text, parse
from lpctorch.tables.text.delimiters import (
    WHITESPACE,
    Row,
    as_lines,
    declared_delimiter,
    find_delimiter,
    is_comment,
    split,
)
from lpctorch.tables.text.lines import Line, Text
from lpctorch.tables.units import check_labels, edge_columns, folded, sends

_TWO_WAY = re.compile(r"undirected|electrical|gap.?junction", re.IGNORECASE)
MOST_UNITS = 1_000_000  # in an option or a sparse matrix, where a size costs nothing to ask for
_PREAMBLE = 50  # lines in which a header is looked for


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
    notices: tuple[str, ...]
    complete: bool = True


def read_connections(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
) -> Connections:
    """Read an edge list, a graph or a matrix. The keywords are those of `read_table`."""
    notices: list[str] = []
    with reading(path, notices) as file:
        found = _read(file, variable, header, index, decimal, notices)
    return replace(found, notices=tuple(f"{path}: {each}" for each in (*notices, *found.notices)))


def _read(
    file: Path,
    variable: str | None,
    header: bool | None,
    index: bool | None,
    decimal: str | None,
    notices: list[str],
) -> Connections:
    if file.is_file() and (kind := graph_format(file)):
        return from_graph(read_graph(file, kind, notices))
    if variable is None and (matrix := read_sparse(file)) is not None:
        return from_sparse(matrix)
    opened = open_file(file, variable, notices)
    if isinstance(opened, Text):
        with closing(opened.lines) as lines:
            declared, body = declared_delimiter(list(lines))
        if found := _edge_list(body, declared):
            return found
        rows = _rows(body, declared or find_delimiter(body[:300], decimal))
        top = rows[0][1] if rows else []
        if len(top) > 1 and all(top) and sends(top[0]) is not None and header is index is None:
            header = index = True  # its labels may be numbers
        opened = _completed(body, rows, declared, notices)
    return _matrix(as_grid(opened, header, index, decimal, notices, False), notices)


def check_units(units: int) -> None:
    if units > MOST_UNITS:
        raise InputError(f"{units} units are past the limit of {MOST_UNITS}. Use fewer.")


def from_sparse(matrix: Any) -> Connections:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"mask has shape {matrix.shape}. Pass a square matrix.")
    check_units(matrix.shape[0])
    if not np.isfinite(matrix.tocoo().data).all():
        raise InputError("mask holds NaN or infinite values. Remove or replace them.")
    notice = "read the sparse array like W: entry [i, j] lets unit j connect to unit i."
    return Connections(matrix.shape[0], np.column_stack(matrix.nonzero()[::-1]), None, (notice,))


def from_graph(graph: Any) -> Connections:
    """From a NetworkX graph."""
    names = tuple(str(node).strip() for node in graph)
    if not names or len(set(names)) < len(names):
        raise InputError("the graph needs nodes, each with its own name. Add or rename them.")
    check_labels(names)
    unit = {node: number for number, node in enumerate(graph)}
    pairs = [(unit[u], unit[v]) for u, v, weight in graph.edges(data="weight") if weight != 0]
    edges = np.array(pairs, int).reshape(-1, 2)
    notice = "read the graph's edge (u, v) as letting u connect to v, which is W[v, u]."
    if not graph.is_directed():
        edges = np.concatenate([edges, edges[:, ::-1]])
        notice = "read each edge of the undirected graph as a connection both ways."
    return Connections(len(names), edges, names, (notice,))


def from_edges(header: Sequence[str], rows: Iterable[Row]) -> Connections:
    """The graph of an edge list. Its units are sorted by name, so the lines' order is free."""
    columns = edge_columns(header)
    assert columns is not None
    source, target, weight = columns
    names: set[str] = set()
    pairs, two_way, zeros = set(), set(), 0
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
        if weight is not None and weight < len(cells) and _is_zero(cells[weight]):
            zeros += 1
        else:
            pairs.add(ends)
            if any(map(_TWO_WAY.fullmatch, cells)):
                two_way.add(ends)
    if not names:
        raise InputError("the edge list has no lines under its header. Add the connections.")
    check_labels(names)
    notices = [
        f"read an edge list: each line lets its {quote(header[source])} connect to its "
        f"{quote(header[target])}, which is W[{header[target]}, {header[source]}]."
    ]
    if zeros:
        notices.append(f"left out {count(zeros, 'line')} of weight 0.")
    if lone := sum(pair[::-1] not in pairs for pair in two_way):
        notices.append(
            f"read {count(lone, 'electrical or undirected connection')} one way, as listed. "
            "For both ways, list the reverse too."
        )
    order = {name: unit for unit, name in enumerate(sorted(names, key=_natural))}
    edges = np.array([[order[name] for name in pair] for pair in pairs], int).reshape(-1, 2)
    return Connections(len(order), edges, tuple(order), tuple(notices), complete=False)


def from_matrix(
    values: np.ndarray, rows: Sequence[str] | None, columns: Sequence[str] | None, corner: str = ""
) -> Connections:
    """The graph of a matrix whose rows are targets, unless its `corner` says that they are not."""
    if (values < 0).any():
        raise InputError(
            "the mask has negative entries. Use 1 and 0, or counts; for the wiring of a weight "
            "matrix W, use W != 0."
        )
    if rows and columns and rows[0] not in columns and sends(rows[0]) and not values[0].any():
        corner, rows, values = rows[0], rows[1:], values[1:]  # pandas gives each axis a line
    edges, notices = np.argwhere(values), []
    spelling = {folded(label): label for label in columns or ()}
    if rows and len(spelling) == len(columns or ()):
        rows = [spelling.get(folded(label), label) for label in rows]
    names, rows_send = columns or rows, sends(corner)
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
    senders, receivers = ("row", "column") if rows_send else ("column", "row")
    what = "an entry of 1" if np.isin(values, (0, 1)).all() else "any entry but 0"
    turn = " For the reverse, write pre in the top left cell." if rows and not pivoted else ""
    notices.append(f"read a matrix: {what} lets its {senders} connect to its {receivers}.{turn}")
    units, labels = (len(names), tuple(names)) if names else (len(values), None)
    return Connections(units, edges if rows_send else edges[:, ::-1], labels, tuple(notices))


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


def _is_zero(cell: str) -> bool:
    return 0 in (parse(cell, "."), parse(cell, ","))


def _natural(name: str) -> list[str]:
    """A key that puts unit 2 before unit 10."""
    return [part.zfill(30) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _rows(lines: Iterable[Line], delimiter: str) -> list[Row]:
    kept = ((number, line) for number, line in lines if not is_comment(line))
    return [(number, [cell.strip() for cell in split(line, delimiter)]) for number, line in kept]


def _edge_list(lines: list[Line], declared: str | None) -> Connections | None:
    for at, (_, line) in enumerate(lines[:_PREAMBLE]):
        for delimiter in [declared] if declared else ["\t", ";", ",", "|", WHITESPACE]:
            header = [cell.strip() for cell in split(line.lstrip("#%"), delimiter)]
            if not edge_columns(header):
                continue
            rows = [row for row in _rows(lines[at + 1 :], delimiter) if any(row[1])]
            # A title may say "from" and "to", and a matrix may have units of such names.
            fits = not rows or len(header) - 2 <= len(rows[0][1]) <= len(header) + 2
            if delimiter == WHITESPACE and rows:
                fits = len(rows[0][1]) == len(header)
            if fits and not (rows and {cells[0] for _, cells in rows} == set(header[1:])):
                return from_edges(header, rows)
    return None


def _completed(
    lines: list[Line], rows: list[Row], declared: str | None, notices: list[str]
) -> Text:
    """A matrix's lines, with zeros in its blanks."""
    ends = [cells for _, cells in rows if any(cells)][-3:]
    if len(ends) == 3 and all(
        1 < len(cells) < 6 and all(map(is_text, cells[:2])) for cells in ends
    ):
        raise InputError("this seems to be an edge list. Give it the header source,target.")
    entries = {cell for _, cells in rows for cell in cells[1:]}
    if not all(is_number(cell) or is_text(cell) for cell in entries):
        lines = as_lines(with_zeros(rows, notices))
    elif declared:
        lines = [(0, f"sep={declared}"), *lines]
    return Text(line for line in lines)


def _matrix(grid: Grid, notices: list[str]) -> Connections:
    rows, corner = grid.row_names, 0
    for column, cells in grid.text.items():  # the labels need not stand first
        labels = [cells.get(row, "") for row in range(len(grid.values))]
        if column in grid.left_out and set(labels) & set(grid.column_names or ()) - {""}:
            rows, corner = (grid.row_names if column == 0 else labels), column
    unwanted = [column for column in grid.left_out if not rows or column != corner]
    notices += [f"left out {grid.column(column)}: {grid.left_out[column]}." for column in unwanted]
    kept = choose(grid, None, None, False, {}, [])
    values, columns, *_ = select(grid, kept, False, False, notices)
    return from_matrix(
        values, rows, columns, grid.column_names[corner] if rows and grid.column_names else ""
    )
