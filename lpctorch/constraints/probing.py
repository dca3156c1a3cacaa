"""The transient time of a large sparse module, from solves in its band.

With R = (I + W + pI)^-1, let v_k = R y_k and y_(k+1) = y_k - 2p v_k. From y_0 = I, that gives
T = (4p/n) sum of |v_k|^2, which is the series that Smith's doubling sums. A transient dies before
it travels far, so distant units can share one column of y_0. That estimates T and its gradient.
"""

import math
from collections.abc import Iterator
from itertools import islice

import torch
from torch import Tensor

from lpctorch.arrays import generator
from lpctorch.constraints.sparse import SparseWiring
from lpctorch.numerics.banded import Factors, outer

PROBES = 127  # columns; a prime, so that no lattice puts neighbours in the same one
REMAINDER = 1e-8  # of |y_0|^2, at which the series is cut
MOST_TERMS = 200  # their number grows as exp(-S/n)


class _Series:
    def __init__(self, weights: Tensor, wiring: SparseWiring, columns: int) -> None:
        n = wiring.units
        self.pole = math.exp(Factors(wiring.system(weights)).logdet / n)
        self.factors = Factors(wiring.system(weights, 1 + self.pole))
        self.size = 4 * self.pole / n
        self.ended = False
        probes = weights.new_zeros(n, columns)
        unit = torch.arange(n, device=weights.device)
        probes[unit, unit % columns] = weights.new_tensor(generator(0).choice([-1, 1], n))
        self._rest = wiring.band.tall(probes)
        self._least = REMAINDER * n

    def __iter__(self) -> Iterator[Tensor]:
        while not self.ended:
            yield (term := self.factors.solve(self._rest))
            self.ended = bool(self._rest.sub_(term, alpha=2 * self.pole).norm() ** 2 < self._least)


def summed_time(weights: Tensor, wiring: SparseWiring) -> Tensor | None:
    """T, with a column for each unit. None if the series is too long."""
    series = _Series(weights, wiring, wiring.units)
    total = torch.stack([term.norm() ** 2 for term in islice(series, MOST_TERMS)]).sum()
    return series.size * total if series.ended else None


def estimated_time(weights: Tensor, wiring: SparseWiring) -> tuple[Tensor, Tensor]:
    """An estimate of T, and its gradient (K,)."""
    series = _Series(weights, wiring, min(PROBES, wiring.units))
    terms = list(islice(series, MOST_TERMS))
    adjoint = torch.zeros_like(terms[0])
    gradient = torch.zeros_like(weights)
    for term in reversed(terms):
        back = series.factors.solve(series.size * term - series.pole * adjoint, transposed=True)
        adjoint.add_(back, alpha=2)
        gradient -= 2 * outer(back, term).take(wiring.places)
    time = series.size * torch.stack([term.norm() ** 2 for term in terms]).sum()
    return time, gradient / wiring.balance
