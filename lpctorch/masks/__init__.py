"""Ready-made wirings. `np.asarray` turns any of them into an (N, N) boolean array."""

from lpctorch.masks.patterns import blocks, dense, hierarchical, overlapping, random, ring
from lpctorch.masks.spatial import nearby
from lpctorch.masks.trees import tree
from lpctorch.masks.wiring import read as read

# Each of these is also a value of --mask.
__all__ = ["blocks", "dense", "hierarchical", "nearby", "overlapping", "random", "ring", "tree"]
