"""The preconditioner: a cheap model H of the Hessian, on the allowed weights.

Write a step as dW = (I + W) e. It mixes the outputs, dx = -e x, so in these relative coordinates
the energy's Hessian is nearly diagonal whatever the covariance of the input: entry (l, k) has the
stiffness density(x_l = 0) variance(x_k), which also captures the kink of a sensitive unit. The mask
constrains each column of dW separately, so it can be imposed exactly. Barriers add low-rank
terms, which the Woodbury identity inverts.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like

PADDING = 2  # the most by which a column is padded, as a factor,
FEW_TARGETS = 16  # unless it is then still this short, and cheaper than another group
RIDGE = 1e-13  # keeps a factorisation from failing by rounding
NODES = 16  # of an interpolation, which is then within a half over ten orders of magnitude
SOFTEST = 1e-11  # the least share of a step that a low-rank term leaves, well above rounding


class LowRank(NamedTuple):
    """A part J' Q J of a Hessian. Each of the k directions J is a sum of r outer products."""

    left: Tensor  # (B, k, r, n)
    right: Tensor  # (B, k, r, n)
    hessian: Tensor  # (B, k, k) Q


class Metric(ABC):
    """A factor R of the inverse model, H^-1 = R R'."""

    @abstractmethod
    def whiten(self, gradients: Tensor) -> Tensor:
        """R' applied to gradients (B, k, n, n), giving (B, k, size)."""

    @abstractmethod
    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        """`whiten` for the directions of a `LowRank`, without forming them."""

    @abstractmethod
    def colour(self, white: Tensor) -> Tensor:
        """R applied to (B, k, size), giving steps (B, k, n, n) that are zero off the mask."""


class DenseMetric(Metric):
    """Exact when only the diagonal is forbidden, and still positive definite for other masks."""

    def __init__(self, system: Tensor, stiffness: Tensor, allowed: Tensor | None) -> None:
        """`allowed` is None for a dense mask. Whitened matrices are held transposed."""
        self._system = system
        self._allowed = allowed
        self._scale = stiffness.mT.contiguous().rsqrt()[:, None]
        forbidden = system[:, None] * self._scale  # row j of this would change W_jj
        self._forbidden = forbidden.div_(torch.linalg.vector_norm(forbidden, dim=3, keepdim=True))

    def whiten(self, gradients: Tensor) -> Tensor:
        if self._allowed is not None:
            gradients = gradients * self._allowed[:, None]
        white = gradients.mT @ self._system[:, None]
        return self.admissible(white.mul_(self._scale)).flatten(2)

    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        if self._allowed is not None:
            return self.whiten(left.mT @ right)
        white = right.mT @ (left.flatten(1, 2) @ self._system).view(left.shape)
        return self.admissible(white.mul_(self._scale)).flatten(2)

    def admissible(self, white: Tensor) -> Tensor:
        """Remove from `white` (B, k, n, n), in place, what would change the diagonal of W."""
        along = (white * self._forbidden).sum(3, keepdim=True)
        return white.addcmul_(along, self._forbidden, value=-1)

    def colour(self, white: Tensor) -> Tensor:
        relative = white.unflatten(2, self._scale.shape[2:]) * self._scale
        steps = self._system[:, None] @ relative.mT
        diagonal(steps).zero_()
        return steps if self._allowed is None else steps * self._allowed[:, None]


class DiagonalMetric(Metric):
    """Each weight by itself, with the `scale` (B, n, n) of its steps."""

    def __init__(self, scale: Tensor) -> None:
        self._scale = scale[:, None]

    def whiten(self, gradients: Tensor) -> Tensor:
        return (gradients * self._scale).flatten(2)

    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        return (left.mT @ right).mul_(self._scale).flatten(2)

    def colour(self, white: Tensor) -> Tensor:
        return white.unflatten(2, self._scale.shape[2:]) * self._scale


class Product(NamedTuple):
    """A part |left dW right'|^2 of a Hessian: a Kronecker product, in factors (B, n, n)."""

    left: Tensor
    right: Tensor


