"""What an inequality constraint provides, so that the solver need know none of them."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.constraints.term import LocalModel, Term, Wiring
from lpctorch.masks.wiring import Mask, Module


class Limit(Term):
    """A limit on a figure of each independent module, which its term holds as a barrier or penalty.

    Most limits are a `Ceiling`, which supplies all but `measure`. The methods that are not abstract
    have defaults that suit a plain barrier.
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

    def barrier(self, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        """A function (B,) that is finite only within the limit, and its gradient, for the layer.

        By default it is the solver's term, which must then be a barrier that needs no setting.
        """
        model = LocalModel.empty(weights)
        one = weights.new_ones(len(weights))
        self.add_term(model, weights, wiring, 0 * one, one)
        return model.value, model.gradient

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

    def after_jump(self, setting: Tensor, weights: Tensor, wiring: Wiring) -> tuple[Tensor, Tensor]:
        """The setting for weights that have been pruned, and which need a heavier barrier."""
        return setting, torch.zeros_like(setting, dtype=torch.bool)

    def enforced(self, setting: Tensor, measured: Tensor) -> Tensor:
        """Which trials now work on the real limit, and are within it."""
        return self.holds(measured)

    def unsmoothed(self, weights: Tensor, measured: Tensor) -> Tensor:
        """The figures by which a stage is judged, where its term has `measured` those."""
        return measured

    def true_pull(self, weights: Tensor, pull: Tensor, barrier: Tensor) -> Tensor:
        """The slope in its bound, where its smoothed term has that `pull`."""
        return pull

    def by_bound(self, pulls: Tensor) -> Tensor:
        """Its pulls in K stages, with a column for each bound that has a price."""
        return pulls[:, None]

    def stiffened(self, factor: float) -> Self:
        """A copy whose penalty is so many times as steep, if it has one."""
        return self

    def sparse_measure(self, model: SparseModel, wiring: SparseWiring) -> float:
        """`measure`, or a bound on its safe side, for a large sparse module."""
        return 0.0

    def sparse_setting(self, model: SparseModel, wiring: SparseWiring) -> float:
        """`first_setting` for such a module."""
        return 0.0

    def add_sparse_term(
        self, model: SparseModel, wiring: SparseWiring, setting: float, barrier: float
    ) -> None:
        """`add_term` for such a module."""
        raise NotImplementedError
