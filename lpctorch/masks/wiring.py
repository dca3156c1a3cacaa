"""Which weights may be non-zero, stored module by module so that nothing need be N by N."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from lpctorch.arrays import MOST_COUPLED, Array, as_count, as_square
from lpctorch.errors import InputError


@dataclass(frozen=True, eq=False)
class Module:
    """Units that are connected to each other and to no others."""

    index: np.ndarray  # (n,) ascending
    allowed: np.ndarray  # (n, n) boolean, false on the diagonal

    @cached_property
    def loops(self) -> np.ndarray:
        """Each unit's strongly connected component. Only weights within one move eigenvalues."""
        return connected_components(self.allowed, connection="strong")[1]

    @cached_property
    def recurrent(self) -> np.ndarray:
        """The allowed weights that lie on a cycle."""
        return self.allowed & (self.loops[:, None] == self.loops)


class Mask:
    """A wiring of N units. `np.asarray(mask)[i, j]` is true where unit j may connect to unit i."""

    def __init__(self, modules: Sequence[Module]) -> None:
        self.modules = tuple(modules)  # in the order of their first units
        self.units = sum(len(module.index) for module in self.modules)

    @classmethod
    def of(cls, mask: "Mask | Array") -> "Mask":
        """Find the independent modules of a boolean array. Its diagonal is ignored."""
        if isinstance(mask, Mask):
            return mask
        values = as_square(mask, "mask").cpu().numpy()
        if not np.isin(values, (0, 1)).all():
            raise InputError(
                "mask must hold only true and false, or 1 and 0. To use the wiring of a weight "
                "matrix W, pass W != 0."
            )
        allowed = values.astype(bool)
        np.fill_diagonal(allowed, False)
        count, labels = connected_components(allowed, connection="weak")
        members = sorted((np.flatnonzero(labels == label) for label in range(count)), key=min)
        return cls([Module(index, allowed[np.ix_(index, index)]) for index in members])

    @property
    def connections(self) -> int:
        return sum(int(module.allowed.sum()) for module in self.modules)

    def by_size(self) -> list[list[int]]:
        """Module numbers, in groups of equal size that can share a batch."""
        groups = defaultdict(list)
        for number, module in enumerate(self.modules):
            groups[len(module.index)].append(number)
        return list(groups.values())

    def index(self, numbers: Sequence[int], device: torch.device) -> Tensor:
        """The units (m, n) of equally large modules."""
        return torch.from_numpy(np.stack([self.modules[k].index for k in numbers])).to(device)

    def split(self, matrix: Tensor) -> tuple[Tensor, ...]:
        """Each module's block of an (N, N) matrix."""
        return tuple(matrix[module.index][:, module.index] for module in self.modules)

    def stack(self, blocks: Sequence[Tensor]) -> list[Tensor]:
        """The blocks of each group of `by_size`, as one tensor (m, n, n)."""
        return [torch.stack([blocks[number] for number in numbers]) for numbers in self.by_size()]

    def join(self, blocks: Sequence[Tensor]) -> Tensor:
        """The (N, N) matrix with these blocks, and zeros between modules."""
        matrix = blocks[0].new_zeros(self.units, self.units)
        for module, block in zip(self.modules, blocks, strict=True):
            matrix[module.index[:, None], module.index] = block
        return matrix

    def state(self) -> list[dict[str, Tensor]]:
        return [
            {"index": torch.tensor(module.index), "allowed": torch.tensor(module.allowed)}
            for module in self.modules
        ]

    @classmethod
    def from_state(cls, state: list[dict[str, Tensor]]) -> "Mask":
        return cls([Module(each["index"].numpy(), each["allowed"].numpy()) for each in state])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        blocks = [torch.tensor(module.allowed) for module in self.modules]
        return np.asarray(self.join(blocks).numpy(), dtype=dtype)

    def __repr__(self) -> str:
        return (
            f"Mask(units={self.units}, modules={len(self.modules)}, connections={self.connections})"
        )


def check_size(units: int) -> int:
    if as_count(units, "units") > MOST_COUPLED:
        raise InputError(
            f"{units} connected units are past the limit of {MOST_COUPLED}. Divide the network "
            "into independent modules (--mask blocks --modules K; in Python, masks.blocks)."
        )
    return units
