"""The kinds of header: a row of text, a comment, or a row of numbers."""

import re
from collections.abc import Sequence

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_number, is_text, is_whole
from lpctorch.messages import quote
from lpctorch.tables.file import TableFile
from lpctorch.tables.text.asides import is_titles, is_units
from lpctorch.tables.text.delimiters import WHITESPACE, Row, split
from lpctorch.tables.text.lines import Line


def is_names(cells: list[str], numeric: list[int]) -> bool:
    """Whether the row has text, and no number, in the columns that hold numbers."""
    over = [cells[j] for j in numeric if j < len(cells)]
    return any(map(is_text, over)) and not any(map(is_number, over))


def text_header(
    above: list[Row], body: list[Row], width: int, numeric: list[int], file: TableFile
) -> Row | None:
    """The row above the data that names its columns."""
    length = max(len(cells) for _, cells in body)
    found = [
        (number, cells)
        for number, cells in above
        if len(cells) >= width and not any(cells[length:]) and is_names(cells, numeric)
        if any(cells[1:]) or width == 1  # spreadsheets pad a title with empty cells
    ]
    last = above[-1][1] if above else []
    if 0 < len(last) == width - 1 and all(last) and not any(map(is_number, last)):
        # R writes no cell over its row names. Over two columns, that may as well be a title.
        labels = [cells[0] for _, cells in body]
        labelled = len(set(labels)) == len(labels) and all(
            is_whole(c) or is_text(c) for c in labels
        )
        plausible = labelled and (width > 2 or labels[0] == "1" or is_text(labels[0]))
        if file.index or (file.index is None and plausible):
            return above[-1][0], ["", *last]
    if not found:
        return None

    names = [row for row in found if not is_units([row[1][j] for j in numeric])]
    number, cells = (names or found)[-1 if names else 0]
    if not file.header and len(numeric) == 1 and re.match(r"[+-]?\.?\d", cells[numeric[0]]):
        raise _mixed(number, cells[numeric[0]])
    return number, cells


def long_header(above: list[Row], width: int, numeric: list[int]) -> Row | None:
    """A header whose last columns most rows omit, such as one for events."""
    for number, cells in reversed(above):
        if len(cells) <= width:
            return None
        if is_names(cells, numeric) and all(cells[1:width]):
            return number, cells
    return None


def keyed_header(settings: list[Row], width: int) -> Row | None:
    """The setting that names the channels. Columns of times and dates come before them."""
    for number, cells in settings:
        titles = [cell for cell in cells[1:] if cell]
        if is_titles(cells) and 0 < len(titles) <= width:
            return number, [""] * (width - len(titles)) + titles
    return None


def comment_header(comment: Line, delimiter: str, width: int) -> Row | None:
    """The header as numpy.savetxt writes it, which need not use the table's delimiter."""
    number, line = comment
    for candidate in (delimiter, ",", WHITESPACE):
        cells = [cell.strip() for cell in split(line.lstrip("#%/ "), candidate)]
        settings = any(cell.endswith((":", "=")) or is_number(cell) for cell in cells)
        if len(cells) == width and any(cells) and not settings:
            return number, cells
    return None


def is_numeric_header(body: list[Row], width: int, numeric: list[int], notices: list[str]) -> bool:
    """Whether the first row holds names although some or all of them are numbers."""
    number, top = body[0][0], body[0][1][:width]
    below = [cells for _, cells in body[1:] if len(cells) >= width]
    if not below:
        return False
    labels = [cells[0] for cells in below]
    if not is_number(top[0]) and len(set(top)) == width > 1:
        square = top[1:] == labels or (width > 3 and sorted(top[1:]) == sorted(labels))
        if width > 2 and square and labels != ["1", "0"]:  # a labelled matrix
            return True
        if not top[0] and (all(map(is_text, labels)) or _counts(labels)):  # an empty corner
            return True
        if is_text(top[0]) and _counts(top[1:]) and (0 in numeric or width > 4):
            return True
    if text := [top[j] for j in numeric if is_text(top[j])]:
        raise _mixed(number, text[0])

    names = [top[j] for j in numeric]
    values = [cells[j] for cells in below for j in numeric]
    fractional = 2 * sum(map(is_whole, values)) < len(values)
    mask = set(values) <= {"0", "1"} and len(names) > 2
    # pandas numbers unnamed columns from 0. But "0,1" also starts a 2 by 2 mask or basis.
    if names[0] == "0" and _counts(names) and (len(names) > 2 or len(below) > 1):
        if fractional or mask:
            return True
        raise InputError(
            f"row {number} counts 0, 1, ..., so it could be column names or data. "
            "Say which with --header true or --header false."
        )
    if all(name.isdecimal() for name in names) and (fractional or mask) and len(below) > 1:
        numbers = [float(name) for name in names]
        if numbers == sorted(set(numbers)):
            notices.append(f"took row {number} as data. If it holds names, use --header true.")
    return False


def _counts(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, ... or 1, 2, ..."""
    start = int(cells[:1] == ["1"])
    return len(cells) > 1 and all(cell == str(i) for i, cell in enumerate(cells, start))


def _mixed(number: int, cell: str) -> InputError:
    return InputError(
        f"{quote(cell)} in row {number} could be a column name or a mistyped number. "
        "If the row holds names, use --header true; if it is data, correct the cell."
    )


def declared_names(above: Sequence[str], names: list[str], notices: list[str]) -> list[str]:
    """Biopac heads its columns CH1, CH2 and so on, under a list of each one's name and unit."""
    channels = [column for column, name in enumerate(names) if re.fullmatch(r"CH\d+", name)]
    listed = [line.strip() for line in above[-1 - 2 * len(channels) :]]
    if not channels or listed[:1] != [f"{len(channels)} channels"]:
        return names
    declared = dict(zip(channels, listed[1::2], strict=False))
    if len(set(filter(None, declared.values()))) < len(channels):
        return names
    notices.append("took the channels' names from the list above the header.")
    return [declared.get(column, name) for column, name in enumerate(names)]
