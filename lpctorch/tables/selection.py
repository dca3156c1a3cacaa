"""Keeping the columns that were asked for, and accounting for every cell that is not a number."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.tables.grid import Grid, count, listing, quote


def select(
    grid: Grid,
    columns: Sequence[str] | None,
    transpose: bool,
    drop_missing: bool,
    notices: list[str],
) -> tuple[NDArray[np.float64], tuple[str, ...] | None, float]:
    """The finite values, their column names and their precision."""
    height, width = grid.values.shape
    # Both index the file as written, so that messages point at what the user sees there.
    rows: Sequence[int] = range(height)
    if columns is not None and not transpose:
        kept = _find(columns, grid.column_names, width)
    else:
        kept = _data_columns(grid, notices)
    if columns is not None and transpose:
        rows = _find(columns, grid.row_names, height)
    _refuse_text(grid, rows, kept)

    whole = rows == range(height) and kept == list(range(width))
    values = grid.values if whole else grid.values[np.ix_(rows, kept)]
    missing = ~np.isfinite(values)
    if missing.any():
        axis, sample = (1, "column") if transpose else (0, "row")
        complete = ~np.asarray(missing.any(axis=1 - axis))
        row, column = divmod(int(missing.argmax()), len(kept))
        first = grid.cell(rows[row], kept[column])
        affected = f"{(~complete).sum()} of {count(len(complete), sample)}"
        found = f"{count(missing.sum(), 'missing or infinite value')} in {affected}"
        if not complete.any():
            raise InputError(
                f"{found}, first at {first}, so --drop_missing would leave nothing. "
                "Fill in the values, or choose complete columns with --columns."
            )
        if not drop_missing:
            raise InputError(
                f"{found}, first at {first}. "
                f"Fill in the values, or leave out those {sample}s with --drop_missing."
            )
        notices.append(f"left out {affected} for missing or infinite values, first at {first}.")
        values = values.compress(complete, axis=axis)

    labels, chosen = (grid.row_names, rows) if transpose else (grid.column_names, kept)
    names = tuple(labels[i] or f"column {i + 1}" for i in chosen) if labels else None
    precision = np.fmax(np.fmin.reduce(grid.precision[kept]), np.finfo(np.float64).eps)
    return np.ascontiguousarray(values.T if transpose else values), names, float(precision)


def _data_columns(grid: Grid, notices: list[str]) -> list[int]:
    reasons = [f"{grid.column(column)}: {why}" for column, why in sorted(grid.left_out.items())]
    kept = [column for column in range(grid.values.shape[1]) if column not in grid.left_out]
    if not kept:
        raise InputError(f"no column holds numbers to read; {listing(reasons, 3)}.")
    notices += [f"left out {reason}." for reason in reasons]
    return kept


def _find(wanted: Sequence[str], names: Sequence[str] | None, width: int) -> list[int]:
    """Look columns up by name or, unless the names are numbers themselves, by position."""
    names = names or ()
    by_position = not any(name.isdecimal() for name in names)
    choices = [listing([quote(name) for name in names if name])] if names else []
    choices += [f"positions 1 to {width}"] if by_position else []
    found: list[int] = []
    for item in [wanted] if isinstance(wanted, str) else wanted:
        key = str(item).strip()
        if names.count(key) > 1:
            raise InputError(f"several columns are named {quote(key)}. Give --columns positions.")
        if key in names:
            column = names.index(key)
        elif by_position and key.isdecimal() and 1 <= int(key) <= width:
            column = int(key) - 1
        else:
            raise InputError(
                f"there is no column {quote(key)}. --columns takes {', or '.join(choices)}."
            )
        if column in found:
            raise InputError(f"--columns asks for column {quote(key)} twice. Name it once.")
        found.append(column)
    if not found:
        raise InputError("--columns is empty. Name at least one column.")
    return found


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
