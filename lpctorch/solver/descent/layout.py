"""How the trials of a group hold their vectors, and how large a model of the Hessian they keep."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from lpctorch.numerics.preconditioner import Columns, group_columns
from lpctorch.solver import tuning


@dataclass(frozen=True, eq=False)
class Layout:
    shape: tuple[int, int]  # of a trial's point
    size: int  # of its vectors
    memory: int  # L-BFGS pairs
    support: Tensor | None = None  # the places of a flattened point that they hold, if not all
    columns: Sequence[Columns] = ()  # for SparseMetric
    rank: int = 0
    broad: bool = False

    @classmethod
    def of_masks(cls, allowed: Tensor, dense: bool) -> "Layout":
        """For masks (m, n, n). They are `dense` if no weight has a mask or a sign."""
        n = allowed.shape[1]
        columns = [] if dense else group_columns(allowed)
        places = sum(each.used[0].numel() for each in columns)
        squares = sum(each.used[0].numel() * each.used.shape[2] for each in columns)
        cheap = squares <= max(tuning.METRIC_DEGREES * n * n, tuning.SMALL_METRIC)
        columns = columns if cheap and n * places <= tuning.METRIC_NUMBERS else []
        used = allowed.any(0).flatten().nonzero()[:, 0]  # the weights that any module has
        support = used if columns and 2 * len(used) < n * n else None
        size = n * n if support is None else len(used)
        rank = _within(min(4 * n, _within(2 * n, *tuning.RANK)), 2, tuning.RANK_NUMBERS // size)
        broad = dense and n >= tuning.BROAD_UNITS
        return cls((n, n), size, _memory(3 * n // 4, size), support, columns, rank, broad)

    @classmethod
    def of_rows(cls, size: int) -> "Layout":
        """For points that are one row of variables."""
        return cls((1, size), size, _memory(0, size))

    def pack(self, matrices: Tensor) -> Tensor:
        """Matrices (..., n, n) that are zero off the masks, as vectors (..., size)."""
        flat = matrices.flatten(-2)
        return flat if self.support is None else flat.index_select(-1, self.support)

    def unpack(self, vectors: Tensor) -> Tensor:
        if self.support is not None:
            whole = vectors.new_zeros(*vectors.shape[:-1], self.shape[0] * self.shape[1])
            vectors = whole.index_copy_(-1, self.support, vectors)
        return vectors.unflatten(-1, self.shape)


def _memory(wanted: int, size: int) -> int:
    pairs = _within(wanted, *tuning.MEMORY)
    return _within(pairs, tuning.SHORTEST_MEMORY, tuning.MEMORY_NUMBERS // size)


def _within(wanted: int, least: int, most: int) -> int:
    return max(least, min(wanted, most))
