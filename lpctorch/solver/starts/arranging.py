"""Which unit gets which source, and with which sign.

An arrangement A is a mixing matrix with its columns reordered and signed. It leads to a low energy
if little must change to make it an allowed I + W. Most of that cost is quadratic in the choices, so
mean-field annealing finds a good region cheaply. A best-first search then adds the eigenvalues.
Neither draws random numbers, so the same sources give the same arrangement.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from lpctorch.numerics.linalg import eigenvalues

SOFTENING = 0.2  # of the mean squared singular value, or the weakest directions would rule the cost
COOLING = 2, 0.1, 100  # of the mean field: its first and last temperatures, over n, and its steps
SCALINGS = 8  # Sinkhorn's, in each step
ROUNDING_STEPS = 5  # between two choices
MOVES = 256, 4096  # arrangements that the search tries: one for each weight, within this
FULL_MOVES_UNITS = 128  # beyond this the most falls as 1 / n^2, since each takes eigenvalues
LOYALTY = 0.4  # over n: a bonus for staying, which keeps the moves short
ROUGH_CONDITION = 1e5  # below this, eigenvalues in float32 rank as well, in up to half the time

Choice = tuple[int, ...]  # for each unit, its source counted from 1, and negative if flipped


class Prices(NamedTuple):
    """Beside the diagonal's misfit."""

    slowness: float  # of the eigenvalues
    symmetry: float  # tr A^2
    ringing: float  # the symmetric part of A - I


class QuadraticCost:
    """The diagonal's misfit, plus prices on tr A^2 and on the symmetric part of A - I.

    That part is measured by the relative change that would remove it, which is simplest in the left
    singular vectors U. They are the same for every arrangement.
    """

    def __init__(self, mixing: np.ndarray, prices: Prices) -> None:
        self.mixing = mixing
        self.prices = prices
        self._powers = np.square(mixing).sum(1, keepdims=True)
        self._left, values, _ = np.linalg.svd(mixing)
        left = self._left
        turned = self._left.T @ mixing
        squares = np.square(values)
        softening = SOFTENING * _geometric_mean(squares)
        # With B = U'AU, the cost is the sum of (plain B^2 + crossed B B') / 2, and a linear part.
        self._plain = plain = prices.ringing / (squares[:, None] + squares + softening)
        self._crossed = plain + 2 * prices.symmetry / _geometric_mean(self._powers)
        self._turned = turned
        self._by_unit = left**2 @ plain
        self._by_source = turned.T**2 @ plain
        products = (row * turned.T for row in left)
        crossed = [(each @ self._crossed * each).sum(1) for each in products]
        self._alone = (self._by_unit @ turned**2 + crossed) / 2
        self.even = (np.square(mixing) + 1) / self._powers + self._alone
        self._odd = -2 * (mixing / self._powers + left * plain.diagonal() @ turned)

    def slope(self, signs: np.ndarray) -> np.ndarray:
        """Giving a unit a source with the sign s costs `even` + s times this (n, n).

        `signs` (n, n) holds the mean sign of each such choice. What the unit now has, and where
        the source now is, are left out, since the choice would replace them.
        """
        left = self._left
        turned = self._turned
        crossed = self._crossed
        held = signs @ turned.T
        placed = signs.T @ left
        system = held.T @ left
        pull = left @ (self._plain * system.T + crossed * system)
        pull -= held * self._by_unit + left * (held * left @ crossed)
        push = placed * self._by_source + turned.T * (placed * turned.T @ crossed)
        return self._odd + pull @ turned - left @ push.T + 2 * self._alone * signs

    def of(self, system: np.ndarray) -> float:
        """The cost, up to a constant."""
        turned = self._left.T @ system @ self._left
        rest = (turned * (self._plain * turned + self._crossed * turned.T)).sum() / 2
        rest -= 2 * self._plain.diagonal() @ turned.diagonal()
        return (np.square(system.diagonal() - 1) / self._powers[:, 0]).sum() + rest


