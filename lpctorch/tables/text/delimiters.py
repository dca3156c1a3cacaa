"""Finding the delimiter, and splitting lines with it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_number, is_text
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell
from lpctorch.tables.text.lines import Line, numbered

Row = tuple[int, list[str]]  # a line number and the cells of that line

WHITESPACE = " "
_PAIR = re.compile(r"\s*[+-]?\d+,\d+(?:[eE][+-]?\d+)?\s*")
# Spreadsheet errors (#N/A, ####) and labels such as #1 start like comments, but are cells.
_COMMENT = re.compile(r"\s*(?:#(?!\d|N/A|[A-Z/0]+[!?]|#+[,;\t])|%|//)")


def is_comment(line: str) -> bool:
    """Whether the whole line is a comment."""
    return bool(_COMMENT.match(line))


def keeping_labels(lines: Iterable[Line], labels: Iterable[str]) -> Iterator[Line]:
    """The lines, with quotes around any of the `labels` that would make its line a comment."""
    doubtful = sorted(filter(is_comment, labels), key=len, reverse=True)
    opening = re.compile(rf"\s*({'|'.join(map(re.escape, doubtful))})(?=[,;|\s])")
    for number, line in lines:
        if doubtful and (found := opening.match(line)):
            line = '"' + found[1].replace('"', '""') + '"' + line[found.end() :]
        yield number, line


def marked_labels(text: Iterable[str], delimiter: str) -> set[str]:
    """The first cells that begin like a comment, and yet label rows.

    One that stands in another column too is a label. So is one whose row is shaped like the others,
    unless its mark stands apart, or in front of a label that the table has without it.
    """
    lines = [line for _, line in numbered(text)]
    if not any(map(is_comment, lines)):
        return set()
    rows = [(is_comment(line), [cell.strip() for cell in split(line, delimiter)]) for line in lines]
    seen = {cell for marked, cells in rows for cell in cells[marked:]}
    labels = set()
    for number, (marked, cells) in enumerate(rows):
        bare = cells[0].lstrip("#%/")
        is_new = number > 0 and bare[:1].strip() and bare not in seen  # row 0 may be a header
        if marked and len(cells) == len(rows[-1][1]) and (cells[0] in seen or is_new):
            labels.add(cells[0])
    if labels:
        listed = listing([quote(label) for label in sorted(labels)])
        tell(f"took {listed} for units. To make a comment, put a space after its mark.")
    return labels


def split(line: str, delimiter: str) -> list[str]:
    """The line's cells, unquoted."""
    if '"' not in line:
        if delimiter == WHITESPACE and not line.isascii():  # a no-break space groups digits
            return re.findall(r"[^ \t]+", line)
        return line.split(None if delimiter == WHITESPACE else delimiter)
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
    try:
        return next(
            csv.reader([line.replace("\n", " ")], delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error as error:
        raise InputError(f"the row {quote(line)} cannot be split into cells: {error}.") from error


def split_rows(lines: Iterable[Line], delimiter: str) -> list[Row]:
    """The trimmed cells of each line that is no comment."""
    kept = ((number, line) for number, line in lines if not is_comment(line))
    return [(number, [cell.strip() for cell in split(line, delimiter)]) for number, line in kept]


def filled(cells: list[str]) -> int:
    """The row's length without the empty cells that trailing delimiters make."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j]), 0)


def either_mark() -> str:
    return f"Say which with {option('decimal', '.')} or {option('decimal', ',')} respectively."


def find_delimiter(sample: Sequence[Line], decimal: str | None) -> str:
    """The delimiter that turns the most text into numbers.

    csv.Sniffer looks only at regularity, so it takes decimal commas for delimiters.
    """
    lines = [(number, line[:2000]) for number, line in sample if not is_comment(line)]
    lines = [line for line in lines if not re.match(r"\w+=\s", line[1])] or lines  # settings
    pairs = [line for line in lines if _PAIR.fullmatch(line[1])]
    others = [line for _, line in lines if not _PAIR.fullmatch(line)]
    if len(pairs) > len(others) / 2 and not any(re.search(r"[,;\t|]", line) for line in others):
        if decimal == ",":
            return WHITESPACE
        if decimal is None and any(set(line) - set("01, ") for _, line in pairs) and len(lines) > 1:
            raise InputError(
                f"{quote(pairs[0][1])} in row {pairs[0][0]} could be two numbers or one with a "
                f"decimal comma. {either_mark()}"
            )
        return ","

    body = [line for _, line in lines[len(lines) // 3 :]]
    body = body[:: 1 + sum(map(len, body)) // 20_000]
    cells = {
        delimiter: [cell.strip() for line in body for cell in split(line, delimiter)]
        for delimiter in ("\t", ";", "|", ",", WHITESPACE)
    }
    score = {key: sum(len(cell) for cell in cells[key] if is_number(cell)) for key in cells}
    present = [key for key in "\t;|," if 2 * sum(key in line for line in body) >= len(body)]
    present = [key for key in present if len(cells[key]) > len(body)]  # not only inside quotes
    if not present:
        return WHITESPACE
    best = max(present, key=score.__getitem__)
    if best == "\t":  # spaces win only if they are plainly delimiters too, unlike in "trial 1"
        spaced = any(map(is_text, cells[best])) and not any(map(is_text, cells[WHITESPACE]))
    else:
        # Whitespace reads a bare "1,5" as one number, which proves nothing.
        spaced = score[WHITESPACE] > score[best] and len(cells[WHITESPACE]) >= 1.5 * len(body)
        spaced = spaced and not any(
            cell.endswith(best) or (best in cell and is_text(cell)) for cell in cells[WHITESPACE]
        )
    return WHITESPACE if spaced else best
