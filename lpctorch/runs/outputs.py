"""Running the rows of a file through a fitted network, a block at a time, into another file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.inputs.rows import Rows
from lpctorch.results.portable import PortableNetwork
from lpctorch.results.storage import atomic
from lpctorch.runs.folder import as_cells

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


def keeps_timing(out: Path, step: float | None) -> bool:
    """An NPY file has no names, and programs read steady states as one column for each unit."""
    return step is not None and out.suffix.lower() == ".csv"


def write_outputs(network: PortableNetwork, rows: Rows, out: Path, step: float | None) -> Written:
    """One row of outputs for each of `rows`. With a step, a CSV file keeps their timing too."""
    names = network.names or [f"x{unit}" for unit in range(network.mask.units)]
    timing = dict(rows.timing) if keeps_timing(out, step) else {}
    if len(rows.shape) == 3 and "epoch" not in names:
        timing["epoch"] = np.arange(rows.length) // rows.shape[1]
    used = 0
    energy = activity = 0.0
    with atomic(out) as draft, draft.open("wb") as file:
        as_csv = out.suffix.lower() == ".csv"
        if as_csv:
            top = as_cells([*timing, *names]) + "\n"
            # Excel takes a file without a byte-order mark for the local code page.
            file.write(top.encode("ascii" if top.isascii() else "utf-8-sig"))
        else:
            header = {"descr": "<f8", "fortran_order": False, "shape": rows.shape}
            np.lib.format.write_array_header_1_0(file, header)
        for numbers, costs, outputs in network.run(rows, step):
            used += int((~costs.isnan()).sum())
            energy += float(costs.nansum())
            activity += float(network.cost.of(outputs).nansum())
            block = np.ascontiguousarray(outputs.numpy(), "<f8")
            file.write(
                _lines(block, [c[numbers] for c in timing.values()]) if as_csv else block.data
            )
        if not used:
            raise InputError("every row of the data has a missing value. Check the columns.")
    return Written(used, energy / used, None if step is None else activity / used)


def _lines(block: np.ndarray, timing: list[np.ndarray]) -> bytes:
    line = b",".join([b"%%.%dg" % DIGITS] * block.shape[1]) + b"\n"
    text = line * len(block) % tuple(block.ravel().tolist())
    if not timing:
        return text
    cells = ([_whole(cell) for cell in column.tolist()] for column in timing)
    pairs = zip(zip(*cells, strict=True), text.splitlines(keepends=True), strict=True)
    return b"".join(f"{as_cells(first)},".encode() + rest for first, rest in pairs)


def _whole(cell: object) -> object:
    """The number of an epoch was read as a float, but is to be written as it stood."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell
