"""A quasi-Newton descent whose steps begin short, so that its caller can stop it near its start.

Beside a nearly defective W a barrier is so ill-conditioned that plain gradient steps stand still.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import torch
from torch import Tensor

from lpctorch.numerics.linalg import inner

LONGEST_STEP = 1.0  # relatively; a longer one could pass through a singular matrix
STALLED = 1e-5  # of the first step; rounding then decides which steps are lower
SHORTEN = 0.3
EVALUATIONS = 400  # with 100, a ring of 32 units ended a tenth away from its start, and not 1e-4
MEMORY = 50
Place = TypeVar("Place")


def descent(
    place: Place,
    function: Callable[[Place], tuple[float, Tensor]],
    move: Callable[[Place, Tensor], Place | None],
    first: float,
) -> Iterator[Place]:
    """Ever lower places, by L-BFGS. `function` gives a value, and its gradient in a step.

    The `first` step is at most that long, and each other at most twice as long as the last.
    """
    value, gradient = function(place)
    pairs: deque[tuple[Tensor, Tensor]] = deque(maxlen=MEMORY)
    longest = first
    for _ in range(EVALUATIONS):
        step = _newton(-gradient, pairs)
        step = step * min(1, longest / length_of(step))
        if length_of(step) < STALLED * first:
            return
        moved = move(place, step)
        if moved is None or not (found := function(moved))[0] < value:
            longest = SHORTEN * length_of(step)
            continue
        if inner(step, change := found[1] - gradient) > 0:
            pairs.append((step, change))
        longest = min(LONGEST_STEP, 2 * length_of(step))
        value, gradient = found
        yield (place := moved)


def _newton(vector: Tensor, pairs: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """The inverse Hessian times a vector, from past steps and their changes in the gradient."""
    shares = []
    for step, change in reversed(pairs):
        shares.append(inner(step, vector) / inner(step, change))
        vector = vector - shares[-1] * change
    if pairs:
        vector = vector * inner(*pairs[-1]) / pairs[-1][1].square().sum()
    for step, change in pairs:
        vector = vector + (shares.pop() - inner(change, vector) / inner(step, change)) * step
    return vector


def length_of(step: Tensor) -> float:
    """The norm of a step, which neither overflows nor is 0."""
    if 1e-100 < (length := float(torch.linalg.vector_norm(step))) < math.inf:
        return length
    largest = max(float(step.abs().max()), 1e-300)
    return largest * max(float((step / largest).norm()), 1.0)