def moves(units: int) -> int:
    most = MOVES[1] * min(1, (FULL_MOVES_UNITS / units) ** 2)
    return int(min(max(units**2, MOVES[0]), most))


def arrangements(cost: QuadraticCost) -> Iterator[tuple[float, np.ndarray]]:
    """After each round, the share of the work that is done and the best arrangement so far.

    A round tries the neighbours of the best arrangement that has not had one.
    """
    rounds = moves(len(cost.mixing)) // len(cost.mixing)
    dtype = np.float32 if np.linalg.cond(cost.mixing) < ROUGH_CONDITION else np.float64
    choices = _mean_field(cost)
    seen: set[Choice] = set()
    waiting: list[tuple[float, Choice]] = []
    best = cost.mixing
    least = math.inf
    for number in range(rounds + 1):
        for choice in choices:
            if choice in seen:
                continue
            seen.add(choice)
            system = cost.mixing[:, np.abs(choice) - 1] * np.sign(choice)
            total = cost.of(system) + cost.prices.slowness * _slowness(system.astype(dtype))
            heapq.heappush(waiting, (total, choice))
            if total < least:
                best = system
                least = total
        yield number / max(rounds, 1), best
        if not waiting:
            return
        choices = _neighbours(cost, heapq.heappop(waiting)[1])


def _neighbours(cost: QuadraticCost, choice: Choice) -> Iterator[Choice]:
    """Each unit in turn gives up what it has, and a linear assignment makes room cheaply."""
    n = len(choice)
    held = np.array([np.less(choice, 0), np.arange(n), np.abs(choice) - 1])
    signs = np.zeros((n, n))
    signs[held[1], held[2]] = np.sign(choice)
    slope = cost.slope(signs)
    costs = cost.even + np.array([slope, -slope])
    costs[tuple(held)] -= LOYALTY / n
    for place in held.T:
        offer = costs.copy()
        offer[tuple(place)] = math.inf
        yield _assign(offer)


def _mean_field(cost: QuadraticCost) -> Iterator[Choice]:
    """The likeliest choices as they cool. Each unit feels only the mean of the others' choices.

    Sinkhorn's scaling shares out the sources. `prices` keeps it from one temperature to the next.
    """
    n = len(cost.mixing)
    signs = np.zeros((n, n))
    prices = np.zeros(n)
    for step, temperature in enumerate(np.geomspace(*COOLING) / n, 1):
        slope = cost.slope(signs)
        costs = cost.even - np.abs(slope) - prices
        costs -= costs.min(1, keepdims=True)
        prices += (lowest := costs.min(0))
        chances = np.exp((lowest - costs) / temperature)
        chances *= 1 + np.exp(-2 * np.abs(slope) / temperature)
        by_source = np.ones(n)
        for _ in range(SCALINGS):
            by_unit = 1 / (chances @ by_source)
            by_source = 1 / (by_unit @ chances)
        prices += temperature * np.log(by_source)
        found = -np.tanh(slope / temperature) * chances * np.outer(by_unit, by_source)
        signs = (signs + found) / 2  # undamped, it oscillates
        if step % ROUNDING_STEPS == 0:
            yield _assign(np.array([-signs, signs]))


def _assign(costs: np.ndarray) -> Choice:
    """The cheapest choice, for `costs` by sign, unit and source."""
    units, sources = linear_sum_assignment(costs.min(0))
    return tuple(((sources + 1) * (1 - 2 * costs[:, units, sources].argmin(0))).tolist())


def _slowness(system: np.ndarray) -> float:
    """The squared relative change that would bring the slow eigenvalues to Re = 1."""
    values = eigenvalues(torch.from_numpy(system)[None]).numpy().astype(complex)
    fast = np.maximum(values.real, 1) + 1j * values.imag
    return np.square(np.abs(np.log(values / fast))).sum()


def _geometric_mean(values: np.ndarray) -> float:
    return math.exp(np.log(values).mean())
