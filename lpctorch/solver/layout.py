"""How the trials of a group hold their vectors, and how large a model of the Hessian they keep."""

from torch import Tensor

from lpctorch.metric import group_columns
from lpctorch.solver import tuning


class Layout:
    """For the masks `allowed` (m, n, n). They are `dense` if no weight has a mask or a sign."""

    def __init__(self, allowed: Tensor, dense: bool) -> None:
        self._units = n = allowed.shape[1]
        columns = [] if dense else group_columns(allowed)
        places = sum(each.used[0].numel() for each in columns)
        squares = sum(each.used[0].numel() * each.used.shape[2] for each in columns)
        cheap = squares <= max(tuning.METRIC_DEGREES * n * n, tuning.SMALL_METRIC)
        exact = cheap and n * places <= tuning.METRIC_NUMBERS
        self.columns = columns if exact else []  # for SparseMetric
        # The weights that any module has, as places in a flattened W; all of them if that is most.
        support = allowed.any(0).flatten().nonzero()[:, 0]
        self._support = support if self.columns and 2 * len(support) < n * n else None
        self.size = n * n if self._support is None else len(support)
        rank = min(4 * n, _within(2 * n, *tuning.RANK))
        self.rank = _within(rank, 2, tuning.RANK_NUMBERS // self.size)
        self.broad = dense and tuning.BROAD_UNITS[0] <= n <= tuning.BROAD_UNITS[1]
        pairs = _within(3 * n // 4, *tuning.MEMORY)
        self.memory = _within(pairs, tuning.SHORTEST_MEMORY, tuning.MEMORY_NUMBERS // self.size)

    def pack(self, matrices: Tensor) -> Tensor:
        """Matrices (..., n, n) that are zero off the masks, as vectors (..., size)."""
        flat = matrices.flatten(-2)
        return flat if self._support is None else flat.index_select(-1, self._support)

    def unpack(self, vectors: Tensor) -> Tensor:
        if self._support is not None:
            whole = vectors.new_zeros(*vectors.shape[:-1], self._units**2)
            vectors = whole.index_copy_(-1, self._support, vectors)
        return vectors.unflatten(-1, (self._units, self._units))


def _within(wanted: int, least: int, most: int) -> int:
    return max(least, min(wanted, most))
