"""A file of a wiring: an edge list, a graph, or a matrix with labels or without."""

import os
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from lpctorch.errors import InputError
from lpctorch.labelled.headings import edge_columns, sends
from lpctorch.masks.graphs import Connections, from_edges, from_graph, from_matrix, from_sparse
from lpctorch.masks.wiring import Mask
from lpctorch.tables.channels.selection import choose, select
from lpctorch.tables.formats.arrays import read_sparse
from lpctorch.tables.formats.graphs import graph_format, read_graph
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.grid import Grid
from lpctorch.tables.reader import as_grid, reading
from lpctorch.tables.text.blanks import with_zeros
from lpctorch.tables.text.cells import is_number, is_text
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

_PREAMBLE = 50  # lines in which a header is looked for


class ReadMask(Mask):
    """A mask with the `notices` of how its file was read, which a `Problem` takes over."""

    notices: tuple[str, ...] = ()


def read_mask(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    decimal: str | None = None,
) -> Mask:
    """Read an edge list, a graph or a matrix. The keywords are those of `read_table`."""
    notices: list[str] = []
    with reading(path, notices) as file:
        mask = ReadMask.of_graph(_read(file, variable, header, index, decimal, notices))
    mask.notices = tuple(notices)
    return mask


def _read(
    file: Path,
    variable: str | None,
    header: bool | None,
    index: bool | None,
    decimal: str | None,
    notices: list[str],
) -> Connections:
    if file.is_file() and (kind := graph_format(file)):
        return from_graph(read_graph(file, kind, notices), notices)
    if variable is None and (matrix := read_sparse(file)) is not None:
        return from_sparse(matrix, notices)
    opened = open_file(file, variable, notices)
    if isinstance(opened, Text):
        with closing(opened.lines) as lines:
            declared, body = declared_delimiter(list(lines))
        if found := _edge_list(body, declared, notices):
            return found
        rows = _rows(body, declared or find_delimiter(body[:300], decimal))
        top = rows[0][1] if rows else []
        if len(top) > 1 and all(top) and sends(top[0]) is not None and header is index is None:
            header = index = True  # its labels may be numbers
        opened = _completed(body, rows, declared, notices)
    return _matrix(as_grid(opened, header, index, decimal, notices, False), notices)


def _rows(lines: Iterable[Line], delimiter: str) -> list[Row]:
    kept = ((number, line) for number, line in lines if not is_comment(line))
    return [(number, [cell.strip() for cell in split(line, delimiter)]) for number, line in kept]


def _edge_list(lines: list[Line], declared: str | None, notices: list[str]) -> Connections | None:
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
                return from_edges(header, rows, notices)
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
    heading = grid.column_names[corner] if rows and grid.column_names else ""
    return from_matrix(values, rows, columns, heading, notices)
