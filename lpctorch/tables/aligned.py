"""A file read for a network that is already fitted: its columns by name, and every row in place."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.inputs.rows import Rows
from lpctorch.labelled.channels import Choice, as_ranges, choose, suspects
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.matching import match
from lpctorch.labelled.signals import is_timing
from lpctorch.messages import count, listing, quote
from lpctorch.notices import gathering, option, tell
from lpctorch.tables.file import reading
from lpctorch.tables.formats.by_suffix import open_grid
from lpctorch.tables.formats.recordings import at_own_rate
from lpctorch.tables.mapped import map_whole
from lpctorch.tables.text.layout import Expected


class Wanted(NamedTuple):
    """The network's inputs, and how they were chosen from the file that it was fitted to."""

    units: int
    names: Sequence[str] | None
    choice: Choice


def open_rows(path: str, wanted: Wanted, choice: Choice, transpose: bool, **layout: Any) -> Rows:
    """A plain NPY file stays on the disk. The keywords are the last four of `read_table`."""
    mapped = map_whole(path, transpose)
    with reading(path, **layout) as file:
        if mapped:
            whole, head = mapped
            table = replace(whole, columns=tuple(_match(head, wanted, choice)))
            return Rows((table.length, wanted.units), table.take)
        grid = open_grid(file, Expected(wanted.names, samples=not transpose))
        if transpose:
            grid = grid.transposed()
        chosen = _match(grid, wanted, choice)
        return _loaded(at_own_rate(file, grid, chosen), chosen)


def _loaded(grid: Grid, chosen: list[int]) -> Rows:
    values = grid.numbers(chosen)
    timing = {}
    for column, name in enumerate(() if grid.recording else grid.names or ()):
        if column not in chosen and is_timing(name):
            cells = grid.values[:, column]
            if (text := grid.text[:, column]).any():
                cells = np.where(
                    text, grid.frame.iloc[:, column].astype(str).to_numpy(object), cells
                )
            timing[name] = grid.with_vacant(cells)
    values = grid.with_vacant(values) if grid.vacant else values
    if grid.recording and (marked := grid.recording.marked.sum()):
        tell(f"kept {count(marked, 'row')} marked bad, so that the rows stay aligned.")
    shape = (*grid.stacked[:2], len(chosen)) if grid.stacked else values.shape
    return Rows(shape, values.__getitem__, timing, grid.recording, chosen)


def _match(grid: Grid, wanted: Wanted, choice: Choice) -> list[int]:
    """The file's channel for each unit."""
    labels = grid.labels(range(grid.width))
    if labels and wanted.names:
        among = np.array(choose(grid, choice, {}, every=True))
    else:
        among = np.array(_by_position(grid, wanted, choice))
    if not labels or (choice[0] and not wanted.names):
        return among.tolist()
    own = [labels[channel] for channel in among]
    try:
        found = match(own, wanted.names, wanted.units, "the file", spare=True, strict=True)
    except InputError as error:
        if choice[0] is None:
            advice = (
                f"Or list one column for each unit, in the fitted order, with {option('columns')}."
            )
            raise InputError(f"{error} {advice}") from None
        return _by_position(grid, wanted, choice)
    chosen = among[found.order].tolist()
    for column in (column for column in chosen if column in grid.left_out and not grid.recording):
        tell(f"used {grid.column(column)}, although {grid.left_out[column]}.")
    return chosen


def _by_position(grid: Grid, wanted: Wanted, choice: Choice) -> list[int]:
    """Those asked for; or else the fit's choice, the signals or all, whichever are as many."""
    findings = suspects(grid)
    doubtful = {column: each._replace(certain=False) for column, each in findings.items()}
    attempts = [(choice, findings)]
    if not any(choice):
        attempts = [(wanted.choice, findings), *attempts, (choice, doubtful)]
    for own, found in attempts:
        with nullcontext() if own is choice else suppress(InputError):
            with gathering() as told:
                chosen = choose(grid, own, found)
            if len(chosen) == wanted.units:
                positions = as_ranges([channel + 1 for channel in chosen])
                units = listing([quote(name) for name in wanted.names or ()]) or "the units"
                tell(*told, f"took columns {positions}, in that order, for {units}.")
                return chosen
    raise InputError(
        f"it gives {count(len(chosen), 'column')}, but the network has {wanted.units} units. "
        f"Choose one for each unit with {option('columns')} or {option('exclude')}, or use "
        f"{option('transpose', True)} if each row is a channel."
    )
