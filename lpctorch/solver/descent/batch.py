"""The state of the running trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lpctorch.constraints.limit import Limit
from lpctorch.solver.descent.lbfgs import Descent
from lpctorch.solver.descent.objective import BarrierOrder
from lpctorch.solver.descent.rows import Rows


@dataclass
class Goal(Rows):
    """What a trial is solving, and the energies that it is compared with."""

    trial: Tensor  # its place in the list of trials
    module: Tensor  # its place in the group
    entropy: Tensor
    enough: Tensor  # an energy so near the lower bound that there is nothing left to gain
    leader: Tensor  # the least feasible energy of any trial of its module so far


@dataclass
class Stage(Rows):
    """Where a trial is in its annealing."""

    settings: Tensor  # (B, L) of the limits
    weight: Tensor  # of the barriers
    order: Tensor  # a BarrierOrder
    evaluations: Tensor
    opening_value: Tensor  # the value at which the stage began
    checked_value: Tensor  # the value at the last check for a stall
    settled_weight: Tensor  # the weight of the last stage that converged


@dataclass
class SecondStart(Rows):
    """Another start that goes through the first stage too, after which the better one goes on."""

    weights: Tensor
    value: Tensor  # NaN while it is untried, and infinite once the choice is made


@dataclass
class Batch(Rows):
    goal: Goal
    descent: Descent
    stage: Stage
    second: SecondStart
    evaluations: Tensor
    done: Tensor
    converged: Tensor

    def enforced(self, limits: Sequence[Limit]) -> Tensor:
        """Which trials have no limit left to approach."""
        columns = self.stage.settings.unbind(1), self.descent.point.measured.unbind(1)
        each = [limit.enforced(*own) for limit, *own in zip(limits, *columns, strict=True)]
        return torch.stack(each).all(0) | (self.stage.order == BarrierOrder.OFF)
