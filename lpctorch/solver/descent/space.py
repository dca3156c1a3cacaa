"""Where trials move. The schedule knows a space only by this interface."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from lpctorch.constraints.limit import Limit
from lpctorch.numerics.lbfgs import Layout, Surface
from lpctorch.solver.group import ModuleGroup

# The columns of an evaluation's figures. The score is the objective's term for each unit, ln E, so
# that a difference in it is a relative one. Where they come for free, each limit's figure
# follows, and then each one's pull.
OBJECTIVE, SCORE, LIMITS = range(3)

# The most ln(E / ideal E) that a good start, or a rough one, is taken to have left to gain. A
# heavier barrier would erase what it knows.
NEAR = 0.01
FAR = 0.05

# The rough cost of one evaluation of one trial, which sizes batches and budgets. It is a formula,
# fitted once, and not a timing, so that a seed gives the same search on every machine. Each pair
# is a fixed part, and one for each unit.
WEIGHT_SECONDS = 1.5e-7, 7.5e-10  # for each weight
ROW_SECONDS = 2.5e-9, 8e-11  # for each unit, and each row or outcome of the input
PYTHON_SECONDS = 2e-3  # that one iteration spends in Python for each limit, whatever its batch


class Tolerances(NamedTuple):
    """How finely trials are solved. All are relative to the energy."""

    resolution: float  # the change that is worth resolving
    last_barrier: float  # a stage with a barrier this light is the last
    gap: float  # from the bound, at which a trial has nothing left to gain
    heaviest: float  # the barrier weight at which a trial gives up
    idle: float = 0.0  # the annealing ends at a stage whose first step promises less than this


class Space(ABC):
    """A way to write the weights of a group's modules as positions, and to hold `limits` there."""

    group: ModuleGroup
    limits: Sequence[Limit]
    layout: Layout
    tolerances: Tolerances
    seconds: float  # the rough cost of one evaluation of one trial
    figures: int  # the columns that an evaluation has of them
    capacity: int  # the trials in one batch

    @abstractmethod
    def positions(self, weights: Tensor) -> Tensor:
        """The positions of weights (B, n, n)."""

    @abstractmethod
    def weights(self, positions: Tensor) -> Tensor:
        """The inverse of `positions`."""

    @abstractmethod
    def first_stage(
        self, starts: Sequence[Tensor], module: Tensor, excess: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The limits' settings (B, L) and the barrier weight (B,) that suit all these positions.

        `excess` (B,) is the share of its energy that each trial may have to gain.
        """

    @abstractmethod
    def surface(
        self, module: Tensor, entropy: Tensor, settings: Tensor, barrier: Tensor, curved: bool
    ) -> Surface:
        """The function that one stage descends. If `curved`, it models the barriers' Hessian."""

    @abstractmethod
    def measured(self, positions: Tensor, figures: Tensor) -> Tensor:
        """The limits' figures (B, L) at the end of a stage, whose last evaluation had `figures`."""

    def pulls(self, positions: Tensor, figures: Tensor, barrier: Tensor) -> Tensor:
        """(B, L) the slopes in the limits' bounds there, or no columns if they are not known."""
        return figures[:, :0]

    def blurred(self, positions: Tensor, barrier: Tensor) -> Tensor:
        """Which trials have so far minimised a function that differs from the exact one."""
        return barrier < 0


def rough_seconds(group: ModuleGroup, weights: float) -> float:
    """For the pass over the input, and as much work as the energy of so many weights takes."""
    n = group.units
    rows = n * group.marginals.terms * (ROW_SECONDS[0] + n * ROW_SECONDS[1])
    return rows + weights * (WEIGHT_SECONDS[0] + n * WEIGHT_SECONDS[1])
