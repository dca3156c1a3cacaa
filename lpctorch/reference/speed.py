"""The speed limit, tested without finding eigenvalues."""

import numpy as np

from lpctorch.reference.compiling import compiled

MOST_SQUARINGS = 100


@compiled
def fast_enough(table: np.ndarray, first: int, n: int, r_min: float, work: np.ndarray) -> bool:
    """Whether Re eig(W) > r*, for the module whose M starts at row `first` of the table.

    That holds exactly when the eigenvalues of C = I - 2 (1 + r*) M lie inside the unit circle.
    Square C repeatedly: a power with norm below 1 proves that they do, and one with a trace beyond
    n proves that they do not. Storing C - I keeps its digits when r* is near -1 or M is small.
    """
    flat, square = work[0, : n * n], work[1, : n * n]
    power, product = flat.reshape(n, n), square.reshape(n, n)
    for i in range(n):
        for j in range(n):
            power[i, j] = -2 * (1 + r_min) * table[first + i, j]
    for _ in range(MOST_SQUARINGS):
        np.dot(power, power, product)
        norm = trace = 0.0
        for k in range(len(flat)):
            flat[k] = 2 * flat[k] + square[k]
            norm += flat[k] * flat[k]
        for i in range(n):
            trace += power[i, i]
        if n + 2 * trace + norm < 0.99:
            return True
        if not abs(n + trace) <= n + 0.01:
            return False
    return False
