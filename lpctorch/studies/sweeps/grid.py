"""The points of a sweep."""

import inspect
import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cache
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser

from lpctorch.errors import InputError
from lpctorch.runs.options import DEFAULTS, GROUPS, SearchOptions

Grid = Mapping[str, Sequence[Any]]
Row = dict[str, Any]
MOST_POINTS = 100_000
SEARCH = vars(SearchOptions())
SEEDS = ("seed", "problem_seed")


def expand(
    grid: Grid | Sequence[Grid], check: Callable[[str, Any], Any] | None = None
) -> list[Row]:
    """Every combination of a grid's values. A list of grids gives all of their points."""
    points: list[Row] = []
    check = check or checked
    for each in [grid] if isinstance(grid, Mapping) else grid:
        if not isinstance(each, Mapping):
            raise InputError(f"{each!r} is not a grid. Give lists by name: {{'seed': [0, 1]}}.")
        axes = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in each.items()}
        for name, values in axes.items():
            if isinstance(values, str) or not isinstance(values, Sequence) or not values:
                raise InputError(
                    f"grid: {name} is {values!r}. Give a list of values, as in [1, 2]."
                )
        if len(points) + math.prod(map(len, axes.values())) > MOST_POINTS:
            raise InputError(
                f"the grid is past the limit of {MOST_POINTS} points. Use fewer values."
            )
        axes = {name: [check(name, value) for value in axis] for name, axis in axes.items()}
        points += [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    if not any(points):
        raise InputError("the sweep has no grid. Add one, such as  grid: {r_min: [-0.5, -0.1]}")
    return points


def value_counts(points: Sequence[Row]) -> dict[str, int]:
    """How many values each option of the grid takes, apart from the seeds."""
    names = dict.fromkeys(name for point in points for name in point if name not in SEEDS)
    return {name: len({str(point.get(name)) for point in points}) for name in names}


def checked(name: str, value: Any) -> Any:
    """An option's value, read and checked by the rules of the command line."""
    if name not in DEFAULTS:
        raise InputError(f"{name!r} is not an option. The options are {', '.join(DEFAULTS)}.")
    plain = _plain(value)
    try:
        parsed = _parser(name).parse_object({name: plain})[name]
    except ArgumentError:
        parsed = None
    if parsed is None and DEFAULTS[name] in (None, "auto") and plain in (None, "null"):
        return None
    if parsed is None:
        raise InputError(
            f"{value!r} is not a value that {name} takes. See `lpctorch sweep --help`."
        )
    # A value that needs no reading stays as it is, since it names the point and fills the table.
    return value if parsed == plain else parsed


def checked_argument(make: Callable[..., Any], name: str, value: Any) -> Any:
    """The value of an option of the search, or of an argument of the user's `make`."""
    if name in SEARCH:
        return checked(name, value)
    try:
        inspect.signature(make).bind_partial(**{name: value})
    except TypeError:
        raise InputError(
            f"{name!r} is not an argument of the function that makes the problems. Add it there, "
            f"or use one of {', '.join(SEARCH)}."
        ) from None
    return value


@cache
def _parser(name: str) -> ArgumentParser:
    (kind,) = (field.type for group in GROUPS for field in fields(group) if field.name == name)
    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument(f"--{name}", type=kind)
    return parser


def _plain(value: Any) -> Any:
    """What a config file would hold in place of an array, a tensor, a tuple or a path."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
