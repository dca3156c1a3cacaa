"""Finding the jumps and the kinks of a function of one number, from its values alone.

Under a zoom by a factor z, second differences fall by z^2 where it is smooth, by z on a kink, and
not at all across a jump.
"""

from collections.abc import Callable

import numpy as np

Curve = Callable[[float], float]
POINTS = 13  # in each zoom, which narrows the interval sixfold
ZOOMS = 16  # down to about 1e-12
ABRUPT = 100  # times the other steps: the steepest beside a pole or a logarithm is far less
NEAR = 1e-2  # the wider of the two steps that look for a kink; the other is a tenth of it
KINKED = 0.03  # the ratio of their second differences, between a parabola's 0.01 and a kink's 0.1


def find_jump(curve: Curve, least: float) -> float | None:
    """A place between 0 and 1 where the curve jumps by more than `least`, if one is found."""
    low = 0.0
    high = 1.0
    for _ in range(ZOOMS):
        places = np.linspace(low, high, POINTS)
        with np.errstate(invalid="ignore"):
            steps = np.diff([curve(place) for place in places])
            bends = np.nan_to_num(np.abs(np.diff(steps)), posinf=0)
        if bends.max() <= least:
            return None
        low, _, high = places[bends.argmax() :][:3]
    second, first = np.sort(np.nan_to_num(np.abs(steps), posinf=0))[-2:]
    return low if first > ABRUPT * second + least else None


def has_kink(curve: Curve) -> bool:
    """Whether there is one at 0, or within about a thousandth of it."""
    middle = curve(0)
    wide, narrow = (abs(curve(step) + curve(-step) - 2 * middle) for step in (NEAR, NEAR / 10))
    return narrow > KINKED * wide + 1e-12 * abs(middle)
