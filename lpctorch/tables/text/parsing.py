"""Reading a text table in one pass, after a look at its first lines."""

import math
from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import (
    TO_PYTHON,
    decimal_mark,
    is_grouped,
    is_number,
    parse,
    rounding,
    was_float32,
)
from lpctorch.messages import count, quote
from lpctorch.tables.file import TableFile
from lpctorch.tables.grid import Grid
from lpctorch.tables.text.asides import count_rows, event_rows, is_key, is_titles, mark_labels
from lpctorch.tables.text.delimiters import (
    Row,
    declared_delimiter,
    find_delimiter,
    is_comment,
    split,
)
from lpctorch.tables.text.layout import Layout, find_layout, ragged, without_remark
from lpctorch.tables.text.lines import Line, Text

_SAMPLE_CELLS = 20_000


def read_text(text: Text, file: TableFile, recording: bool) -> Grid:
    """Read a delimited or whitespace-separated file. A `recording` may have rows of events."""
    notices = file.notices
    with closing(text.lines) as lines:
        declared, sample = declared_delimiter(_take_sample(lines))
        delimiter = declared or find_delimiter(sample, file.decimal)
        layout = find_layout(sample, delimiter, file)
        top = [line for line in sample if line[0] >= layout.start]
        decimal = file.decimal or decimal_mark(_rows(top, delimiter, layout, [], []), delimiter)
        empty: list[int] = []
        rows = _rows(chain(top, lines), delimiter, layout, empty, notices)
        grid, first_cells = _convert(rows, layout, decimal, text.ended, notices)
    grid.vacant = empty
    if recording and (asides := {*event_rows(grid, notices), *count_rows(grid, notices)}):
        grid = grid.without(list(asides))
        first_cells = [cell for row, cell in enumerate(first_cells) if row not in asides]
    mark_labels(grid, first_cells, file.index, notices)
    return grid


def _take_sample(lines: Iterator[Line]) -> list[Line]:
    """Enough lines to see past a long preamble, but few if they are very long."""
    sample: list[Line] = []
    rows = size = 0
    for line in lines:
        sample.append(line)
        if not is_comment(line[1]):
            rows, size = rows + 1, size + len(line[1])
        if rows >= 300 or (rows >= 6 and size > 500_000):
            break
    return sample


def _rows(
    lines: Iterable[Line], delimiter: str, layout: Layout, empty: list[int], notices: list[str]
) -> Iterator[Row]:
    """The rows of data, each as long as the table is wide. Those of empty cells go to `empty`."""
    width = layout.width
    settings: list[int] = []
    commented: list[int] = []
    inner = 0
    for number, line in lines:
        if is_comment(line):
            if line.startswith("# name: "):
                raise InputError(
                    f"row {number} starts a second Octave variable. Save the file with -v7."
                )
            cells = split(line, delimiter)
            if len(cells) == width and is_number(cells[-1]):  # its label may just start with # or %
                commented.append(number)
            continue
        cells = split(line, delimiter)
        if not any(map(str.strip, cells)):
            empty.append(number)
            continue
        if is_key(cells[0]) and layout.keyed:  # another block of the same recording
            titles = [cell.strip() for cell in cells[1:] if cell.strip()]
            if is_titles(cells) and titles != [name for name in layout.names or titles if name]:
                raise InputError(f"row {number} starts other channels. Export one block a file.")
            settings.append(number)
            continue
        cells = without_remark(cells, width)
        if len(cells) < layout.shortest or any(map(str.strip, cells[width:])):
            raise ragged(number, len(cells), width)
        inner = len(empty)
        yield number, cells[:width] + [""] * (width - len(cells))
    if settings:
        notices.append(
            f"skipped {count(len(settings), 'row')} of settings, from row {settings[0]}."
        )
    if commented:
        notices.append(f"skipped {count(len(commented), 'comment')}, from row {commented[0]}.")
    if inner:  # pandas writes a row of NaN this way, so it may be more than spacing
        notices.append(f"skipped {count(inner, 'row')} of empty cells, from row {empty[0]}.")


def _convert(
    rows: Iterable[Row], layout: Layout, decimal: str, ended: bool, notices: list[str]
) -> tuple[Grid, list[str]]:
    """The grid, and the first column as written in case it turns out to hold labels."""
    flat, numbers = array("d"), array("q")
    text: dict[int, dict[int, str]] = {}
    first_cells: list[str] = []
    written: dict[int, list[str]] = {}
    grouped = None
    for row, (number, cells) in enumerate(rows):
        joined = "\0".join(cells)
        plain = cells
        if decimal == "," or "_" in joined or "d" in joined or "D" in joined:
            plain = joined.translate(TO_PYTHON[decimal]).split("\0")
        # float() runs over the row at C speed, and resumes after each cell that it cannot read.
        remaining = map(float, plain)
        while (column := _extend(flat, remaining) - row * layout.width) < layout.width:
            cell = cells[column].strip()
            value = parse(cell, decimal)
            if value is None:
                text.setdefault(column, {})[row] = cell
            elif grouped is None and is_grouped(cell, decimal):
                grouped = f"read {quote(cell)} in row {number} as {value:.15g}"
            flat.append(math.nan if value is None else value)
        numbers.append(number)
        first_cells.append(cells[0].strip())
        # Digits are counted at the top and at intervals, since recordings often start with zeros.
        if row * layout.width < _SAMPLE_CELLS or row % 997 == 0:
            written[row] = cells
    if grouped:
        notices.append(f"{grouped}, with a thousands separator. If that is wrong, set --decimal.")

    # Programs end the last row; if it is open and its last cell short, the writing was cut off.
    lengths = [len(other[-1]) for at, other in written.items() if at != row]
    if not ended and len(lengths) > 4 and len(cells[-1]) < min(lengths) - 1:
        notices.append(f"the file ends in {quote(cells[-1])}, which may be a number cut short.")

    values = np.frombuffer(flat).reshape(-1, layout.width)
    precision = np.array(
        [rounding(cells, decimal) for cells in zip(*written.values(), strict=True)]
    )
    fine = precision < np.finfo(np.float32).eps
    if fine.any() and was_float32(values[list(written)][:, fine]):
        precision[fine] = np.finfo(np.float32).eps
    return Grid(values, numbers, precision, layout.names, text=text), first_cells


def _extend(flat: array, values: Iterator[float]) -> int:
    """Append values up to the first that fails, and return the new length."""
    try:  # noqa: SIM105 (contextlib.suppress is measurably slower here)
        flat.extend(values)
    except ValueError:
        pass
    return len(flat)
