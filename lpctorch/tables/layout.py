"""Finding, in the top of a text file, where the table starts and what its columns are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lpctorch.errors import InputError
from lpctorch.tables.cells import is_number, is_text
from lpctorch.tables.delimiters import Row, is_comment, split
from lpctorch.tables.grid import count, quote
from lpctorch.tables.headers import comment_header, is_names, is_numeric_header, text_header
from lpctorch.tables.lines import Line


@dataclass(frozen=True)
class Layout:
    """The shape of a text table."""

    start: int  # the line number of the first row of data
    width: int
    names: list[str] | None


def find_layout(
    sample: Sequence[Line],
    delimiter: str,
    header: bool | None,
    index: bool | None,
    notices: list[str],
) -> Layout:
    """Tell titles, the header and the data apart."""
    lines = dict(sample)
    rows = [(n, [cell.strip() for cell in split(line, delimiter)]) for n, line in sample]
    rows = [(n, cells) for n, cells in rows if any(cells) and not is_comment(lines[n])]
    width, numeric = _shape(rows)
    first = _first_data_row([cells for _, cells in rows], width, numeric)
    above, body = rows[:first], rows[first:]

    named = None if header is False else text_header(above, body, width, numeric, header, index)
    if named:
        # Under the header only more names, such as units, may be skipped; the rest is faulty data.
        under = [n for n, cells in above if n > named[0] and not is_names(cells, numeric)]
        if under:
            first = [n for n, _ in rows].index(under[0])
            above, body = rows[:first], rows[first:]
    elif header is not False:
        comments = [(n, line) for n, line in sample if n < body[0][0] and is_comment(line)]
        named = comment_header(comments[-1], delimiter, width) if comments else None
        if named:
            notices.append(f"took the column names from the comment in row {named[0]}.")
        elif header or is_numeric_header(body, width, numeric, notices):
            named, body = body[0], body[1:]
            notices.append(f"took row {named[0]} as names. If it is data, use --header false.")
    if not body:
        raise InputError("there is a header but no data. If that row is data, use --header false.")

    skipped = [(n, cells) for n, cells in above if not named or n != named[0]]
    for number, cells in skipped:
        if not (named and number < named[0]) and is_number(cells[0]) and len(cells) < width:
            raise ragged(number, len(cells), width)
    if skipped:
        notices.append(
            f"skipped {count(len(skipped), 'row')} above the data, "
            f"from row {skipped[0][0]}: {quote(lines[skipped[0][0]].strip())}."
        )
    if not named:
        return Layout(body[0][0], width, None)
    # A last column that is empty at the top of the file is known only by its name.
    width = max(width, min(_filled(named[1]), len(body[0][1])))
    return Layout(body[0][0], width, [" ".join(name.split()) for name in named[1][:width]])


def ragged(number: int, found: int, width: int) -> InputError:
    """The error for a row of the wrong length."""
    return InputError(
        f"row {number} has {count(found, 'cell')} where the table has {width}. Complete or "
        "remove the row; if it is the last, the file may be cut short."
    )


def _filled(cells: list[str]) -> int:
    """The row's length without the empty cells that trailing delimiters make."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j]), 0)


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
    width = max(map(_filled, data))
    later = data[len(data) // 2 :]
    numbered = [j for j in range(width) if any(is_number(cells[j]) for cells in later)]
    numeric = [j for j in numbered if 2 * sum(is_text(cells[j]) for cells in later) <= len(later)]
    return width, numeric or numbered


def _first_data_row(rows: list[list[str]], width: int, numeric: list[int]) -> int:
    """The first row with a number in place, even beside text: a typo must not hide a row."""

    def numbers(cells: list[str]) -> list[bool]:
        return [j < len(cells) and is_number(cells[j]) for j in numeric]

    def is_data(cells: list[str]) -> bool:
        if len(cells) < width or (_filled(cells) > width and any(map(is_text, cells))):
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
