"""Recognising the columns of a text table that are not data: row labels, text and blanks."""

import re

import numpy as np

from lpctorch.tables.grid import Grid, quote

_UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1")  # as written, and as pandas and R read it back
_INDEX_NAME = re.compile(r"index|idx|id|row|#", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.IGNORECASE)


def mark_labels(grid: Grid, first_cells: list[str], index: bool | None, notices: list[str]) -> None:
    """Fill in the grid's row names and the columns to leave out."""
    height, width = grid.values.shape
    numbers = (~np.isnan(grid.values)).sum(axis=0)
    for column, cells in grid.text.items():
        example = next(iter(cells.values()))
        if len(cells) > 1:
            textual = len(cells) > 4 * numbers[column]
        else:  # a lone cell that starts like a number is a typo, even with no number beside it
            textual = not numbers[column] and not re.fullmatch(r"[+-]?\.?\d[^:/-]*", example)
        if textual:
            grid.left_out[column] = f"it holds text, such as {quote(example)}"
    if height > 1:
        for blank in np.flatnonzero(numbers == 0).tolist():
            if blank not in grid.text:
                grid.left_out[blank] = "it has no values"

    if index:
        grid.left_out[0] = "it labels the rows"
    elif index is None and width > 1 and 0 not in grid.left_out:
        if reason := _index_reason(grid, first_cells):
            grid.left_out[0] = f"{reason}. If it is data, use --index false"
        elif height > 2 and _is_steady(grid.values[:, 0]):
            notices.append(
                f"kept {grid.column(0)}, which rises in even steps like a time or an index. "
                "If it is not data, use --index true."
            )
    if 0 in grid.left_out and any(first_cells):
        grid.row_names = first_cells
        if _SUMMARY.fullmatch(first_cells[-1]):
            notices.append(
                f"kept row {grid.row_numbers[-1]}, labelled {quote(first_cells[-1])}. "
                "If it sums up the others, remove it."
            )


def _index_reason(grid: Grid, first_cells: list[str]) -> str | None:
    first, names = grid.values[:, 0], grid.column_names
    if names and _UNNAMED.fullmatch(names[0]):
        return "its header marks it as row labels"
    if names and first_cells == list(names[1:]):
        return "it repeats the column names"
    if 0 in grid.text:
        return None
    if names and _INDEX_NAME.fullmatch(names[0]) and all(map(str.isdecimal, first_cells)):
        return "its header marks it as row labels"
    if first[0] in (0, 1) and np.array_equal(first, first[0] + np.arange(len(first))):
        # A few small integers count up by chance, so short tables need more evidence.
        distinct = np.isnan(grid.precision[0]) and not np.isnan(grid.precision[1:]).any()
        if len(first) > 4 or (len(first) > 2 and distinct):
            return "it numbers the rows"
    return None


def _is_steady(column: np.ndarray) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(column)
        return bool(steps.min() > 0 and steps.max() < 1.2 * steps.min())
