"""The columns of an edge list, found by their contents where those tell."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.cells import to_numbers
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.headings import other_words, sends
from lpctorch.labelled.matching import Names, find_heading, folded
from lpctorch.messages import count, listing, quote
from lpctorch.notices import option, tell

EDGE_OPTIONS = ("source", "target", "weight", "lines")
MOST_TYPES = 8  # in a column that sorts the lines. More are regions or remarks
_TWO_WAY = re.compile(r"undirected|electrical|gap.?junction")
# These decide only among several columns of numbers, in this order.
_WEIGHTS = r"weights?", r"(?:.*[ _])?(?:count|synapses|syn|connections|nbr|sections|strength)|value"


def heads_edges(header: Sequence[str], source: Any = None, target: Any = None, **_: Any) -> bool:
    """Whether these are the headings of an edge list."""
    return all(
        folded(given) in map(folded, header) if given else role in map(sends, header)
        for given, role in ((source, True), (target, False))
    )


def listed_edges(
    grid: Grid,
    names: Names,
    source: str | None = None,
    target: str | None = None,
    weight: str | bool | None = None,
    lines: str | Sequence[str] | None = None,
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Each line's source and target (lines, 2), its weight, and why those serve only a mask."""
    header = grid.names or ()
    first = find_heading(header, source, "source") if source else _end(grid, names, True)
    second = find_heading(header, target, "target") if target else _end(grid, names, False)
    ends = np.array([grid.cells(first), grid.cells(second)], object).T
    # Lists that were joined end to end repeat the header, and some have a second line of headings.
    kept = (ends != [header[first], header[second]]).any(1)
    numeric = [column for column in range(grid.width) if column not in grid.left_out]
    if len(ends) > 2 and grid.text[0, numeric].any() and {*ends[0]}.isdisjoint(ends[1:].flat):
        tell(f"skipped row {grid.places[0]}, which is a second line of headings.")
        kept[0] = False
    for row in np.flatnonzero(kept & (ends == "").any(1)).tolist():
        raise InputError(
            f"row {grid.places[row]} does not hold one source and one target under their names. "
            "Correct or remove it."
        )
    if not kept.any():
        raise InputError("the edge list has no lines under its header. Add the connections.")
    tell(
        f"read an edge list: each line is a connection from its {quote(header[first])} to its "
        f"{quote(header[second])}, which is W[{header[second]}, {header[first]}]."
    )
    grid = Grid(grid.frame[kept], header, np.array(grid.places)[kept].tolist(), grid.decimal)
    ends = ends[kept]
    rest = [c for c, name in enumerate(header) if c not in (first, second) and sends(name) is None]
    weights, column, fault = edge_weights(grid, rest, weight)
    chosen, question = _of_type(grid, [c for c in rest if c != column], ends, lines)
    return ends[chosen], weights[chosen], fault or question


def _end(grid: Grid, names: Names, role: bool) -> int:
    """Of the columns that send, or receive, that with the units' names, or else of ids."""
    header = grid.names or ()

    def merit(column: int) -> tuple[int, int]:
        return len({*names} & {*grid.cells(column)}) if names else 0, -other_words(header[column])

    return max((column for column, name in enumerate(header) if sends(name) is role), key=merit)


def edge_weights(
    grid: Grid, columns: Sequence[int], weight: str | bool | None
) -> tuple[np.ndarray, int | None, str | None]:
    """The weights, their column, and why they serve only a mask. Without one, each is 1."""
    header = grid.names or ()
    ones = np.ones(len(grid.values))
    filled = [c for c in columns if c not in grid.left_out and np.isfinite(grid.values[:, c]).any()]
    found = [c for c in filled if header[c] and not grid.holds_ids(c)]
    if isinstance(weight, str):
        found = [find_heading(header, weight, "weight")]
    for pattern in _WEIGHTS if len(found) != 1 else ():
        found = [c for c in found or columns if re.fullmatch(pattern, folded(header[c]))] or found
    if weight is False or not found:
        tell("gave every edge weight 1.")
        return ones, None, None
    column = found[0]
    if len(found) > 1:
        question = (
            f"the weights could be in {listing([quote(header[c]) for c in found])}. Name their "
            f"column with {option('weight')}, or count the lines with {option('weight', False)}."
        )
        return ones, None, question
    # Lists that were joined may differ in their decimal mark.
    other, text = to_numbers(grid.frame.iloc[:, [column]], "," if grid.decimal == "." else ".")
    text = text[:, 0] & grid.text[:, column]
    weights = np.where(text, 1, np.where(grid.text[:, column], other[:, 0], grid.values[:, column]))
    if np.isnan(weights).all():
        tell(f"gave every edge weight 1, since {quote(header[column])} is all blank.")
        return ones, None, None
    zeros = int((weights == 0).sum())
    unused = f", and left out {count(zeros, 'edge')} of weight 0" * bool(zeros)
    tell(f"took the weights from {quote(header[column])}{unused}.")
    for row in np.flatnonzero(text).tolist():
        cell = quote(grid.content(row, column))
        tell(f"some weights are text, such as {cell}, which says only that there is a connection.")
        fault = f"the weight {cell} is not a number. Correct row {grid.places[row]}."
        return weights, column, fault
    return weights, column, None


def _of_type(
    grid: Grid, columns: list[int], ends: np.ndarray, lines: str | Sequence[str] | None
) -> tuple[np.ndarray, str | None]:
    """The lines that count, and a question if they are of several types and none was chosen."""
    wanted = {
        folded(each) for each in (lines.split(",") if isinstance(lines, str) else lines or ())
    }
    chosen = np.ones(len(ends), bool)
    two_way = ~chosen
    question = None
    for column in (column for column in columns if column in grid.left_out):
        cells = [folded(cell) for cell in grid.cells(column)]
        types = set(cells) - {""}
        two_way |= np.isin(cells, [*filter(_TWO_WAY.fullmatch, types)])
        if wanted & types:
            chosen &= np.isin(cells, [*wanted])
            listed = listing([quote(each) for each in sorted(wanted & types)])
            tell(f"kept the lines whose {grid.column(column)} is {listed}.")
            wanted -= types
        # What each sender has only one of, such as its transmitter, is no type of line.
        varied = len({*zip(ends[:, 0], cells, strict=True)}) > len({*ends[:, 0]})
        if not lines and varied and 1 < len(types) <= min(MOST_TYPES, len(cells) / 2):
            listed = listing([quote(each) for each in sorted(set(grid.cells(column)))])
            kinds = f"{grid.column(column)} sorts the lines into {listed}"
            tell(f"{kinds}, among which {option('lines')} chooses.")
            question = (
                f"{kinds}. Say which count with {option('lines')}, or {option('lines', 'all')}."
            )
    if unknown := sorted(wanted - {"all"}):
        raise InputError(f"no line is of the type {quote(unknown[0])}. Correct {option('lines')}.")
    if lone := len({*map(tuple, ends[two_way & chosen, ::-1])} - {*map(tuple, ends[chosen])}):
        tell(
            f"read {count(lone, 'electrical or undirected connection')} one way, as listed. "
            "For both ways, list the reverse too."
        )
    return chosen, question
