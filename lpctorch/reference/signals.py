"""Every input in one form, s = noise z + signal a, with z standard normal."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpctorch.errors import InputError
from lpctorch.inputs import Features, Gaussian, Inputs, Samples
from lpctorch.model.problem import Problem


@dataclass(frozen=True)
class Signals:
    """The input of some independent modules.

    Attributes:
        noise: (n, n) for each module.
        signal: (n, columns) for each module.
        chances: (columns,) the probability that a picks each column, or its negative. Empty if a
            holds one Laplace coefficient for each column instead.
        power: of |x|, in the cost.
    """

    noise: list[np.ndarray]
    signal: list[np.ndarray]
    chances: np.ndarray
    power: int = 1

    def covariances(self) -> list[np.ndarray]:
        shares = self.chances if len(self.chances) else 1
        return [a @ a.T + (b * shares) @ b.T for a, b in zip(self.noise, self.signal, strict=True)]


def signals(problem: Problem, indices: Sequence[np.ndarray]) -> Signals:
    """The input of the modules whose units are `indices`."""
    source = _source(problem.inputs, indices)
    if problem.cost.power == 1:
        return source
    # Mean squares are those of any input with the same covariance, and a normal one is quickest.
    return _normal(source.covariances(), problem.cost.power)


def _normal(covariances: list[np.ndarray], power: int = 1) -> Signals:
    roots = [np.linalg.cholesky(each) for each in covariances]
    return Signals(roots, [np.zeros((len(each), 1)) for each in roots], np.ones(1), power)


def _source(inputs: Inputs, indices: Sequence[np.ndarray]) -> Signals:
    if isinstance(inputs, Features):
        return _features(inputs, indices)
    if isinstance(inputs, Gaussian):
        covariance = inputs.covariance.cpu().numpy()
        return _normal([covariance[np.ix_(index, index)] for index in indices])
    if isinstance(inputs, Samples):
        samples = inputs.samples.cpu().numpy()
        noise = inputs.noise.cpu().numpy()
        return Signals(
            [np.diag(noise[index]) for index in indices],
            [samples.T[index] for index in indices],
            np.full(len(samples), 1 / len(samples)),
        )
    raise InputError(
        f"the annealer does not know {type(inputs).__name__} inputs. "
        "Use lpctorch.inputs.Features, Gaussian or Samples."
    )


def _features(inputs: Features, indices: Sequence[np.ndarray]) -> Signals:
    directions = inputs.directions.cpu().numpy().T
    span = np.linalg.qr(directions)[0]
    noise = []
    for index in indices:
        # Factor the projector's rows: its Gram matrix would lose half the digits near a feature.
        projector = -span @ span[index].T
        projector[index, np.arange(len(index))] += 1
        noise.append(np.linalg.qr(projector).R.T)
    if inputs.distribution == "laplace":
        return Signals(noise, [directions[index] for index in indices], np.empty(0))
    # Opposite outcomes give the same |x|, so keep those whose first non-zero sign is positive.
    count = directions.shape[1]
    signs = np.array(list(itertools.product((-1, 0, 1), repeat=count)))[3**count // 2 :]
    present = np.count_nonzero(signs, axis=1)
    chances = inputs.p0 ** (count - present) * ((1 - inputs.p0) / 2) ** present
    chances[1:] *= 2
    outcomes = signs.T / math.sqrt(1 - inputs.p0)
    return Signals(noise, [directions[index] @ outcomes for index in indices], chances)
