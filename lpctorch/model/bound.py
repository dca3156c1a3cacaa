"""A lower bound on the energy of every network with a given entropy.

If mean |m . s|^p >= (m' H m)^(p/2) for every m, Hadamard's inequality and AM-GM give, for n units,

    E >= n exp(p (ln det(H) / 2 + S) / n).

It holds for each independent module with its own part of H. docs/method.md proves the premise.
"""

import numpy as np

from lpctorch.inputs import Inputs
from lpctorch.inputs.costs import Cost
from lpctorch.masks.wiring import Mask
from lpctorch.model.problem import Problem
from lpctorch.numerics.linalg import logdet


def ideal_energy(
    units: np.ndarray, volume: np.ndarray, entropy: np.ndarray, cost: Cost
) -> np.ndarray:
    """The formula above, with `volume` = ln det(H) / 2."""
    return units * np.exp(cost.power * (volume + entropy) / units)


def volumes(inputs: Inputs, mask: Mask, cost: Cost) -> np.ndarray | None:
    """ln det(H) / 2 for each module, or None where no H is proved."""
    found = np.empty(len(mask.modules))
    for numbers in mask.by_size():
        envelope = cost.on(inputs.marginals(mask.index(numbers, inputs.device))).envelope
        if envelope is None:
            return None
        found[numbers] = logdet(envelope).cpu().numpy() / 2
    return found


def lower_bound(problem: Problem) -> float | None:
    """No W that fits the problem's wiring and entropy has less energy, however slow it is."""
    cost = problem.cost
    volume = volumes(problem.inputs, problem.mask, cost)
    if volume is None:
        return None
    units = np.array([len(module.index) for module in problem.mask.modules])
    if problem.module_entropies is not None:
        return float(ideal_energy(units, volume, np.array(problem.module_entropies), cost).sum())
    # Modules without a cycle have entropy 0. The others share the total, at best evenly.
    free = np.array([module.recurrent.any() for module in problem.mask.modules])
    bound = ideal_energy(units[~free], volume[~free], np.zeros(1), cost).sum()
    if free.any():
        bound += ideal_energy(
            units[free].sum(), volume[free].sum(), np.array(problem.entropy), cost
        )
    return float(bound)
