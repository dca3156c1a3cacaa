"""A file read for a network that is already fitted: its columns by name, and every row in place."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.inputs.rows import Rows
from lpctorch.labelled.matching import match
from lpctorch.labelled.signals import is_timing
from lpctorch.messages import count, listing, quote
from lpctorch.tables.channels import Choice, as_ranges, choose, suspects
from lpctorch.tables.file import reading
from lpctorch.tables.formats.recordings import at_own_rate
from lpctorch.tables.grid import Grid
from lpctorch.tables.mapped import map_whole
from lpctorch.tables.reader import named_grid


class Wanted(NamedTuple):
    """The network's inputs, and how they were chosen from the file that it was fitted to."""

    units: int
    names: Sequence[str] | None
    choice: Choice


def open_rows(
    path: str, wanted: Wanted, choice: Choice, notices: list[str], transpose: bool, **layout: Any
) -> Rows:
    """A plain NPY file stays on the disk. The keywords are the last four of `read_table`."""
    mapped = map_whole(path, transpose)
    with reading(path, notices, **layout) as file:
        if mapped:
            whole, head = mapped
            table = replace(whole, columns=tuple(_match(head, wanted, choice, file.notices)))
            return Rows((table.length, wanted.units), table.take)
        grid = named_grid(file, wanted.names, not transpose, epochs=True)
        if transpose:
            grid = grid.transposed(file.notices)
        chosen = _match(grid, wanted, choice, file.notices)
        return _loaded(at_own_rate(file, grid, chosen), chosen, file.notices)


def _loaded(grid: Grid, chosen: list[int], notices: list[str]) -> Rows:
    values = grid.numbers(chosen)
    timing = {}
    if not grid.recording:
        for column, name in enumerate(grid.column_names or ()):
            if column not in chosen and is_timing(name):
                timing[name] = _cells(grid, column)
    if grid.vacant:
        places = np.searchsorted(np.asarray(grid.row_numbers), sorted(grid.vacant))
        values = np.insert(values, places, np.nan, axis=0)
        timing = {name: np.insert(cells, places, np.nan) for name, cells in timing.items()}
    if grid.recording and (marked := grid.recording.marked.sum()):
        notices.append(f"kept {count(marked, 'row')} marked bad, so that the rows stay aligned.")
    shape = (*grid.stacked[:2], len(chosen)) if grid.stacked else values.shape
    return Rows(shape, values.__getitem__, timing, grid.recording, chosen)


def _cells(grid: Grid, column: int) -> np.ndarray:
    """A column's numbers, and any text in it."""
    text = grid.text.get(column, {})
    cells = grid.values[:, column].astype(object if text else float)
    cells[list(text)] = list(text.values())
    return cells


def _match(grid: Grid, wanted: Wanted, choice: Choice, notices: list[str]) -> list[int]:
    """The file's channel for each unit."""
    labels = grid.labels(range(grid.values.shape[1]))
    if labels and wanted.names:
        among = np.array(choose(replace(grid, left_out={}), choice, {}, []))
    else:
        among = np.array(_by_position(grid, wanted, choice, notices))
    if not labels or (choice[0] and not wanted.names):
        return among.tolist()
    own = [labels[channel] for channel in among]
    try:
        found = match(own, wanted.names, wanted.units, "the file", notices, spare=True, strict=True)
    except InputError as error:
        if choice[0] is None:
            advice = "Or list one column for each unit, in the fitted order, with --columns."
            raise InputError(f"{error} {advice}") from None
        return _by_position(grid, wanted, choice, notices)
    chosen = among[found.order].tolist()
    notices += [
        f"used {grid.column(column)}, although {grid.left_out[column]}."
        for column in chosen
        if column in grid.left_out and not grid.recording
    ]
    return chosen


def _by_position(grid: Grid, wanted: Wanted, choice: Choice, notices: list[str]) -> list[int]:
    """Those asked for; or else the fit's choice, the signals or all, whichever are as many."""
    findings = suspects(grid)
    doubtful = {column: each._replace(certain=False) for column, each in findings.items()}
    attempts = [(choice, findings)]
    if not any(choice):
        attempts = [(wanted.choice, findings), *attempts, (choice, doubtful)]
    for own, found in attempts:
        told: list[str] = []
        with nullcontext() if own is choice else suppress(InputError):
            if len(chosen := choose(grid, own, found, told)) == wanted.units:
                positions = as_ranges([channel + 1 for channel in chosen])
                units = listing([quote(name) for name in wanted.names or ()]) or "the units"
                notices += [*told, f"took columns {positions}, in that order, for {units}."]
                return chosen
    raise InputError(
        f"it gives {count(len(chosen), 'column')}, but the network has {wanted.units} units. "
        "Choose one for each unit with --columns or --exclude, or use --transpose if each row is "
        "a channel."
    )
