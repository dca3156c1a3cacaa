"""The rows and columns of a text table that are not data: settings, counts, events and labels."""

import re

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_text
from lpctorch.labelled.matching import unguarded
from lpctorch.labelled.signals import words
from lpctorch.messages import count, quote
from lpctorch.tables.grid import Grid

_QUANTITY = re.compile(r"[+\-±]?\s?\.?\d")
_SETTINGS = re.compile(
    r"(?:range|gain|offset|scale|calibration|resolution|sensitivity|impedance|rate|count)s?"
    r"|scaling|slope|intercept|baseline|status|samples|frequency|fs|min|max|minimum|maximum"
    r"|top|bottom"
)
_UNIT = re.compile(
    r"[(\[].*|[+\-±]?[\d.,]+ ?[^\d\s.,]{1,5}"
    r"|[mµμunpfk]?(?:V|Hz|Pa|Ohms?|S|T)|[mµμunp][As]|[mµμunck]m|(?i:(?:micro|milli)?volts?)"
    r"|s|secs?|mmHg|cmH2O|bpm|BPM|deg ?[CF]?|°[CF]?|%|g|a\.u\.|m/s.*|(?i:good|bad|ok|on|off)"
    r"|(?i:accepted|rejected|undecided)"
)
_TITLES = re.compile(r"(?:channel)?(?:title|name|label)s?|channels?")
_UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1")  # as written, and as pandas and R read it back
_INDEX = re.compile(r"index|idx|id|row|#", re.IGNORECASE)
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(?:mean|average|median|sd|std|stdev|sem|min|max):?", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[+-]?\d[^:/-]*|.*\.\d[^:]*")


def starts_as_number(cell: str) -> bool:
    """Whether the cell begins as a number, a quantity or a date does."""
    return bool(_QUANTITY.match(cell))


def is_key(cell: str) -> bool:
    """Whether the cell opens a setting, as LabChart's `Range=` does."""
    return cell.rstrip().endswith("=")


def is_setting(cells: list[str]) -> bool:
    """Whether the row gives a property of each channel. Only for tables without row labels."""
    if is_key(cells[0]):
        return True
    named = any(map(_SETTINGS.fullmatch, words(cells[0])))
    numbered = cells[1:3] in (["0", "1"], ["1", "2"])  # a header of numbers
    values = [cell for cell in cells[1:] if cell]
    return named and not numbered and bool(values) and all(map(starts_as_number, values))


def is_titles(cells: list[str]) -> bool:
    """Whether the row is the setting that names the channels, such as `ChannelTitle=`."""
    return is_key(cells[0]) and all(map(_TITLES.fullmatch, words(cells[0]) or [""]))


def is_units(cells: list[str]) -> bool:
    """Whether these cells, which stand over numbers, give units, ranges or states."""
    if words(cells[0])[-1:] == ["status"] and len(cells) > 1:
        return True
    if cells[0].lower() in ("unit", "units") and len(cells) > 1:
        cells = cells[1:]
    return len(set(cells)) < len(cells) or all(_UNIT.fullmatch(cell) for cell in cells if cell)


def count_rows(grid: Grid, notices: list[str]) -> list[int]:
    """The first rows, if they give counts as in Biopac's exports."""
    rows: list[int] = []
    while len(rows) < 2 and _gives_counts(grid.values[len(rows) :]):
        notices.append(f"skipped row {grid.row_numbers[len(rows)]}, which counts the samples.")
        rows.append(len(rows))
    return rows


def _gives_counts(values: np.ndarray) -> bool:
    filled = np.flatnonzero(np.isfinite(values[0]))
    filled = filled[1:] if len(filled) > 2 else filled  # a time column may hold anything there
    first, rest = values[0, filled], values[1:2000, filled]
    if len(values) < 10 or not first.size or (first != first.round()).any() or first.min() <= 0:
        return False
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    with np.errstate(over="ignore", invalid="ignore"):
        far = bool((np.maximum(first - high, low - first) > high - low).all())
    fractional = bool((rest != rest.round())[np.isfinite(rest)].any())
    alike = first.size > 1 and first.min() == first.max()
    if first.max() == len(values) - 1:  # channels that were sampled more slowly count fewer
        return far or (alike and (fractional or len(values) > 30))
    return far and alike and fractional


def event_rows(grid: Grid, notices: list[str]) -> list[int]:
    """Rows with a time and a remark but no sample, in a column that samples leave empty."""
    if not grid.text:
        return []
    empty = np.asarray(np.isnan(grid.values[:, 1:]).all(axis=1))
    rows: set[int] = set()
    for column, cells in grid.text.items():
        alone = [row for row in cells if empty[row]]
        unnumbered = np.isnan(grid.values[:, column]).all()
        if unnumbered and 2 * (len(cells) - len(alone)) < (~empty).sum():
            rows.update(alone)
    if rows:
        notices.append(
            f"skipped {count(len(rows), 'row')} with an event and no sample, "
            f"from row {grid.row_numbers[min(rows)]}."
        )
    return sorted(rows)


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
