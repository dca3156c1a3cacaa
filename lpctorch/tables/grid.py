"""A file's cells as every format delivers them, before columns are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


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

    def column(self, column: int) -> str:
        """Name a column for a message."""
        name = self.column_names[column] if self.column_names else ""
        return f"column {column + 1}" + (f" ({quote(name)})" if name else "")

    def cell(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        return f"row {self.row_numbers[row]}, {self.column(column)}"


def quote(text: str) -> str:
    """Show a piece of the file in a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(items: Sequence[str], limit: int = 12) -> str:
    """Join the first few items and count the rest."""
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def count(number: int, noun: str) -> str:
    """A number with its noun, singular or plural."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
