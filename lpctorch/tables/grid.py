"""A file's cells as every format delivers them, before columns are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.labelled.recordings import Recording
from lpctorch.messages import quote


@dataclass
class Grid:
    """Cells in the file's own orientation, with enough context to point back into the file."""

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

    def column(self, column: int) -> str:
        """Name a column for a message."""
        return name_column(column, self.column_names)

    def cell(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        return f"row {self.row_numbers[row]}, {self.column(column)}"


def name_column(column: int, names: Sequence[str] | None) -> str:
    """A column's position from 1, and its name if it has one."""
    return f"column {column + 1}" + (
        f" ({quote(names[column])})" if names and names[column] else ""
    )


def damaged(cause: object) -> InputError:
    """The error for a file that its parser gave up on."""
    return InputError(
        f"the file is damaged, cut short or too large ({cause}). Save or copy it again."
    )
