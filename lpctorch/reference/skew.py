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
    blocks = [
        _skew(module.allowed & module.allowed.T & (signs * signs.T <= 0), signs, random)
        for module, signs in zip(part.modules, part.signs, strict=True)
    ]
    if part.entropy >= 0 or not any(block.any() for block in blocks):
        return [np.zeros_like(block) for block in blocks], -part.entropy
    # Each singular value f of a skew matrix adds ln(1 + f^2) / 2 to ln det(I + W).
    values = np.concatenate([np.linalg.svd(block, compute_uv=False) for block in blocks])
    logs = 2 * np.log(values[values > 1e-12 * values.max()])

    def excess(log_scale: float) -> float:
        return np.logaddexp(0, logs + 2 * log_scale).sum() / 2 + part.entropy

    scale = math.exp(brentq(excess, -1000, 50 - part.entropy, xtol=1e-15))
    return [scale * block for block in blocks], 0.0


def _skew(allowed: np.ndarray, signs: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A masked skew rotation. Its gains are even: under a tight limit they level out slowly."""
    draw = random.standard_normal(allowed.shape)
    left, values, right = np.linalg.svd(np.where(allowed, draw - draw.T, 0.0))
    rotation = (left * (values > 1e-9 * values[0])) @ right
    skew, way = np.where(allowed, rotation - rotation.T, 0.0), np.sign(signs - signs.T)
    return np.where(way == 0, skew, way * np.abs(skew))
