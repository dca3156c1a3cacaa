"""Informed starts for a positive entropy, where the units compete and do not rotate.

det(I + W) < 1 needs one eigenvalue far to the right, so that all the others can lie a little to the
left. W = w vv' gives that, for any `sides` v of +1 and -1. Descent seldom moves a unit to the other
side, so the sides decide the local minimum.
"""

import numpy as np
import torch
from scipy.optimize import brentq
from torch import Tensor

from lpctorch.arrays import diagonal
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.starts.detectors import CANDIDATES, LEAST_LOAD, detectable, sensitive_units

# The mean and spread of the sides' sum over a feature, where detectors do best.
BALANCE = -0.4, 0.35
DETECTOR_TURN = 1  # of the rotation between a feature and its unit; under 0.5 it often dies away
LEADING = 8  # the power of the variances by which the first trial weighs the modes of the input
COMPETITION_NOISE = 0.01  # it splits the repeated eigenvalue


def competition(
    group: ModuleGroup,
    module: Tensor,
    entropy: float,
    rank: int,
    random: np.random.Generator,
    first: bool,
) -> Tensor:
    """Weights of about that entropy for a module (1,). The `first` trial gets the best guess."""
    wiring = group.wiring(module)
    features = detectable(group, module)
    two_way = wiring.allowed[0] * wiring.allowed[0].T
    scale = wiring.scale[0]
    noise = COMPETITION_NOISE * group.tensor(random.standard_normal(two_way.shape))
    if features is None or not len(features):
        correlation = group.marginals.covariance[module][0] / torch.outer(scale, scale)
        pattern = _decorrelating(correlation, rank, random)
        turn = 0 * noise
    else:
        units = sensitive_units(group, module, features, entropy, rank // 3, random)
        pattern, turn = _detecting(features, units, first, random)
    strength = _strength(pattern * two_way, entropy)
    return (strength * (pattern + noise) + turn) * two_way * (scale[:, None] / scale)


def _strength(pattern: Tensor, entropy: float) -> float:
    """The w at which w `pattern`, which is symmetric and has no diagonal, has that entropy."""
    values = torch.linalg.eigvalsh(pattern).cpu().numpy()
    most = (1 - 1e-12) / max(-values[0], 1e-12)

    def excess(strength: float) -> float:
        return np.log1p(strength * values).sum() + entropy

    return brentq(excess, 0, most) if excess(most) < 0 else 0.0


def _decorrelating(correlation: Tensor, rank: int, random: np.random.Generator) -> Tensor:
    """Units that correlate inhibit each other: on the sides of a strong mode, or one by one."""
    values, modes = torch.linalg.eigh(correlation)
    if rank % 2:
        pattern = modes * values.sqrt() @ modes.T
        diagonal(pattern).zero_()
        if pattern.abs().max() > LEAST_LOAD:
            return pattern / pattern.abs().max()
    blend = torch.from_numpy(random.standard_normal(len(values))).to(values)
    sides = _signs(modes @ (blend * (values / values[-1]) ** (LEADING / (1 + rank))))
    return torch.outer(sides, sides)


def _detecting(
    features: Tensor, units: list[int], first: bool, random: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """The competition, and a rotation between each feature and its unit.

    A detector does best if the sides nearly cancel on its feature.
    """
    features = features * _signs(features[range(len(units)), units])[:, None]
    loads = features.cpu().numpy()
    aims = random.normal(*BALANCE, len(units)) if not first else BALANCE[0]
    sides = features.new_tensor(_sides(loads, units, aims, random))
    columns = features.new_zeros(len(sides), len(sides))
    columns[:, units] = DETECTOR_TURN * features.T
    return torch.outer(sides, sides), columns - columns.T


def _sides(
    loads: np.ndarray, units: list[int], aims: np.ndarray | float, random: np.random.Generator
) -> np.ndarray:
    """Sides v that bring v_j (v . phi) near its aim, for each feature phi and its unit j."""
    sides = random.choice([-1.0, 1.0], (CANDIDATES, len(loads.T)))

    def misfit(sides: np.ndarray) -> np.ndarray:
        return np.square(sides @ loads.T * sides[:, units] - aims).sum(1)

    for unit in np.argsort(-np.abs(loads).max(0), kind="stable"):  # the finest corrections last
        flipped = sides.copy()
        flipped[:, unit] *= -1
        sides = np.where((misfit(flipped) < misfit(sides))[:, None], flipped, sides)
    return sides[misfit(sides).argmin()]


def _signs(values: Tensor) -> Tensor:
    return torch.ones_like(values).copysign(values)
