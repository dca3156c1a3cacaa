"""Telling the user of rows that seem to be no samples: outliers, and a header of numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from lpctorch.diagnostics.outliers import MARGINS, Read, find_outliers
from lpctorch.diagnostics.screening import list_columns
from lpctorch.messages import count, listing
from lpctorch.notices import Doubt, option, tell, worded

HEAD = 2000  # rows with which the first is compared, to tell whether it is a header


class Places(NamedTuple):
    """What messages call the rows and columns: those of the file `path`, or else of an array."""

    rows: Sequence[int]
    names: Sequence[str] | None
    positions: Sequence[int] | None
    path: str | None = None
    noun: str = "row"

    def of(self, rows: np.ndarray) -> str:
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        ends = (dict.fromkeys(str(self.rows[run[end]]) for end in (0, -1)) for run in runs)
        listed = listing(["-".join(each) for each in ends], 20)
        return (
            f"{self.noun}{'s' * (len(rows) > 1)} {listed}{' (counting from 0)' * (not self.path)}"
        )


def judge_rows(read: Read, places: Places, drop: bool) -> np.ndarray:
    """Warn of rows that seem to be no samples, and return those to leave out."""
    total = len(places.rows)
    where = f"{places.path}: " * bool(places.path)
    rows, column, value = find_outliers(read, total)
    head = read(np.arange(min(total, HEAD)))
    outlying = 0 in rows
    if remedy := _heading(head, outlying):
        # The samples beside a header are no part of an artefact, so they are judged without it.
        below = find_outliers(lambda rows: read(rows + 1), total - 1)
        fate = "goes as an outlier, and" if drop and outlying else "is fitted as a sample, but"
        tell(Doubt(f"{where}{places.of(np.zeros(1, int))} {fate} {remedy}"))
        if drop and outlying:
            rows = np.r_[0, below.rows + 1]
        else:
            rows, column, value = below._replace(rows=below.rows + 1)
    if not len(rows):
        return rows
    example = _example(column, value, head.shape[1], places)
    if drop:
        keep = f" To keep such rows, use {option('drop_outliers', False)}."
        tell(Doubt(where + _left_out(rows, example, places) + keep))
        return rows
    lie, them = ("lies", "it") if len(rows) == 1 else ("lie", f"those {len(rows)}")
    doubt = (
        f"{where}{places.of(rows)} {lie} far outside the rest of the data, with {example}, and can "
        f"rule the fit. If that is a rail, a code or an artefact, leave {them} out with "
        f"{option('drop_outliers', True)}."
    )
    tell(Doubt(doubt))
    return rows[:0]


def held_out_outliers(rows: np.ndarray, sizes: np.ndarray | None, places: Places) -> np.ndarray:
    """The outliers among `rows`, of which it warns.

    Few rows cannot judge each other, so their `sizes` over the largest fitted row's count too.
    """
    found = find_outliers(rows.__getitem__, len(rows)).rows
    if sizes is not None:
        found = found if (sizes[found] > 1).any() else found[:0]
        found = np.union1d(found, np.flatnonzero(sizes > MARGINS[-1] * max(1, np.median(sizes))))
    if not 0 < len(found) <= len(rows) / 2:  # more are another kind of recording
        return found[:0]
    far = np.abs(rows[found] - np.median(rows, 0))
    row, column = divmod(int(far.argmax()), rows.shape[1])
    example = _example(column, rows[found[row], column], rows.shape[1], places)
    tell(Doubt(_left_out(found, example, places)))
    return found


def _example(column: int, value: float, width: int, places: Places) -> str:
    chosen = torch.arange(width) == column
    return f"{value:.6g} in {list_columns(chosen, places.names, places.positions)}"


def _left_out(rows: np.ndarray, example: str, places: Places) -> str:
    told = f"left out {len(rows)} of {count(len(places.rows), places.noun)} as outliers"
    return f"{told}: {places.of(rows)}, with {example}."


def _heading(head: np.ndarray, outlying: bool) -> str | None:
    """Why the first row may hold the columns' ids or times, and what to do then."""
    with np.errstate(all="ignore"):
        steps = np.diff(head)
        rising = np.asarray((steps > 0).all(1))
        alone = head.shape[1] > 3 and rising[0] and not rising[1:].any()
        even = alone and steps[0].max() < 1.4 * steps[0].min()
    whole = (head[0] == head[0].round()).all() and head[0].min() >= 0
    names = f"If it holds the columns' names, {worded('', 'use --header true, or ')}remove it."
    if even:
        return (
            "it rises in even steps, as no other does. If it holds times, and each of the others "
            f"a channel, use {worded('x[1:].T', '--transpose')}. {names}"
        )
    if whole and (alone or (outlying and len(set(head[0])) == head.shape[1])):
        return f"it looks like a list of ids. {names}"
    return None
