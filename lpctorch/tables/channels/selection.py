"""Keeping the columns that were asked for, and accounting for every cell that is not a number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.labelled.signals import Finding, find_non_signals
from lpctorch.messages import count, listing, quote
from lpctorch.tables.channels.columns import find_columns
from lpctorch.tables.grid import Grid, name_column


def suspects(grid: Grid, transpose: bool) -> dict[int, Finding]:
    """The channels that look like clocks or markers: columns, or rows if `transpose`."""
    if transpose:
        return find_non_signals(grid.values[:, _data_columns(grid, [])].T, grid.row_names)
    return find_non_signals(grid.values, grid.column_names, grid.left_out)


def choose(
    grid: Grid,
    columns: Sequence[str] | None,
    exclude: Sequence[str] | None,
    transpose: bool,
    findings: dict[int, Finding],
    notices: list[str],
) -> list[int]:
    """The channels to keep: those asked for, or else all that may be signals."""
    names = grid.row_names if transpose else grid.column_names
    width = grid.values.shape[0 if transpose else 1]
    reasons = {} if transpose else dict(grid.left_out)
    for channel, finding in findings.items():
        if finding.certain:
            reasons[channel] = f"{finding.reason}. If it is data, name it in --columns"

    def named(channel: int) -> str:
        return name_column(channel, names) + " of the transposed table" * transpose

    unwanted = [] if exclude is None else find_columns(exclude, names, width, "--exclude")
    if columns is None:
        kept = [channel for channel in range(width) if channel not in reasons]
        left_out = [f"{named(c)}: {why}" for c, why in sorted(reasons.items()) if c not in unwanted]
        if not kept:
            raise InputError(f"no column holds numbers to read; {listing(left_out, 3)}.")
        notices += [f"left out {each}." for each in left_out]
    else:
        kept = find_columns(columns, names, width, "--columns", reasons)
    kept = [channel for channel in kept if channel not in unwanted]
    if not kept:
        raise InputError("--exclude leaves no columns. Exclude fewer.")
    for channel in kept:
        if channel in findings and (columns is None or findings[channel].certain):
            remedy = "--index true or --exclude" if channel == 0 and not transpose else "--exclude"
            notices.append(
                f"kept {named(channel)}, although {findings[channel].reason}. "
                f"If it is no signal, leave it out with {remedy}."
            )
    return kept


def labels_of(grid: Grid, transpose: bool) -> list[str]:
    """A name for every channel, or none at all."""
    labels = grid.row_names if transpose else grid.column_names
    return [label or f"column {number}" for number, label in enumerate(labels or (), start=1)]


class Selection(NamedTuple):
    """Samples by channels, with the place of each sample in the file."""

    values: NDArray[np.float64]
    names: tuple[str, ...] | None
    precision: float
    rows: Sequence[int]


def every_sample(grid: Grid, channels: list[int], transpose: bool, notices: list[str]) -> Selection:
    """The values of those channels, missing ones included."""
    height, width = grid.values.shape
    # Both index the file as written, so that messages point at what the user sees there.
    rows: Sequence[int] = channels if transpose else range(height)
    kept = _data_columns(grid, notices) if transpose else channels
    _refuse_text(grid, rows, kept)
    whole = channels == list(range(height if transpose else width)) and len(kept) == width
    values = grid.values if whole else grid.values[np.ix_(rows, kept)]
    names = tuple(labels[i] for i in channels) if (labels := labels_of(grid, transpose)) else None
    precision = np.fmax(np.fmin.reduce(grid.precision[kept]), np.finfo(np.float64).eps)
    places = [column + 1 for column in kept] if transpose else grid.row_numbers
    return Selection(values.T if transpose else values, names, float(precision), places)


def select(
    grid: Grid, channels: list[int], transpose: bool, drop_missing: bool, notices: list[str]
) -> Selection:
    """The samples of those channels that can be fitted: complete, and not marked bad."""
    values, names, precision, places = every_sample(grid, channels, transpose, notices)
    if grid.recording and len(good := grid.recording.good_rows(notices)) < len(values):
        values = values[good]
        places = (good + 1).tolist()
    missing = ~np.isfinite(values)
    if missing.any():
        sample, complete = "column" if transpose else "row", ~np.asarray(missing.any(axis=1))
        row, column = divmod(int(missing.argmax()), len(channels))
        first = (
            grid.cell(channels[column], places[row] - 1)
            if transpose
            else f"row {places[row]}, {grid.column(channels[column])}"
        )
        affected = f"{(~complete).sum()} of {count(len(complete), sample)}"
        found = f"{count(missing.sum(), 'missing or infinite value')} in {affected}"
        if not complete.any():
            raise InputError(
                f"{found}, first at {first}, so --drop_missing would leave nothing. "
                "Fill in the values, or choose complete columns with --columns or --exclude."
            )
        if not drop_missing:
            raise InputError(
                f"{found}, first at {first}. "
                f"Fill in the values, or leave out those {sample}s with --drop_missing."
            )
        notices.append(f"left out {affected} for missing or infinite values, first at {first}.")
        values, places = values[complete], np.asarray(places)[complete].tolist()
    return Selection(np.ascontiguousarray(values), names, precision, places)


def _data_columns(grid: Grid, notices: list[str]) -> list[int]:
    """The samples of a table that is to be transposed."""
    reasons = [f"{grid.column(column)}: {why}" for column, why in sorted(grid.left_out.items())]
    kept = [column for column in range(grid.values.shape[1]) if column not in grid.left_out]
    if not kept:
        raise InputError(f"no column holds numbers to read; {listing(reasons, 3)}.")
    if grid.row_names and grid.text.get(0):
        notices.append("took the names from column 1.")
        reasons = reasons[1:]
    notices += [f"left out {reason}." for reason in reasons]
    return kept


def _refuse_text(grid: Grid, rows: Sequence[int], kept: Sequence[int]) -> None:
    cells = [(row, column) for column in kept for row in grid.text.get(column, ()) if row in rows]
    if not cells:
        return
    row, column = min(cells)
    text = grid.text[column][row]
    others = f" (the first of {len(cells)} such cells)" if len(cells) > 1 else ""
    mark = " Check --decimal." if "," in text or not text.strip("+-.0123456789") else ""
    raise InputError(
        f"{grid.cell(row, column)} holds {quote(text)}, which is not a real number{others}.{mark} "
        "Correct the cell, or choose other columns with --columns."
    )