class ProductMetric(Metric):
    """For a dense mask: the energy's `Product`, given by its `inverse`, plus a barrier's.

    One change of basis on each side makes both diagonal, with the entries 1 + l r. Holding the
    diagonal of W still would cost n^4. With 1 / (1 + l r) interpolated between a few values of r,
    it costs two matrix products for each.
    """

    def __init__(self, inverse: Product, barrier: Product) -> None:
        factors = torch.stack(inverse)
        relative = torch.stack(barrier) @ factors
        values, vectors = torch.linalg.eigh((relative.mT @ relative).nan_to_num(0, 0, 0))
        self._left, self._right = left, right = (factors @ vectors)[:, :, None]
        first, second = _separated(*values.clamp(min=0))
        self._scale = (first.mT @ second).sqrt()[:, None]
        overlaps = torch.zeros_like(left)  # of the directions that change one diagonal entry each
        for u, v in zip(first.split(1, 1), second.split(1, 1), strict=True):
            overlaps.addcmul_(left * u[:, None] @ left.mT, right * v[:, None] @ right.mT)
        diagonal(overlaps).mul_(1 + RIDGE)
        self._root = torch.linalg.cholesky_ex(overlaps[:, 0])[0]

    def whiten(self, gradients: Tensor) -> Tensor:
        return self._admissible(self._left.mT @ gradients @ self._right)

    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        left, right = (
            (each.flatten(1, 2) @ basis[:, 0]).view(each.shape)
            for each, basis in ((left, self._left), (right, self._right))
        )
        return self._admissible(left.mT @ right)

    def _admissible(self, turned: Tensor) -> Tensor:
        """Whiten gradients that are in the two bases, less what would change the diagonal."""
        left = self._left
        right = self._right
        scale = self._scale
        changed = ((turned * scale.square()).flatten(1, 2) @ right[:, 0].mT).view(turned.shape)
        pull = torch.cholesky_solve((changed * left.mT).sum(2).mT, self._root).mT
        held = ((left.mT * pull[:, :, None]).flatten(1, 2) @ right[:, 0]).view(turned.shape)
        return (turned - held).mul_(scale).flatten(2)

    def colour(self, white: Tensor) -> Tensor:
        relative = white.unflatten(2, self._scale.shape[2:]) * self._scale
        steps = self._left @ relative @ self._right.mT
        diagonal(steps).zero_()
        return steps


