"""Finding, in the top of a text file, where the table starts and what its columns are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_number, is_text
from lpctorch.labelled.matching import unguarded
from lpctorch.messages import count, quote
from lpctorch.tables.file import TableFile
from lpctorch.tables.text.asides import is_key, is_setting, starts_as_number
from lpctorch.tables.text.delimiters import WHITESPACE, Row, filled, is_comment, split_rows
from lpctorch.tables.text.headers import (
    comment_header,
    declared_names,
    is_names,
    is_numeric_header,
    keyed_header,
    long_header,
    text_header,
)
from lpctorch.tables.text.lines import Line


@dataclass(frozen=True)
class Layout:
    """The shape of a text table."""

    start: int  # the line number of the first row of data, even if its cells are empty
    width: int
    names: list[str] | None
    shortest: int  # rows may omit the last columns, if only the header has them at the top
    keyed: bool  # whether settings such as `Range=` stand above the data


def find_layout(sample: Sequence[Line], delimiter: str, file: TableFile) -> Layout:
    """Tell titles, the header and the data apart."""
    notices = file.notices
    rows = [(n, cells) for n, cells in split_rows(sample, delimiter) if any(cells)]
    rows, settings = _without_settings(rows)
    width, numeric = _shape([(n, c[:-1] if c[-1].startswith("#* ") else c) for n, c in rows])
    rows = [(n, without_remark(cells, width)) for n, cells in rows]
    first = _first_data_row([cells for _, cells in rows], width, numeric)
    above, body = rows[:first], rows[first:]

    named = None
    if file.header is not False:
        named = keyed_header(settings, width)
        named = named or text_header(above, body, width, numeric, file)
        named = named or (None if delimiter == WHITESPACE else long_header(above, width, numeric))
    if named:
        # Under the header only more names, such as units, may be skipped; the rest is faulty data.
        under = [n for n, cells in above if n > named[0] and not is_names(cells, numeric)]
        if under:
            first = [n for n, _ in rows].index(under[0])
            above, body = rows[:first], rows[first:]
    elif file.header is not False:
        comments = [(n, line) for n, line in sample if n < body[0][0] and is_comment(line)]
        named = comment_header(comments[-1], delimiter, width) if comments else None
        if named:
            notices.append(f"took the column names from the comment in row {named[0]}.")
        elif file.header or is_numeric_header(body, width, numeric, notices):
            named, body = body[0], body[1:]
            notices.append(f"took row {named[0]} as names. If it is data, use --header false.")
    if not body:
        raise InputError("there is a header but no data. If that row is data, use --header false.")

    skipped = [(n, cells) for n, cells in above if not named or n != named[0]]
    for number, cells in skipped:
        if not (named and number < named[0]) and is_number(cells[0]) and len(cells) < width:
            raise ragged(number, len(cells), width)
    skipped = sorted(skipped + [row for row in settings if not named or row[0] != named[0]])
    if skipped:
        notices.append(
            f"skipped {count(len(skipped), 'row')} above the data, "
            f"from row {skipped[0][0]}: {quote(dict(sample)[skipped[0][0]].strip())}."
        )
    keyed = any(is_key(cells[0]) for _, cells in settings)
    if not named:
        return Layout(body[0][0] if skipped else 0, width, None, width, keyed)
    # A last column that is empty at the top of the file is known only by its name.
    names = [unguarded(name) for name in named[1][: max(width, filled(named[1]))]]
    names = declared_names([line for n, line in sample if n < named[0]], names, notices)
    start = max(n for n, _ in [named, *skipped]) + 1
    return Layout(min(start, body[0][0]), len(names), names, width, keyed)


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


def _shape(rows: list[Row]) -> tuple[int, list[int]]:
    """The usual width, and the columns that hold numbers in the later rows."""
    data = [cells for _, cells in rows if any(map(is_number, cells))]
    if not data:
        example = f"; row {rows[-1][0]} ends with {quote(rows[-1][1][-1])}" if rows else ""
        raise InputError(
            f"found no rows of numbers{example}. "
            "Write real numbers, separated by commas, semicolons, tabs or spaces."
        )
    lengths = Counter(map(len, data))
    usual = max(lengths, key=lambda length: (lengths[length], length))
    data = [cells for cells in data if len(cells) == usual]
    width = max(map(filled, data))
    later = data[len(data) // 2 :]
    numbered = [j for j in range(width) if any(is_number(cells[j]) for cells in later)]
    numeric = [j for j in numbered if 2 * sum(is_text(cells[j]) for cells in later) <= len(later)]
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

    first = next(i for i, cells in enumerate(rows) if is_data(cells))
    # Settings such as "rate,250" look like faulty data, until a header follows them.
    for i in range(first, len(rows) - 1):
        if len(rows[i]) >= width and is_names(rows[i], numeric) and not any(numbers(rows[i])):
            return next((k for k in range(i + 1, len(rows)) if is_data(rows[k])), first)
        if not is_text(rows[i][0]) or all(numbers(rows[i])):
            break
    return first
