"""Every input in one form, s = noise z + signal a, with z standard normal."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpctorch.errors import InputError
from lpctorch.inputs import Features, Gaussian, Inputs, Samples


@dataclass(frozen=True)
class Signals:
    """The input of some independent modules.

    Attributes:
        noise: (n, n) for each module.
        signal: (n, columns) for each module.
        chances: (columns,) the probability that a picks each column, or its negative. Empty if a
            holds one Laplace coefficient for each column instead.
    """

    noise: list[np.ndarray]
    signal: list[np.ndarray]
    chances: np.ndarray


def signals(inputs: Inputs, indices: Sequence[np.ndarray]) -> Signals:
    """The input of the modules whose units are `indices`."""
    if isinstance(inputs, Features):
        return _features(inputs, indices)
    if isinstance(inputs, Gaussian):
        covariance = inputs.covariance.cpu().numpy()
        return Signals(
            [np.linalg.cholesky(covariance[np.ix_(index, index)]) for index in indices],
            [np.zeros((len(index), 1)) for index in indices],
            np.ones(1),
        )
    if isinstance(inputs, Samples):
        samples, noise = inputs.samples.cpu().numpy(), inputs.noise.cpu().numpy()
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
