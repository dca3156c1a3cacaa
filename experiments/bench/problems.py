"""Seeded problems of every kind that the solver meets, for measuring a change to it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import lpctorch as lpc
from lpctorch.inputs import Features, Gaussian, Inputs, Samples, random_directions
from lpctorch.masks import blocks, hierarchical, nearby, overlapping, random, ring, tree


def hidden(units: int, seed: int, count: int = 1, angle: float = np.pi / 2) -> Inputs:
    return Features(random_directions(units, count, angle, seed))


def places(units: int, seed: int) -> np.ndarray:
    """Scattered over a square, about one apart."""
    return np.random.default_rng(seed).uniform(0, units**0.5, (units, 2))


def smooth(points: np.ndarray) -> Inputs:
    """Gaussian input that correlates over a distance of two."""
    return Gaussian(np.exp(-cdist(points, points) / 2))


def scattered(units: int, seed: int) -> Inputs:
    return smooth(places(units, seed))


def chain(units: int) -> Inputs:
    return smooth(np.arange(units)[:, None])


def mixed(units: int, rows: int, seed: int, gaussian: int = 0, spread: float = 1) -> Inputs:
    """Laplace sources and some `gaussian` ones, in columns whose sizes differ by `spread`."""
    draw = np.random.default_rng(seed)
    sources = np.c_[draw.laplace(size=(rows, units - gaussian)), draw.normal(size=(rows, gaussian))]
    columns = sources @ draw.normal(size=(units, units)) * np.geomspace(1, spread, units)
    return Samples(columns, standardize=False)


def signs(units: int, every: int) -> np.ndarray:
    return np.where(np.arange(units) % every, 1, -1)


def sheet(side: int, depth: float = 1, **limits: Any) -> lpc.Problem:
    points = np.indices((side, side)).reshape(2, -1).T
    return lpc.Problem(smooth(points), -depth * side**2, mask=nearby(points, 1.5), **limits)


def islands(units: int, seed: int) -> lpc.Problem:
    points = np.vstack([places(units, seed), [[50, 0], [50, 1], [51, 0]]])
    return lpc.Problem(smooth(points), -len(points), -0.3, nearby(points, 1.8))


def pair_and_cycles(*lengths: int) -> np.ndarray:
    """A two-way pair, beside one-way cycles that can take only a little of the entropy."""
    return block_diag(1 - np.eye(2), *(np.roll(np.eye(length), 1, 1) for length in lengths)) > 0


P = lpc.Problem
# The part of a name before its dash is the kind of problem.
PROBLEMS: dict[str, Callable[[], lpc.Problem]] = {
    "feature-12": lambda: P(hidden(12, 4), -18),
    "feature-odd-9": lambda: P(hidden(9, 5), -16, -0.05),
    "feature-odd-13": lambda: P(hidden(13, 6), -26, transient_time=1.2),
    "feature-two": lambda: P(hidden(30, 3, 2, 0.9), -50),
    "feature-three": lambda: P(hidden(18, 7, 3, 1.0), -30),
    "feature-four": lambda: P(hidden(24, 8, 4, 0.8), -48),
    "feature-close": lambda: P(hidden(16, 47, 4, 0.7), -32),
    "gaussian-12": lambda: P(scattered(12, 0), -12),
    "gaussian-squared": lambda: P(scattered(14, 1), -10, cost="squared"),
    "gaussian-36": lambda: P(scattered(36, 2), -36, transient_time=2),
    "tight-feature": lambda: P(hidden(16, 5), -25, -0.003),
    "tight-gaussian": lambda: P(scattered(10, 3), -15, -0.02),
    "tight-transient": lambda: P(scattered(16, 4), -16, transient_time=1.03),
    "tight-small": lambda: P(hidden(8, 3), -14, -1e-4),
    "tight-settling": lambda: P(hidden(11, 2), -16, transient_time=1.5),
    "tight-shallow": lambda: P(hidden(14, 9), -5, -0.02),
    "data-8": lambda: P(mixed(8, 2000, 1), -8, transient_time=None),
    "data-12": lambda: P(mixed(12, 3000, 2, gaussian=6), -18, transient_time=2),
    "data-units": lambda: P(mixed(8, 2000, 3, spread=100), -8, transient_time=2),
    "data-ring": lambda: P(mixed(12, 2000, 4), -12, mask=ring(12, 4), transient_time=None),
    "data-16": lambda: P(mixed(16, 4000, 6), -16, transient_time=2),
    "data-20": lambda: P(mixed(20, 4000, 7), -20, transient_time=1.5),
    "data-24": lambda: P(mixed(24, 10_000, 5), -24, transient_time=2),
    "signs-feature": lambda: P(hidden(12, 10), -12, signs=signs(12, 2)),
    "signs-gaussian": lambda: P(scattered(16, 5), -12, signs=signs(16, 4)),
    "signs-data": lambda: P(mixed(8, 2000, 6), -6, signs=signs(8, 2), transient_time=2),
    "signs-ring": lambda: P(chain(20), -14, mask=ring(20, 4), signs=signs(20, 2)),
    "sparse-ring": lambda: P(hidden(20, 11), -30, mask=ring(20, 4)),
    "sparse-random": lambda: P(scattered(20, 6), -20, mask=random(20, 4), transient_time=1.5),
    "sparse-one-way": lambda: P(hidden(12, 0), -1, -0.6, random(12, 3, reciprocal=False)),
    "sparse-tree": lambda: P(hidden(31, 12), -62, mask=tree(31)),
    "sparse-levels": lambda: P(chain(24), -24, mask=hierarchical(24)),
    "modules-three": lambda: P(scattered(18, 7), -20, mask=blocks(18, 3)),
    "modules-many": lambda: P(hidden(120, 13), -240, mask=blocks(120, 20)),
    "modules-faint": lambda: P(hidden(2000, 1), -4000, mask=blocks(2000, 100)),
    "modules-overlapping": lambda: P(hidden(22, 14), -40, mask=overlapping(22, 3, 1)),
    "modules-one-way": lambda: P(scattered(9, 2), -4, -0.3, pair_and_cycles(4, 3)),
    "positive-feature": lambda: P(hidden(12, 15), 2, -0.99),
    "positive-two": lambda: P(hidden(14, 16, 2), 3, -0.99),
    "positive-weak": lambda: P(hidden(10, 17), 0.3, -0.9),
    "positive-gaussian": lambda: P(scattered(12, 8), 2, -0.9),
    "positive-data": lambda: P(mixed(36, 5000, 2), 4, -0.95, transient_time=None),
    "positive-60": lambda: P(hidden(60, 1), 6, -0.99),
    "large-feature": lambda: P(hidden(200, 18, 2), -500),
    "large-data": lambda: P(mixed(40, 20_000, 7), -40, transient_time=None),
    "large-signs": lambda: P(chain(40), -40, signs=signs(40, 2)),
    "large-tight": lambda: P(hidden(64, 19), -64, -0.02),
    "sheets-8": lambda: sheet(8, transient_time=2),
    "sheets-signs": lambda: sheet(8, 0.5, signs=signs(64, 2)),
    "sheets-ring": lambda: P(chain(110), -110, mask=ring(110, 4)),
    "sheets-feature": lambda: P(hidden(110, 20), -220, mask=ring(110, 6)),
    "sheets-tree": lambda: P(hidden(61, 21), -122, mask=tree(61)),
    "sheets-islands": lambda: islands(56, 9),
    "sheets-overlapping": lambda: P(hidden(100, 4), -200, mask=overlapping(100, 3, 1)),
    "trees-101": lambda: P(hidden(101, 1), -202, mask=tree(101)),
    "trees-129": lambda: P(hidden(129, 3), -258, mask=tree(129)),
    "wiring-feature": lambda: P(hidden(16, 3), -28, connections=70),
    "wiring-gaussian": lambda: P(scattered(20, 2), -20, transient_time=1.5, connections=90),
    "wiring-signs": lambda: P(scattered(16, 5), -12, signs=signs(16, 2), connections=70),
    "wiring-data": lambda: P(mixed(10, 2000, 3), -10, transient_time=None, connections=45),
}
