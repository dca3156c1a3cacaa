"""An NPY file that is read a few rows at a time, through a memory map."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.tables.channels.selection import choose, suspects
from lpctorch.tables.formats.arrays import Variable, read_variable
from lpctorch.tables.reader import reading

ROWS_PER_MAP = 1024  # pages count as the process's memory until their map is closed
HEAD = 20_000  # rows in which clocks and markers are looked for


@dataclass(frozen=True)
class MappedTable:
    """The `columns` (from 0) of an array of `length` rows, after any transposition."""

    path: str
    transpose: bool
    columns: tuple[int, ...]
    length: int

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Those rows in float64, missing values included."""
        taken = np.empty((len(rows), len(self.columns)))
        with reading(self.path) as file:
            for first in range(0, len(rows), ROWS_PER_MAP):
                array = _mapped(file, self.transpose)
                if (
                    array is None
                    or len(array) != self.length
                    or array.shape[1] <= max(self.columns)
                ):
                    raise InputError("it is no longer the array that was fitted. Restore it.")
                part = slice(first, first + ROWS_PER_MAP)
                taken[part] = array[rows[part]][:, self.columns]
        return taken


def map_table(path: str, notices: list[str], transpose: bool, **chosen: Any) -> MappedTable | None:
    """None unless the file is a plain NPY table. The keywords are those of `read_table`."""
    told: list[str] = []
    with reading(path) as file:
        array = _mapped(file, transpose)
        if array is None or len(array) <= array.shape[1]:  # the full reader says what is wrong
            return None
        head = read_variable({"": Variable.of(np.array(array[:HEAD]))}, None, told)
        kept = choose(
            head, chosen["columns"], chosen["exclude"], False, suspects(head, False), told
        )
    notices += [f"{path}: {notice}" for notice in told]
    return MappedTable(str(file.resolve()), transpose, tuple(kept), len(array))


def _mapped(file: Path, transpose: bool) -> np.ndarray | None:
    try:
        array = np.lib.format.open_memmap(file, mode="r")
    except ValueError:
        return None
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        return None
    return array.T if transpose else array
