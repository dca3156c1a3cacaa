"""Filling in the zeros that people leave out of a matrix of connections."""

import math

from lpctorch.labelled.cells import is_text, parse
from lpctorch.messages import count
from lpctorch.tables.text.delimiters import Row, filled


def with_zeros(rows: list[Row], notices: list[str]) -> list[Row]:
    """The rows, with 0 for each blank or missing entry. Labels and titles are left as they are."""
    heads = [at for at in range(min(len(rows), 50)) if _is_header(rows, at)]
    if heads:
        margin = min(next(j for j, cell in enumerate(c) if cell) for _, c in rows if any(c))
        rows = [(number, cells[margin:]) for number, cells in rows]
        start = heads[-1] + 1
        width = max(filled(cells) for _, cells in rows[start - 1 :])
    else:
        start = next((at for at, (_, cells) in enumerate(rows) if not _is_title(cells)), 0)
        width = max((len(cells) for _, cells in rows[start:]), default=0)
    body = rows[start:]
    labelled = any(is_text(cells[0]) for _, cells in body if cells)
    if labelled or len(body) not in (
        width,
        width - (not heads),
    ):  # else an empty row is a row of zeros
        body = [row for row in body if any(row[1])]
    if not heads and all(filled(cells) < width for _, cells in body):
        width -= len(body) + labelled < width  # a delimiter ends each line
    zeros, complete = 0, []
    for number, cells in body:
        cells = (cells + [""] * width)[:width]
        blank = [j for j in range(labelled, width) if math.isnan(parse(cells[j], ".") or 0)]
        zeros += len(blank)
        for j in blank:
            cells[j] = "0"
        complete.append((number, cells))
    if zeros:
        notices.append(f"read {count(zeros, 'blank cell')} as 0.")
    return rows[:start] + complete


def _is_title(cells: list[str]) -> bool:
    return any(map(is_text, cells[1:])) or (is_text(cells[0]) and not any(cells[1:]))


def _is_header(rows: list[Row], at: int) -> bool:
    cells = rows[at][1]
    names = [cell for cell in cells[1:] if cell]
    if names and all(map(is_text, names)):
        return len(names) > 1 or len(cells) == 2
    labels = [row[0] for _, row in rows[at + 1 :] if any(row)]
    return len(set(names)) == len(names) > 2 and sorted(names) == sorted(labels)
