"""Choosing the channels of a table: those asked for, or else all that are signals."""

import re
from collections.abc import Container, Sequence
from fnmatch import fnmatchcase

from lpctorch.errors import InputError
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.signals import Finding, find_non_signals
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell

Choice = tuple[Sequence[str] | None, Sequence[str] | None]  # --columns and --exclude
UNCHOSEN: Choice = (None, None)
_RANGE = re.compile(r"(\d{1,9}) ?[-\N{EN DASH}] ?(\d{0,9})")


def suspects(grid: Grid) -> dict[int, Finding]:
    """The columns that look like clocks or markers."""
    return find_non_signals(grid.values, grid.names, grid.left_out)


def choose(
    grid: Grid, choice: Choice, findings: dict[int, Finding], every: bool = False
) -> list[int]:
    """The columns to keep: those asked for, or else all that may be signals, or `every` one."""
    columns, exclude = choice
    reasons = {} if every else _reasons(grid, findings)
    unwanted = [] if exclude is None else _find_columns(exclude, grid, option("exclude"))
    if grid.in_memory and grid.recording:  # what the caller has marked needs no notice
        unwanted += grid.recording.stated
    if columns is None:
        kept = grid.data_columns(unwanted, reasons)
    else:
        kept = _find_columns(columns, grid, option("columns"), reasons)
    kept = [column for column in kept if column not in unwanted]
    if not kept:
        raise InputError(f"{option('exclude')} leaves no columns. Exclude fewer.")
    for column in kept:
        if column in findings and (columns is None or findings[column].certain):
            name = grid.column(column)
            doubt = f"although {findings[column].reason}. If it is no signal"
            if grid.in_memory:
                tell(f"{name} is fitted, {doubt}, drop it first.")
            else:
                tell(f"kept {name}, {doubt}, leave it out with {option('exclude')}.")
    return kept


def _reasons(grid: Grid, findings: dict[int, Finding]) -> dict[int, str]:
    """Why each column is left out unless it is asked for. A guess says how to overrule it."""
    guesses = {column: each.reason for column, each in findings.items() if each.certain}
    if known := grid.recording:
        guesses |= {c: why for c, why in known.left_out.items() if c not in known.stated}
    remedy = f"If it is data, name it in {option('columns')}"
    if grid.in_memory:
        remedy = "To fit it, pass get_data().T"
    return grid.left_out | {column: f"{why}. {remedy}" for column, why in guesses.items()}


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
