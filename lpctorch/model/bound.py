"""A lower bound on the energy of every network that fits a problem, from that of each module."""

import numpy as np

from lpctorch.model.energy import Energy
from lpctorch.model.problem import Problem


def lower_bound(problem: Problem) -> float | None:
    """No W that fits the problem's wiring and entropy has less energy, however slow it is."""
    if problem.objective is not None:
        return None
    mask = problem.mask
    volumes = np.empty(len(mask.modules))
    for numbers in mask.by_size():
        energy = Energy(problem.inputs, problem.cost, mask.index(numbers, problem.inputs.device))
        if not energy.bounded:
            return None
        volumes[numbers] = energy.volume.cpu().numpy()
    units = np.array([len(module.index) for module in mask.modules])
    levels = (volumes + np.array(problem.module_entropies or 0)) / units
    # Modules without a cycle have entropy 0. The others share a total, at best evenly.
    sharing = np.array([module.recurrent.any() for module in mask.modules])
    if problem.module_entropies is None and sharing.any():
        levels[sharing] = (volumes[sharing].sum() + problem.entropy) / units[sharing].sum()
    return float(units @ np.exp(energy.marginals.power * levels))
