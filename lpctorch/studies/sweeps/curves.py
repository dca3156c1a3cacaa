"""The curves of a sweep: points that differ in one ordered option, and the order they must obey."""

import math
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import torch

from lpctorch.arrays import digest
from lpctorch.model.problem import Problem
from lpctorch.runs.options import CircuitOptions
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


def is_limit(option: str, settings: Row) -> bool:
    """Whether its looser values allow every network that the tighter ones do."""
    # Within a wider radius, these ties give the new connections the values of old ones.
    shared = isinstance(tie := settings.get("tie"), str) and CircuitOptions(tie).kind in (
        "type",
        None,
    )
    return option in LOOSER and not (option == "radius" and shared)


def _position(option: str, value: object) -> float | None:
    if value is None or isinstance(value, str):
        return math.inf if value is None and option in LOOSER else None
    if option == "entropy":  # which may have a value for each module
        return float(np.asarray(value).sum())
    ordered = isinstance(value, Real) and not isinstance(value, bool)
    return LOOSER.get(option, 1) * float(value) if ordered else None  # type: ignore[arg-type]


class Limits(NamedTuple):
    """What a point allows. It shows which way an argument of the user's own loosens a problem."""

    rest: str  # a digest of what must be alike for two points to be compared
    bounds: dict[str, float]  # a greater one allows more

    @classmethod
    def of(cls, problem: Problem) -> "Limits":
        given = {name: bound for name, bound in problem.bounds().items() if name != "entropy"}
        if problem.budget is not None:
            given[problem.budget.name] = problem.budget.total
        bounds = {
            name: float(torch.as_tensor(bound, dtype=torch.float64).sum())
            for name, bound in given.items()
        }
        bounds["r_min"] = -problem.r_min
        rest = problem.inputs.fingerprint(), problem.entropy, problem.cost, problem.signs
        tie = () if problem.tie is None else (problem.tie.labels, problem.tie.strengths)
        noises = () if problem.infomax is None else vars(problem.infomax).values()
        return cls(digest(*rest, problem.mask.connections, *tie, *noises), bounds)

    def tighter_than(self, other: "Limits") -> bool:
        within = all(self.bounds.get(name, math.inf) <= b for name, b in other.bounds.items())
        return within and self.rest == other.rest and self.bounds != other.bounds
