"""Finding, in the top of a text file, where the table starts and what its columns are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lpctorch.errors import InputError
from lpctorch.tables.cells import is_number, is_text, is_whole
from lpctorch.tables.delimiters import WHITESPACE, is_comment, split
from lpctorch.tables.grid import count, quote
from lpctorch.tables.lines import Line

Row = tuple[int, list[str]]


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
    # A row with text where the others have numbers is a header, or a typo to be reported.
    first = next(i for i, (_, cells) in enumerate(rows) if _has_numbers(cells, width, numeric))
    for i in range(first + 1, min(len(rows) - 1, first + 30)):
        if _is_header(rows[i][1], width, numeric) and all(is_text(c[0]) for _, c in rows[first:i]):
            if any(is_text(c[j]) for _, c in rows[first:i] for j in numeric if j < len(c)):
                first = i + 1  # the rows above were settings, such as "rate,250"
            break
    above, body = rows[:first], rows[first:]

    named = None
    if header is not False:
        named = _text_header(above, body, width, numeric, index)
    if named is None and header is not False:
        comments = [(n, line) for n, line in sample if n < body[0][0] and is_comment(line)]
        commented = _comment_header(comments, delimiter, width)
        if (header and not commented) or (
            not header and _numeric_header(body, width, numeric, notices)
        ):
            named, body = (body[0][0], body[0][1][:width]), body[1:]
            notices.append(
                f"took row {named[0]} as column names. If it is data, use --header false."
            )
        elif commented:
            named = commented
            notices.append(f"took the column names from the comment in row {named[0]}.")
    if not body:
        raise InputError("there is a header but no data. If that row is data, use --header false.")

    skipped = [(n, cells) for n, cells in above if named is None or n != named[0]]
    for number, cells in skipped:
        if (
            (named is None or number > named[0])
            and is_number(cells[0])
            and not any(map(is_text, cells))
        ):
            raise ragged(number, len(cells), width)
    if skipped:
        notices.append(
            f"skipped {count(len(skipped), 'row')} of text above the data, "
            f"from row {skipped[0][0]}: {quote(lines[skipped[0][0]].strip())}."
        )
    names = [" ".join(name.split()) for name in named[1]] if named else None
    # A trailing delimiter makes a last column with neither name nor values.
    while width > 1 and not any(
        any(cells[width - 1 : width]) for cells in [names or [], *(c for _, c in body)]
    ):
        width -= 1
    return Layout(body[0][0], width, (names + [""] * width)[:width] if names else None)


def ragged(number: int, found: int, width: int) -> InputError:
    """The error for a row of the wrong length."""
    return InputError(
        f"row {number} has {count(found, 'cell')} where the table has {width}. Complete or "
        "remove the row; if it is the last, the file may be cut short."
    )


def _filled(cells: list[str]) -> int:
    """The row's length without its trailing empty cells."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j]), 0)


