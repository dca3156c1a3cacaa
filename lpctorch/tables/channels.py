"""Choosing the channels of a table: those asked for, or else all that are signals."""

import re
from collections.abc import Container, Sequence
from fnmatch import fnmatchcase

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.signals import Finding, find_non_signals
from lpctorch.messages import count, listing, quote
from lpctorch.notices import option, tell

Choice = tuple[Sequence[str] | None, Sequence[str] | None]  # --columns and --exclude
_RANGE = re.compile(r"(\d{1,9}) ?[-\N{EN DASH}] ?(\d{0,9})")


def suspects(grid: Grid) -> dict[int, Finding]:
    """The columns that look like clocks or markers."""
    return find_non_signals(grid.values, grid.names, grid.left_out)


def choose(
    grid: Grid, choice: Choice, findings: dict[int, Finding], every: bool = False
) -> list[int]:
    """The columns to keep: those asked for, or else all that may be signals, or `every` one."""
    columns, exclude = choice
    reasons = {} if every else dict(grid.left_out)
    for column, finding in findings.items():
        if finding.certain:
            reasons[column] = f"{finding.reason}. If it is data, name it in {option('columns')}"
    unwanted = [] if exclude is None else _find_columns(exclude, grid, option("exclude"))
    if columns is None:
        kept = grid.data_columns(unwanted, reasons)
    else:
        kept = _find_columns(columns, grid, option("columns"), reasons)
    kept = [column for column in kept if column not in unwanted]
    if not kept:
        raise InputError(f"{option('exclude')} leaves no columns. Exclude fewer.")
    for column in kept:
        if column in findings and (columns is None or findings[column].certain):
            tell(
                f"kept {grid.column(column)}, although {findings[column].reason}. "
                f"If it is no signal, leave it out with {option('exclude')}."
            )
    return kept


def usable_rows(
    grid: Grid, columns: list[int], drop_missing: bool
) -> tuple[np.ndarray, Sequence[int]]:
    """The samples that are complete and not marked bad, and the place of each in the file."""
    values = grid.numbers(columns)
    places = grid.places
    if grid.recording and len(good := grid.recording.good_rows()) < len(values):
        values = values[good]
        places = (good + 1).tolist()
    missing = ~np.isfinite(values)
    if not missing.any():
        return values, places
    sample = "column" if grid.original else "row"
    complete = ~np.asarray(missing.any(axis=1))
    row, column = divmod(int(missing.argmax()), len(columns))
    first = grid.cell(grid.places.index(places[row]), columns[column])
    affected = f"{(~complete).sum()} of {count(len(complete), sample)}"
    found = f"{count(missing.sum(), 'missing or infinite value')} in {affected}"
    if not complete.any():
        raise InputError(
            f"{found}, first at {first}, so {option('drop_missing', True)} would leave nothing. "
            f"Fill in the values, or choose complete columns with {option('columns')}."
        )
    if not drop_missing:
        raise InputError(
            f"{found}, first at {first}. "
            f"Fill in the values, or leave out those {sample}s with {option('drop_missing', True)}."
        )
    tell(f"left out {affected} for missing or infinite values, first at {first}.")
    return values[complete], np.asarray(places)[complete].tolist()


def _find_columns(
    wanted: Sequence[str], grid: Grid, flag: str, passed_over: Container[int] = ()
) -> list[int]:
    """The columns, from 0, in the order asked for. A pattern skips those `passed_over`."""
    names = grid.names or ()
    width = grid.width
    found: dict[int, bool] = {}  # whether each was asked for singly
    for item in [wanted] if isinstance(wanted, str) else wanted:
        key = str(item).strip()
        single = _single(key, names, width, flag)
        if single is None:
            several = _several(key, names, width, flag, passed_over)
            found = found | {column: False for column in several if column not in found}
        elif found.get(single):
            raise InputError(f"{flag} asks for column {quote(key)} twice. Name it once.")
        else:
            found[single] = True
    if not found:
        raise InputError(f"{flag} is empty. Name at least one column.")
    return list(found)


def _by_position(names: Sequence[str]) -> bool:
    return not any(name.isdecimal() for name in names)


def _single(key: str, names: Sequence[str], width: int, flag: str) -> int | None:
    """Look a column up by name or, unless the names are numbers themselves, by position."""
    if names.count(key) > 1:
        raise InputError(f"several columns are named {quote(key)}. Give {flag} positions.")
    if key in names:
        return names.index(key)
    if _by_position(names) and re.fullmatch(r"\d{1,9}", key) and 1 <= int(key) <= width:
        return int(key) - 1
    return None


def _several(
    key: str, names: Sequence[str], width: int, flag: str, passed_over: Container[int]
) -> Sequence[int]:
    if span := _RANGE.fullmatch(key):
        first = _single(span[1], names, width, flag)
        last = _single(span[2], names, width, flag) if span[2] else width - 1
        if first is not None and last is not None and first <= last:
            return range(first, last + 1)
    if matches := [column for column, name in enumerate(names) if fnmatchcase(name, key)]:
        return [column for column in matches if column not in passed_over] or matches
    choices = [listing([quote(name) for name in names if name])] if names else []
    choices += [f"positions 1 to {width}"] if _by_position(names) else []
    raise InputError(f"there is no column {quote(key)}. {flag} takes {', or '.join(choices)}.")


def as_ranges(positions: Sequence[int]) -> str:
    """Positions as --columns takes them, such as 2-5,8."""
    runs: list[list[int]] = []
    for position in positions:
        if runs and position == runs[-1][1] + 1:
            runs[-1][1] = position
        else:
            runs.append([position, position])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
