"""What only a heading can say: who sends, who receives, and which column is which coordinate."""

import re
from collections.abc import Sequence

from lpctorch.labelled.signals import words

_ENDS = re.compile(
    r"(?P<sends>pre(?:syn(?:aptic)?)?|source|src|from|origin|send(?:er|ing))"
    r"|post(?:syn(?:aptic)?)?|target|dst|to|destination|receiv(?:er|ing)"
)
_IDS = re.compile(
    r"(?:root|body|sk)?id|root|pt|body|name|label|cell|neuron|node|unit|skeleton|seg(?:ment)?|cluster"
)


def sends(heading: str) -> bool | None:
    """Whether the units under a heading such as `type_pre` send, or receive; else None."""
    own = [word for word in words(heading) if not _IDS.fullmatch(word)]
    for at, word in enumerate(own):
        # Further on, "from" and "to" belong to a title.
        if (end := _ENDS.fullmatch(word)) and not (at and word in ("from", "to")):
            return bool(end["sends"])
    return None


def other_words(heading: str) -> int:
    """How many words say something else than that a column holds units: 1 in `type_pre`."""
    return sum(not (_IDS.fullmatch(word) or _ENDS.fullmatch(word)) for word in words(heading))


def heads_ids(heading: object) -> bool:
    """Whether a heading such as `root_id` stands over labels, where no names show which do."""
    own = words(str(heading))
    return bool(own) and all(map(_IDS.fullmatch, own)) and not re.search(r"\d", str(heading))


def coordinates(headers: Sequence[str]) -> list[int]:
    """The columns that are named x, y and z, or begin or end so, as in `x (mm)` and `pos_x`."""
    spelled = [re.findall(r"[^\W_]+", header.lower()) for header in headers]
    found = [[k for k, own in enumerate(spelled) if axis in own] for axis in "xyz"]
    return [k for each in found for k in each] if all(len(each) <= 1 for each in found) else []
