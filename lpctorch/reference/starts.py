"""Random starting weights, drawn from the wiring alone."""

import math

import numpy as np
from scipy.optimize import brentq

from lpctorch.reference.parts import Part


def random_start(part: Part, random: np.random.Generator) -> tuple[list[np.ndarray], float]:
    """Blocks with r_min = 0, and how much their ln det(I + W) must still rise.

    Skew-symmetric weights on the two-way connections reach any negative entropy. Otherwise the
    chain starts at W = 0 and walks to its entropy.
    """
    blocks = []
    for module in part.modules:
        draw = random.standard_normal(module.allowed.shape)
        blocks.append(np.where(module.allowed & module.allowed.T, draw - draw.T, 0.0))
    if part.entropy >= 0 or not any(block.any() for block in blocks):
        return [np.zeros_like(block) for block in blocks], -part.entropy
    # Each singular value f of a skew matrix adds ln(1 + f^2) / 2 to ln det(I + W).
    values = np.concatenate([np.linalg.svd(block, compute_uv=False) for block in blocks])
    logs = 2 * np.log(values[values > 1e-12 * values.max()])

    def excess(log_scale: float) -> float:
        return np.logaddexp(0, logs + 2 * log_scale).sum() / 2 + part.entropy

    scale = math.exp(brentq(excess, -1000, 50 - part.entropy, xtol=1e-15))
    return [scale * block for block in blocks], 0.0
