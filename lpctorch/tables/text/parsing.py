"""Reading a text table as a grid, after a look at its first lines."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TextIO

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import MISSING, is_grouped, is_number, parse
from lpctorch.labelled.grid import Grid
from lpctorch.messages import count, quote
from lpctorch.notices import option, tell
from lpctorch.tables.file import TableFile
from lpctorch.tables.text.delimiters import (
    Row,
    either_mark,
    find_delimiter,
    is_comment,
    keeping_labels,
    marked_labels,
    split,
)
from lpctorch.tables.text.frames import blocks, plain, tidied, whole
from lpctorch.tables.text.layout import Expected, Layout, find_layout, ragged, without_remark
from lpctorch.tables.text.lines import Line, numbered
from lpctorch.tables.text.non_data import is_key, is_titles, mark_labels, only_samples

MOST_WRITTEN = 100  # columns that are kept as written, since any may hold labels. More are a matrix
Skipped = dict[str, list[int]]  # the places of the rows of each kind that hold no data
_EMPTY = "of empty cells"


def read_text(text: TextIO, file: TableFile, expected: Expected, delimiter: str = "") -> Grid:
    import pandas as pd

    sample = _take_sample(numbered(text))
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?\1*\s*', sample[0][1] if sample else ""):
        delimiter = declared[1]  # Excel's first line
        del sample[0]
    mark = file.decimal or ("." if expected.wiring else None)
    delimiter = delimiter or find_delimiter(sample, mark)
    text.seek(0)
    labels = [*(expected.names or ()), *(marked_labels(text, delimiter) if expected.heads else ())]
    sample = list(keeping_labels(sample, labels))
    layout = find_layout(sample, delimiter, file, expected)
    body = [line for line in sample if line[0] >= layout.start]
    top = list(_rows(body, layout, defaultdict(list)))
    decimal = file.decimal or _decimal_mark(top, delimiter, expected)

    # Labels such as 007 must stay as they are written.
    narrow = expected.heads and layout.width <= MOST_WRITTEN
    written = range(layout.width if narrow else not expected.samples)
    options = {
        "decimal": decimal,
        "converters": dict.fromkeys(written, str),
        "skipinitialspace": any(f"{delimiter} " in line for _, line in body),  # which is slower
        "keep_default_na": not written,  # a unit may be called NA
        "na_values": ["", *["NaN", "nan"] * (not narrow)] if written else MISSING,
    }
    skipped: Skipped = defaultdict(list)
    first = body[0][0] if body else layout.start
    frame, block = whole(text, first, layout, options) if expected.samples else (None, "")
    if frame is None:
        frames = []
        for block in blocks(text, first, layout.width):
            if not narrow and (frame := plain(block, first, layout, options)) is not None:
                first += len(frame)
            else:
                lines = keeping_labels(numbered(io.StringIO(block), first), labels)
                frame = tidied(_rows(lines, layout, skipped), layout.width, options)
                first += block.count("\n")
            frames += [frame] * bool(len(frame))
        frame = pd.concat(frames) if frames else tidied([], layout.width, options)
        del frames
    _tell_skipped(skipped, frame.index)
    # Programs end the last row; if it is open and its last cell short, the writing was cut off.
    last = split(block[block.rfind("\n") + 1 :] + " ", delimiter)[-1:]
    lengths = [len(cells[-1]) for _, cells in top[:-1]]
    if last and is_number(last[0]) and len(lengths) > 4 and len(last[0].strip()) < min(lengths) - 1:
        tell(f"the file ends in {quote(last[0].strip())}, which may be a number cut short.")

    grid = Grid(frame, layout.names, frame.index, decimal, vacant=skipped[_EMPTY])
    grid = only_samples(grid) if expected.samples else grid
    grid.written = [cells for _, cells in top[: 1 + 2000 // layout.width]]
    mark_labels(grid, file.index)
    return grid


def _take_sample(lines: Iterator[Line]) -> list[Line]:
    """Enough lines to see past a long preamble, but few if they are very long."""
    sample: list[Line] = []
    rows = size = 0
    for line in lines:
        sample.append(line)
        if not is_comment(line[1]):
            rows += 1
            size += len(line[1])
        if rows >= 300 or (rows >= 6 and size > 500_000):
            break
    return sample


def _rows(lines: Iterable[Line], layout: Layout, skipped: Skipped) -> Iterator[Row]:
    """The rows of data, each at least as long as the table is wide."""
    width = layout.width
    for number, line in lines:
        cells = split(line.replace("\x1f", " "), layout.delimiter)
        if is_comment(line):
            if line.startswith("# name: "):
                raise InputError(f"row {number} starts a second Octave variable. Save it with -v7.")
            if len(cells) == width and (is_number(cells[-1]) or layout.shortest < width):
                skipped["marked as a comment"].append(number)  # its label may just start so
        elif not any(map(str.strip, cells)):
            skipped[_EMPTY].append(number)
        elif is_key(cells[0]) and layout.keyed:  # another block of the same recording
            titles = [cell.strip() for cell in cells[1:] if cell.strip()]
            if is_titles(cells) and titles != [name for name in layout.names or titles if name]:
                raise InputError(f"row {number} starts other channels. Export one block a file.")
            skipped["of settings"].append(number)
        else:
            cells = without_remark(cells, width)
            if len(cells) < layout.shortest or any(map(str.strip, cells[width:])):
                raise ragged(number, len(cells), width)
            yield number, cells + [""] * (width - len(cells))


def _tell_skipped(skipped: Skipped, places: Any) -> None:
    for kind, numbers in skipped.items():
        # pandas writes a row of NaN as empty cells, so among the data they are more than spacing.
        if told := [n for n in numbers if kind != _EMPTY or (len(places) and n < places[-1])]:
            tell(f"skipped {count(len(told), 'row')} {kind}, from row {told[0]}.")


def _decimal_mark(rows: list[Row], delimiter: str, expected: Expected) -> str:
    """The mark that most of the telling cells use. Cells that disagree are refused later."""
    votes = {".": 0, ",": 0}
    cells = [
        (n, cell.strip()) for n, row in rows for cell in row[:200] if "," in cell or "." in cell
    ]
    cells = cells[:: 1 + len(cells) // 1000]
    doubt = None
    for number, cell in cells:
        point = parse(cell, ".")
        comma = parse(cell, ",")
        if (point is None) != (comma is None):
            votes["." if comma is None else ","] += 1
        # 1.234 means a thousand only in the locales that separate cells with semicolons.
        elif point and comma and np.isfinite(point) and ("," in cell or delimiter == ";"):
            doubt = doubt or f"{quote(cell)} in row {number} could be {point:g} or {comma:g}."
    # Between commas, "1,234" among whole numbers is a count of connections.
    settled = expected.mask or (expected.wiring and delimiter == ",")
    if doubt and not any(votes.values()) and not settled:
        raise InputError(f"{doubt} {either_mark()}")
    decimal = "," if votes[","] > votes["."] else "."
    for number, cell in islice((each for each in cells if is_grouped(each[1], decimal)), 1):
        tell(
            f"read {quote(cell)} in row {number} as {parse(cell, decimal):.15g}, with a thousands "
            f"separator. If that is wrong, set {option('decimal')}."
        )
    return decimal
