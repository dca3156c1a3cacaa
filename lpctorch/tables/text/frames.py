"""Text to a DataFrame, by pandas: a large file of plain rows at once, or else by blocks."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

from lpctorch.tables.text.delimiters import WHITESPACE, Row
from lpctorch.tables.text.layout import Layout

LARGEST_BLOCK = 2**23  # characters
Source = Path | io.BytesIO


def blocks(text: TextIO, first: int, width: int) -> Iterator[str]:
    """Whole lines, from the `first` on."""
    text.seek(0)
    done = sum(map(len, islice(text, first - 1)))
    # Each call of pandas has a price for each column, so blocks grow as the table does.
    least = max(2**18, 4000 * width)
    while block := text.read(max(least, min(done // 6, LARGEST_BLOCK))) + text.readline():
        for _ in range(20 if '"' in block else 0):  # a quoted cell may have line breaks
            if block.count('"') % 2 == 0:
                break
            block += text.readline()
        yield block
        done += len(block)


def whole(text: TextIO, first: int, layout: Layout, options: dict[str, Any]) -> tuple[Any, str]:
    """As `plain`, for a large file from the `first` line on; and its last block.

    pandas parses on several cores, but only a file that it opens itself.
    """
    import pandas as pd

    block = ""
    on_disk = isinstance(getattr(text, "buffer", None), io.BufferedReader)  # no gzip, no sheet
    if not on_disk or (path := Path(text.name).resolve()).stat().st_size < LARGEST_BLOCK:
        return None, block
    for block in blocks(text, first, layout.width):
        if _is_marked(block) or '"' in block or block.endswith("\n\n"):
            return None, block
    if text.newlines not in ("\n", "\r\n"):  # pandas skips one row too many after a blank "\r"
        return None, block
    options = options | {"skiprows": first - 1, "quoting": csv.QUOTE_NONE, "low_memory": True}
    options |= {"encoding": text.encoding, "compression": None}
    # A word among numbers gets our own message, which names the cell.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return _of_rows(path, blocks(text, first, layout.width), first, layout, options), block


def plain(block: str, first: int, layout: Layout, options: dict[str, Any]) -> Any:
    """The frame of a block in which every line is a whole row. None for any other."""
    if _is_marked(block):
        return None
    frame = _of_rows(io.BytesIO(block.encode()), [block], first, layout, options)
    quoted = frame is not None and '"' in block
    return None if quoted and len(frame) != block.rstrip("\n").count("\n") + 1 else frame


def tidied(rows: Iterable[Row], width: int, options: dict[str, Any]) -> Any:
    """The frame of rows that are split already."""
    lines = {number: "\x1f".join(cells[:width]) + "\n" for number, cells in rows}
    source = io.BytesIO("".join(lines.values()).encode())
    frame = _parsed(source, sep="\x1f", quoting=csv.QUOTE_NONE, names=range(width), **options)
    return frame.set_axis(list(lines))


def _is_marked(block: str) -> bool:
    """Whether it may hold a comment, a setting or damage."""
    return any(mark in block for mark in "#%=\0\x1a") or ("/" in block and "//" in block)


def _of_rows(
    source: Source, text: Iterable[str], first: int, layout: Layout, options: dict[str, Any]
) -> Any:
    """The frame of the source, which holds that text, or None if a line is not a whole row."""
    delimiter = layout.delimiter
    try:
        frame = _parsed(source, sep=r"\s+" if delimiter == WHITESPACE else delimiter, **options)
    except ValueError:
        return None
    if frame.shape[1] != layout.width:
        if frame.shape[1] < layout.width or frame.iloc[:, layout.width :].notna().any(axis=None):
            return None
        frame = frame.iloc[:, : layout.width]
    if frame[layout.width - 1].hasnans:  # pandas fills up a short row, and keeps an empty one
        if delimiter == WHITESPACE or frame.iloc[:, 1:].isna().all(axis=1).any():
            return None
        for block in text:
            fewest = min(line.count(delimiter) for line in block.splitlines())
            if fewest < layout.width - 1 or '"' in block:
                return None
    return frame.set_axis(range(first, first + len(frame)))


def _parsed(source: Source, low_memory: bool = False, **options: Any) -> Any:
    import pandas as pd

    options |= {"header": None, "skip_blank_lines": False}
    frame = pd.read_csv(source, low_memory=low_memory, **options)
    return frame.copy() if frame.shape[1] < len(frame) else frame  # which joins the columns
