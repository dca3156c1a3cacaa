"""Rows of a text table that are neither samples nor names: settings, units, counts and events."""

import re

import numpy as np

from lpctorch.labelled.signals import words
from lpctorch.messages import count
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
