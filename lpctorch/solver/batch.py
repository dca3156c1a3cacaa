"""The state of the running trials: one row of every tensor for each trial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import torch
from torch import Tensor


@dataclass
class Batch:
    # What the trial is solving.
    trial: Tensor  # its place in the solver's list of trials
    module: Tensor  # its place in the landscape
    entropy: Tensor
    ideal: Tensor  # the lower bound on its energy, or an estimate of the energy if there is none
    enough: Tensor  # an energy so near the lower bound that there is nothing left to gain
    leader: Tensor  # the least feasible energy of any trial of its module so far
    care: Tensor  # a Care

    # The last accepted point, which always holds the entropy.
    weights: Tensor
    value: Tensor
    energy: Tensor
    r_min: Tensor
    gradient: Tensor
    volume_gradient: Tensor
    normal: Tensor  # the cheapest step that raises ln det(I + W) by 1

    # The line search. A step of 0 evaluates the same point afresh, for a new stage.
    direction: Tensor
    slope: Tensor
    step: Tensor

    # L-BFGS: the last m steps s and gradient changes y in a ring, and their compact form.
    steps: Tensor  # (B, m, n n)
    changes: Tensor  # (B, m, n n)
    curvatures: Tensor  # (B, m) s.y
    triangle: Tensor  # (B, m, m) the inverse of the upper triangle of S Y', oldest first
    scaling: Tensor

    # The schedule.
    threshold: Tensor
    weight: Tensor
    settled_weight: Tensor  # the weight of the last stage that converged
    progress: Tensor  # the decrease in value at the last step
    opening_value: Tensor  # the value at which the stage began
    mark: Tensor  # the value at the last check for a stall
    stage_evaluations: Tensor
    evaluations: Tensor
    rival: Tensor  # a second start, tried through the first stage
    rival_value: Tensor  # NaN while it is untried, and infinite once it is out of the race
    done: Tensor
    converged: Tensor

    @classmethod
    def begin(cls, weights: Tensor, memory: int, **given: Tensor) -> "Batch":
        """Trials at `weights` (B, n, n), with the fields that are not `given` at rest."""
        count, size = len(weights), weights[0].numel()
        state = {field.name: weights.new_zeros(count) for field in fields(cls)}
        for name in ("gradient", "volume_gradient", "normal", "direction", "rival"):
            state[name] = torch.zeros_like(weights)
        for name in ("leader", "value", "settled_weight", "rival_value"):
            state[name].fill_(math.inf)
        state |= {
            "weights": weights,
            "steps": weights.new_zeros(count, memory, size),
            "changes": weights.new_zeros(count, memory, size),
            "curvatures": weights.new_zeros(count, memory),
            "triangle": weights.new_zeros(count, memory, memory),
            "scaling": weights.new_ones(count),
            "done": state["done"].bool(),
            "converged": state["converged"].bool(),
        }
        return cls(**state | given)

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        if len(batches) == 1:
            return batches[0]
        return cls(**{key: torch.cat([vars(b)[key] for b in batches]) for key in vars(batches[0])})

    def __getitem__(self, rows: Tensor) -> "Batch":
        return Batch(**{name: tensor[rows] for name, tensor in vars(self).items()})

    def __len__(self) -> int:
        return len(self.trial)

    def update(self, rows: Tensor, **new: Tensor) -> None:
        """Take the `new` values in the `rows` (B,) that are true."""
        everywhere = bool(rows.all())
        for name, tensor in new.items():
            if not everywhere:
                tensor = tensor.where(rows.view(-1, *[1] * (tensor.ndim - 1)), getattr(self, name))
            setattr(self, name, tensor)
