"""What a checkpoint keeps of a user's functions, since it cannot keep their code.

One value does not identify a function: two hinges agree wherever both are flat. So the values at
some networks round an answer are kept too.
"""

import torch
from torch import Tensor

from lpctorch.arrays import generator
from lpctorch.model.measures import activity
from lpctorch.model.problem import Problem

STEPS = (1e-3, -1e-3, 1e-2, -1e-2, 0.1, -0.1, 0.5, -0.5)  # relative, each way along a direction
ROUNDING = 1e-9  # relative, between two machines


@torch.no_grad()
def surroundings(problem: Problem, weights: Tensor) -> Tensor | None:
    """A random sum of each function's values at each of those networks. None for no functions."""
    if not problem.functions:
        return None
    weights = weights.to(problem.inputs.device)
    found = activity(weights, problem.inputs, problem.cost)
    size = (weights.abs() + weights.abs().mean()).fill_diagonal_(0)
    sums = []
    for number, step in enumerate(STEPS):
        random = generator(number // 2)
        moved = weights + step * size * weights.new_tensor(random.uniform(-1, 1, size.shape))
        active = found * (1 + step * found.new_tensor(random.uniform(-1, 1, len(found))))
        for function in problem.functions:
            values = function(moved, active).flatten().nan_to_num(0, 0, 0)
            sums.append(values @ values.new_tensor(random.uniform(1, 2, len(values))))
    return torch.stack(sums).cpu()


def same_surroundings(problem: Problem, weights: Tensor, stored: Tensor | None) -> bool:
    """False too if there are functions, and the checkpoint is too old to say."""
    now = surroundings(problem, weights)
    if now is None or stored is None or now.shape != stored.shape:
        return now is None
    return now.allclose(stored.cpu(), ROUNDING, 0)
