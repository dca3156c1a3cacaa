"""A tie as a linear subspace of the weights, as a mask is: W = pattern * values[labels]."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from lpctorch.constraints.term import Term, Wiring, weight_signs
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, Module
from lpctorch.ties import Tie

ROUNDING = 1e-13  # of the largest weight


class Sharing:
    """The `count` values of a tie on a mask. Their patterns are orthonormal.

    A sign on one connection binds all that share its value. A value that is given both signs can
    only be 0, so its connections are dropped.
    """

    def __init__(self, tie: Tie, mask: Mask, limits: Sequence[Term]) -> None:
        self.units = n = mask.units
        allowed = np.asarray(mask)
        signs = weight_signs(Module(np.arange(n), allowed), limits).ravel()
        strengths = np.ones((1, 1)) if tie.strengths is None else tie.strengths
        places = np.flatnonzero(allowed & (strengths != 0))
        pattern = np.broadcast_to(strengths, (n, n)).flat[places]
        labels = np.unique(tie.labels.flat[places], return_inverse=True)[1]
        up, down = (np.bincount(labels, signs[places] * pattern * way > 0) > 0 for way in (1, -1))
        kept = ~(up & down)[labels]
        self._signs = torch.from_numpy(((up * 1.0 - down)[labels] * np.sign(pattern))[kept])
        if not kept.any():
            raise InputError(
                "the tie leaves no weight free: each of its values has no strength, or is given "
                "both signs. Use another tie, or other signs."
            )
        labels = np.unique(labels[kept], return_inverse=True)[1]
        pattern = pattern[kept] / np.sqrt(np.bincount(labels, np.square(pattern[kept])))[labels]
        self.count = int(labels.max()) + 1
        self.places = torch.from_numpy(places[kept])
        self.labels = torch.from_numpy(labels)
        self.pattern = torch.from_numpy(pattern)
        probe = self.expand(torch.arange(1.0, self.count + 1, dtype=torch.float64))
        self.symmetric = probe.equal(probe.T)

    def to(self, device: torch.device) -> Self:
        moved = copy.copy(self)
        vars(moved).update({k: v.to(device) for k, v in vars(self).items() if torch.is_tensor(v)})
        return moved

    def reduce(self, matrices: Tensor, power: int = 1) -> Tensor:
        """The values (..., count) nearest to matrices (..., n, n). A curvature needs `power` 2."""
        picked = matrices.flatten(-2).index_select(-1, self.places) * self.pattern**power
        return picked.new_zeros(*picked.shape[:-1], self.count).index_add_(-1, self.labels, picked)

    def expand(self, values: Tensor) -> Tensor:
        """The weights (..., n, n) of those values."""
        return self._matrices(values.index_select(-1, self.labels) * self.pattern)

    def each_times(self, columns: Tensor) -> Tensor:
        """(B, count k, n) each value's pattern times the columns (B, n, k), as rows."""
        n = self.units
        terms = columns.index_select(1, self.places % n) * self.pattern[:, None]
        products = columns.new_zeros(len(columns), self.count * n, columns.shape[2])
        products.index_add_(1, self.labels * n + self.places // n, terms)
        return products.unflatten(1, (-1, n)).mT.flatten(1, 2)

    def __call__(self, matrices: Tensor) -> Tensor:
        """The nearest tied ones."""
        return self.expand(self.reduce(matrices))

    def alike(self, noise: Tensor) -> Tensor:
        """Noise (n, n) with one draw for each value, so that the tie keeps what a start chose."""
        return noise.put(self.places, noise.take(self.labels))

    def holds(self, weights: Tensor, rounding: float = ROUNDING) -> Tensor:
        # A sum of thousands of weights is rounded by more than that, which a second pass removes.
        error = weights - self(weights)
        error = error.sub_(self(error)).abs_().amax((-2, -1))
        return error <= rounding * weights.abs().amax((-2, -1))

    def narrowed(self, wiring: Wiring) -> Wiring:
        """Those modules, with the tie's own connections and signs."""
        blocks = wiring.units[:, :, None], wiring.units[:, None]
        allowed = self._matrices(torch.ones_like(self.pattern))[blocks]
        recurrent = wiring.recurrent * allowed
        signs = self._matrices(self._signs)[blocks]
        return wiring._replace(  # memory limits the largest sheets, so nothing is kept twice
            allowed=allowed,
            recurrent=allowed if recurrent.equal(allowed) else recurrent,
            signs=signs if signs.any() else signs.new_zeros(()).expand_as(signs),
        )

    def _matrices(self, listed: Tensor) -> Tensor:
        whole = listed.new_zeros(*listed.shape[:-1], self.units**2)
        whole[..., self.places] = listed
        return whole.unflatten(-1, (self.units, self.units))
