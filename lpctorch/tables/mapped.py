"""An NPY file that stays on the disk, and is read a few rows at a time.

It is read and not memory-mapped: one block of shuffled rows would make most of a map resident, and
a map counts against a cap on address space.
"""

from dataclasses import dataclass, replace
from io import FileIO
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.channels import Choice, choose, suspects
from lpctorch.labelled.grid import Grid
from lpctorch.notices import option
from lpctorch.tables.file import LAYOUT, reading

HEAD = 20_000  # the most rows in which clocks are looked for
HEAD_CELLS = 4_000_000
WIDEST = 1_000_000  # columns. A wider array lies on its side
SPAN = 2**22  # the most bytes in one read
GAP = 2**12  # the most that are read to save a seek


class Storage(NamedTuple):
    """Where the numbers lie in the file, after any transposition."""

    start: int
    length: int
    width: int
    dtype: np.dtype
    by_column: bool


@dataclass(frozen=True)
class MappedTable:
    """The `columns` (from 0) of an array of `length` rows, after any transposition."""

    path: str
    transpose: bool
    columns: tuple[int, ...]
    length: int

    def storage(self) -> Storage:
        with reading(self.path) as file:
            found = find_storage(file.path, self.transpose)
            if found is None or found.length != self.length or found.width <= max(self.columns):
                raise InputError("it is no longer the array that was fitted. Restore it.")
        return found

    def precision(self) -> float:
        """The relative rounding of the stored numbers; 0 for whole ones."""
        dtype = self.storage().dtype
        return float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0

    def stamp(self) -> tuple[int, ...]:
        """This changes whenever the file is written or replaced."""
        with reading(self.path) as file:
            status = file.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Those rows in float64, missing values included."""
        start, length, width, dtype, by_column = self.storage()
        size = dtype.itemsize * (1 if by_column else width)
        order = np.argsort(rows, kind="stable")
        rows = rows[order].astype(np.int64)
        taken = np.empty((len(rows), len(self.columns)))
        apart = (size * (np.diff(rows) - 1) > GAP) | (np.diff(rows * size // SPAN) > 0)
        edges = [0, *(np.flatnonzero(apart) + 1), len(rows)] if len(rows) else []
        with reading(self.path), FileIO(self.path) as file:
            for begin, end in pairwise(edges):
                first = rows[begin]
                count = rows[end - 1] - rows[begin] + 1
                span = np.empty((len(self.columns), count) if by_column else (count, width), dtype)
                if by_column:
                    for column, own in zip(self.columns, span, strict=True):
                        _fill(own, file, start + (column * length + first) * size)
                else:
                    _fill(span, file, start + first * size)
                chosen = span.T if by_column else span[:, self.columns]
                taken[order[begin:end]] = chosen[rows[begin:end] - first]
        return taken


def _fill(array: np.ndarray, file: FileIO, offset: int) -> None:
    file.seek(offset)
    if file.readinto(array.view(np.uint8).data) != array.nbytes:
        raise InputError("it was cut short while it was being read. Restore it.")


def find_storage(file: Path, transpose: bool) -> Storage | None:
    """None unless the file is a whole NPY table of real numbers."""
    npy = np.lib.format
    if not file.is_file():
        return None
    with file.open("rb") as opened:
        try:
            old = npy.read_magic(opened) == (1, 0)
            header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(opened)
        except Exception:  # the full reader says what is wrong
            return None
        shape, fortran, dtype = header
        start = opened.tell()
    if len(shape) != 2 or min(shape) < 1 or dtype.kind not in "biuf":
        return None
    if file.stat().st_size < start + shape[0] * shape[1] * dtype.itemsize:
        return None
    length, width = shape[::-1] if transpose else shape
    return Storage(start, length, width, dtype, fortran != transpose)


def map_whole(path: str, transpose: bool) -> tuple[MappedTable, Grid] | None:
    """All the columns, and the first rows to choose among them. None unless it is a plain NPY."""
    with reading(path) as file:
        if (found := find_storage(file.path, transpose)) is None:
            return None
        if found.width > WIDEST:
            raise InputError(
                f"it has {found.length} rows and {found.width} columns, which is too wide to use. "
                f"If each row is a channel, {'leave out' if transpose else 'use'} "
                f"{option('transpose', True)}."
            )
    columns = tuple(range(found.width))
    whole = MappedTable(str(file.path.resolve()), transpose, columns, found.length)
    rows = min(found.length, HEAD, HEAD_CELLS // found.width)
    return whole, Grid.of(whole.take(np.arange(rows)))


def map_table(path: str, transpose: bool, choice: Choice, **layout: Any) -> MappedTable | None:
    """None unless the file is a plain NPY table. The keywords are the last four of `read_table`."""
    if (mapped := map_whole(path, transpose)) is None:
        return None
    whole, head = mapped
    with reading(path, **layout) as file:
        kept = choose(head, choice, suspects(head))
        file.ignore(*LAYOUT)
    return replace(whole, columns=tuple(kept))
