"""The points of a sweep."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.runs.options import DEFAULTS

Grid = Mapping[str, Sequence[Any]]
Row = dict[str, Any]
MOST_POINTS = 100_000


def expand(grid: Grid | Sequence[Grid]) -> list[Row]:
    """Every combination of a grid's values. A list of grids gives all of their points."""
    points: list[Row] = []
    for each in [grid] if isinstance(grid, Mapping) else grid:
        check_names(each)
        axes = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in each.items()}
        for name, values in axes.items():
            if isinstance(values, str) or not isinstance(values, Sequence) or not values:
                raise InputError(
                    f"grid: {name} is {values!r}. Give a list of values, as in [1, 2]."
                )
        if len(points) + math.prod(map(len, axes.values())) > MOST_POINTS:
            raise InputError(
                f"the grid is past the limit of {MOST_POINTS} points. Use fewer values."
            )
        points += [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    if not any(points):
        raise InputError("the sweep has no grid. Add one, such as  grid: {r_min: [-0.5, -0.1]}")
    return points


def check_names(options: Mapping[str, Any]) -> None:
    for name in options:
        if name not in DEFAULTS:
            raise InputError(f"{name!r} is not an option. The options are {', '.join(DEFAULTS)}.")
