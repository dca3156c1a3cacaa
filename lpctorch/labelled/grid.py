"""The one form of a table, from a file or from an object: a DataFrame, and where it came from."""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import is_text, rounding, to_numbers
from lpctorch.labelled.headings import heads_ids
from lpctorch.labelled.matching import Names, unguarded
from lpctorch.labelled.objects import as_frame, axis_of, column_labels, spelled
from lpctorch.labelled.recordings import Recording
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell

_LIKE_A_NUMBER = re.compile(r"[+-]?\d[^:/-]*|.*\.\d[^:]*")
INDEX = "it labels the rows"
_BLOCK = 2**15  # cells that are copied together, within the processor's cache


@dataclass
class Grid:
    """Cells, with enough context to point back into their file.

    Attributes:
        values: NaN where a cell is missing or is `text`.
        left_out: the columns that are not data, and why.
    """

    frame: Any
    names: Names = None
    places: Sequence[int] = ()  # of the rows in the file, from 1
    decimal: str = "."
    precision: float = 0.0  # relative rounding, if it is not that of the frame's types
    written: Sequence[list[str]] = ()  # the first rows of a text, whose digits show its rounding
    vacant: list[int] = field(default_factory=list)  # the places of rows that hold no sample
    recording: Recording | None = None
    stacked: tuple[int, ...] = ()  # the shape of an array of epochs, whose rows these are
    original: "Grid | None" = None  # as the file has it, if this is its transpose
    in_memory: bool = False  # then no option applies, its index is no column, and rows count from 0

    def __post_init__(self) -> None:
        self.values, self.text = to_numbers(self.frame, self.decimal)
        self.width = self.values.shape[1]
        counted = np.arange(len(self.values)) + (not self.in_memory)
        places = np.asarray(self.places) if len(self.places) else counted
        unbroken = len(places) and places[-1] - places[0] + 1 == len(places)
        self.places = range(places[0], places[-1] + 1) if unbroken else places.tolist()
        self.left_out = dict(self.recording.left_out) if self.recording else {}
        for column in np.flatnonzero(self.text.any(0)).tolist():
            texts = self.text[:, column].sum()
            example = self.content(int(self.text[:, column].argmax()), column)
            # With a few typos, or the other decimal mark, a column stays and is refused later.
            typo = not is_text(example) or (texts == 1 and _LIKE_A_NUMBER.fullmatch(example))
            if texts > 4 * (~np.isnan(self.values[:, column])).sum() and not typo:
                self.left_out[column] = f"it holds text, such as {quote(example)}"

    @classmethod
    def of(cls, x: Any, indexed: bool = False, **fields: Any) -> "Grid":
        """From an array, a frame or a recording. If `indexed`, row labels become column 0."""
        if isinstance(x, Recording):  # many formats store float32, which the scaling to volts hides
            return cls(as_frame(x.values), x.names, precision=2.0**-23, recording=x, **fields)
        frame = as_frame(x)
        names = column_labels(x)
        title, rows = axis_of(x, 0) if indexed else ("", None)
        if rows is None:
            return cls(frame, names, **fields)
        frame = frame.set_axis(range(1, frame.shape[1] + 1), axis=1)
        frame.insert(0, 0, rows)
        grid = cls(frame, names and (title, *names), **fields)
        grid.left_out[0] = INDEX
        return grid

    def transposed(self) -> "Grid":
        """With a column for each row. The columns that are not data give no rows."""
        if self.recording:
            raise InputError(
                f"a recording has a column for each channel. Drop {option('transpose')}."
            )
        if self.stacked:  # epochs with a row for each channel, as MNE holds them
            epochs = self.values.reshape(self.stacked).swapaxes(1, 2)
            return Grid.of(epochs, stacked=epochs.shape)
        names = self.cells(0) if 0 in self.left_out else []
        if named := any(map(is_text, names)):
            tell("took the names from column 1.")
        kept = self.data_columns([0] if named else [])
        values = self.values[:, kept] if self.left_out else self.values
        frame = self.frame.iloc[:, kept].T if self.text[:, kept].any() else as_frame(values.T)
        places = [column + 1 for column in kept]
        precision = self.rounding(kept)
        return Grid(
            frame, names if any(names) else None, places, self.decimal, precision, original=self
        )

    def data_columns(
        self, expected: Container[int] = (), reasons: Mapping[int, str] | None = None
    ) -> list[int]:
        """Those that are not left out. Each other one gets a notice, unless it is `expected`."""
        told = {
            c: f"{self.column(c)}: {why}"
            for c, why in sorted((self.left_out if reasons is None else reasons).items())
        }
        kept = [column for column in range(self.width) if column not in told]
        if not kept:
            why = listing([*told.values()], 3)
            if self.recording:
                remedy = "pass get_data().T" if self.in_memory else f"use {option('columns')}"
                raise InputError(
                    f"the recording has no good data channels; {why}. Set their types, or {remedy}."
                )
            raise InputError(f"no column holds numbers to read; {why}.")
        tell(*(f"left out {told[column]}." for column in told if column not in expected))
        return kept

    def holds_ids(self, column: int) -> bool:
        """Whether it has no fractions, and a heading such as `root_id` or that of an index."""
        heading = self.names[column] if self.names else "?"
        values = self.values[:, column]
        titled = heads_ids(heading) or heading in ("index", "Unnamed: 0") or not (heading or column)
        return titled and not (values > np.floor(values)).any()

    def numbers(self, columns: Sequence[int], choosable: bool = True) -> np.ndarray:
        """A copy of the values in those columns, missing ones included. Text is refused."""
        if self.text.any() and len(cells := np.argwhere(self.text[:, columns])):
            row = cells[0][0]
            column = columns[cells[0][1]]
            text = self.content(row, column)
            others = f" (the first of {len(cells)} such cells)" * (len(cells) > 1)
            other = f", or choose other columns with {option('columns')}"
            other = other * (choosable and not self.in_memory)
            marked = ("," in text or not text.strip("+-.0123456789")) and not self.in_memory
            mark = f" Check {option('decimal')}." * marked
            raise InputError(
                f"{self.cell(row, column)} holds {quote(text)}, which is not a real number{others}."
                f"{mark} Correct the cell{other}."
            )
        chosen = np.empty((len(self.values), len(columns)))
        step = 1 + _BLOCK // self.width
        for first in range(0, len(chosen), step):
            chosen[first : first + step] = self.values[first : first + step, columns]
        return chosen

    def with_vacant(self, values: np.ndarray) -> np.ndarray:
        """Those values of the rows, with NaN in the places of the rows that hold no sample."""
        return np.insert(values, np.searchsorted(self.places, sorted(self.vacant)), np.nan, axis=0)

    def rounding(self, columns: list[int]) -> float:
        """The relative rounding of the finest of those columns; 0 if all are whole numbers."""
        if self.written:
            some = columns[:: 1 + len(columns) // 200]
            spread = self.values[:: 1 + len(self.values) * len(some) // 2000, some]
            cells = (row[column] for row in self.written for column in some)
            return rounding(cells, spread, self.decimal)
        dense = {getattr(dtype, "subtype", dtype) for dtype in self.frame.dtypes.iloc[columns]}
        sizes = {dtype.itemsize for dtype in dense if dtype.kind == "f"}
        return self.precision or (float(np.finfo(f"f{max(sizes)}").eps) if sizes else 0.0)

    def content(self, row: int, column: int) -> str:
        return str(self.frame.iat[row, column]).strip()

    def cells(self, column: int) -> list[str]:
        """A column as labels, with "" for a missing one."""
        series = self.frame.iloc[:, column].astype(object)
        cells = spelled(series.where(series.notna(), ""))
        labels = {cell: unguarded(cell) for cell in set(cells)}
        return [labels[cell] for cell in cells]

    def labels(self, columns: Sequence[int]) -> tuple[str, ...] | None:
        """A name for each of those columns, or none at all."""
        return tuple(self.names[c] or f"column {c + 1}" for c in columns) if self.names else None

    def column(self, column: int) -> str:
        """Name a column for a message: its position from 1, and its name if it has one."""
        name = self.names[column] if self.names else ""
        if name and self.in_memory:
            return f"{'channel' if self.recording else 'column'} {quote(name)}"
        place = f"column {column + 1} ({quote(name)})" if name else f"column {column + 1}"
        return f"{place} of the transposed table" if self.original else place

    def cell(self, row: int, column: int) -> str:
        """Name a cell for a message, as the user sees it in the file."""
        if self.original:
            return self.original.cell(column, self.places[row] - 1)
        if self.in_memory:
            return f"{self.column(column)} at row {self.places[row]} (counting from 0)"
        return f"row {self.places[row]}, {self.column(column)}"
