"""What the headings of a table of units say: who sends, who receives, and which are coordinates."""

import re
from collections.abc import Sequence

from lpctorch.labelled.signals import words

_SOURCE = {"source", "src", "pre", "presynaptic", "from", "origin", "sender", "sending"}
_TARGET = {"target", "dst", "post", "postsynaptic", "to", "destination", "receiver", "receiving"}
_WEIGHT = {"weight", "count", "synapses", "syn", "connections", "strength", "nbr", "sections"}
_IDS = {"id", "root", "pt", "body", "name", "label", "cell", "neuron", "node", "unit", "bodyid"}
_IDS |= {"rootid", "skid", "skeleton", "segment", "seg", "cluster"}
_FILLERS = _IDS | {"synaptic", "n", "num", "number", "of", "synapse"}
_GROUPS = {"type", "celltype", "class", "instance", "group", "region", "area", "population"}
_AXES = ("x", "y", "z")


def edge_columns(header: Sequence[str]) -> tuple[int, int, int | None] | None:
    """The columns of the source, the target and any weight, if this heads an edge list.

    Columns that name single units come before those that name their types.
    """
    for fillers in (_FILLERS, _FILLERS | _GROUPS):
        source = _first(header, _SOURCE, fillers)
        target = _first(header, _TARGET, fillers)
        if source is not None and target is not None:
            return source, target, weight_column(header)
    return None


def weight_column(header: Sequence[str]) -> int | None:
    """The column, or the attribute of a graph's edges, that holds the weights."""
    found = (_first(header, kind, _FILLERS) for kind in ({"weight"}, _WEIGHT, {"value"}))
    return next((column for column in found if column is not None), None)


def _first(header: Sequence[str], kind: set[str], fillers: set[str]) -> int | None:
    spelled = (set(words(cell)) - fillers for cell in header)
    return next((column for column, own in enumerate(spelled) if own and own <= kind), None)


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


def coordinates(headers: Sequence[str]) -> list[int]:
    """The columns that are named x, y and z, or begin or end so, as in `x (mm)` and `pos_x`."""
    spelled = [{*"".join(c if c.isalnum() else " " for c in h.lower()).split()} for h in headers]
    found = [[k for k, own in enumerate(spelled) if axis in own] for axis in _AXES]
    return [k for each in found for k in each] if all(len(each) <= 1 for each in found) else []
