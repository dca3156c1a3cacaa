"""An informed start for data: its independent components, each given to the unit that suits it.

With no constraint but the entropy, the columns of I + W would be those of the mixing matrix A, in
any order and with any signs. That freedom is spent on bringing A near the networks that are
allowed, and it decides which local minimum a trial ends in. The start is the skew part of A, which
is within the limits and still in the components' valley. Keeping the rest too would start lower,
but raising the threshold from there jams in large networks.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import diagonal
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.transient import Transient
from lpctorch.numerics.linalg import log_volume, orthonormal
from lpctorch.solver.starts.arranging import Prices, QuadraticCost, arrangements

# Rows for each unit. Under a looser tolerance, seeds differ enough to change the arrangement.
ICA_ROWS = 500
ICA_ITERATIONS = 60
ICA_TOLERANCE = 1e-5
# Beside the diagonal's misfit, these predict the energy that an arrangement leads to. A limit of 2
# or less on the transient time adds the last, and a looser one part of it.
SLOWNESS_PRICE = 0.035
SYMMETRY_PRICE = 0.04
RINGING_PRICE = 0.12
LIMITED_RINGING_PRICE = 0.3
PRICE_NOISE = 1  # on the logarithms of those prices, in trials after the first

Note = Callable[[str, Tensor], None]  # is told the stage, and the weights so far


def draw_prices(limits: Sequence[Limit], first: bool, random: np.random.Generator) -> Prices:
    """The `first` trial gets the best guess. The cost is only a guide, so the others vary it."""
    tightness = sum(min(1, 1 / (each.value - 1)) for each in limits if isinstance(each, Transient))
    ringing = RINGING_PRICE + LIMITED_RINGING_PRICE * tightness
    factors = random.lognormal(0, 0 if first else PRICE_NOISE, 3)
    return Prices(*factors * (SLOWNESS_PRICE, SYMMETRY_PRICE, ringing))


def unmixing_start(
    samples: Tensor,
    covariance: Tensor,
    entropy: float,
    prices: Prices,
    random: np.random.Generator,
    note: Note,
) -> Tensor:
    """Weights of about that entropy, for `samples` (rows, n)."""
    n = len(covariance)
    sizes = diagonal(covariance).sqrt()

    def scaled(mixing: Tensor) -> Tensor:
        return mixing * math.exp(-(float(log_volume(mixing)) + entropy) / n)

    def skew(system: Tensor) -> Tensor:
        balanced = system * (sizes / sizes[:, None])
        return (balanced - balanced.T) / 2 * (sizes[:, None] / sizes)

    for mixing in _mixings(samples, covariance, random):
        note("unmixing the data", skew(scaled(mixing)))
    cost = QuadraticCost(scaled(mixing).cpu().numpy(), prices)
    for done, system in arrangements(cost):
        start = skew(torch.from_numpy(system).to(mixing))
        note(f"arranging the sources, {done:.0%}", start)
    return start


def _mixings(samples: Tensor, covariance: Tensor, random: np.random.Generator) -> Iterator[Tensor]:
    """The iterates of FastICA (Hyvarinen, 1999). In the last, each source has a mean size of 1."""
    root = torch.linalg.cholesky(covariance)
    n = len(covariance)
    rows = samples[:: max(1, len(samples) // (ICA_ROWS * n))]
    white = torch.linalg.solve_triangular(root, rows.T, upper=False).float()
    turn = orthonormal(torch.from_numpy(random.standard_normal((n, n))).to(white))
    for _ in range(ICA_ITERATIONS):
        yield root @ turn.T.double()
        slopes = (turn @ white).tanh_()
        update = slopes @ white.T - (len(rows) - slopes.square().sum(1, keepdim=True)) * turn
        left, _, right = torch.linalg.svd(update)
        before = turn
        turn = left @ right
        if (turn * before).sum(1).abs().min() > 1 - ICA_TOLERANCE:
            break
    sizes = (turn @ white).abs().mean(1).clamp(min=1e-3)  # a source can be all noise floor
    yield root @ (turn.T * sizes).double()
