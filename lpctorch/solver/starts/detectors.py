"""Which units an informed start makes sensitive to the features."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.inputs import Inputs
from lpctorch.inputs.marginals import Marginals
from lpctorch.numerics.linalg import logdet
from lpctorch.solver.group import ModuleGroup

FAINT = 0.15  # a module that holds less of a feature's power gains next to nothing by detecting it
LEAST_LOAD = 1e-6  # a unit on which a feature loads less cannot be its detector
# Choosing sensitive units, by their expected cost in units of one unit's energy.
CANDIDATES = 64  # units considered for each feature, and restarts shared by the features
UNREACHED_PRICE = 3  # for the share of a feature's power that the mask keeps from the unit
# Detectors that excite each other are slow. What that costs varies widely between problems, so
# later trials draw the price, by its exponent of ten, and perturb the other costs.
CROSSTALK_PRICE = 0.05
CROSSTALK_EXPONENTS = (-2.5, 0)
COST_NOISE = 0.3
FREE_CROSSTALK = 0.75  # the least eigenvalue among the detectors that costs nothing
SWEEPS = 3  # of coordinate descent over the features


def best_detector(inputs: Inputs, entropy: float) -> int:
    """The unit that detects the first feature most cheaply, if it is wired to all; else unit 0."""
    if inputs.directions is None:
        return 0
    marginals = inputs.marginals(torch.arange(inputs.units, device=inputs.device)[None])
    ideal = math.exp((float(logdet(marginals.ideal)) / 2 + entropy) / inputs.units)
    return int(_costs(inputs.directions[0], marginals, ideal).argmin())


def _costs(loads: Tensor, marginals: Marginals, ideal: float) -> Tensor:
    """Zero where a detector's mean activity, |phi_j| mean |a|, is the `ideal` one of the bound."""
    ratio = (loads.abs() * marginals.feature_size / ideal).clamp(min=LEAST_LOAD)
    return ratio - 1 - ratio.log()


def detectable(group: ModuleGroup, module: Tensor) -> Tensor | None:
    """The features (K, n) that a module (1,) gains by detecting; None if the input has none."""
    if (loadings := group.marginals.loadings) is None:
        return None
    loads = loadings[module]
    return loads[loads.square().sum(2) > FAINT][: group.units // 2]


def detector_costs(
    group: ModuleGroup, module: Tensor, features: Tensor, entropy: float
) -> np.ndarray:
    """For each feature and unit (K, n), what detecting it there should cost."""
    allowed = group.wiring(module).allowed[0]
    ideal = float(group.energy.ideal(module, entropy)) / group.units
    unreached = features.square() @ (1 - allowed - identity_like(allowed))
    return (_costs(features, group.marginals, ideal) + UNREACHED_PRICE * unreached).cpu().numpy()


def sensitive_units(
    group: ModuleGroup,
    module: Tensor,
    features: Tensor,
    entropy: float,
    rank: int,
    random: np.random.Generator,
) -> list[int]:
    """One unit for each feature, by the energy that the choice is expected to cost."""
    costs = detector_costs(group, module, features, entropy)
    order = np.argsort(costs, axis=1, kind="stable")[:, :CANDIDATES]
    if len(costs) == 1:
        return [int(order[0, rank % order.shape[1]])]
    costs = costs * random.lognormal(sigma=COST_NOISE * rank, size=costs.shape)
    price = 10 ** random.uniform(*CROSSTALK_EXPONENTS) if rank else CROSSTALK_PRICE
    return _assign(features.cpu().numpy(), costs, order, price, random)


def _assign(
    features: np.ndarray,
    costs: np.ndarray,
    order: np.ndarray,
    price: float,
    random: np.random.Generator,
) -> list[int]:
    """Distinct units for several features, by coordinate descent from a few random choices.

    Units that excite each other make a slow mode, which the rest of the network must pay to undo.
    """
    each = np.arange(len(features))

    def total(choices: np.ndarray) -> np.ndarray:
        loads = features.T[choices]  # (choices, unit, feature)
        direct = loads[:, each, each][:, None]
        among = loads / np.where(np.abs(direct) > 1e-9, direct, 1e-9)
        slowest = np.linalg.eigvalsh(among + among.mT)[:, 0] / 2
        slowness = np.maximum(FREE_CROSSTALK - slowest, 0)
        repeated = (choices[:, :, None] == choices[:, None]).sum((1, 2)) - len(each)
        return costs[each, choices].sum(1) + price * slowness**2 + 1e30 * repeated

    @cache  # the restarts soon meet
    def improved(units: tuple[int, ...], feature: int) -> tuple[int, ...]:
        choices = np.tile(units, (order.shape[1] + 1, 1))
        choices[1:, feature] = order[feature]
        return tuple(choices[total(choices).argmin()].tolist())

    found = []
    for _ in range(max(1, CANDIDATES // len(each))):
        units = tuple(random.permutation(features.shape[1])[: len(each)].tolist())
        for feature in random.permutation(each).tolist() * SWEEPS:
            units = improved(units, feature)
        found.append(units)
    return list(found[total(np.array(found)).argmin()])
