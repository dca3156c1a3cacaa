"""Which label is which unit. These rules see only labels, and their callers move the values."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from lpctorch.errors import InputError, warn
from lpctorch.messages import count, listing, quote

Names = Sequence[str] | None

_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+(?:1[1-9]|2\d)")  # how a spreadsheet shows a long id
_KEPT_DIGITS = 15  # by a spreadsheet


def folded(label: str) -> str:
    """The label without its case and its Unicode form."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", label).casefold())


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


def place_wiring(
    labels: Sequence[str], complete: bool, names: Names, units: int, notices: list[str]
) -> tuple[np.ndarray, tuple[str, ...] | None] | None:
    """The unit of each label of a wiring, and the units' names. None if it keeps its own order.

    A wiring that is not `complete`, as an edge list is not, may omit some of the `units`.
    """
    known = {name: unit for unit, name in enumerate(names or ())}
    if not set(labels) <= set(known):
        # Labels that only count, as pandas and NetworkX make them, are positions and not names.
        if (places := _counted(labels, units, complete)) is not None:
            return places, None
        if names is None or _counted(names, units, True) is not None:
            if len(labels) == units:  # otherwise the caller refuses it, and gives both sizes
                listed = listing([quote(label) for label in labels])
                notices.append(
                    f"the inputs have no names, so their units are taken to be, in order, {listed}."
                )
            return None
    if len(known) < units:
        raise InputError(
            "several columns of the data have the same name, so the mask's labels cannot be "
            "matched to them. Give each its own name."
        )
    strange = [quote(label) for label in labels if label not in known]
    absent = [quote(name) for name in sorted(known.keys() - set(labels), key=known.__getitem__)]
    if strange or (absent and complete):
        only = {"mask": strange, "data": absent}
        found = [f"only the {side} has {listing(each)}" for side, each in only.items() if each]
        if {*map(folded, strange)} & {*map(folded, absent)}:
            found.append("some differ only in case or Unicode form")
        raise InputError(
            f"the mask's labels are not the data's names: {'; '.join(found)}. Rename the units, or "
            "leave the same ones out of both."
        )
    notices.append("matched the mask's labels to the data's columns by name.")
    return np.array([known[label] for label in labels]), tuple(known)


def order_positions(
    labels: Names, names: Names, notices: list[str]
) -> tuple[Sequence[int] | None, Names]:
    """The row of a table of positions for each unit, or None for their own order; and labels."""
    if names and labels and set(names) <= set(labels):
        if twice := [quote(name) for name in names if labels.count(name) > 1]:
            raise InputError(f"the positions name {listing(twice)} twice. Keep one row each.")
        spare = len(labels) - len(names)
        unused = f", and left out {count(spare, 'other')}" * (spare > 0)
        notices.append(f"matched the positions to the data's columns by name{unused}.")
        return [labels.index(name) for name in names], list(names)
    if labels and (places := _counted(labels, len(labels), True)) is not None:
        return np.argsort(places).tolist(), None
    if names and labels and _counted(names, len(names), True) is None:
        missing = listing([quote(name) for name in names if name not in labels])
        raise InputError(
            f"the positions have no row for {missing}. Add those, rename them, or leave them "
            "out of the data."
        )
    if names or labels:
        notices.append("took the positions in the order of their rows.")
    return None, labels or None


def order_signs(labels: Sequence[str], names: Names) -> list[int]:
    """The row of a table of signs for each unit."""
    if all(map(str.isdecimal, labels)) and not (names and set(names) <= set(labels)):
        numbers = [float(label) for label in labels]
        if max(numbers) <= len(labels):  # they count the units
            return np.argsort(numbers, kind="stable").tolist()
        names = names if all(map(str.isdecimal, names or ())) else None
    names = names or labels
    if missing := [quote(name) for name in names if labels.count(name) != 1]:
        raise InputError(f"it must name each unit once, but does not for {listing(missing)}.")
    return [labels.index(name) for name in names]


def _counted(labels: Sequence[str], units: int, complete: bool) -> np.ndarray | None:
    """The units that the labels count, from 0 or from 1; None if they are anything else."""
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        return None
    numbers = np.array([int(label) for label in labels])
    first = int(numbers.min() > 0)
    if len(set(numbers)) < (units if complete else len(numbers)) or numbers.max() - first >= units:
        return None
    if first and numbers.max() < units:
        raise InputError(
            f"the mask numbers its units from {numbers.min()} to {numbers.max()}, so of {units} "
            "units they could count from 0 or from 1. Add a line that connects the first unit to "
            "itself; it has no other effect."
        )
    return numbers - first
