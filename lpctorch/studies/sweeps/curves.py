"""The curves of a sweep: points that differ in one ordered option, and the order they must obey."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from lpctorch.studies.sweeps.grid import SEEDS, Row

GAIN = 1e-5  # a relative change in energy that matters to a curve
# The way in which each of these allows more networks. Unset, they allow all.
LOOSER = {"r_min": -1, "transient_time": 1, "connections": 1, "wire": 1, "radius": 1}


class Curve(NamedTuple):
    option: str
    places: list[int]  # of its points in the sweep; along a limit, from the tightest


def curves(settings: Sequence[Row]) -> list[Curve]:
    """Every curve of two points or more, from the options of each point."""
    found = []
    names = dict.fromkeys(name for each in settings for name in each)
    texts = [{name: str(each.get(name)) for name in names} for each in settings]
    varied = [name for name, first in texts[0].items() if any(t[name] != first for t in texts)]
    for option in (name for name in varied if name not in (*SEEDS, "units")):
        lines = defaultdict(list)
        for place, (values, text) in enumerate(zip(settings, texts, strict=True)):
            if (position := _position(option, values.get(option))) is not None:
                others = tuple(text[name] for name in varied if name != option)
                lines[others].append((position, place))
        found += [Curve(option, [place for _, place in sorted(each)]) for each in lines.values()]
    return [curve for curve in found if len(curve.places) > 1]


def _position(option: str, value: object) -> float | None:
    if value is None:
        return math.inf if option in LOOSER else None
    if option == "entropy":  # which may have a value for each module
        return float(np.asarray(value).sum())
    ordered = isinstance(value, Real) and not isinstance(value, bool)
    return LOOSER.get(option, 1) * float(value) if ordered else None  # type: ignore[arg-type]


def above(value: float, reference: float) -> float:
    """By how much, relatively. A user's objective can have either sign."""
    return (value - reference) / (abs(reference) or 1)


def disorder(settings: Sequence[Row], energies: Mapping[int, float]) -> str | None:
    """The warning for a sweep in which a point does worse than one with a tighter limit.

    `energies` has the places of the points that were searched, and is infinite where that failed.
    """
    faults = []
    for option, places in (curve for curve in curves(settings) if curve.option in LOOSER):
        best = places[0]
        least = math.inf
        for place in filter(energies.__contains__, places):
            if (excess := above(energies[place], least)) > GAIN:
                faults.append((excess, place, best, option))
            elif energies[place] < least:
                best = place
                least = energies[place]
    if not faults:
        return None
    excess, *pair, option = max(faults)
    loose, tight = (
        f"no {option}" if (value := settings[place].get(option)) is None else f"{option} {value}"
        for place in pair
    )
    outcome = f"{100 * excess:.2g}% more energy than" if excess < math.inf else "no network, unlike"
    return (
        f"{len({fault[1] for fault in faults})} point(s) did worse than one with a tighter limit, "
        f"so the search missed a better network: {loose} gave {outcome} {tight}. Before you trust "
        "these curves, repeat the sweep with --refine (in Python, refine=True)."
    )
