"""A file of a wiring: an edge list, a graph, or a matrix with labels or without."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_text
from lpctorch.labelled.edges import EDGE_OPTIONS, heads_edges
from lpctorch.labelled.frames import numbers_in, row_labels
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.headings import sends
from lpctorch.labelled.matching import Names
from lpctorch.labelled.objects import Labelled
from lpctorch.masks.graphs import (
    Connections,
    as_connections,
    from_edges,
    from_graph,
    from_matrix,
    from_sparse,
)
from lpctorch.masks.wiring import Mask
from lpctorch.notices import gathering, option
from lpctorch.tables.file import TableFile, reading
from lpctorch.tables.formats.arrays import read_sparse
from lpctorch.tables.formats.graphs import read_graph
from lpctorch.tables.reader import open_table
from lpctorch.tables.text.delimiters import WHITESPACE, filled, split, split_rows
from lpctorch.tables.text.layout import Expected
from lpctorch.tables.text.lines import Line


class ReadMask(Mask):
    """A mask with the `notices` of how its file was read, which a `Problem` takes over."""

    notices: tuple[str, ...] = ()


def read_mask(path: str | os.PathLike[str], **options: Any) -> Mask:
    """Read an edge list, a graph or a matrix. `masks.read` explains the options."""
    choices = {name: options.pop(name, None) for name in EDGE_OPTIONS}
    with gathering() as notices, reading(path, **options) as file:
        mask = ReadMask.of_graph(_read(file, None, choices, mask=True))
    mask.notices = tuple(notices)
    return mask


def read_circuit(circuit: Any, names: Names, **options: Any) -> Connections:
    """The signed weights or counts in such a file or object. `names` help to find the labels."""
    choices = {name: options.pop(name, None) for name in EDGE_OPTIONS}
    if not isinstance(circuit, str | os.PathLike):
        for name in options:
            raise TypeError(f"unexpected keyword {name!r}, for a circuit that is not a file")
        return as_connections(circuit, names, **choices) or from_matrix(Labelled(circuit))
    with reading(circuit, **options) as file:
        return _read(file, names, choices)


def _read(
    file: TableFile, names: Names, choices: dict[str, Any], mask: bool = False
) -> Connections:
    if (graph := read_graph(file)) is not None:
        return from_graph(graph, choices.get("weight"))
    if (matrix := read_sparse(file)) is not None:
        return from_sparse(matrix)
    heads = partial(_header, file, choices)
    grid = open_table(file, Expected(names, heads=heads, wiring=True, mask=mask))
    header = grid.names or ()
    if heads_edges(header, **choices) and not _labels_rows(
        header, grid.cells(0), grid.text[:, 1:].any()
    ):
        return from_edges(grid, names, **choices)
    for name in (name for name in choices if choices[name] is not None):
        raise InputError(f"{option(name)} is for an edge list, whose header names its two ends.")
    return from_matrix(_with_blanks(grid))


def _labels_rows(header: Sequence[str], first: Sequence[str], worded: Any) -> bool:
    """Whether this is a matrix, whose units may be named like the ends of an edge."""
    return not worded and len(first) == len({*first} & {*header[1:]}) > 1


def _header(
    file: TableFile, choices: dict[str, Any], sample: list[Line], delimiter: str
) -> int | None:
    """The line that heads an edge list, or a matrix whose corner says who sends."""
    rows = [(number, cells) for number, cells in split_rows(sample, delimiter) if any(cells)]
    corner = None
    for number, line in sample[:50]:
        header = [cell.strip() for cell in split(line.lstrip("#%"), delimiter)]
        # A title may say "from" and "to" too, but has another length.
        length = next((len(cells) for at, cells in rows if at > number), len(header))
        if (
            abs(length - len(header)) <= (0 if delimiter == WHITESPACE else 2)
            and filled(header) > 1
        ):
            if heads_edges(header, **choices):
                return number
            if (
                rows
                and number == rows[0][0]
                and sends(header[0]) is not None
                and all(header[: filled(header)])
            ):
                corner = number
    if len(rows) > 2 and all(filled(c) > 1 and all(map(is_text, c[:2])) for _, c in rows[-3:]):
        raise InputError(
            "this seems to be an edge list. Give it the header source,target, or name those "
            f"columns with {option('source')} and {option('target')}."
        )
    return corner if file.header is None else None


def _with_blanks(grid: Grid) -> Labelled:
    """A matrix of blanks and counts, with any rows and columns that are all blank."""
    bare = row_labels(grid, None)[0] is None
    for column in [*grid.left_out]:
        if (grid.names[column] if grid.names else bare) and not any(grid.cells(column)):
            del grid.left_out[column]
    table = numbers_in(grid, None)
    if table.rows or not grid.written:
        return table
    span = len(grid.written[0])
    if len(table.values) + len(grid.vacant) in (span, span - (not grid.names)):
        table = table._replace(values=grid.with_vacant(table.values))
    height, width = table.values.shape
    if width < height <= span and not grid.names:
        return table._replace(values=np.pad(table.values, ((0, 0), (0, height - width))))
    return table
