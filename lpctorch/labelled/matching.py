"""Which label is which unit. `match` sees only labels, and its callers move the values."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lpctorch.errors import InputError, warn
from lpctorch.messages import count, listing, quote
from lpctorch.notices import Doubt, option, tell

Names = Sequence[str] | None

_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+(?:1[1-9]|2\d)")  # how a spreadsheet shows a long id
_KEPT_DIGITS = 15  # by a spreadsheet
_FORMULA = r"'*[=+@\t\r-]"  # how text begins that a spreadsheet would run, or that looks guarded


class ByPosition(Doubt):
    """Labels were given, and yet position decided, since the units have no names."""

    @classmethod
    def of(cls, labels: Sequence[str]) -> "ByPosition":
        listed = listing([quote(label) for label in labels])
        return cls(f"the inputs have no names, so their units are taken to be, in order, {listed}.")


def guarded(text: str) -> str:
    """With an apostrophe that keeps a spreadsheet from running it, if it needs one."""
    return f"'{text}" if re.match(_FORMULA, text) else text


def tidied(label: str) -> str:
    """With single blanks, as a text file is read."""
    return " ".join(label.split())


def unguarded(cell: str) -> str:
    """The label in a cell: without that apostrophe, or spare blanks."""
    return tidied(re.sub(f"^'(?={_FORMULA})", "", cell.strip()))


def folded(label: str) -> str:
    """The label without its case, its Unicode form and spare blanks."""
    return tidied(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", label).casefold()))


def find_heading(headings: Sequence[str], wanted: str, keyword: str) -> int:
    """The column that the option `keyword` names, in any letter case."""
    if folded(wanted) not in (known := [*map(folded, headings)]):
        listed = listing([quote(heading) for heading in headings if heading]) or "a heading"
        raise InputError(f"there is no column {quote(wanted)}. Give {option(keyword)} {listed}.")
    return known.index(folded(wanted))


def check_labels(labels: Collection[str]) -> None:
    """Refuse ids that were rounded, and warn of labels that may mean one unit."""
    long = [label for label in labels if label.isdecimal() and len(label) > _KEPT_DIGITS]
    rounded = [label for label in labels if _EXPONENT.fullmatch(label)]
    if len(long) > 2 and not any(label[_KEPT_DIGITS:].strip("0") for label in long):
        rounded += long
    if rounded:
        raise InputError(
            f"ids such as {quote(min(rounded))} have been rounded, since a spreadsheet or a float "
            "keeps only about 15 digits, so different units may have become one. Export the table "
            "again from its source, as CSV or with the ids as text."
        )
    spellings = defaultdict(set)
    for label in labels:
        spellings[folded(label)].add(label)
    twins = [sorted(each) for _, each in sorted(spellings.items()) if len(each) > 1]
    if twins:
        listed = listing([" and ".join(ascii(label[:40]) for label in each) for each in twins], 6)
        warn(
            f"the labels {listed} differ only in case or Unicode form, and are taken as separate "
            "units. If they are one unit, spell it one way."
        )


class Match(NamedTuple):
    """`order` picks each unit's value from the labelled ones. It is -1 for a unit that has none.

    If position decides, it is a slice of them all. `names` are those of the units from now on.
    """

    order: np.ndarray | slice
    names: Names


def match(
    labels: Names,
    names: Names,
    units: int,
    what: str,
    *,
    spare: bool = False,
    partial: bool = False,
    strict: bool = False,
) -> Match:
    """Match the `labels` of `what` to `units` units with those `names`.

    Names decide if they can. Otherwise labels that count from 0 or 1 are the units' numbers.
    Position decides if either side has no names, and the caller then checks the size. Anything else
    is refused. A notice says which it was.

    Args:
        spare: there may be labels for other units too.
        partial: some units may have no label, as in an edge list.
        strict: numbers are names like any other, apart from the labels 0, 1, 2 and so on in order.
    """
    if not labels:
        if names:
            tell(f"{what} has no labels, so it is taken in the order of the units.")
        return Match(slice(None), names)
    if names and tuple(labels) == tuple(names):
        return Match(slice(None), names)
    for spell in (str, tidied, _bare) if names else ():
        wanted = [spell(name) for name in names or ()]
        if len(set(wanted)) < len(set(names or ())):  # units that differ must not become one
            break
        order = _by_name([spell(label) for label in labels], wanted, spare, partial)
        if order is not None:
            others = len(labels) - int((order >= 0).sum())
            unused = f", and left out {count(others, 'other')}" * (others > 0)
            tell(f"matched the labels of {what} to the units by name{unused}.")
            return Match(order, names)
    strict = strict and bool(names)
    numbers = _counted(labels, units, not partial)
    if numbers is not None and not (strict and list(labels) != list(map(str, range(units)))):
        order = np.full(units, -1)
        order[numbers] = np.arange(len(labels))
        if names or (order != np.arange(units)).any():
            tell(f"took the labels of {what} for the numbers of the units.")
        return Match(order, None)
    if not names or (not strict and _counted(names, units, True) is not None):
        if len(labels) == units:
            tell(ByPosition.of(labels))
        return Match(slice(None), labels)
    raise _mismatch(labels, names, what, spare)


def _bare(label: str) -> str:
    """What is left of a label after a text file, a comment mark or a float has had its way."""
    return tidied(label).lstrip("'#%/ ").removesuffix(".0")


def _by_name(labels: list[str], names: list[str], spare: bool, partial: bool) -> np.ndarray | None:
    wanted = set(names)
    used = [place for place, label in enumerate(labels) if label in wanted]
    if len(used) < len(labels) and not spare:
        return None
    if [labels[place] for place in used] == names:  # which settles names that repeat, too
        return np.array(used)
    places = {labels[place]: place for place in used}
    if len(places) < len(used) or len(wanted) < len(names):
        return None
    order = np.array([places.get(name, -1) for name in names])
    return order if partial or order.min() >= 0 else None


def _mismatch(labels: Sequence[str], names: Sequence[str], what: str, spare: bool) -> InputError:
    known = Counter(names)
    if twice := [quote(name) for name in known if known[name] > 1]:
        return InputError(
            f"several units are named {listing(twice)}, so the labels of {what} cannot be matched "
            "to them. Give each its own name."
        )
    tally = Counter(labels)
    absent = [quote(name) for name in names if tally[name] != 1]
    strange = [quote(label) for label in tally if label not in known]
    faults = [f"it lacks or repeats {listing(absent)}"] * bool(absent)
    faults += [f"no unit is named {listing(strange)}"] * bool(strange)
    if {*map(folded, strange)} & {*map(folded, absent)}:
        faults.append("some differ only in case or Unicode form")
    remedy = "Add or rename those" if spare else "Rename them, or leave the same out of both"
    return InputError(
        f"the labels of {what} are not the units' names: {'; '.join(faults)}. {remedy}."
    )


def _counted(labels: Sequence[str], units: int, complete: bool) -> np.ndarray | None:
    """The units that the labels count, from 0 or from 1; None if they are anything else."""
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        return None
    numbers = np.array([int(label) for label in labels])
    first = int(numbers.min() > 0)
    distinct = len(set(numbers)) >= max(units * complete, len(numbers))
    if not distinct or numbers.max() - first >= units:
        return None
    if first and numbers.max() < units:
        raise InputError(
            f"the edge list numbers its units from {numbers.min()} to {numbers.max()}, so of "
            f"{units} units they could count from 0 or from 1. Add a line that connects the "
            "first unit to itself; it has no other effect."
        )
    return numbers - first
