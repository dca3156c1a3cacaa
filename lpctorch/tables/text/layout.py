"""Finding, in the top of a text file, where the table starts and what its columns are called."""

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_number, is_text
from lpctorch.labelled.matching import Names, tidied, unguarded
from lpctorch.messages import count, quote
from lpctorch.notices import tell
from lpctorch.tables.file import TableFile, switch
from lpctorch.tables.text.delimiters import WHITESPACE, Row, filled, is_comment, split, split_rows
from lpctorch.tables.text.lines import Line
from lpctorch.tables.text.non_data import is_key, is_setting, is_titles, is_units, starts_as_number

JUDGED = 500  # columns, from which the layout of a wider table is told


class Expected(NamedTuple):
    """What the reader knows of a table beforehand.

    Attributes:
        names: those of the units, which may be its labels however little they look like any.
        samples: its rows are samples in time, among which there may be rows of events.
        heads: for a table of labels, gives the header's line from the first lines and the
            delimiter: 0 if there is none, and None if the numbers under it must show.
        wiring: it holds counts of connections, or blanks.
        mask: it matters only which of its numbers are zero.
    """

    names: Names = None
    samples: bool = False
    heads: Callable[[list[Line], str], int | None] | None = None
    wiring: bool = False
    mask: bool = False


class Layout(NamedTuple):
    """The shape of a text table."""

    delimiter: str
    start: int  # the line number of the first row of data, even if its cells are empty
    width: int
    names: list[str] | None
    shortest: int  # rows may omit the last columns, if only the header has them at the top
    keyed: bool = False  # whether settings such as `Range=` stand above the data


def find_layout(sample: list[Line], delimiter: str, file: TableFile, expected: Expected) -> Layout:
    """Tell titles, the header and the data apart."""
    rows = [(n, cells) for n, cells in split_rows(sample, delimiter) if any(cells)]
    head = expected.heads(sample, delimiter) if expected.heads else None
    if head == 0:
        width = max(filled(cells) for _, cells in rows)
        start = next(n for n, cells in rows if filled(cells) >= min(width, 2))
        return Layout(delimiter, start, width, None, 1)
    if head:
        line = dict(sample)[head]
        names = [*map(unguarded, split(line.lstrip("#%" * is_comment(line)), delimiter))]
        return Layout(delimiter, head + 1, filled(names), names[: filled(names)], 1)
    # Names that are numbers, such as those of clusters, would pass for a sample or for a typo.
    units = {tidied(name) for name in expected.names or ()}
    top = next((c for _, c in rows if len(c) >= len(units) and any(map(is_number, c))), [])
    if file.header is None and len(units) > 1 and units <= {*map(unguarded, top)}:
        file = replace(file, header=True)
    rows, settings = _without_settings(rows)
    unremarked = [cells[:-1] if cells[-1].startswith("#* ") else cells for _, cells in rows]
    width, numeric = _shape(unremarked, expected.wiring)
    rows = [(n, without_remark(cells, width)) for n, cells in rows]
    first = _first_data_row([cells for _, cells in rows], width, numeric)
    # A unit's row is no header, even if its values are words or are mistyped.
    while first and rows[first][1][0] in units:
        if filled(cells := rows[first - 1][1]) < width or cells[0] not in units:
            break
        first -= 1
    above = rows[:first]
    body = rows[first:]

    named = None
    if file.header is not False:
        named = _keyed_header(settings, width)
        named = named or _text_header(above, body, width, numeric, file)
        named = named or (None if delimiter == WHITESPACE else _long_header(above, width, numeric))
    if named:
        # Under the header only more names, such as units, may be skipped; the rest is faulty data.
        under = [n for n, cells in above if n > named[0] and not _is_names(cells, numeric)]
        if under:
            first = [n for n, _ in rows].index(under[0])
            above = rows[:first]
            body = rows[first:]
    elif file.header is not False:
        comments = [(n, line) for n, line in sample if n < body[0][0] and is_comment(line)]
        named = _comment_header(comments[-1], delimiter, width) if comments else None
        if named:
            tell(f"took the column names from the comment in row {named[0]}.")
        elif file.header or _is_numeric_header(body, width, numeric):
            named = body[0]
            body = body[1:]
            tell(f"took row {named[0]} as names. If it is data, use {switch('header', False)}.")
    if not body:
        raise InputError(
            f"there is a header but no data. If it is data, use {switch('header', False)}."
        )

    skipped = [(n, cells) for n, cells in above if not named or n != named[0]]
    for number, cells in skipped:
        if not (named and number < named[0]) and is_number(cells[0]) and len(cells) < width:
            raise ragged(number, len(cells), width)
    skipped = sorted(skipped + [row for row in settings if not named or row[0] != named[0]])
    if skipped:
        tell(
            f"skipped {count(len(skipped), 'row')} above the data, "
            f"from row {skipped[0][0]}: {quote(dict(sample)[skipped[0][0]].strip())}."
        )
    keyed = any(is_key(cells[0]) for _, cells in settings)
    if not named:
        start = next(number for number, line in sample if not is_comment(line))
        return Layout(delimiter, body[0][0] if skipped else start, width, None, width, keyed)
    # A last column that is empty at the top of the file is known only by its name.
    names = [unguarded(name) for name in named[1][: max(width, filled(named[1]))]]
    names = _declared_names([line for n, line in sample if n < named[0]], names)
    start = max(n for n, _ in [named, *skipped]) + 1
    return Layout(delimiter, min(start, body[0][0]), len(names), names, width, keyed)


