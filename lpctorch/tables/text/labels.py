"""Recognising the columns of a text table that are not data: labels, text and blanks."""

import re

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_text
from lpctorch.labelled.matching import unguarded
from lpctorch.messages import quote
from lpctorch.tables.grid import Grid
from lpctorch.tables.text.asides import starts_as_number

_UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1")  # as written, and as pandas and R read it back
_INDEX = re.compile(r"index|idx|id|row|#", re.IGNORECASE)
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(?:mean|average|median|sd|std|stdev|sem|min|max):?", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[+-]?\d[^:/-]*|.*\.\d[^:]*")


def mark_labels(grid: Grid, first_cells: list[str], index: bool | None, notices: list[str]) -> None:
    """Fill in the grid's row names and the columns to leave out."""
    _mark_text(grid)
    if index:
        grid.left_out[0] = "it labels the rows"
    elif index is None and grid.values.shape[1] > 1 and 0 not in grid.left_out:
        reason = _index_reason(grid, first_cells)
        if reason:
            grid.left_out[0] = f"{reason}. If it is data, use --index false"

    if 0 in grid.left_out and any(first_cells):
        grid.row_names = [unguarded(cell) if "'" in cell else cell for cell in first_cells]
        _check_row_names(grid, first_cells, notices)


def _mark_text(grid: Grid) -> None:
    numbers = (~np.isnan(grid.values)).sum(axis=0)
    for column, cells in grid.text.items():
        example = next(iter(cells.values()))
        # A column with a few typos, or with the other decimal mark, stays in and is refused later.
        typo = len(cells) == 1 and _LIKE_A_NUMBER.fullmatch(example)
        if len(cells) > 4 * numbers[column] and is_text(example) and not typo:
            grid.left_out[column] = f"it holds text, such as {quote(example)}"
    if len(grid.values) > 1:
        for column in np.flatnonzero(numbers == 0).tolist():
            if column not in grid.text:
                grid.left_out[column] = "it has no values"


def _index_reason(grid: Grid, first_cells: list[str]) -> str | None:
    first, names = grid.values[:, 0], grid.column_names
    if names and _UNNAMED.fullmatch(names[0]):
        return "its header marks it as row labels"
    if names and _INDEX.fullmatch(names[0]) and all(map(str.isdecimal, first_cells)):
        return "its header marks it as row labels"
    if names and first_cells == list(names[1:]):
        return "it repeats the column names"
    if first[0] in (0, 1) and np.array_equal(first, first[0] + np.arange(len(first))):
        # A few small integers count up by chance, so short tables need more evidence.
        only_whole = np.isnan(grid.precision[0]) and not np.isnan(grid.precision[1:]).any()
        if len(first) > 4 or (len(first) > 2 and only_whole):
            return "it numbers the rows"
    return None


def _check_row_names(grid: Grid, labels: list[str], notices: list[str]) -> None:
    summary = _STATISTIC.fullmatch(labels[-1]) and starts_as_number(labels[0])
    if len(labels) > 2 and (summary or _TOTAL.fullmatch(labels[-1])):
        raise InputError(
            f"row {grid.row_numbers[-1]} is labelled {quote(labels[-1])}, so it seems to sum up "
            "the others. Remove it or, if it is data, give it another label."
        )
    names = list(grid.column_names or ())[1:]
    if len(names) == len(labels) and names != labels and sorted(names) == sorted(labels):
        notices.append("rows and columns have the same labels in another order.")
