"""The score of a circuit at its best scale, and the ways to rearrange it.

Interneurons come last in W. With o the other units, the map from input to output is M[o, o], and
the score is the energy of that map at zero entropy.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import torch
from scipy.special import gammaln
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.inputs import Inputs, Samples
from lpctorch.inputs.laws import GAUSS
from lpctorch.inputs.marginals import CHUNK, GaussianMarginals, SampleMarginals
from lpctorch.model.energy import Energy
from lpctorch.numerics.linalg import eigenvalues, inverse
from lpctorch.results.baselines import at_entropy

TIE = 1e-9  # scores this close, relatively, differ only by rounding
FITTED_TIE = 1e-6  # the same after a search in float32, which may end on either of two equal rungs
RUNGS = 2 ** (-np.arange(128) / 10)  # the scales that a fit may take, as shares of the largest
STRIDE = 16  # between the rungs that are always tried, since there can be several minima
SLOWEST = -0.99  # r_min at the largest scale,
STRONGEST = 30  # unless the norm of the weights onto a unit reaches this first


class Scorer:
    """The energy of a map (N, N) whose units get the inputs in some order.

    The solver's own routine finds gradients too, and is several times slower on Gaussian input and
    on plain samples. For those, the energy needs one product with `signals` (N, k).
    """

    def __init__(self, inputs: Inputs, cost: str) -> None:
        self.units = inputs.units
        self.marginals = Energy(inputs, cost).marginals
        self.module = torch.zeros(1, dtype=torch.long, device=inputs.device)
        self.signals = None
        if isinstance(self.marginals, GaussianMarginals):
            self.signals = self.marginals.basis(self.module)
        elif isinstance(inputs, Samples) and not inputs.noise.any():
            self.signals = inputs.samples.T
        self.rough = None if self.signals is None else _rough(self.signals)
        self.no_weights = self.energy(identity_like(self.marginals.covariance), self.signals)

    def energy(self, gain: Tensor, signals: Tensor | None) -> float:
        if signals is None:
            return float(self.marginals.energy(gain[None], self.module))
        if isinstance(self.marginals, SampleMarginals):
            parts = signals.split(max(1, 4 * CHUNK // self.units), 1)
            return sum(float((gain @ part).abs_().sum()) for part in parts) / signals.shape[1]
        spread = (gain @ signals).norm(dim=1).double()
        return float(GAUSS * spread.sum() if self.marginals.power == 1 else spread @ spread)

    def of(self, weights: Tensor, scale: float | None) -> Callable[..., tuple[float, float]]:
        """From an order of the units to the score, NaN if unstable, and the given or best scale.

        Every order shares one inverse for each scale. If no scale helps, the best is 0.
        """
        r_min = float(eigenvalues(weights[None]).real.min())
        if scale and scale * r_min <= TIE - 1:
            return lambda: (math.nan, scale)
        largest = 1 / max(r_min / SLOWEST, float(weights.norm(dim=1).max()) / STRONGEST)
        scales = [scale] if scale else (largest * RUNGS).tolist()
        own = np.arange(self.units)

        @cache
        def gain(rung: int) -> Tensor:
            whole = inverse(identity_like(weights) + scales[rung] * weights)
            return at_entropy(whole[: self.units, : self.units])

        rough_gain = cache(lambda rung: _rough(gain(rung), 1.0))

        def curve(order: np.ndarray, rough: bool) -> Callable[[int], float]:
            if self.signals is None or self.rough is None:
                return lambda rung: self.energy(gain(rung)[order][:, order], None)
            signals = (self.rough if rough else self.signals)[order.argsort()]
            return lambda rung: self.energy((rough_gain if rough else gain)(rung), signals)

        def best(order: np.ndarray = own) -> tuple[float, float]:
            rung = 0 if scale else _lowest(curve(order, rough=True))
            score = _or_infinite(curve(order, rough=False), rung)
            if scale or score < self.no_weights * (1 - FITTED_TIE):
                return score, scales[rung]
            return self.no_weights, 0.0

        return best


def _rough(matrix: Tensor, size: float | None = None) -> Tensor:
    """In float32, which is enough to compare scales, and without its slow denormal numbers."""
    return (matrix / (size or matrix.abs().max())).float().hardshrink(1e-15)


def _or_infinite(curve: Callable[[int], float], rung: int) -> float:
    """Interneurons can make the map singular, and then no gain brings its entropy to 0."""
    return score if math.isfinite(score := curve(rung)) else math.inf


def _lowest(curve: Callable[[int], float]) -> int:
    """A rung that is lower than its neighbours, beside the lowest of a coarse scan."""
    at = partial(_or_infinite, curve)
    known = {rung: at(rung) for rung in range(0, len(RUNGS), STRIDE)}
    while True:
        best = min(known, key=known.__getitem__)
        left = max((rung for rung in known if rung < best), default=-1)
        right = min((rung for rung in known if rung > best), default=len(RUNGS))
        if right - left == 2:
            return best
        wider = left if best - left > right - best else right
        guess = (best + wider) // 2
        if math.isfinite(known.get(left, math.inf) + known.get(right, math.inf)):
            # The vertex of a parabola in the scale, which weak weights follow closely.
            scales = RUNGS[[left, best, right]]
            slopes = np.diff([known[left], known[best], known[right]]) / np.diff(scales)
            middles = (scales[1:] + scales[:-1]) / 2
            vertex = np.interp(0, slopes[::-1], middles[::-1])
            guess = int(np.clip(np.abs(RUNGS - vertex).argmin(), left + 1, right - 1))
        if guess == best:
            guess += 1 if wider == right else -1
        known[guess] = at(guess)


def shuffled(groups: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A permutation that keeps each place within its group."""
    order = np.empty(len(groups), int)
    order[np.argsort(groups, kind="stable")] = np.lexsort((random.random(len(groups)), groups))
    return order


def with_pairs_moved(weights: Tensor, groups: np.ndarray, random: np.random.Generator) -> Tensor:
    """Each pair of units gets the two weights of another pair from the same two classes.

    Within one class, it gets them either way round.
    """
    ends = np.array(np.triu_indices(len(groups), 1))
    first, second = np.take_along_axis(ends, groups[ends].argsort(0, kind="stable"), 0)
    order = shuffled(groups[first] * (groups.max() + 1) + groups[second], random)
    turned = (groups[first] == groups[second]) & (random.random(len(order)) < 0.5)
    old = np.array([first[order], second[order]])
    old = np.where(turned, old[::-1], old)
    moved = torch.zeros_like(weights)
    moved[first, second] = weights[old[0], old[1]]
    moved[second, first] = weights[old[1], old[0]]
    return moved


def share_unmoved(groups: np.ndarray, null: str) -> float:
    """One over the number of rearrangements that the classes allow."""
    sizes = np.bincount(groups)
    if null == "relabel":
        return math.exp(-gammaln(sizes + 1).sum())
    within = sizes * (sizes - 1) // 2  # such a pair can also be turned round
    pairs = np.triu(np.outer(sizes, sizes), 1) + np.diag(within)
    return math.exp(-gammaln(pairs + 1).sum() - within.sum() * math.log(2))