def without_remark(cells: list[str], width: int) -> list[str]:
    """The row without a comment that follows its last cell."""
    extra = "".join(cells[width:]).lstrip()
    return cells[:width] if extra.startswith("#") and is_number(cells[width - 1]) else cells


def ragged(number: int, found: int, width: int) -> InputError:
    """The error for a row of the wrong length."""
    return InputError(
        f"row {number} has {count(found, 'cell')} where the table has {width}. Complete or "
        "remove the row; if it is the last, the file may be cut short."
    )


def _without_settings(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The other rows, and those that give ranges, gains and the like, which look like samples."""
    later = [cells[0] for _, cells in rows[len(rows) // 2 :] if not is_key(cells[0])]
    if 2 * sum(not cell or starts_as_number(cell) for cell in later) <= len(later):
        return rows, []  # the rows have labels, which may be any word
    # In the first row such a word may open the header, and among the samples it is a fault.
    samples = (
        n for n, cells in rows if starts_as_number(cells[0]) and any(map(is_number, cells[1:]))
    )
    top = next(samples, rows[-1][0])
    settings = {n: c for n, c in rows if is_key(c[0]) or (rows[0][0] < n < top and is_setting(c))}
    others = [row for row in rows if row[0] not in settings]
    return others, [(n, cells) for n, cells in settings.items() if n < top]


def _shape(rows: list[list[str]], blanks: bool) -> tuple[int, list[int]]:
    """The usual width, and the first columns that hold numbers, or `blanks`, in the later rows."""
    data = [cells for cells in rows if any(map(is_number, cells))]
    if not data:
        example = f"; the last ends with {quote(rows[-1][-1])}" if rows and rows[-1] else ""
        raise InputError(
            f"found no rows of numbers{example}. "
            "Write real numbers, separated by commas, semicolons, tabs or spaces."
        )
    usual = max(statistics.multimode(map(len, data)))
    data = [cells for cells in data if len(cells) == usual]
    width = max(map(filled, data))
    later = [*zip(*data[len(data) // 2 :], strict=True)]
    numbered = [
        *islice((j for j in range(width) if blanks or any(map(is_number, later[j]))), JUDGED)
    ]
    some = {j: later[j][:: 1 + len(later[j]) // 30] for j in numbered}
    numeric = [j for j in numbered if 2 * sum(map(is_text, some[j])) <= len(some[j])]
    return width, numeric or numbered


def _first_data_row(rows: list[list[str]], width: int, numeric: list[int]) -> int:
    """The first row with a number in place, even beside text: a typo must not hide a row."""

    def numbers(cells: list[str]) -> list[bool]:
        return [j < len(cells) and is_number(cells[j]) for j in numeric]

    def is_data(cells: list[str]) -> bool:
        if len(cells) < width or (filled(cells) > width and any(map(is_text, cells))):
            return False
        blank = not any(is_text(cells[j]) for j in numeric) and any(cells[j] for j in numeric)
        return any(numbers(cells)) or blank

    first = next((i for i, cells in enumerate(rows) if is_data(cells)), 0)
    # Settings such as "rate,250" look like faulty data, until a header follows them.
    for i in range(first, len(rows) - 1):
        if len(rows[i]) >= width and _is_names(rows[i], numeric) and not any(numbers(rows[i])):
            return next((k for k in range(i + 1, len(rows)) if is_data(rows[k])), first)
        if not is_text(rows[i][0]) or all(numbers(rows[i])):
            break
    return first


def _is_names(cells: list[str], numeric: list[int]) -> bool:
    """Whether the row has text, and no number, in the columns that hold numbers."""
    over = [cells[j] for j in numeric if j < len(cells)]
    return any(map(is_text, over)) and not any(map(is_number, over))


def _text_header(
    above: list[Row], body: list[Row], width: int, numeric: list[int], file: TableFile
) -> Row | None:
    """The row above the data that names its columns."""
    length = max(len(cells) for _, cells in body)
    found = [
        (number, cells)
        for number, cells in above
        if len(cells) >= width and not any(cells[length:]) and _is_names(cells, numeric)
        if any(cells[1:]) or width == 1  # spreadsheets pad a title with empty cells
    ]
    last = above[-1][1] if above else []
    if 0 < len(last) == width - 1 and all(last) and not any(map(is_number, last)):
        # R writes no cell over its row names. Over two columns, that may as well be a title.
        labels = [cells[0] for _, cells in body]
        labelled = len(set(labels)) == len(labels) and all(
            c.isdecimal() or is_text(c) for c in labels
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


def _long_header(above: list[Row], width: int, numeric: list[int]) -> Row | None:
    """A header whose last columns most rows omit, such as one for events."""
    for number, cells in reversed(above):
        if len(cells) <= width:
            return None
        if _is_names(cells, numeric) and all(cells[1:width]):
            return number, cells
    return None


def _keyed_header(settings: list[Row], width: int) -> Row | None:
    """The setting that names the channels. Columns of times and dates come before them."""
    for number, cells in settings:
        titles = [cell for cell in cells[1:] if cell]
        if is_titles(cells) and 0 < len(titles) <= width:
            return number, [""] * (width - len(titles)) + titles
    return None


def _comment_header(comment: Line, delimiter: str, width: int) -> Row | None:
    """The header as numpy.savetxt writes it, which need not use the table's delimiter."""
    number, line = comment
    for candidate in (delimiter, ",", WHITESPACE):
        cells = [cell.strip() for cell in split(line.lstrip("#%/ "), candidate)]
        settings = any(cell.endswith((":", "=")) or is_number(cell) for cell in cells)
        if len(cells) == width and any(cells) and not settings:
            return number, cells
    return None


def _is_numeric_header(body: list[Row], width: int, numeric: list[int]) -> bool:
    """Whether the first row holds names although some or all of them are numbers."""
    number = body[0][0]
    top = body[0][1][:width]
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
    values = [cells[j] for cells in below[:: 1 + len(numeric) // 20] for j in numeric]
    fractional = 2 * sum(cell.lstrip("+-").isdecimal() for cell in values) < len(values)
    mask = set(values) <= {"0", "1"} and len(names) > 2
    # pandas numbers unnamed columns from 0. But "0,1" also starts a 2 by 2 mask or basis.
    if names[0] == "0" and _counts(names) and (len(names) > 2 or len(below) > 1):
        if fractional or mask:
            return True
        raise InputError(
            f"row {number} counts 0, 1, ..., so it could be column names or data. "
            f"Say which with {switch('header', True)} or {switch('header', False)}."
        )
    if all(name.isdecimal() for name in names) and (fractional or mask) and len(below) > 1:
        numbers = [float(name) for name in names]
        if numbers == sorted(set(numbers)):
            tell(f"took row {number} as data. If it holds names, use {switch('header', True)}.")
    return False


def _counts(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, ... or 1, 2, ..."""
    start = int(cells[:1] == ["1"])
    return len(cells) > 1 and all(cell == str(i) for i, cell in enumerate(cells, start))


def _mixed(number: int, cell: str) -> InputError:
    return InputError(
        f"{quote(cell)} in row {number} could be a column name or a mistyped number. "
        f"If the row holds names, use {switch('header', True)}; if it is data, correct the cell."
    )


def _declared_names(above: Sequence[str], names: list[str]) -> list[str]:
    """Biopac heads its columns CH1, CH2 and so on, under a list of each one's name and unit."""
    channels = [column for column, name in enumerate(names) if re.fullmatch(r"CH\d+", name)]
    listed = [line.strip() for line in above[-1 - 2 * len(channels) :]]
    if not channels or listed[:1] != [f"{len(channels)} channels"]:
        return names
    declared = dict(zip(channels, listed[1::2], strict=False))
    if len(set(filter(None, declared.values()))) < len(channels):
        return names
    tell("took the channels' names from the list above the header.")
    return [declared.get(column, name) for column, name in enumerate(names)]
