"""The speed limit, r_min = min Re eig(W) >= r*, held by a spectral barrier."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import as_number, diagonal
from lpctorch.constraints.certificate import add_barrier, proved_threshold, proves
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.constraints.spectral import Barrier, SymmetricBarrier
from lpctorch.constraints.term import Boundary, LocalModel, Wiring
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, Module
from lpctorch.numerics.linalg import eigenvalues

INSIDE = 1e-9  # of r*: a margin, so that another eigenvalue routine's rounding does not cross it
ROUGHEST = 0.03  # the error of a barrier in float32 that costs a search no more evaluations
BREADTH = 0.05  # of the barrier's broad model; more holds back the soft directions
SOFT = 10  # times the energy's curvature: a model of a softer barrier saves no evaluations

# The threshold opens below a start's r_min, by more for a start that has far to go, since a search
# beside the boundary crawls. Raising it again is slow when there are many eigenvalues to herd.
SLACK_PER_EXCESS = 10
LEAST_SLACK = 0.02
MOST_SLACK = 1
FEW_UNITS = 24  # beyond this the most slack falls as 1 / n^2
PROVED_SLACK = 1.5  # under the certificate it opens at this multiple of what that proves
LEAST_ROOM = 0.01  # of the threshold: pruned weights with less get the next slack anew
JUMP_SLACK = 0.05
RISE = 0.8  # the share of its distance from r_min that the threshold closes after a stage
LAGGING = 0.25  # a rise by less than this share of the way to r* asks for a heavier barrier


class Speed(Limit):
    """Its setting is the barrier's threshold, which rises behind a trial's r_min until it is r*."""

    name = "r_min"
    sparse = True

    def __init__(self, value: Any, mask: Mask) -> None:
        self.value = as_number(value, "r_min")
        if not -1 < self.value < 0:
            raise InputError(
                f"r_min {self.value:g} is outside (-1, 0): at -1 the dynamics stop settling, and "
                "eigenvalues that sum to 0 cannot all lie above 0. Use, for example, -0.1."
            )
        self._last_threshold = self.value * (1 - INSIDE)

    def __str__(self) -> str:
        return f"r_min >= {self.value:g}"

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return eigenvalues(weights).real.amin(1)

    def holds(self, measured: Tensor) -> Tensor:
        return measured >= self.value

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        if model.symmetric:
            moving = bool((setting < self._last_threshold).any())
            cholesky = SymmetricBarrier(weights, setting, moving)
            _add(model, cholesky, barrier, 1)
            model.product = cholesky.product(barrier) if model.broad else None
            return cholesky
        # Weights on no cycle leave the eigenvalues alone, and would make W defective.
        arguments = weights * wiring.recurrent, setting, wiring.scale
        if model.rough:
            spectral = Barrier(*arguments, torch.float32)
            model.rough = bool((spectral.error < ROUGHEST).all())
        if not model.rough:
            spectral = Barrier(*arguments)
        _add(model, spectral, barrier, wiring.recurrent)
        if model.rank and model.tied:
            model.low_rank.append(spectral.decay_rates(model.rank, barrier))
            return spectral
        if not model.rank or (not model.irregular and _is_soft(spectral, barrier, weights, model)):
            return spectral
        if model.broad:
            model.product = spectral.product(BREADTH * barrier)
        split = not wiring.recurrent.equal(wiring.allowed)
        model.low_rank.append(spectral.low_rank(model.rank, model.spread, barrier, split))
        return spectral

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        threshold = weights.new_full((len(weights),), self._last_threshold)
        spectral = Barrier(weights * wiring.recurrent, threshold, wiring.scale)
        return spectral.value, spectral.gradient * wiring.recurrent

    def entropy_range(self, module: Module, rotating: np.ndarray) -> tuple[float, float]:
        """A sum over the module's strongly connected components.

        The n eigenvalues of a component sum to 0. The determinant is least with n - 1 of them at
        r*. Without a rotating connection tr W^2 >= 0, so the mean of |1 + eigenvalue|^2 is at
        most 1 + 2 (n - 1) r*^2, which limits the determinant from above.
        """
        least = 0.0
        most = 0.0
        r_min = self.value
        for loop, n in enumerate(np.bincount(module.loops).tolist()):
            most -= (n - 1) * math.log1p(r_min) + math.log1p(-(n - 1) * r_min)
            one_way = not rotating[module.loops == loop].any()
            least -= n / 2 * math.log1p(2 * (n - 1) * r_min**2) if one_way else math.inf
        return least, most

    def entropy_refusal(self, passed: float, too_high: bool, units: int) -> str:
        if too_high:
            return (
                f"with {self} and {units} units the most is {passed:.3g}. "
                "Lower the entropy or r_min."
            )
        return (
            f"with {self} and no two-way connection that can excite one way and inhibit the other, "
            f"it must exceed {passed:.3g}. Raise the entropy, lower r_min, or allow such "
            "connections."
        )

    def shortfall(self, measured: Sequence[float]) -> str:
        return f"the fastest network with that entropy had r_min {max(measured):.3g}. Lower r_min"

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        units = starts[0].shape[1]
        r_min = torch.stack([self.measure(weights, wiring) for weights in starts]).amin(0)
        most = min(MOST_SLACK, (FEW_UNITS / units) ** 2)
        slack = (SLACK_PER_EXCESS * excess).clamp(max=most).clamp(min=LEAST_SLACK)
        return (r_min - slack).clamp(max=self._last_threshold)

    def next_setting(
        self, setting: Tensor, measured: Tensor, barrier: Tensor
    ) -> tuple[Tensor, Tensor]:
        rise = RISE * (measured - setting)
        left = self._last_threshold - setting
        return (setting + rise).clamp(max=self._last_threshold), rise < LAGGING * left

    def after_jump(self, setting: Tensor, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        r_min = self.measure(weights, wiring)
        setting = setting.where(r_min > setting * (1 - LEAST_ROOM), r_min - JUMP_SLACK)
        return setting, setting < self._last_threshold

    def enforced(self, setting: Tensor, measured: Tensor) -> Tensor:
        return setting >= self._last_threshold

    def sparse_measure(self, model: SparseModel, wiring: SparseWiring) -> float:
        # A network can end nearer the limit than bisection resolves, and would seem to be outside.
        proved = proved_threshold(model, wiring)
        limit = self._last_threshold
        return limit if proved < limit and proves(model, wiring, limit) else proved

    def sparse_setting(self, model: SparseModel, wiring: SparseWiring) -> float:
        return min(self._last_threshold, PROVED_SLACK * proved_threshold(model, wiring))

    def add_sparse_term(
        self, model: SparseModel, wiring: SparseWiring, setting: float, barrier: float
    ) -> None:
        add_barrier(model, wiring, setting, barrier)


def _add(model: LocalModel, found: Barrier | SymmetricBarrier, barrier: Tensor, used: Any) -> None:
    model.value += barrier * found.value
    model.gradient.addcmul_(found.gradient, barrier[:, None, None] * used)
    found.pull = -barrier * diagonal(found.gradient).sum(1)


def _is_soft(spectral: Barrier, barrier: Tensor, weights: Tensor, model: LocalModel) -> bool:
    """Whether the barrier adds little to the energy's curvature, as when the limit does not bind.

    A logarithmic barrier curves by about the square of its gradient.
    """
    assert model.outputs is not None
    gradient = spectral.gradient
    relative = gradient.baddbmm(weights.mT, gradient)  # in the e of a step dW = (I + W) e
    curvature = relative.square_().div_(model.outputs.stiffness).sum((1, 2))
    return bool((barrier * curvature < SOFT).all())
