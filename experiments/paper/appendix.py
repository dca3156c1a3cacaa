"""The appendix's optimal networks for equally correlated Gaussian input, from their formulas.

With T = E/N, an optimal network has (I + W)(I + W)' = k C, where k = 2 / (pi T^2).
"""

import math

import numpy as np
from scipy.linalg import circulant as circulant_matrix

UNITS, CORRELATION, TEMPERATURE = 5, 0.4, 0.4
K = 2 / (math.pi * TEMPERATURE**2)
RADIUS = math.sqrt(K * (1 - CORRELATION))  # |1 + eigenvalue| for every mode but the uniform one


def _from_spectrum(eigenvalues: list[complex]) -> np.ndarray:
    weights = circulant_matrix(np.fft.ifft(eigenvalues).real).T
    np.fill_diagonal(weights, 0)  # the eigenvalues sum to 0, up to rounding
    return weights


def _on_circle(real: float) -> complex:
    return complex(real, math.sqrt(RADIUS**2 - (1 + real) ** 2))


def circulant(slowest: float | None = None) -> np.ndarray:
    """The circulant with a pair of eigenvalues at real part `slowest`; by default the fastest."""
    uniform = math.sqrt(K * (1 + (UNITS - 1) * CORRELATION)) - 1
    slowest = -uniform / (UNITS - 1) if slowest is None else slowest
    first, second = _on_circle(slowest), _on_circle(-uniform / 2 - slowest)
    return _from_spectrum([uniform, first, second, second.conjugate(), first.conjugate()])


def bordered() -> np.ndarray:
    """A circulant R on four units, with weights f from the fifth unit and g to it."""
    n = UNITS - 1
    # The corner of (I + W)(I + W)' is 1 + n g^2. The paper prints 1 + n g.
    g = -math.sqrt((K - 1) / n)
    # With v = 1 + a row sum of R: g v + f = k c, and v^2 + n f^2 = k (1 + (n - 1) c).
    edge, block = K * CORRELATION, K * (1 + (n - 1) * CORRELATION)
    v = np.roots([1 + n * g * g, -2 * n * edge * g, n * edge**2 - block]).real.max()
    alternating = RADIUS - 1
    pair = _on_circle(-(v - 1 + alternating) / 2)
    weights = np.zeros((UNITS, UNITS))
    weights[:n, :n] = _from_spectrum([v - 1, pair, alternating, pair.conjugate()])
    weights[:n, n], weights[n, :n] = edge - g * v, g
    return weights
