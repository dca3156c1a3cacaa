"""The exact mean |x|^power of outputs x = M s.

A table has one row for each unit: [M | M noise | M signal], the first two `width` columns wide.
A rank-one change of W changes the whole table by rank one.
"""

import math

import numpy as np

from lpctorch.reference.compiling import cached, compiled

GAUSS = math.sqrt(2 / math.pi)
ROOT_HALF = math.sqrt(0.5)
TAIL = 7.5  # standard deviations past which folding a normal variable changes it by under 1e-14
STEP = 0.18
NODES = np.exp(STEP * np.arange(-50, 51))


@cached
def table_energy(table: np.ndarray, width: int, chances: np.ndarray, power: int) -> float:
    return rows_energy(table, 0, len(table), width, chances, power)


@compiled
def rows_energy(
    table: np.ndarray, first: int, last: int, width: int, chances: np.ndarray, power: int
) -> float:
    total = 0.0
    for unit in range(first, last):
        noise = table[unit, width : 2 * width]
        signal = table[unit, 2 * width :]
        variance = 0.0
        for k in range(len(noise)):
            variance += noise[k] * noise[k]
        if power == 2:  # the whole input has then been given as noise
            total += variance
        elif len(chances):
            total += _mixture(signal, math.sqrt(variance), chances)
        else:
            total += _laplace(signal, variance)
    return total


@compiled
def _mixture(centres: np.ndarray, spread: float, chances: np.ndarray) -> float:
    """Mean |x| for a mixture of normal variables with one spread."""
    total = 0.0
    if spread == 0:
        for k in range(len(chances)):
            total += chances[k] * abs(centres[k])
        return total
    for k in range(len(chances)):
        mean = abs(centres[k])
        if mean == 0:
            mean = GAUSS * spread
        elif mean < TAIL * spread:
            z = ROOT_HALF * mean / spread
            mean = GAUSS * spread * math.exp(-z * z) + mean * math.erf(z)
        total += chances[k] * mean
    return total


@compiled
def _laplace(responses: np.ndarray, variance: float) -> float:
    """Mean |x| for Laplace variables of these standard deviations, plus a normal one.

    At unit total variance, x and a single Laplace variable have characteristic functions c and l
    that agree to second order. Mean |x| = 1/sqrt(2) + (2/pi) integral of (l - c) / t^2, whose
    integrand on the axis ln t falls as t^3 and t^-3: the trapezoid rule gives about 1e-12.
    """
    if len(responses) == 1:  # a closed form
        size = abs(responses[0])
        spread = math.sqrt(variance)
        if spread > 20 * size:  # its asymptotic series, where exp would overflow
            u = size * size / (2 * variance)
            return GAUSS * spread * (1 + u * (1 - u * (1 - u * (3 - 15 * u))))
        z = spread / size
        return GAUSS * spread + ROOT_HALF * size * math.exp(z * z) * math.erfc(z)
    power = variance
    for response in responses:
        power += response * response
    integral = 0.0
    for t in NODES:
        rate = t * t / (2 * power)
        product = 1.0
        for response in responses:
            product *= 1 + rate * response * response
        normal = math.exp(-rate * variance) if rate * variance < 40 else 0.0
        integral += (1 / (1 + t * t / 2) - normal / product) / t
    return math.sqrt(power) * (ROOT_HALF + GAUSS**2 * STEP * integral)
