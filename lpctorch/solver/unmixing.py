"""An informed start for data: its independent components, each given to the unit that suits it.

With no constraint but the entropy, the columns of I + W would be those of the mixing matrix, in any
order and with any signs. That freedom is spent on bringing I + W near the identity plus a skew
matrix. The start is that skew part, which is within the limits and still in the components' valley.
Keeping the rest too would start lower, but raising the threshold from there jams in large networks.
"""

import math

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from lpctorch.arrays import diagonal
from lpctorch.solver import tuning


def unmixing_start(
    samples: Tensor, covariance: Tensor, entropy: float, random: np.random.Generator
) -> Tensor:
    """Weights of about that entropy, for `samples` (rows, n)."""
    mixing = _mixing(samples, covariance, random)
    mixing = mixing * math.exp(-(float(torch.linalg.slogdet(mixing)[1]) + entropy) / len(mixing))
    system = torch.from_numpy(_arrange(mixing.cpu().numpy(), random)).to(mixing)
    sizes = diagonal(covariance).sqrt()
    balanced = system * (sizes / sizes[:, None])
    return (balanced - balanced.T) / 2 * (sizes[:, None] / sizes)


def _mixing(samples: Tensor, covariance: Tensor, random: np.random.Generator) -> Tensor:
    """FastICA (Hyvarinen, 1999), with each source scaled to a mean size of 1."""
    root, n = torch.linalg.cholesky(covariance), len(covariance)
    rows = samples[:: max(1, len(samples) // (tuning.ICA_ROWS * n))]
    white = torch.linalg.solve_triangular(root, rows.T, upper=False).float()
    turn = torch.linalg.qr(torch.from_numpy(random.standard_normal((n, n))).to(white))[0]
    for _ in range(tuning.ICA_ITERATIONS):
        slopes = (turn @ white).tanh_()
        update = slopes @ white.T - (len(rows) - slopes.square().sum(1, keepdim=True)) * turn
        left, _, right = torch.linalg.svd(update)
        turn, before = left @ right, turn
        if (turn * before).sum(1).abs().min() > 1 - tuning.ICA_TOLERANCE:
            break
    sizes = (turn @ white).abs().mean(1).clamp(min=1e-3)  # a source can be all noise floor
    return root @ (turn.T * sizes).double()


def _arrange(mixing: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Signed columns A with det A > 0 and little tr A^2 + price x (diagonal - 1)^2.

    That is a quadratic assignment. Each round solves its linearisation at a running mean of A.
    """
    powers = np.square(mixing).sum(1, keepdims=True)
    price = tuning.DIAGONAL_PRICE * np.exp(np.log(powers).mean()) / powers
    own = price * np.square(np.array([mixing, -mixing]) - 1)
    mean, best, least = np.zeros_like(mixing), mixing, (True, math.inf)
    for _ in range(tuning.ARRANGEMENTS):
        pull = 2 * mean @ mixing
        costs = (
            own
            + np.array([pull, -pull])
            + tuning.JITTER * pull.std() * random.standard_normal(own.shape)
        )
        units, columns = linear_sum_assignment(costs.min(0))
        flipped = costs.argmin(0)[units, columns]
        system = mixing[:, columns] * (1 - 2 * flipped)
        mean += tuning.ARRANGEMENT_RATE * (system - mean)
        cost = (system * system.T).sum() + own[flipped, units, columns].sum()
        if (found := (np.linalg.slogdet(system)[0] < 0, cost)) < least:
            best, least = system, found
    return best
