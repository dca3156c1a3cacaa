"""The solver minimises a sum of terms: one for the energy, and one for each limit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.masks.wiring import Mask, Module
from lpctorch.numerics.preconditioner import LowRank, Product

# From this many units eigenvalues take most of the time. A module then does without them where it
# can, and finds its limits in float32 for as long as that suffices.
LARGE = 48


class Wiring(NamedTuple):
    """The modules that B networks of n units lie on. A first axis of 1 stands for all of them."""

    units: Tensor  # (B, n) their numbers in the whole network
    allowed: Tensor  # (B, n, n) 1 where a weight may be non-zero, and otherwise 0
    recurrent: Tensor  # (B, n, n) likewise, for the weights that lie on a cycle
    signs: Tensor  # (B, n, n) the sign that a weight must have, unless it is zero; 0 for any
    scale: Tensor  # (B, n) the standard deviation of each unit's input

    @classmethod
    def of(
        cls, mask: Mask, numbers: Sequence[int], limits: Sequence["Term"], device: torch.device
    ) -> "Wiring":
        """These equally large modules of a mask, for inputs of size 1."""
        modules = [mask.modules[number] for number in numbers]
        tables = np.array([(m.allowed, m.recurrent, weight_signs(m, limits)) for m in modules])
        allowed, recurrent, signs = torch.as_tensor(tables, device=device).double().unbind(1)
        units = mask.index(numbers, device)
        return cls(units, allowed, recurrent, signs, allowed.new_ones(units.shape))

    @property
    def rotating(self) -> Tensor:
        """1 for the two-way connections whose weights can have opposite signs."""
        return self.allowed * self.allowed.mT * (self.signs * self.signs.mT <= 0)


class Outputs(NamedTuple):
    """The steady state of B networks."""

    gain: Tensor  # (B, n, n) M = (I + W)^-1
    activity: Tensor  # (B, n) each unit's mean cost, whose sum is the energy
    slope: Tensor  # (B, n, n) its derivative in that unit's row of M
    spread: Tensor  # (B, n) each output's standard deviation
    curvature: Tensor  # (B, n) of n ln E, in each output
    # (B, n, n) the Hessian of n ln E, which is nearly diagonal in the e of a step dW = (I + W) e.
    stiffness: Tensor

    def pull(self, shares: Tensor) -> Tensor:
        """The gradient in W of the sum of `shares` (..., B, n) times the activities."""
        return self.gain.mT @ (-shares[..., None] * self.slope) @ self.gain.mT


@dataclass
class LocalModel:
    """The objective near B networks. Each term adds itself to it, in place."""

    value: Tensor  # (B,)
    gradient: Tensor  # (B, n, n)
    spread: Tensor  # (B, n) the outputs' standard deviations
    rank: int  # how many costly directions of the Hessian are wanted
    rough: bool = False  # whether eigenvalues may be in float32; a failure of that clears it
    broad: bool = False  # whether a `product` is wanted
    irregular: bool = False  # whether some term is
    tied: bool = False  # whether the weights share a few values
    symmetric: bool = False  # whether a tie keeps W so
    product: Product | None = None  # a part of the Hessian, which only one limit may give
    low_rank: list[LowRank] = field(default_factory=list)  # parts of the Hessian
    diagonal: Tensor | None = None  # (B, n, n) a diagonal part of the Hessian
    outputs: Outputs | None = None  # None in a layer, which does not know its input
    shares: Tensor | float = 0.0  # (B, n) the slope of users' terms in each unit's activity

    @classmethod
    def empty(cls, weights: Tensor) -> "LocalModel":
        zero = torch.zeros_like(weights)
        return cls(weights.new_zeros(len(weights)), zero, 1 + zero[:, 0], rank=0)

    def stiffen(self, diagonal: Tensor) -> None:
        self.diagonal = diagonal if self.diagonal is None else self.diagonal + diagonal


class Boundary:
    """Where B networks stand with one term: its `measured` figure (B,), and the room to move.

    `pull` is the term's slope in the value of its limit, if that is known.
    """

    def __init__(self, measured: Tensor, pull: Tensor | None = None) -> None:
        self.measured = measured
        self.pull = pull

    def room(self, direction: Tensor) -> Tensor | None:
        """About the step along `direction` (B, n, n) at which the term becomes infinite, if any."""
        return None


class Term(ABC):
    """A part of the function that trials descend.

    It depends on the barrier weight, which falls from stage to stage, and on a `setting`: one
    number for each trial, such as a threshold, that the term itself moves between stages.
    """

    width: int | None = None  # if it has that many figures and settings for each trial, not one
    seconds = 0.0  # what one evaluation costs beyond a usual term
    irregular = False  # whether its curvature and its minima may be unlike the energy's

    @abstractmethod
    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        """Add the value and the gradient to `model`, where the barriers weigh `barrier` (B,)."""

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        """A setting that suits all `starts` of each trial, whose ln(E / ideal E) is `excess`."""
        return torch.zeros_like(excess)

    def next_setting(
        self, setting: Tensor, measured: Tensor, barrier: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The setting after a stage, and which trials need a heavier barrier to reach the limit."""
        return setting, torch.zeros_like(setting, dtype=torch.bool)

    def overshoots(self, setting: Tensor, measured: Tensor, barrier: Tensor) -> Tensor:
        """Which trials the term holds so far within its limit that they must not end yet."""
        return torch.zeros_like(barrier, dtype=torch.bool)

    def defined(self, weights: Tensor) -> Tensor:
        """At which weights (B, n, n) a trial can begin."""
        return torch.ones_like(weights[:, 0, 0], dtype=torch.bool)

    def on_kink(self, weights: Tensor) -> bool:
        """Whether its gradient jumps at these weights (n, n), in spite of any smoothing."""
        return False

    def weight_signs(self, module: Module) -> np.ndarray | int:
        """The signs (n, n) that the term gives the weights, which every start must have too."""
        return 0


def weight_signs(module: Module, limits: Sequence[Term]) -> np.ndarray:
    signs = np.zeros_like(module.allowed, np.int8)
    for limit in limits:
        signs += limit.weight_signs(module)
    return signs
