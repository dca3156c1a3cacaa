"""A file of a wiring: an edge list, a graph, or a matrix with labels or without."""

import math
import os
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_number, is_text, parse
from lpctorch.labelled.headings import edge_columns, sends
from lpctorch.labelled.matching import Names
from lpctorch.masks.graphs import Connections, from_edges, from_graph, from_matrix, from_sparse
from lpctorch.masks.wiring import Mask
from lpctorch.messages import count, listing, quote
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.formats.arrays import read_sparse
from lpctorch.tables.formats.graphs import graph_format, read_graph
from lpctorch.tables.formats.opening import open_file
from lpctorch.tables.reader import as_grid
from lpctorch.tables.text.delimiters import (
    WHITESPACE,
    Row,
    as_lines,
    declared_delimiter,
    filled,
    find_delimiter,
    is_comment,
    keeping_labels,
    split,
    split_rows,
)
from lpctorch.tables.text.lines import Line, Text
from lpctorch.tables.units import as_labelled

_PREAMBLE = 50  # lines in which a header is looked for


class ReadMask(Mask):
    """A mask with the `notices` of how its file was read, which a `Problem` takes over."""

    notices: tuple[str, ...] = ()


def read_mask(path: str | os.PathLike[str], **layout: Any) -> Mask:
    """Read an edge list, a graph or a matrix. The keywords are the last four of `read_table`."""
    notices: list[str] = []
    with reading(path, notices, **layout) as file:
        mask = ReadMask.of_graph(_read(file))
    mask.notices = tuple(notices)
    return mask


def read_circuit(
    path: str | os.PathLike[str], names: Names, units: int, notices: list[str], **layout: Any
) -> np.ndarray:
    """The signed weights or counts (N, N) in such a file, like W and in the order of the units."""
    with reading(path, notices, **layout) as file:
        return _read(file).matrix(names, units, file.notices)


def _read(file: TableFile) -> Connections:
    notices = file.notices
    if file.path.is_file() and (kind := graph_format(file.path)):
        return from_graph(read_graph(file.path, kind, notices), notices)
    if file.variable is None and (matrix := read_sparse(file.path)) is not None:
        return from_sparse(matrix, notices)
    opened = open_file(file)
    if isinstance(opened, Text):
        with closing(opened.lines) as lines:
            declared, body = declared_delimiter(list(lines))
        if found := _edge_list(body, declared, file):
            return found
        delimiter = declared or find_delimiter(body[:300], file.decimal)
        top = next((cells for _, cells in split_rows(body[:300], delimiter) if any(cells[1:])), [])
        body = list(keeping_labels(body, top))
        rows = split_rows(body, delimiter)
        top = rows[0][1] if rows else []
        cornered = len(top) > 1 and all(top) and sends(top[0]) is not None
        if cornered and file.header is file.index is None:
            file = replace(file, header=True, index=True)  # its labels may be numbers
        opened = _completed(body, rows, declared, notices)
    grid = as_grid(opened, file, False)
    return from_matrix(as_labelled(grid, None, notices), notices)


def _edge_list(lines: list[Line], declared: str | None, file: TableFile) -> Connections | None:
    for at, (_, line) in enumerate(lines[:_PREAMBLE]):
        for delimiter in [declared] if declared else ["\t", ";", ",", "|", WHITESPACE]:
            header = [cell.strip() for cell in split(line.lstrip("#%"), delimiter)]
            if not edge_columns(header):
                continue
            told: list[str] = []
            below = _uncommented(lines[at + 1 :], header, delimiter, told)
            rows = [row for row in split_rows(below, delimiter) if any(row[1])]
            # A title may say "from" and "to", and a matrix may have units of such names.
            fits = not rows or len(header) - 2 <= len(rows[0][1]) <= len(header) + 2
            if delimiter == WHITESPACE and rows:
                fits = len(rows[0][1]) == len(header)
            square = {cells[0] for _, cells in rows} == set(header[1:])
            if fits and not (square and not any(map(is_text, rows[0][1][1:]))):
                file.notices.extend(told)
                return from_edges(header, rows, file.notices, file.decimal)
    return None


def _uncommented(
    lines: list[Line], header: list[str], delimiter: str, notices: list[str]
) -> Iterable[Line]:
    """The lines of an edge list, with quotes around the names that begin like a comment.

    A line that is shaped like an edge is one, unless the mark stands apart from a name or in front
    of one that the list has without it.
    """
    marked = [(number, split(line, delimiter)) for number, line in lines if is_comment(line)]
    edges = {number: cells[0].strip() for number, cells in marked if len(cells) == len(header)}
    if not edges:
        return lines
    seen = {cell.strip() for _, line in lines for cell in split(line, delimiter)[1:]}
    seen.update(header, (cells[0] for _, cells in split_rows(lines, delimiter)))
    names = set()
    for cell in edges.values():
        name = cell.lstrip("#%/")
        if cell in seen or not (name[:1].strip() == "" or name in seen):
            names.add(cell)
    if names:
        listed = listing([quote(name) for name in sorted(names)])
        notices.append(f"took {listed} for units. To make a comment, put a space after its mark.")
    if skipped := [number for number, cell in edges.items() if cell not in names]:
        notices.append(f"skipped {count(len(skipped), 'comment')}, from row {skipped[0]}.")
    return keeping_labels(lines, names)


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
        lines = list(keeping_labels(as_lines(_with_zeros(rows, notices)), (c[0] for _, c in rows)))
    elif declared:
        lines = [(0, f"sep={declared}"), *lines]
    return Text(line for line in lines)


def _with_zeros(rows: list[Row], notices: list[str]) -> list[Row]:
    """The rows, with 0 for each blank or missing entry. Labels and titles are left as they are."""
    heads = [at for at in range(min(len(rows), 50)) if _is_header(rows, at)]
    if heads:
        margin = min(next(j for j, cell in enumerate(c) if cell) for _, c in rows if any(c))
        rows = [(number, cells[margin:]) for number, cells in rows]
        start = heads[-1] + 1
        width = max(filled(cells) for _, cells in rows[start - 1 :])
    else:
        start = next((at for at, (_, cells) in enumerate(rows) if not _is_title(cells)), 0)
        width = max((len(cells) for _, cells in rows[start:]), default=0)
    body = rows[start:]
    labelled = any(is_text(cells[0]) for _, cells in body if cells)
    # In a bare square matrix an empty row is a row of zeros.
    if labelled or len(body) not in (width, width - (not heads)):
        body = [row for row in body if any(row[1])]
    if not heads and all(filled(cells) < width for _, cells in body):
        width -= len(body) + labelled < width  # a delimiter ends each line
    zeros, complete = 0, []
    for number, cells in body:
        cells = (cells + [""] * width)[:width]
        blank = [j for j in range(labelled, width) if math.isnan(parse(cells[j], ".") or 0)]
        zeros += len(blank)
        for j in blank:
            cells[j] = "0"
        complete.append((number, cells))
    if zeros:
        notices.append(f"read {count(zeros, 'blank cell')} as 0.")
    return rows[:start] + complete


def _is_title(cells: list[str]) -> bool:
    return any(map(is_text, cells[1:])) or (is_text(cells[0]) and not any(cells[1:]))


def _is_header(rows: list[Row], at: int) -> bool:
    cells = rows[at][1]
    names = [cell for cell in cells[1:] if cell]
    if names and all(map(is_text, names)):
        return len(names) > 1 or len(cells) == 2
    labels = [row[0] for _, row in rows[at + 1 :] if any(row)]
    return len(set(names)) == len(names) > 2 and sorted(names) == sorted(labels)
