"""An informed start for data: its independent components, each given to the unit that suits it.

With no constraint but the entropy, the columns of I + W would be those of the mixing matrix A, in
any order and with any signs. That freedom is spent on bringing A near the networks that are
allowed, and it decides which local minimum a trial ends in. The start is the skew part of A, which
is within the limits and still in the components' valley. Keeping the rest too would start lower,
but raising the threshold from there jams in large networks.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from lpctorch.arrays import diagonal
from lpctorch.linalg import eigenvalues, log_volume
from lpctorch.solver import tuning

Note = Callable[[str, Tensor], None]  # is told the stage, and the weights so far
NOTED_MOVES = 128  # between two notes


def unmixing_start(
    samples: Tensor, covariance: Tensor, entropy: float, random: np.random.Generator, note: Note
) -> tuple[Tensor, float]:
    """Weights of about that entropy, for `samples` (rows, n), and the misfit for each unit."""
    n, sizes = len(covariance), diagonal(covariance).sqrt()

    def scaled(mixing: Tensor) -> Tensor:
        return mixing * math.exp(-(float(log_volume(mixing)) + entropy) / n)

    def skew(system: Tensor) -> Tensor:
        balanced = system * (sizes / sizes[:, None])
        return (balanced - balanced.T) / 2 * (sizes[:, None] / sizes)

    for mixing in _mixings(samples, covariance, random):
        note("unmixing the data", skew(scaled(mixing)))
    for done, system, misfit in _arrangements(scaled(mixing).cpu().numpy(), random):
        start = skew(torch.from_numpy(system).to(mixing)), misfit / n
        note(f"arranging the sources, {done:.0%}", start[0])
    return start


def unmixing_seconds(units: int) -> float:
    """The rough cost of one start."""
    return _moves(units) * units * (tuning.MOVE_SECONDS.fixed + tuning.MOVE_SECONDS.growing * units)


def _moves(units: int) -> int:
    return min(units * max(tuning.MOVES, 2 * units), tuning.MOST_MOVES)


def _mixings(samples: Tensor, covariance: Tensor, random: np.random.Generator) -> Iterator[Tensor]:
    """The iterates of FastICA (Hyvarinen, 1999). In the last, each source has a mean size of 1."""
    root, n = torch.linalg.cholesky(covariance), len(covariance)
    rows = samples[:: max(1, len(samples) // (tuning.ICA_ROWS * n))]
    white = torch.linalg.solve_triangular(root, rows.T, upper=False).float()
    turn = torch.linalg.qr(torch.from_numpy(random.standard_normal((n, n))).to(white))[0]
    for _ in range(tuning.ICA_ITERATIONS):
        yield root @ turn.T.double()
        slopes = (turn @ white).tanh_()
        update = slopes @ white.T - (len(rows) - slopes.square().sum(1, keepdim=True)) * turn
        left, _, right = torch.linalg.svd(update)
        turn, before = left @ right, turn
        if (turn * before).sum(1).abs().min() > 1 - tuning.ICA_TOLERANCE:
            break
    sizes = (turn @ white).abs().mean(1).clamp(min=1e-3)  # a source can be all noise floor
    yield root @ (turn.T * sizes).double()


def _arrangements(
    mixing: np.ndarray, random: np.random.Generator
) -> Iterator[tuple[float, np.ndarray, float]]:
    """Now and then the share of the work done, the best signed columns A so far, and their misfit.

    The misfit is the squared relative change that would make the diagonal 1, and that would bring
    the slow eigenvalues to Re = 1. Simulated annealing lowers it, plus a price on tr A^2. A move
    takes one unit's column away, and a linear assignment finds a cheap way to make room for that.
    """
    n, units = len(mixing), np.arange(len(mixing))
    powers = np.square(mixing).sum(1, keepdims=True)
    own = np.square(np.array([mixing, -mixing]) - 1) / powers  # by sign, unit and column
    symmetry = tuning.SYMMETRY_PRICE / np.exp(np.log(powers).mean())
    held, cost, costs = np.array([0 * units, units, units]), math.inf, own
    best, least, moves = (mixing, math.inf), math.inf, _moves(n)
    for move, temperature in enumerate(np.linspace(tuning.HOTTEST, 0, moves)):
        offer = costs + random.exponential(tuning.JITTER / n, own.shape)
        offer[tuple(held)] -= tuning.LOYALTY / n
        offer[tuple(held[:, random.integers(n)])] = math.inf
        columns = linear_sum_assignment(offer.min(0))[1]
        flipped = offer[:, units, columns].argmin(0)
        system = mixing[:, columns] * (1 - 2 * flipped)
        misfit = own[flipped, units, columns].sum() + tuning.SLOWNESS_PRICE * _slowness(system)
        found = misfit + symmetry * (system * system.T).sum()
        if found < cost + random.exponential(temperature):
            pull = 2 * symmetry * system @ mixing
            held, cost = np.array([flipped, units, columns]), found
            costs = own + np.array([pull, -pull])
        if found < least:
            best, least = (system, misfit), found
        if move % NOTED_MOVES == 0:
            yield move / moves, *best
    yield 1, *best


def _slowness(system: np.ndarray) -> float:
    values = eigenvalues(torch.from_numpy(system)[None]).numpy()
    fast = np.maximum(values.real, 1) + 1j * values.imag
    return np.square(np.abs(np.log(values / fast))).sum()
