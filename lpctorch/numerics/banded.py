"""Sparse matrices in block-tridiagonal form, with their factors.

Units that are wired locally can be put in an order in which every connection spans at most b
places. Cut into blocks of b, the matrix then has three diagonals of blocks. A factorisation costs
n b^2 and a solve n b for each column, all in dense products on the device of the inputs. A wiring
with no such order is one block, and costs what a dense matrix does.
"""

import math
from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from torch import Tensor

from lpctorch.arrays import identity_like

LEAST_BLOCK = 48  # smaller blocks cost more in calls than they save in arithmetic
FEWEST_BLOCKS = 3  # fewer save nothing over one


class Band:
    """The block-tridiagonal matrices that hold a symmetric `pattern` (n, n).

    A matrix is a tensor (3m - 2, b, b): the m blocks on the diagonal, then those below, then those
    above. A tall matrix is a tensor (m, b, k). Both list the units in `order`, and then padding.
    """

    def __init__(self, pattern: csr_array, device: torch.device) -> None:
        self.units = n = pattern.shape[0]
        rows, columns = pattern.nonzero()

        def width(order: np.ndarray) -> int:
            place = np.argsort(order)
            return int(np.abs(place[rows] - place[columns]).max())

        # The given order is often the best: on a sheet it is twice as narrow as the other.
        order = min(np.arange(n), reverse_cuthill_mckee(pattern, True).astype(int), key=width)
        count = n // max(width(order), LEAST_BLOCK)
        self.count = count if count >= FEWEST_BLOCKS else 1
        self.size = math.ceil(n / self.count)
        self.order = torch.as_tensor(order, device=device)
        self._place = self.order.argsort()
        padded = torch.arange(self.count * self.size, device=device)
        self._diagonal = padded * self.size + padded % self.size

    def places(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Where these entries lie in a flattened matrix."""
        i = self._place[rows]
        j = self._place[columns]
        m = self.count
        b = self.size
        down = i // b
        across = j // b
        block = down.minimum(across) + m * (down > across) + (2 * m - 1) * (down < across)
        return (block * b + i % b) * b + j % b

    def matrix(self, places: Tensor, values: Tensor, shift: float = 0) -> Tensor:
        """The matrix with these entries, plus `shift` times the identity. The padding gets 1."""
        flat = values.new_zeros((3 * self.count - 2) * self.size**2)
        flat[self._diagonal[: self.units]] = shift
        flat[self._diagonal[self.units :]] = 1
        return flat.index_add_(0, places, values).view(-1, self.size, self.size)

    def diagonal(self, matrix: Tensor) -> Tensor:
        """(n,) in the units' own order."""
        return matrix.take(self._diagonal[self._place])

    def tall(self, rows: Tensor) -> Tensor:
        """A matrix (n, k), whose rows are in `order`, in blocks."""
        spare = len(self._diagonal) - self.units
        padded = torch.nn.functional.pad(rows, (0, 0, 0, spare)) if spare else rows
        return padded.unflatten(0, (self.count, -1))

    def rows(self, tall: Tensor) -> Tensor:
        """The inverse of `tall`, as a view."""
        return tall.flatten(0, 1)[: self.units]

    def by_row(self, values: Tensor) -> Tensor:
        """A factor that scales each row of a matrix by `values` (n,), which are in `order`."""
        blocks = self.tall(values[:, None])
        return torch.cat([blocks, blocks[1:], blocks[:-1]])

    def own_order(self, values: Tensor) -> Tensor:
        """Values (n, ...) that are in `order`, in the units' own."""
        return values[self._place]


def _parts(matrix: Tensor) -> tuple[Tensor, ...]:
    count = (len(matrix) + 2) // 3
    return matrix.split([count, count - 1, count - 1])


def transpose(matrix: Tensor) -> Tensor:
    middle, below, above = _parts(matrix.mT)
    return torch.cat([middle, above, below])


def product(first: Tensor, second: Tensor) -> Tensor:
    """The part of the product that lies within the band."""
    middle, below, above = _parts(first)
    centre, lower, upper = _parts(second)
    on = middle @ centre
    on[1:].baddbmm_(below, upper)
    on[:-1].baddbmm_(above, lower)
    under = (below @ centre[:-1]).baddbmm_(middle[1:], lower)
    over = (above @ centre[1:]).baddbmm_(middle[:-1], upper)
    return torch.cat([on, under, over])


def row_sums(matrix: Tensor) -> Tensor:
    """(m b,) in the band's order."""
    middle, below, above = _parts(matrix.sum(2))
    middle[1:] += below
    middle[:-1] += above
    return middle.flatten()


def outer(left: Tensor, right: Tensor) -> Tensor:
    """The part of left right' that lies within the band, for two tall matrices."""
    return torch.cat([left @ right.mT, left[1:] @ right[:-1].mT, left[:-1] @ right[1:].mT])


class Cholesky:
    """The factor of a symmetric matrix. It exists only if the matrix is `positive` definite."""

    def __init__(self, matrix: Tensor) -> None:
        middle, _, self._above = _parts(matrix)
        self._roots: list[Tensor] = []
        for k, pivot in enumerate(middle):
            if k:
                block = self._above[k - 1]
                link = torch.linalg.solve_triangular(self._roots[-1], block, upper=False)
                pivot = pivot.addmm(link.T, link, alpha=-1)
            root, failed = torch.linalg.cholesky_ex(pivot)
            if failed:
                break
            self._roots.append(root)
        self.positive = not failed

    @property
    def logdet(self) -> Tensor:
        return 2 * torch.cat([root.diagonal() for root in self._roots]).log().sum()

    def inverse(self) -> Tensor:
        """The part of the inverse that lies within the band."""
        middle = torch.stack([torch.cholesky_inverse(root) for root in self._roots])
        up = middle[:-1] @ self._above
        above = _takahashi(middle, up, up.mT)
        return torch.cat([middle, above.mT, above])


class Factors:
    """A = (I + down) pivots (I + up) by block elimination, with `logdet` = ln |det A|.

    Rows are exchanged only within a block. That is stable where the symmetric part of A is
    positive in some basis near the units' own, as it is for a fast network.
    """

    def __init__(self, matrix: Tensor) -> None:
        middle, self._below, above = _parts(matrix)
        self._up = torch.empty_like(above)
        self._pivots: list[tuple[Tensor, Tensor]] = []
        for k, pivot in enumerate(middle):
            if k:
                self._up[k - 1] = torch.linalg.lu_solve(*self._pivots[-1], above[k - 1])
                pivot = pivot.addmm(self._below[k - 1], self._up[k - 1], alpha=-1)
            self._pivots.append(torch.linalg.lu_factor_ex(pivot)[:2])
        self.logdet = torch.cat([lu.diagonal() for lu, _ in self._pivots]).abs().log().sum()

    @cached_property
    def _inverses(self) -> Tensor:
        eye = identity_like(self._pivots[0][0])
        return torch.stack([torch.linalg.lu_solve(*each, eye) for each in self._pivots])

    @cached_property
    def _down(self) -> Tensor:
        return self._below @ self._inverses[:-1]

    def solve(self, tall: Tensor, transposed: bool = False) -> Tensor:
        """A^-1 times a tall matrix, or the same for A'."""
        down = self._down
        inverses = self._inverses
        up = self._up
        if transposed:
            down, inverses, up = up.mT, inverses.mT, down.mT
        solved = torch.empty_like(tall)
        last = tall[0]
        for k in range(len(tall)):
            last = tall[k].addmm(down[k - 1], last, alpha=-1) if k else last
            torch.mm(inverses[k], last, out=solved[k])
        for k in reversed(range(len(up))):
            solved[k].addmm_(up[k], solved[k + 1], alpha=-1)
        return solved

    def inverse(self) -> Tensor:
        """The part of A^-1 that lies within the band."""
        middle = self._inverses.clone()
        above = _takahashi(middle, self._up, self._down)
        return torch.cat([middle, -middle[1:] @ self._down, above])


def _takahashi(middle: Tensor, up: Tensor, down: Tensor) -> Tensor:
    """Turn the pivots' inverses into the inverse's `middle` blocks, and return those above."""
    above = torch.empty_like(up)
    for k in reversed(range(len(above))):
        torch.mm(up[k], middle[k + 1], out=above[k]).neg_()
        middle[k].addmm_(above[k], down[k], alpha=-1)
    return above
