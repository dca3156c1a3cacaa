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
    units = len(feature)

    def vector(split: Split) -> np.ndarray:
        first, second = (feature[half] for half in split)
        ratio = np.linalg.norm(second) / np.linalg.norm(first)
        joined = np.concatenate([first * ratio, -second / ratio])
        return joined / np.linalg.norm(joined)

    turn = np.zeros((units, units))
    for small, large in _pairs(units, hub):
        block = np.ix_(np.concatenate(small), np.concatenate(large))
        turn[block] += random.choice([-1, 1]) * np.outer(vector(small), vector(large))
    if units % 2:
        # One mode cannot rotate. While it lies on a few units descent cannot raise its gain either,
        # so the split that is left over turns toward its neighbours, which spreads that mode.
        spare = _by_size(units, hub)[units // 2 - 1]
        own = np.concatenate(spare)
        near = np.setdiff1d(np.flatnonzero(tree_pattern(units, hub)[own].all(0)), [hub])
        if len(near) > 1:
            basis = np.linalg.qr(np.c_[feature[near], random.standard_normal(len(near))])[0]
            turn[np.ix_(own, near)] += np.outer(vector(spare), basis[:, 1])
    return turn - turn.T


def _pairs(units: int, hub: int) -> list[tuple[Split, Split]]:
    """The smallest split with the largest, and so on. For odd N the middle one is left over."""
    splits = _by_size(units, hub)
    return list(zip(splits[: len(splits) // 2], reversed(splits), strict=False))


def _by_size(units: int, hub: int) -> list[Split]:
    return sorted(_splits(np.delete(np.arange(units), hub)), key=lambda s: len(s[0]) + len(s[1]))


def _splits(index: np.ndarray) -> list[Split]:
    if len(index) < 2:
        return []
    half = 2 * ((len(index) + 2) // 4) if len(index) > 2 else 1  # even, if it can be
    return [(index[:half], index[half:]), *_splits(index[:half]), *_splits(index[half:])]
