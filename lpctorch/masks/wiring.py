"""Which weights may be non-zero, stored module by module so that nothing need be N by N."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from lpctorch.arrays import MOST_COUPLED, Array, as_count
from lpctorch.errors import InputError
from lpctorch.labelled.matching import Names
from lpctorch.masks.graphs import Connections, as_connections, known_weights
from lpctorch.messages import count, listing, quote
from lpctorch.notices import tell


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
    """A wiring of N units. `np.asarray(mask)[i, j]` is true where unit j may connect to unit i.

    Attributes:
        names: the units' labels, if the wiring came with any.
    """

    names: tuple[str, ...] | None = None
    _complete = True  # an edge list is not: it cannot mention a unit that has no connections
    _placed = False  # whether `matched` has put the units in the order of some inputs

    def __init__(self, modules: Sequence[Module]) -> None:
        self.modules = tuple(modules)  # in the order of their first units
        self.units = sum(len(module.index) for module in self.modules)

    @classmethod
    def of(cls, mask: "Mask | Array") -> "Mask":
        """The independent modules of an array, a graph or a file. Self-connections are ignored."""
        if isinstance(mask, str | os.PathLike):
            mask = read(mask)
        if isinstance(mask, Mask):
            tell(*getattr(mask, "notices", ()))  # what `masks.read` returns has some
            return mask
        if graph := as_connections(mask):
            return cls.of_graph(graph)
        values = known_weights(getattr(mask, "weights", mask))
        if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
            raise InputError(
                f"mask has shape {values.shape}. Pass a square matrix, with one row and one column "
                "for each unit."
            )
        if (values < 0).any() or (values != values.round()).any():
            raise InputError(
                "mask must hold only true and false, 1 and 0, or counts. To use the wiring of a "
                "weight matrix W, pass W != 0."
            )
        allowed = values.astype(bool)
        np.fill_diagonal(allowed, False)
        return cls([Module(index, allowed[np.ix_(index, index)]) for index in _members(allowed)])

    @classmethod
    def of_graph(cls, graph: Connections) -> Self:
        weights = graph.weights
        if graph.dense and (weights.data < 0).any():
            raise InputError(
                "the mask has negative entries. Use 1 and 0, or counts; for the wiring of a weight "
                "matrix W, use W != 0."
            )
        allowed = coo_array((weights.row != weights.col, weights.coords), weights.shape).tocsr()
        allowed.eliminate_zeros()
        members = _members(allowed)
        check_size(max(map(len, members)))
        mask = cls([Module(index, allowed[index][:, index].toarray()) for index in members])
        mask.names = tuple(graph.names) if graph.names else None
        mask._complete = graph.complete
        return mask

    def matched(self, names: Names, units: int) -> "Mask":
        """This wiring for inputs of `units` units with those names, in their order."""
        mask = self.named(self.names)
        if self.names or (names and self.connections < units * (units - 1)):
            edges = np.concatenate([m.index[np.argwhere(m.allowed)] for m in self.modules])
            ones = np.ones(len(edges))
            own = {"names": self.names, "complete": self._complete}
            graph = Connections.of(self.units, edges[:, 1], edges[:, 0], ones, **own)
            moved = graph.matched(names, units, "the mask")
            mask = mask if moved is graph else Mask.of_graph(moved)
        mask._placed = True
        return mask

    def placed(self, names: Names, units: int) -> "Mask":
        """As `matched`, but a problem's own mask keeps its order, even if its names are numbers."""
        return self if self._placed and names is None else self.matched(names, units)

    def named(self, names: tuple[str, ...] | None) -> "Mask":
        """The same wiring under other labels."""
        mask = Mask(self.modules)
        mask.names = names
        mask._complete = self._complete
        mask._placed = self._placed
        return mask

    @property
    def triangular(self) -> bool:
        """Whether there are connections, and all lie on one side of the diagonal."""
        sides = (np.triu, np.tril)
        return sum(any(side(m.allowed).any() for m in self.modules) for side in sides) == 1

    @property
    def unconnected(self) -> list[int]:
        """The units that neither send nor receive."""
        return [int(module.index[0]) for module in self.modules if len(module.index) == 1]

    def remarks(self, names: Names, what: str = "the mask") -> tuple[str, ...]:
        """A notice of the units that are unconnected, if there are any."""
        if not (alone := self.unconnected):
            return ()
        listed = listing([quote(names[unit]) if names else str(unit) for unit in alone])
        return (
            f"{what} leaves {count(len(alone), 'unit')} with no connections: {listed}"
            f"{'' if names else ' (counting from 0)'}. Such a unit's output is its input.",
        )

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

    def state(self) -> list[dict[str, Any]]:
        return [
            {key: torch.from_numpy(getattr(module, key).copy()) for key in ("index", "allowed")}
            | ({"names": [self.names[unit] for unit in module.index]} if self.names else {})
            for module in self.modules
        ]

    @classmethod
    def from_state(cls, state: list[dict[str, Any]]) -> "Mask":
        mask = cls([Module(m["index"].cpu().numpy(), m["allowed"].cpu().numpy()) for m in state])
        if "names" in state[0]:
            pairs = (zip(each["index"].tolist(), each["names"], strict=True) for each in state)
            mask.names = tuple(name for _, name in sorted(chain.from_iterable(pairs)))
        return mask

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        allowed = np.zeros((self.units, self.units), bool)
        for module in self.modules:
            allowed[np.ix_(module.index, module.index)] = module.allowed
        return np.asarray(allowed, dtype=dtype)

    def __repr__(self) -> str:
        return (
            f"Mask(units={self.units}, modules={len(self.modules)}, connections={self.connections})"
        )


def _members(allowed: Any) -> list[np.ndarray]:
    """The units of each independent module, in the order of their first."""
    labels = connected_components(allowed, connection="weak")[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
    return sorted(groups, key=min)


def read(path: str | os.PathLike[str], **options: Any) -> Mask:
    """The wiring in a file: an edge list, or a matrix with labels or without.

    The options are `variable`, `header`, `index` and `decimal`, as in `tables.read_table`. For an
    edge list, `source`, `target` and `weight` name its columns, and `weight=False` counts each line
    once. `lines` keeps the lines of one type or of several, such as "chemical", or "all".
    """
    from lpctorch.tables.connections import read_mask  # the readers lie above the masks

    return read_mask(path, **options)


def check_size(units: int) -> int:
    if as_count(units, "units") > MOST_COUPLED:
        raise InputError(
            f"{units} connected units are past the limit of {MOST_COUPLED}. Divide the network "
            "into independent modules (--mask blocks --modules K; in Python, masks.blocks)."
        )
    return units
