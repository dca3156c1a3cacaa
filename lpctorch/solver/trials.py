"""The record of a trial, and of the best that a module's trials have found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from torch import Tensor

from lpctorch.constraints.entropy import LOOSEST, holds_entropy
from lpctorch.results.result import Status

REPEAT = 1e-5  # a trial whose score is this near the best has found it again


class Phase(StrEnum):
    """Where a trial descends next. Most never leave the first."""

    FIRST = "first"  # under the exact limits, unless its start shows that a quicker space will do
    FREE = "free"  # with no limits, from a start so near the bound that they seldom matter
    CERTIFIED = "certified"  # under the certificate
    EXACT = "polish"  # under the exact limits, after one of those two
    KINKED = "kinked"  # likewise, by a method for kinks that could not be rounded off


@dataclass
class TrialRecord:
    """One trial, from before it starts until after it ends."""

    module: int  # its number in the problem's mask
    number: int  # among the trials of that module; with the seed, it fixes the start
    entropy: float
    rank: int | None = None  # see starts.proposals
    start: Tensor | None = None  # weights to continue from, in place of a new start
    excess: float | None = None  # their ln(E / ideal E), if it is known
    detour: float | None = None  # another entropy, at which it is solved first
    phase: Phase = Phase.FIRST
    started: bool = False
    status: Status | None = None
    evaluations: int = 0
    figures: dict[str, float] = field(default_factory=dict)
    history: list[tuple[int, float]] = field(default_factory=list)

    @property
    def target(self) -> float:
        """The entropy that it holds for now."""
        return self.entropy if self.detour is None else self.detour

    @property
    def detouring(self) -> bool:
        return not holds_entropy(self.target, self.entropy)

    def end_detour(self, weights: Tensor) -> None:
        """Go on to its own entropy. Near 0 it stays just on this side, where it has found room.

        Under some signs only networks with no cycle have exactly 0, and no barrier reaches those.
        """
        self.detour = math.copysign(LOOSEST, self.target) if abs(self.entropy) < LOOSEST else None
        self.wait(Phase.FIRST, weights)

    @property
    def feasible(self) -> bool:
        return self.status in (Status.CONVERGED, Status.UNCONVERGED)

    @property
    def in_exact_space(self) -> bool:
        return self.phase in (Phase.FIRST, Phase.EXACT)

    def wait(self, phase: Phase, weights: Tensor, excess: float | None = None) -> None:
        """Go back to the queue, to go on from these weights in another space."""
        self.phase = phase
        self.start = weights.clone()
        self.excess = excess
        self.started = False


@dataclass(frozen=True)
class Solution:
    """Feasible weights for one module."""

    weights: Tensor
    status: Status
    energy: float
    objective: float  # the energy, unless the user gave another
    score: float  # as the trials are compared
    entropy: float  # as requested
    # The slope of the objective in the entropy, and in each limit for which it is known.
    prices: dict[str, Tensor] = field(default_factory=dict)
    polished: bool = True

    @classmethod
    def of(
        cls, weights: Tensor, status: Status, entropy: float, figures: Mapping[str, Any]
    ) -> "Solution":
        energy = float(figures["energy"])
        objective = float(figures.get("objective", energy))
        return cls(weights, status, energy, objective, float(figures["score"]), entropy)

    @property
    def merit(self) -> float:
        """The score, with a converged trial preferred to an unconverged one that is no better."""
        return self.score + REPEAT * (self.status is not Status.CONVERGED)


class Draft(NamedTuple):
    """A trial's start, as far as it has been built."""

    trial: TrialRecord
    stage: str
    weights: Tensor
