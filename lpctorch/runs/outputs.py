"""Running the rows of a file through a fitted network, a block at a time, into another file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from lpctorch.errors import InputError
from lpctorch.inputs.blocks import blocks
from lpctorch.model.dynamics import Follower
from lpctorch.results.result import Result
from lpctorch.results.storage import atomic
from lpctorch.runs.folder import as_cells
from lpctorch.tables.aligned import Rows

CELLS = 2**19  # in a block of rows
DIGITS = 14  # of a number in a CSV file. Printing any more takes twice as long


class Written(NamedTuple):
    """How many rows have outputs, and their mean cost in the steady state and in time."""

    rows: int
    energy: float
    activity: float | None


def check_target(out: Path, data: Path, overwrite: bool) -> None:
    if out.suffix.lower() not in (".csv", ".npy") or out.is_dir():
        raise InputError(f"--out is {out}. Name a file that ends in .csv or .npy.")
    if out.exists() and data.exists() and out.samefile(data):
        raise InputError(f"--out is the data itself, {out}. Name another file.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} already exists. Choose another --out, or pass --overwrite.")


def write_outputs(result: Result, rows: Rows, out: Path, step: float | None) -> Written:
    """One row of outputs for each of `rows`; NaN for one with a missing value."""
    problem = result.problem
    follower = None if step is None else Follower(problem.mask, result.blocks, step)
    # Each block inverts I + W again, so it is no shorter than that is wide.
    size = max(CELLS // problem.units, *map(len, result.blocks))
    names = problem.names or [f"x{unit}" for unit in range(problem.units)]
    used, energy, activity, linked = 0, 0.0, 0.0, False
    with _writer(out, rows.length, names) as write:
        for numbers in blocks(rows.length, size):
            block = rows.read(numbers)
            whole = np.isfinite(block).all(1)
            fresh = ~np.r_[linked, whole[:-1]] | (numbers % rows.epoch == 0)
            if whole.any():
                outputs = result.transform(block[whole])
                used, energy = used + len(outputs), energy + float(problem.cost.of(outputs).sum())
                if follower:
                    outputs = follower.follow(outputs, torch.from_numpy(fresh[whole]))
                    activity += float(problem.cost.of(outputs).sum())
                block[whole] = outputs.numpy()
            block[~whole], linked = np.nan, whole[-1]
            write(block)
        if not used:
            raise InputError("every row of the data has a missing value. Check the columns.")
    return Written(used, energy / used, activity / used if follower else None)


@contextmanager
def _writer(out: Path, length: int, names: Sequence[str]) -> Iterator[Callable[[np.ndarray], int]]:
    with atomic(out) as draft, draft.open("wb") as file:
        if out.suffix.lower() == ".npy":
            header = {"descr": "<f8", "fortran_order": False, "shape": (length, len(names))}
            np.lib.format.write_array_header_1_0(file, header)
            yield lambda block: file.write(np.ascontiguousarray(block, "<f8").data)
            return
        top = as_cells(names) + "\n"
        # Excel takes a file without a byte-order mark for the local code page.
        file.write(top.encode("ascii" if top.isascii() else "utf-8-sig"))
        line = b",".join([b"%%.%dg" % DIGITS] * len(names)) + b"\n"
        yield lambda block: file.write(line * len(block) % tuple(block.ravel().tolist()))
