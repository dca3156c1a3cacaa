"""The rows and columns of a text table that are not data: settings, counts, events and labels."""

import re
from itertools import takewhile

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.grid import INDEX, Grid
from lpctorch.labelled.signals import words
from lpctorch.messages import count, quote
from lpctorch.notices import tell
from lpctorch.tables.file import switch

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


def only_samples(grid: Grid) -> Grid:
    """Without the rows that hold only an event, and first rows that count the samples."""
    aside = np.zeros(len(grid.values), bool)
    for column in grid.left_out:
        # An event stands in a column that samples leave empty.
        empty = np.isnan(grid.values[:, 1:]).all(axis=1)
        if 2 * (grid.text[:, column] & ~empty).sum() < (~empty).sum():
            aside |= grid.text[:, column] & empty & np.isnan(grid.values[:, column]).all()
    if aside.any():
        events = count(aside.sum(), "row")
        first = grid.places[int(aside.argmax())]
        tell(f"skipped {events} with an event and no sample, from row {first}.")
    for row in takewhile(lambda row: _gives_counts(grid.values[row:]), range(2)):
        tell(f"skipped row {grid.places[row]}, which counts the samples.")
        aside[row] = True
    if not aside.any():
        return grid
    frame = grid.frame[~aside]
    vacant = [*grid.vacant, *grid.frame.index[aside]]
    return Grid(frame, grid.names, frame.index, grid.decimal, vacant=vacant)


def _gives_counts(values: np.ndarray) -> bool:
    filled = np.flatnonzero(np.isfinite(values[0]))
    filled = filled[1:] if len(filled) > 2 else filled  # a time column may hold anything there
    first = values[0, filled]
    rest = values[1:2000, filled]
    if len(values) < 10 or not first.size or (first != first.round()).any() or first.min() <= 0:
        return False
    low = np.fmin.reduce(rest)
    high = np.fmax.reduce(rest)
    with np.errstate(over="ignore", invalid="ignore"):
        far = bool((np.maximum(first - high, low - first) > high - low).all())
    fractional = bool((rest != rest.round())[np.isfinite(rest)].any())
    alike = first.size > 1 and first.min() == first.max()
    if first.max() == len(values) - 1:  # channels that were sampled more slowly count fewer
        return far or (alike and (fractional or len(values) > 30))
    return far and alike and fractional


def mark_labels(grid: Grid, index: bool | None) -> None:
    """Leave out the columns that are empty, and a first one that labels the rows."""
    if not len(grid.values):
        return
    for column in np.flatnonzero(np.isnan(grid.values[0]) & ~grid.text.any(0)).tolist():
        if len(grid.values) > 1 and np.isnan(grid.values[:, column]).all():
            grid.left_out[column] = "it has no values"
    if index:
        grid.left_out[0] = INDEX
    elif index is None and grid.width > 1 and 0 not in grid.left_out and _labels_rows(grid):
        grid.left_out[0] = (
            f"it labels or numbers the rows. If it is data, use {switch('index', False)}"
        )
    last = grid.content(-1, 0)
    summary = _STATISTIC.fullmatch(last) and starts_as_number(grid.content(0, 0))
    if 0 in grid.left_out and len(grid.values) > 2 and (summary or _TOTAL.fullmatch(last)):
        raise InputError(
            f"row {grid.places[-1]} is labelled {quote(last)}, so it seems to sum up the others. "
            "Remove it or, if it is data, give it another label."
        )


def _labels_rows(grid: Grid) -> bool:
    first = grid.values[:, 0]
    heading, *names = grid.names or ["?"]
    if _UNNAMED.fullmatch(heading) or (
        _INDEX.fullmatch(heading) and (first == abs(first.round())).all()
    ):
        return True
    if len(names) == len(first) and grid.cells(0) == names:
        return True
    if first[0] not in (0, 1) or not np.array_equal(first, first[0] + np.arange(len(first))):
        return False
    rest = grid.values[:, 1:]
    # A few small integers count up by chance, so short tables need more evidence.
    return len(first) > 4 or (len(first) > 2 and bool((rest > np.floor(rest)).any(0).all()))
