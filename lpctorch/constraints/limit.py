"""What an inequality constraint provides, so that the solver need know none of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.masks.wiring import Mask, Module
from lpctorch.numerics.preconditioner import LowRank, Product


class Wiring(NamedTuple):
    """The modules that B networks of n units lie on. A first axis of 1 stands for all of them."""

    units: Tensor  # (B, n) their numbers in the whole network
    allowed: Tensor  # (B, n, n) 1 where a weight may be non-zero, and otherwise 0
    recurrent: Tensor  # (B, n, n) likewise, for the weights that lie on a cycle
    signs: Tensor  # (B, n, n) the sign that a weight must have, unless it is zero; 0 for any
    scale: Tensor  # (B, n) the standard deviation of each unit's input

    @classmethod
    def of(
        cls, mask: Mask, numbers: Sequence[int], limits: Sequence["Limit"], device: torch.device
    ) -> "Wiring":
        """These equally large modules of a mask, for inputs of size 1."""
        modules, units = [mask.modules[number] for number in numbers], mask.index(numbers, device)
        tables = np.array([(m.allowed, m.recurrent, weight_signs(m, limits)) for m in modules])
        allowed, recurrent, signs = torch.as_tensor(tables, device=device).double().unbind(1)
        return cls(units, allowed, recurrent, signs, allowed.new_ones(units.shape))

    @property
    def rotating(self) -> Tensor:
        """1 for the two-way connections whose weights can have opposite signs."""
        return self.allowed * self.allowed.mT * (self.signs * self.signs.mT <= 0)


@dataclass
class LocalModel:
    """The objective near B networks. Each limit adds its term to it, in place."""

    value: Tensor  # (B,)
    gradient: Tensor  # (B, n, n)
    spread: Tensor  # (B, n) the outputs' standard deviations
    rank: int  # how many costly directions of the Hessian are wanted
    rough: bool = False  # whether a term may use float32; a limit for which that failed clears it
    broad: bool = False  # whether a `product` is wanted
    product: Product | None = None  # a part of the Hessian, which only one limit may give
    low_rank: list[LowRank] = field(default_factory=list)  # parts of the Hessian
    diagonal: Tensor | None = None  # (B, n, n) a diagonal part of the Hessian

    @classmethod
    def empty(cls, weights: Tensor) -> "LocalModel":
        zero = torch.zeros_like(weights)
        return cls(weights.new_zeros(len(weights)), zero, 1 + zero[:, 0], rank=0)


class Boundary:
    """Where B networks stand with one limit: its `measured` figure (B,), and the room to move."""

    def __init__(self, measured: Tensor) -> None:
        self.measured = measured

    def room(self, direction: Tensor) -> Tensor:
        """About the step along `direction` (B, n, n) at which the term becomes infinite."""
        return torch.full_like(self.measured, math.inf)


class Limit(ABC):
    """A limit on a figure of each independent module.

    The solver adds the limit's term to its objective. The term depends on the barrier weight, which
    falls from stage to stage, and on a `setting`: one number for each trial, such as a threshold,
    that the limit itself moves between stages until it is `enforced`.
    """

    name: ClassVar[str]  # its keyword in Problem, and its key in checkpoints
    value: Any  # as a tensor or a primitive, from which the constructor makes the same limit
    sparse: ClassVar[bool] = False  # whether the three sparse methods below hold it

    @abstractmethod
    def __init__(self, value: Any, mask: Mask) -> None:
        """Raises InputError for a value that no network can meet."""

    @abstractmethod
    def __str__(self) -> str:
        """The limit as it appears in messages, such as "r_min >= -0.1"."""

    @abstractmethod
    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        """The figure (B,) of finite weights (B, n, n)."""

    @abstractmethod
    def holds(self, measured: Tensor) -> Tensor:
        """Which figures are within the limit."""

    @abstractmethod
    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, weight: Tensor
    ) -> Boundary:
        """Add a barrier or penalty to `model`, at the barrier weights `weight` (B,)."""

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        """A function (B,) that is finite only within the limit, and its gradient, for the layer.

        By default it is the solver's term, which must then be a barrier that needs no setting.
        """
        model, one = LocalModel.empty(weights), weights.new_ones(len(weights))
        self.add_term(model, weights, wiring, 0 * one, one)
        return model.value, model.gradient

    def weight_signs(self, module: Module) -> np.ndarray | int:
        """The signs (n, n) that the limit gives the weights, which every start must have too."""
        return 0

    def mobility(self, weights: Tensor, wiring: Wiring) -> Tensor | float:
        """A factor on the layer's step in each weight, for a limit that bounds them one by one."""
        return 1.0

    def entropy_range(self, module: Module, rotating: np.ndarray) -> tuple[float, float]:
        """Entropies that no W on this module passes while it holds the limit.

        `rotating` marks the two-way connections whose weights can have opposite signs.
        """
        return -math.inf, math.inf

    def entropy_refusal(self, passed: float, too_high: bool, units: int) -> str:
        """Why an entropy beyond the end `passed` of that range is out of reach, and the remedy."""
        return (
            f"with {self} it cannot pass {passed:.3g}. Loosen that, or move the entropy toward 0."
        )

    def shortfall(self, measured: Sequence[float]) -> str:
        """How near trials with these figures came to the limit, none within it, and the remedy."""
        return f"none had {self}. Loosen that"

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        """A setting that suits all `starts` of each trial, whose ln(E / ideal E) is `excess`."""
        return torch.zeros_like(excess)

    def next_setting(
        self, setting: Tensor, measured: Tensor, weight: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The setting after a stage, and which trials need a heavier barrier to reach the limit."""
        return setting, torch.zeros_like(setting, dtype=torch.bool)

    def after_jump(self, setting: Tensor, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        """The setting for weights that have been pruned, and which need a heavier barrier."""
        return setting, torch.zeros_like(setting, dtype=torch.bool)

    def enforced(self, setting: Tensor, measured: Tensor) -> Tensor:
        """Which trials now work on the real limit, and are within it."""
        return self.holds(measured)

    def sparse_measure(self, model: SparseModel, wiring: SparseWiring) -> float:
        """`measure`, or a bound on its safe side, for a large sparse module."""
        return 0.0

    def sparse_setting(self, model: SparseModel, wiring: SparseWiring) -> float:
        """`first_setting` for such a module."""
        return 0.0

    def add_sparse_term(
        self, model: SparseModel, wiring: SparseWiring, setting: float, weight: float
    ) -> None:
        """`add_term` for such a module."""
        raise NotImplementedError


def weight_signs(module: Module, limits: Sequence[Limit]) -> np.ndarray:
    signs = np.zeros_like(module.allowed, np.int8)
    for limit in limits:
        signs += limit.weight_signs(module)
    return signs
