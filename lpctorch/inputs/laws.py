"""Laws of a feature's coefficient, with the exact mean of |mu . a + sigma z|.

Here a holds K independent coefficients of zero mean and unit variance, and z is standard normal.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import as_number
from lpctorch.errors import InputError

GAUSS = math.sqrt(2 / math.pi)  # mean |z|


class Fold(NamedTuple):
    """Mean |x|, its derivative in mu, and twice the density of x at 0.

    By the heat equation the last is also (d mean / d sigma) / sigma.
    """

    mean: Tensor
    slope: Tensor
    curvature: Tensor


def folded_normal(centre: Tensor, spread: Tensor) -> Fold:
    """The fold of a normal variable, element by element."""
    # Past 9 the tail is below rounding, and denormal numbers are slow.
    z = (centre / (math.sqrt(2) * spread)).clamp(-9, 9)
    height = GAUSS * torch.exp(-z * z)
    slope = torch.erf(z)
    return Fold(spread * height + centre * slope, slope, height / spread)


class Law(ABC):
    mean_abs: float  # mean |a|
    most_features: float = math.inf
    bounded: bool = True  # whether the premise of the lower bound is proved (docs/method.md)

    @abstractmethod
    def nodes(self, features: int) -> int:
        """The terms that `fold` sums for each unit, which sets its memory."""

    @abstractmethod
    def fold(self, response: Tensor, spread: Tensor) -> Fold:
        """The fold for mu = `response` (..., K) and sigma = `spread` (...)."""

    @abstractmethod
    def draw(self, random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        """Independent coefficients."""


class ThreePoint(Law):
    """a = 0 with probability p0, otherwise +-1/sqrt(1 - p0). The fold sums all 3^K outcomes."""

    most_features = 10

    def __init__(self, p0: float) -> None:
        self.p0 = as_number(p0, "p0")
        if not 0 <= self.p0 < 1:
            raise InputError(
                f"p0 is {p0}, but it is the probability that a feature is absent. "
                "Pass a value with 0 <= p0 < 1; the paper uses 0.7."
            )
        self.mean_abs = math.sqrt(1 - self.p0)
        self.bounded = self.p0 >= 0.5

    def nodes(self, features: int) -> int:
        return 3**features // 2 + 1

    def fold(self, response: Tensor, spread: Tensor) -> Fold:
        table = _outcomes(self.p0, response.shape[-1])
        points, chances = (torch.from_numpy(part).to(response.device) for part in table)
        each = folded_normal(response @ points.T, spread[..., None])
        return Fold(each.mean @ chances, (each.slope * chances) @ points, each.curvature @ chances)

    def draw(self, random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        side = (1 - self.p0) / 2
        return random.choice([-1, 0, 1], shape, p=[side, self.p0, side]) / self.mean_abs


@cache
def _outcomes(p0: float, features: int) -> tuple[np.ndarray, np.ndarray]:
    """One of each pair of opposite outcomes, with the pair's probability. Zero comes last."""
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=features)))[: 3**features // 2 + 1]
    chances = np.where(signs == 0, p0, (1 - p0) / 2).prod(1)
    chances[:-1] *= 2
    return signs / math.sqrt(1 - p0), chances


class Laplace(Law):
    """Density exp(-sqrt(2) |a|) / sqrt(2).

    Mean |x| = (2/pi) integral of (1 - c(t)) / t^2 over t > 0, with the characteristic function
    c(t) = exp(-sigma^2 t^2 / 2) / prod(1 + mu_k^2 t^2 / 2). The integrand is analytic in ln t, so
    the trapezoid rule on that axis is exact to about 1e-13.
    """

    mean_abs = math.sqrt(0.5)
    _STEP = 1 / 6
    _REACH = 66

    def nodes(self, features: int) -> int:
        return (2 * self._REACH + 1) * features

    def fold(self, response: Tensor, spread: Tensor) -> Fold:
        t, weights = torch.from_numpy(_trapezoid(self._STEP, self._REACH)).to(response)
        size = (response.square().sum(-1) + spread.square()).sqrt()
        mu = response / size[..., None]
        sigma = spread / size
        terms = mu[..., None].square() * (t * t / 2)
        exponent = (terms.log1p().sum(-2) + (sigma[..., None] * t).square() / 2).clamp(max=80)
        weighted = torch.exp(-exponent) * weights
        return Fold(
            size * (-torch.expm1(-exponent) @ (weights / (t * t))),
            mu * (weighted[..., None, :] / (1 + terms)).sum(-1),
            weighted.sum(-1) / size,
        )

    def draw(self, random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return random.laplace(scale=self.mean_abs, size=shape)


@cache
def _trapezoid(step: float, reach: int) -> np.ndarray:
    """The nodes t, and their weights. Both tails are geometric series, which the ends absorb."""
    t = np.exp(step * np.arange(-reach, reach + 1))
    weights = GAUSS**2 * step * t
    weights[[0, -1]] /= -math.expm1(-step)
    return np.stack([t, weights])


LAWS: dict[str, Callable[[float], Law]] = {
    "three_point": ThreePoint,
    "laplace": lambda p0: Laplace(),
}