def _separated(left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """Positive U and V (B, NODES, n), with U'V about 1 / (1 + l r) for the values (B, n)."""
    largest = left.amax(1, keepdim=True).clamp(min=1e-100)
    heights = (right * largest).log1p()
    spacing = heights.amax(1, keepdim=True).clamp(min=1e-100) / (NODES - 1)
    nodes = torch.arange(NODES, device=left.device)[:, None]
    hats = (1 - ((heights / spacing)[:, None] - nodes).abs()).clamp(min=0)
    return 1 / (1 + (left / largest)[:, None] * (nodes * spacing[:, None]).expm1()), hats


class Columns(NamedTuple):
    """Some c columns of W with similar numbers of allowed weights, padded to the most, d."""

    column: Tensor  # (B, c)
    targets: Tensor  # (B, c, d) the allowed rows; as padding, the column's own, which is forbidden
    used: Tensor  # (B, c, d) 0 for padding, and otherwise 1


def group_columns(allowed: Tensor) -> list[Columns]:
    """The columns of masks (m, n, n) in groups, so that a few hubs do not pad all the others."""
    degrees, order = allowed.sum(1).sort(descending=True, stable=True)
    used, targets = allowed.mT.take_along_dim(order[..., None], 1).sort(
        descending=True, stable=True
    )
    targets = targets.where(used > 0, order[..., None])
    most = degrees.amax(0).long()
    groups = []
    first = 0
    while first < len(most) and (degree := int(most[first])):
        last = int((most > (degree / PADDING if degree > FEW_TARGETS else 0)).sum())
        run = slice(first, last)
        groups.append(Columns(order[:, run], targets[:, run, :degree], used[:, run, :degree]))
        first = last
    return groups


class SparseMetric(Metric):
    """Exact for any mask: one small Cholesky factor for each column of W.

    `extra` (B, n, n) is added to the Hessian's diagonal in W itself.
    """

    def __init__(
        self, gain: Tensor, stiffness: Tensor, groups: Sequence[Columns], extra: Tensor | None
    ) -> None:
        self._units = gain.shape[1]
        self._groups = groups
        self._roots = []
        transposed = gain.mT.contiguous()
        weighting = stiffness.mT.sqrt()
        places = []
        for column, targets, used in groups:
            effects = _rows(transposed, targets).mul_(_rows(weighting, column)[:, :, None])
            blocks = (effects @ effects.mT).mul_(used[..., None] * used[:, :, None])
            diagonal(blocks).mul_(1 + RIDGE).add_(1 - used)
            if extra is not None:
                diagonal(blocks).add_(_rows(extra.mT, column).gather(2, targets))
            factor = torch.linalg.cholesky_ex(blocks)[0]
            root = torch.linalg.solve_triangular(factor, identity_like(factor), upper=False)
            self._roots.append(root * used[:, :, None])
            places.append((targets * self._units + column[..., None]).flatten(1))
        self._places = torch.cat(places, 1)[:, None]

    def whiten(self, gradients: Tensor) -> Tensor:
        picked = gradients.flatten(2).gather(2, self._places.expand(-1, gradients.shape[1], -1))
        return _multiply(self._roots, self._by_column(picked))

    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        if left.shape[2] > left.shape[1]:  # a few directions of high rank are cheaper to form
            return self.whiten(left.mT @ right)
        # With the k directions last in memory, picking a weight copies one contiguous run.
        lefts, rights = (factor.permute(2, 0, 3, 1).contiguous() for factor in (left, right))
        parts = []
        for column, targets, _ in self._groups:
            part = _rows(lefts[0], targets).mul_(_rows(rights[0], column)[:, :, None])
            for first, second in zip(lefts[1:], rights[1:], strict=True):
                part.addcmul_(_rows(first, targets), _rows(second, column)[:, :, None])
            parts.append(part)
        return _multiply(self._roots, parts)

    def colour(self, white: Tensor) -> Tensor:
        picked = _multiply([root.mT for root in self._roots], self._by_column(white))
        steps = picked.new_zeros(*picked.shape[:2], self._units**2)
        steps.scatter_(2, self._places.expand_as(picked), picked)
        return steps.unflatten(2, (self._units, -1))

    def _by_column(self, values: Tensor) -> list[Tensor]:
        """`values` (B, k, size) as one (B, c, d, k) for each group."""
        shapes = [root.shape[1:3] for root in self._roots]
        parts = values.mT.split([shape.numel() for shape in shapes], 1)
        return [part.unflatten(1, shape) for part, shape in zip(parts, shapes, strict=True)]


def _rows(matrices: Tensor, index: Tensor) -> Tensor:
    """The rows `index` (B, ...) of each of the matrices (B, n, k)."""
    count, n, _ = matrices.shape
    first = torch.arange(0, count * n, n, device=index.device)[:, None]
    picked = matrices.flatten(0, 1).index_select(0, (index.flatten(1) + first).flatten())
    return picked.unflatten(0, index.shape)


def _multiply(factors: Sequence[Tensor], parts: Sequence[Tensor]) -> Tensor:
    """Each group's factors (B, c, d, d) times its part (B, c, d, k), joined as (B, k, size)."""
    return _join([(a @ b).flatten(1, 2) for a, b in zip(factors, parts, strict=True)]).mT


def _join(parts: Sequence[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), 1)


class Preconditioner:
    """Applies H^-1, where H is a metric plus any number of low-rank terms J' Q J.

    Beside a nearly defective W those are 1e12 times stiffer than the metric. Woodbury's identity
    then cancels nearly all of a step, and must be taken in factors, or steps can point uphill.
    """

    def __init__(self, metric: Metric, low_rank: Sequence[LowRank]) -> None:
        self._metric = metric
        self._rows = None
        if low_rank:
            self._rows = _join([metric.whiten_products(*each[:2]) for each in low_rank])
            hessian = _block_diagonal([each.hessian for each in low_rank])
            diagonal(hessian).mul_(1 + RIDGE).clamp_(min=1e-200)
            root = torch.linalg.cholesky_ex(hessian)[0]
            system = root.mT.bmm(self._rows.bmm(self._rows.mT)).bmm(root)
            diagonal(system).mul_(1 + SOFTEST).add_(1)
            factor = torch.linalg.cholesky_ex(system)[0]
            self._mixing = torch.linalg.solve_triangular(factor, root.mT, upper=False)

    def __call__(self, gradients: Tensor) -> Tensor:
        white = self._metric.whiten(gradients)
        if self._rows is not None:
            stiff = white.bmm(self._rows.mT).bmm(self._mixing.mT).bmm(self._mixing)
            white = white.baddbmm(stiff, self._rows, alpha=-1)
        return self._metric.colour(white)


def _block_diagonal(blocks: Sequence[Tensor]) -> Tensor:
    size = sum(block.shape[1] for block in blocks)
    first = 0
    whole = blocks[0].new_zeros(len(blocks[0]), size, size)
    for block in blocks:
        span = slice(first, first := first + block.shape[1])
        whole[:, span, span] = block
    return whole
