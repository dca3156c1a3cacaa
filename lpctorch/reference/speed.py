"""The limits on r_min and the transient time, tested without finding eigenvalues."""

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
    flat = work[0, : n * n]
    square = work[1, : n * n]
    power = flat.reshape(n, n)
    product = square.reshape(n, n)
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


@compiled
def settles_in_time(table: np.ndarray, first: int, n: int, limit: float) -> bool:
    """Whether the transient time is at most `limit`, for a module that is known to be stable.

    With R = (I + pM)^-1 for any p > 0, and C = 2R - I, n T is 4p times the sum over k of
    |C^k M R|^2. Each squaring of C doubles the terms that have been summed. Their sum is a lower
    bound, and dividing it by 1 - |C^k|^2 gives an upper one.
    """
    gain = np.ascontiguousarray(table[first : first + n, :n])
    eye = np.eye(n)
    pole = np.sqrt(n / np.sum(gain * gain))
    resolvent = np.linalg.inv(eye + pole * gain)
    power = 2 * resolvent - eye
    term = gain @ resolvent
    total = (4 * pole / n) * (term.T @ term)
    for _ in range(MOST_SQUARINGS):
        time = np.trace(total)
        if not time <= limit:
            return False
        if time <= limit * (1 - np.sum(power * power)):
            return True
        total += power.T @ total @ power
        power = power @ power
    return False


@compiled
def within_limits(
    table: np.ndarray, first: int, last: int, r_min: float, transient: float, work: np.ndarray
) -> bool:
    return fast_enough(table, first, last - first, r_min, work) and (
        transient == np.inf or settles_in_time(table, first, last - first, transient)
    )
