"""What the headers and labels of a wiring say: who sends, who receives, and which unit is which."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence

from lpctorch.errors import InputError, warn
from lpctorch.labelled.signals import words
from lpctorch.messages import listing, quote

_SOURCE = {"source", "src", "pre", "presynaptic", "from", "origin", "sender", "sending"}
_TARGET = {"target", "dst", "post", "postsynaptic", "to", "destination", "receiver", "receiving"}
_WEIGHT = {"weight", "count", "synapses", "syn", "connections", "strength", "nbr", "sections"}
_IDS = {"id", "root", "pt", "body", "name", "label", "cell", "neuron", "node", "unit", "bodyid"}
_IDS |= {"rootid", "skid", "skeleton", "segment", "seg", "cluster"}
_FILLERS = _IDS | {"synaptic", "n", "num", "number", "of", "synapse"}
_GROUPS = {"type", "celltype", "class", "instance", "group", "region", "area", "population"}
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+(?:1[1-9]|2\d)")  # how a spreadsheet shows a long id
_KEPT_DIGITS = 15  # by a spreadsheet


def edge_columns(header: Sequence[str]) -> tuple[int, int, int | None] | None:
    """The columns of the source, the target and any weight, if this heads an edge list.

    Columns that name single units come before those that name their types.
    """

    def first(kind: set[str], fillers: set[str]) -> int | None:
        spelled = (set(words(cell)) - fillers for cell in header)
        return next((column for column, own in enumerate(spelled) if own and own <= kind), None)

    for fillers in (_FILLERS, _FILLERS | _GROUPS):
        source, target = first(_SOURCE, fillers), first(_TARGET, fillers)
        if source is not None and target is not None:
            return source, target, first(_WEIGHT, _FILLERS)
    return None


def sends(heading: str) -> bool | None:
    """Whether the units under a heading such as `type_pre` send, or receive; else None."""
    spelled = [word for word in words(heading) if word not in _FILLERS | _GROUPS]
    # Further on, "from" and "to" may belong to a title.
    for word in (*spelled[:1], *(word for word in spelled if word.startswith(("pre", "post")))):
        if word in _SOURCE | _TARGET:
            return word in _SOURCE
    return None


def heads_ids(heading: str) -> bool:
    """Whether a heading such as `root_id` stands over the labels of units."""
    return bool(words(heading)) and set(words(heading)) <= _IDS and not re.search(r"\d", heading)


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
