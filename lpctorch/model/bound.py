"""A lower bound on the energy of every network that fits a problem, from that of each module."""

import numpy as np

from lpctorch.model.energy import Energy
from lpctorch.model.functions import OBJECTIVE
from lpctorch.model.problem import Problem


def lower_bound(problem: Problem, entropy: float | None = None) -> float | None:
    """No W that fits the problem's wiring and entropy has less energy, however slow it is.

    Where the problem leaves that free, it is the bound at this `entropy`.
    """
    if problem.minimised == OBJECTIVE:
        return None
    free = problem.entropy is None
    total = entropy if free else problem.entropy
    mask = problem.mask
    volumes = np.empty(len(mask.modules))
    for numbers in mask.by_size():
        energy = Energy(problem.inputs, problem.cost, mask.index(numbers, problem.inputs.device))
        if not energy.bounded:
            return None
        volumes[numbers] = energy.volume.cpu().numpy()
    units = np.array([len(module.index) for module in mask.modules])
    levels = (volumes + np.array(problem.module_entropies or 0)) / units
    # Modules without a cycle have entropy 0. The others share a total, at best evenly. Only
    # if all do is the bound on the score the same at every entropy.
    sharing = np.array([free or module.recurrent.any() for module in mask.modules])
    if problem.module_entropies is None and sharing.any():
        levels[sharing] = (volumes[sharing].sum() + total) / units[sharing].sum()
    return float(units @ np.exp(energy.marginals.power * levels))
