"""A sparse wiring that keeps a feature, and the rotation that it is made for.

Split the units other than the hub in halves, recursively. Each split gives a vector on its units,
orthogonal to the feature and to all the others, as Haar's wavelets are. Rotating small ones into
large ones takes few connections, and leaves the feature to the hub.
"""

import numpy as np

from lpctorch.arrays import as_count
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask, check_size

Split = tuple[np.ndarray, np.ndarray]


def tree(units: int, hub: int = 0) -> Mask:
    """About 4 N log2 N two-way connections, on which unit `hub` can detect one feature."""
    units = check_size(as_count(units, "units", least=2))
    if as_count(hub, "hub", least=0) >= units:
        raise InputError(f"hub is {hub}, but the units are 0 to {units - 1}. Pass one of them.")
    return Mask.of(tree_pattern(units, hub))


def tree_pattern(units: int, hub: int) -> np.ndarray:
    allowed = np.zeros((units, units), bool)
    allowed[hub] = True
    for small, large in _pairs(units, hub):
        allowed[np.ix_(np.concatenate(small), np.concatenate(large))] = True
    return (allowed | allowed.T) & ~np.eye(units, dtype=bool)


def tree_rotation(feature: np.ndarray, hub: int, random: np.random.Generator) -> np.ndarray:
    """Quarter turns on that wiring, each a random way, that move neither feature nor hub."""
    feature = np.where(np.abs(feature) > 1e-12, feature, 1e-12)  # a split needs load on both sides

    def vector(split: Split) -> np.ndarray:
        first, second = (feature[half] for half in split)
        ratio = np.linalg.norm(second) / np.linalg.norm(first)
        joined = np.concatenate([first * ratio, -second / ratio])
        return joined / np.linalg.norm(joined)

    turn = np.zeros((len(feature), len(feature)))
    for small, large in _pairs(len(feature), hub):
        block = np.ix_(np.concatenate(small), np.concatenate(large))
        turn[block] += random.choice([-1, 1]) * np.outer(vector(small), vector(large))
    return turn - turn.T


def _pairs(units: int, hub: int) -> list[tuple[Split, Split]]:
    """The smallest split with the largest, and so on. For odd N the middle one is left over."""
    splits = sorted(_splits(np.delete(np.arange(units), hub)), key=lambda s: len(s[0]) + len(s[1]))
    return list(zip(splits[: len(splits) // 2], reversed(splits), strict=False))


def _splits(index: np.ndarray) -> list[Split]:
    if len(index) < 2:
        return []
    half = 2 * ((len(index) + 2) // 4) if len(index) > 2 else 1  # even, if it can be
    return [(index[:half], index[half:]), *_splits(index[:half]), *_splits(index[half:])]
