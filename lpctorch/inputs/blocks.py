"""Going through rows that need not all be in memory."""

from collections.abc import Iterator

import numpy as np

BLOCK, RUN = 16_384, 64  # rows that are handled together, and that are read together


def blocks(count: int, size: int = BLOCK) -> Iterator[np.ndarray]:
    """The numbers of `count` rows, a block at a time."""
    return (np.arange(k, min(k + size, count)) for k in range(0, count, size))


def scattered(count: int, most: int) -> np.ndarray:
    """The numbers of some rows from all over, in runs, since each separate row costs a read."""
    runs = np.linspace(0, count, most // RUN, endpoint=False).astype(int)
    return np.unique(np.minimum(runs[:, None] + np.arange(RUN), count - 1))
