"""A file's cells as every format delivers them, before columns are chosen."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.labelled.recordings import Recording
from lpctorch.messages import listing, quote


@dataclass
class Grid:
    """Cells with enough context to point back into the file."""

    values: NDArray[np.float64]  # NaN where a cell is missing or is text
    row_numbers: Sequence[int]  # where each row is in the file, from 1
    precision: NDArray[np.float64]  # relative rounding of each column; NaN for whole numbers
    column_names: Sequence[str] | None = None
    row_names: Sequence[str] | None = None
    text: dict[int, dict[int, str]] = field(default_factory=dict)  # text[column][row]
    left_out: dict[int, str] = field(default_factory=dict)  # columns that are not data, and why
    vacant: list[int] = field(default_factory=list)  # the numbers of rows that hold no sample
    recording: Recording | None = None
    stacked: tuple[int, ...] = ()  # the shape of an array of epochs, whose rows these are
    original: "Grid | None" = None  # as the file has it, if this is its transpose

    @classmethod
    def of(cls, values: np.ndarray, precision: float, **fields: Any) -> "Grid":
        """The rows of an array, whose columns are all rounded alike."""
        return cls(values, range(1, len(values) + 1), np.full(values.shape[1], precision), **fields)

    def transposed(self, notices: list[str]) -> "Grid":
        """With a column for each row. The columns that are not data give no rows."""
        if self.recording:
            raise InputError(
                "a recording is read with a column for each channel. Drop --transpose."
            )
        if self.stacked:  # epochs with a row for each channel, as MNE holds them
            epochs = self.values.reshape(self.stacked).swapaxes(1, 2)
            return Grid.of(np.concatenate(epochs), self.precision[0], stacked=epochs.shape)
        if named := self.row_names and self.text.get(0):
            notices.append("took the names from column 1.")
        kept = self.data_columns(notices, [0] if named else [])
        values = self.values[:, kept] if self.left_out else self.values
        text: dict[int, dict[int, str]] = {}
        for sample, column in enumerate(kept):
            for channel, cell in self.text.get(column, {}).items():
                text.setdefault(channel, {})[sample] = cell
        numbers = [column + 1 for column in kept]
        precision = np.full(len(values), np.fmin.reduce(self.precision[kept]))
        return Grid(values.T, numbers, precision, self.row_names, text=text, original=self)

    def without(self, rows: Sequence[int]) -> "Grid":
        """The grid with those rows removed."""
        if not rows:
            return self
        kept = np.delete(np.arange(len(self.values)), rows).tolist()
        moved = {old: new for new, old in enumerate(kept)}
        text = {
            column: {moved[row]: cell for row, cell in cells.items() if row in moved}
            for column, cells in self.text.items()
        }
        return replace(
            self,
            values=self.values[kept],
            row_numbers=[self.row_numbers[row] for row in kept],
            text={column: cells for column, cells in text.items() if cells},
            vacant=[*self.vacant, *(self.row_numbers[row] for row in rows)],
        )

    def data_columns(self, notices: list[str], expected: Container[int] = ()) -> list[int]:
        """Those that are not left out. Each other one gets a notice, unless it is `expected`."""
        reasons = {c: f"{self.column(c)}: {why}" for c, why in sorted(self.left_out.items())}
        kept = [column for column in range(self.values.shape[1]) if column not in reasons]
        if not kept:
            raise InputError(f"no column holds numbers to read; {listing([*reasons.values()], 3)}.")
        notices += [f"left out {reasons[column]}." for column in reasons if column not in expected]
        return kept

    def numbers(self, columns: list[int]) -> np.ndarray:
        """The values in those columns, missing ones included. Text is refused."""
        if cells := [(row, column) for column in columns for row in self.text.get(column, ())]:
            row, column = min(cells)
            text = self.text[column][row]
            others = f" (the first of {len(cells)} such cells)" if len(cells) > 1 else ""
            mark = " Check --decimal." if "," in text or not text.strip("+-.0123456789") else ""
            raise InputError(
                f"{self.cell(row, column)} holds {quote(text)}, which is not a real number{others}."
                f"{mark} Correct the cell, or choose other columns with --columns."
            )
        whole = columns == list(range(self.values.shape[1]))  # which spares a copy
        return self.values if whole else self.values.take(columns, axis=1)

    def labels(self, columns: Sequence[int]) -> tuple[str, ...] | None:
        """A name for each of those columns, or none at all."""
        if not self.column_names:
            return None
        return tuple(self.column_names[column] or f"column {column + 1}" for column in columns)

    def column(self, column: int) -> str:
        """Name a column for a message: its position from 1, and its name if it has one."""
        name = self.column_names[column] if self.column_names else ""
        place = f"column {column + 1} ({quote(name)})" if name else f"column {column + 1}"
        return f"{place} of the transposed table" if self.original else place

    def cell(self, row: int, column: int) -> str:
        """Name a cell for a message, as the user sees it in the file."""
        if self.original:
            return self.original.cell(column, self.row_numbers[row] - 1)
        return f"row {self.row_numbers[row]}, {self.column(column)}"
