"""The preconditioner: a cheap model H of the Hessian, on the allowed weights.

Write a step as dW = (I + W) e. It mixes the outputs, dx = -e x, so in these relative coordinates
the energy's Hessian is nearly diagonal whatever the covariance of the input: entry (l, k) has the
stiffness density(x_l = 0) variance(x_k), which also captures the kink of a sensitive unit. The mask
constrains each column of dW separately, so it can be imposed exactly. Barriers add low-rank
terms, which the Woodbury identity inverts.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.linalg import inverse


class Metric(ABC):
    """A factor R of the inverse model, H^-1 = R R'."""

    @abstractmethod
    def whiten(self, gradients: Tensor) -> Tensor:
        """R' applied to gradients (B, k, n, n), giving (B, k, size)."""

    @abstractmethod
    def colour(self, white: Tensor) -> Tensor:
        """R applied to (B, k, size), giving steps (B, k, n, n) that are zero off the mask."""


class DenseMetric(Metric):
    """Exact when only the diagonal is forbidden, and still positive definite for other masks."""

    def __init__(self, system: Tensor, stiffness: Tensor, allowed: Tensor | None) -> None:
        """`allowed` is None for a dense mask. Matrices are held transposed, so that all k gradients
        of a trial go through one matrix product."""
        self._system, self._allowed = system, allowed
        self._scale = stiffness.mT.contiguous().rsqrt()[:, None]
        forbidden = system[:, None] * self._scale  # row j of this would change W_jj
        self._forbidden = forbidden / forbidden.norm(dim=3, keepdim=True)

    def whiten(self, gradients: Tensor) -> Tensor:
        if self._allowed is not None:
            gradients = gradients * self._allowed[:, None]
        white = (gradients.mT.flatten(1, 2) @ self._system).view(gradients.shape).mul_(self._scale)
        return self.admissible(white).flatten(2)

    def admissible(self, white: Tensor) -> Tensor:
        """The part of `white` (B, k, n, n) that leaves the diagonal of W alone."""
        along = (white * self._forbidden).sum(3, keepdim=True)
        return white.addcmul(along, self._forbidden, value=-1)

    def colour(self, white: Tensor) -> Tensor:
        relative = white.unflatten(2, self._scale.shape[2:]) * self._scale
        steps = (relative.flatten(1, 2) @ self._system.mT).view(relative.shape).mT
        diagonal(steps).zero_()
        return steps if self._allowed is None else steps * self._allowed[:, None]


class SparseMetric(Metric):
    """Exact for any mask: one small Cholesky factor for each column of W.

    `targets` (B, n, d) lists the rows allowed in each column, padded where `used` is 0.
    """

    def __init__(self, gain: Tensor, stiffness: Tensor, targets: Tensor, used: Tensor) -> None:
        self._targets, self._used = targets[:, None], used[:, None]
        batch = torch.arange(len(gain), device=gain.device)[:, None, None]
        columns = gain.mT[batch, targets] * used[..., None] * stiffness.mT.sqrt()[:, :, None]
        blocks = columns @ columns.mT
        diagonal(blocks).mul_(1 + 1e-13).add_(1 - used)
        factor = torch.linalg.cholesky_ex(blocks)[0]
        eye = identity_like(factor)
        self._root = torch.linalg.solve_triangular(factor, eye, upper=False) * used[:, :, None]

    def whiten(self, gradients: Tensor) -> Tensor:
        picked = gradients.mT.gather(3, self._targets.expand(-1, gradients.shape[1], -1, -1))
        return (picked.transpose(1, 2) @ self._root.mT).transpose(1, 2).flatten(2)

    def colour(self, white: Tensor) -> Tensor:
        picked = white.unflatten(2, self._used.shape[2:]).transpose(1, 2) @ self._root
        picked = picked.transpose(1, 2)
        steps = picked.new_zeros(*picked.shape[:3], picked.shape[2])
        return steps.scatter_(3, self._targets.expand_as(picked), picked).mT


class Preconditioner:
    """Applies H^-1, where H is a metric plus any number of low-rank terms J' Q J."""

    def __init__(self, metric: Metric, low_rank: Sequence[tuple[Tensor, Tensor]]) -> None:
        """Each of `low_rank` holds J (B, k, n, n) and Q (B, k, k)."""
        self._metric, self._rows = metric, None
        if low_rank:
            self._rows = torch.cat([metric.whiten(rows) for rows, _ in low_rank], 1)
            hessian = _block_diagonal([block for _, block in low_rank])
            system = hessian @ (self._rows @ self._rows.mT)
            diagonal(system).add_(1)
            self._core = inverse(system) @ hessian

    def __call__(self, gradients: Tensor) -> Tensor:
        white = self._metric.whiten(gradients)
        if self._rows is not None:
            white = white - white @ self._rows.mT @ self._core @ self._rows
        return self._metric.colour(white)


def _block_diagonal(blocks: Sequence[Tensor]) -> Tensor:
    size, first = sum(block.shape[1] for block in blocks), 0
    whole = blocks[0].new_zeros(len(blocks[0]), size, size)
    for block in blocks:
        own = slice(first, first := first + block.shape[1])
        whole[:, own, own] = block
    return whole
