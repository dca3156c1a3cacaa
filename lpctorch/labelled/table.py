"""The samples in the chosen columns of a grid: its rows that are complete and not marked bad."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.labelled.grid import Grid
from lpctorch.messages import count
from lpctorch.notices import option, tell


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a file.

    Attributes:
        values: (rows, columns), finite. A 1-D array is one row.
        names: One for each column, or None if the file has none.
        notices: What was left out or assumed, for the caller to show.
        precision: Relative rounding of the source: the eps of a floating-point array,
            10^(1-d) for text with at most d significant digits, float64's eps for whole numbers.
        positions: Where each column is in the file, from 1, as `columns` counts.
        rows: Where each row is in the file, from 1; under `transpose`, its column there.
        sensors: The type of each column's sensor, if the file is a recording.
        projectors: The names of the projectors that are applied, if it is a recording.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...] | None
    notices: tuple[str, ...]
    precision: float
    positions: tuple[int, ...] = ()
    rows: Sequence[int] = ()
    sensors: tuple[str, ...] = ()
    projectors: Sequence[str] | None = None


def tabulate(grid: Grid, channels: list[int], drop_missing: bool = False) -> Table:
    """Its notices are told, and not yet in the table."""
    values = grid.numbers(channels)
    usable = grid.recording.unmarked() if grid.recording else True
    usable = usable & ~incomplete(grid, channels, values, drop_missing)
    rows = grid.places
    if not usable.all():
        values = values[usable]
        rows = np.asarray(rows)[usable].tolist()
    precision = max(grid.rounding(channels), float(np.finfo(np.float64).eps))
    positions = tuple(channel + 1 for channel in channels)
    table = Table(values, grid.labels(channels), (), precision, positions, rows)
    if grid.recording is None:
        return table
    sensors = tuple(grid.recording.kinds[channel] for channel in channels)
    return replace(table, sensors=sensors, projectors=grid.recording.applied(channels))


def incomplete(
    grid: Grid, channels: Sequence[int], values: np.ndarray, drop_missing: bool = False
) -> np.ndarray:
    """Which rows of those channels lack a value, outside the spans that are marked bad.

    Such rows are refused, unless they may be dropped.
    """
    marked = grid.recording.marked if grid.recording else np.zeros(len(values), bool)
    missing = ~np.isfinite(values)
    missing[marked] = False
    lacking = np.asarray(missing.any(axis=1))
    if not lacking.any():
        return lacking
    sample = "column" if grid.original else "row"
    row, column = divmod(int(missing.argmax()), len(channels))
    first = grid.cell(row, channels[column])
    affected = f"{lacking.sum()} of {count((~marked).sum(), sample)}"
    found = f"{count(missing.sum(), 'missing or infinite value')} in {affected}"
    if grid.in_memory:
        remedy = "mark those spans or channels bad" if grid.recording else "drop those rows"
        raise InputError(
            f"the data has {found}, first in {first}. Fill in the values, or {remedy}."
        )
    if (lacking | marked).all():
        raise InputError(
            f"{found}, first at {first}, so {option('drop_missing', True)} would leave nothing. "
            f"Fill in the values, or choose complete columns with {option('columns')}."
        )
    if not drop_missing:
        raise InputError(
            f"{found}, first at {first}. "
            f"Fill in the values, or leave out those {sample}s with {option('drop_missing', True)}."
        )
    tell(f"left out {affected} for missing or infinite values, first at {first}.")
    return lacking
