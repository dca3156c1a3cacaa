"""The state of the running trials."""

import math
from dataclasses import dataclass
from enum import IntEnum

import torch
from torch import Tensor

from lpctorch.numerics.lbfgs import Descent
from lpctorch.numerics.rows import Rows
from lpctorch.solver.descent.space import Space

STAGES = 10  # from the heaviest barrier to the lightest


class Outcome(IntEnum):
    """How a trial's last stage ended. `schedule.FOLLOWS` says what comes of each."""

    OPENED = 0  # no stage has ended yet, or the last was that of a start which gave way to another
    APPROACHING = 1  # a limit is not yet enforced, and its setting moves toward that
    LAGGING = 2  # likewise, but too slowly
    BLOCKED = 3  # no step can be made, though a limit is not yet enforced or much is promised
    WITHIN = 4  # every limit is enforced, and the barrier still matters
    CONVERGED = 5
    SPENT = 6  # out of evaluations, or of any chance to meet the limits


@dataclass
class Goal(Rows):
    """What a trial is solving."""

    trial: Tensor  # its place in the list of trials
    module: Tensor  # its place in the group
    entropy: Tensor
    floor: Tensor  # a score so near the lower bound that there is nothing left to gain


@dataclass
class Stage(Rows):
    """Where a trial is in its annealing."""

    settings: Tensor  # (B, L) of the limits
    barrier: Tensor  # the barriers' weight w
    evaluations: Tensor
    checked_value: Tensor  # the value at the last check for a stall
    settled_barrier: Tensor  # the weight of the last stage that settled
    # (B, STAGES, 2 + L) of the last stages that settled within the limits: the weight, the slope in
    # the entropy, and the pulls.
    course: Tensor
    outcome: Tensor  # of the last stage


@dataclass
class SecondStart(Rows):
    """Another start that goes through the first stage too, after which the better one goes on."""

    position: Tensor
    value: Tensor  # NaN while it is untried, and infinite once the choice is made


@dataclass
class Batch(Rows):
    goal: Goal
    descent: Descent
    stage: Stage
    second: SecondStart
    evaluations: Tensor

    @classmethod
    def open(cls, space: Space, goal: Goal, starts: list[Tensor], excess: Tensor) -> "Batch":
        """Trials at the first of these weights. A trial whose last differs tries that too."""
        positions = [space.positions(weights) for weights in starts]
        settings, barrier = space.first_stage(positions, goal.module, excess)
        never = torch.full_like(barrier, math.inf)
        zero = torch.zeros_like(goal.module)
        course = barrier.new_full((len(barrier), STAGES, 2 + settings.shape[1]), math.nan)
        untried = (positions[0] != positions[-1]).flatten(1).any(1)
        return cls(
            goal,
            Descent.at(positions[0], space.layout, space.figures),
            Stage(settings, barrier, zero.clone(), never, never, course, zero + Outcome.OPENED),
            SecondStart(positions[-1], never.masked_fill(untried, math.nan)),
            zero,
        )

    @property
    def done(self) -> Tensor:
        return self.stage.outcome >= Outcome.CONVERGED