def _shape(rows: list[Row]) -> tuple[int, list[int]]:
    """The usual width, and the columns that hold numbers in the later rows."""
    data = [cells for _, cells in rows if any(map(is_number, cells))]
    if not data:
        example = f"; row {rows[-1][0]} starts with {quote(rows[-1][1][0])}" if rows else ""
        raise InputError(
            f"found no rows of numbers{example}. "
            "Write real numbers, separated by commas, semicolons, tabs or spaces."
        )
    widths = Counter(map(len, data))
    width = max(widths, key=lambda width: (widths[width], width))
    data = [cells for cells in data if len(cells) == width]
    later = data[len(data) // 2 :]
    numeric = [
        j
        for j in range(width)
        if any(is_number(cells[j]) for cells in later)
        and 2 * sum(is_text(cells[j]) for cells in later) <= len(later)
    ]
    return width, numeric or [j for j in range(width) if is_number(later[-1][j])]


def _has_numbers(cells: list[str], width: int, numeric: list[int]) -> bool:
    """Whether the row could be data: as wide as the table, and not just names."""
    if len(cells) <= numeric[-1]:
        return False
    if any(is_number(cells[j]) for j in numeric):
        return _filled(cells) <= width or not any(map(is_text, cells))
    return not any(is_text(cells[j]) for j in numeric) and any(cells[j] for j in numeric)


def _is_header(cells: list[str], width: int, numeric: list[int]) -> bool:
    """Whether the row has a name over the numeric columns, the first perhaps excepted."""
    return (
        numeric[-1] < _filled(cells)
        and (_filled(cells) <= width or len(cells) > width + 1)
        and not any(is_number(cells[j]) for j in numeric)
        and any(is_text(cells[j]) for j in numeric)
    ) and _filled(cells) <= width


def _text_header(
    above: list[Row], body: list[Row], width: int, numeric: list[int], index: bool | None
) -> Row | None:
    labels = [cells[0] for _, cells in body]
    labelled = len(set(labels)) == len(labels) and all(is_whole(c) or is_text(c) for c in labels)
    found = [row for row in above if _is_header(row[1], width, numeric)]
    # R writes no cell over its row names. Over two columns, such a row may as well be a title.
    if above and len(above[-1][1]) == width - 1 and all(above[-1][1]) and not found:
        number, cells = above[-1]
        plausible = labelled and (width > 2 or labels[0] == "1" or is_text(labels[0]))
        if index or (index is None and plausible):
            return number, ["", *cells]
    # Of several rows, units are the ones that repeat or stand in brackets.
    distinct = [
        (n, cells)
        for n, cells in found
        if len({cells[j] for j in numeric}) == len(numeric) and cells[numeric[-1]][:1] not in "(["
    ]
    return (distinct or found or [None])[-1]


def _comment_header(comments: list[Line], delimiter: str, width: int) -> Row | None:
    """The header as numpy.savetxt writes it, which need not use the table's delimiter."""
    for number, line in comments[-1:]:
        for candidate in (delimiter, ",", WHITESPACE):
            cells = [cell.strip() for cell in split(line.lstrip("#%/ "), candidate)]
            settings = any(cell.endswith((":", "=")) or is_number(cell) for cell in cells)
            if len(cells) == width and any(cells) and not settings:
                return number, cells
    return None


def _numeric_header(body: list[Row], width: int, numeric: list[int], notices: list[str]) -> bool:
    """Whether the first row holds names although some or all of them are numbers."""
    number, top = body[0][0], body[0][1][:width]
    top = top[: max(_filled(top), numeric[-1] + 1)]
    below = [cells for _, cells in body[1:] if len(cells) >= len(top)]
    if not below:
        return False
    labels = [cells[0] for cells in below]
    if not is_number(top[0]) and len(top) > 1:
        if top[1:] == labels:  # a square matrix with the same labels on both sides
            return True
        counted = _counts(labels, 0) or _counts(labels, 1)
        if not top[0] and (all(map(is_text, labels)) or (counted and len(labels) > 1)):
            return True
        numbered = _counts(top[1:], 0) or _counts(top[1:], 1)
        if numbered and (0 in numeric and len(top) > 2):
            return True
    if text := [top[j] for j in numeric if is_text(top[j])]:
        raise InputError(
            f"row {number} mixes numbers with text such as {quote(text[0])}. "
            "If it holds column names, use --header true; if it is data, correct the cell."
        )

    names = [top[j] for j in numeric]
    values = [cells[j] for cells in below for j in numeric]
    fractional = 2 * sum(map(is_whole, values)) < len(values)
    binary = set(values) <= {"0", "1"}
    # pandas numbers unnamed columns from 0. But "0,1" also starts a small mask or basis.
    if _counts(names, 0) and (len(names) > 2 or (len(names) == 2 and len(below) > 1)):
        if fractional or (binary and len(names) == len(below)):
            return True
        raise InputError(
            f"row {number} counts 0, 1, ..., so it could be column names or data. "
            "Say which with --header true or --header false."
        )
    rising = all(map(is_whole, names)) and [int(c) for c in names] == sorted(set(map(int, names)))
    if rising and (fractional or (binary and len(names) > 2)) and len(below) > 1:
        notices.append(f"took row {number} as data. If it holds column names, use --header true.")
    return False


def _counts(cells: list[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))
