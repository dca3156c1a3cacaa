"""What a search minimises. Each objective says for itself how it is sized, restarted and saved."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from lpctorch.constraints.term import Term


class Objective(Term):
    """As a term it is n times its `score`, and its figure is its own value."""

    name: str
    bounded = False  # whether the lower bound on the energy is proved, and is a bound on this
    has_minimum = True  # if it may have none, it can drive a trial into a barrier or to infinity
    energy_share = 1.0  # of the energy's curvature, which it is taken to have at the least
    resolution: float  # the change in the score that is worth resolving
    resized = False

    @abstractmethod
    def __call__(self, weights: Tensor, module: Tensor) -> Tensor:
        """The exact values (B,) for weights (B, n, n)."""

    @abstractmethod
    def score(self, value: Any) -> Any:
        """On a scale where a difference means about what it does in ln E."""

    @abstractmethod
    def temperature(self, value: float) -> float:
        """The change in the value for a change of 1 in the term."""

    def figures(self, weights: Tensor, module: Tensor) -> dict[str, Tensor]:
        """What a trial that ends at these weights records, by name."""
        value = self(weights, module)
        return {self.name: value, "score": self.score(value)}

    def escape(self, weights: Tensor) -> Tensor:
        """(B,) above 1 for networks that have run away."""
        return torch.zeros_like(weights[:, 0, 0])

    def blur(self, weights: Tensor, barrier: Tensor) -> Tensor:
        """(B,) by how much the rounding of its kinks misstates the score at that barrier weight."""
        return torch.zeros_like(barrier)

    def resize(self, weights: Tensor) -> bool:
        """Take a finer scale, if these best weights need one. Say whether they do."""
        return False

    def state(self) -> dict[str, Any]:
        """What `resize` has changed, as primitives."""
        return {}

    def load_state(self, state: dict[str, Any]) -> None:
        """The inverse of `state`."""


def above(value: Any, reference: float) -> Any:
    """By how much, relatively. A user's objective can have either sign."""
    return (value - reference) / (abs(reference) or 1)
