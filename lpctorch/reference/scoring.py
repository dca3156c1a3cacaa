"""The figures of any network, by the annealer's own code."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from lpctorch.arrays import Array, as_square
from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.reference.energy import table_energy
from lpctorch.reference.signals import Signals, signals


class Score(NamedTuple):
    """The entropy is NaN if a module's det(I + W) is negative."""

    energy: float
    entropy: float
    r_min: float


def score(problem: Problem, blocks: Sequence[Array]) -> Score:
    """Score a W, feasible or not, given as one block for each of `problem.mask.modules`."""
    indices = [module.index for module in problem.mask.modules]
    arrays = [as_square(block, "a block of the weights").cpu().numpy() for block in blocks]
    if [array.shape for array in arrays] != [(len(index), len(index)) for index in indices]:
        raise InputError(
            f"the weights do not fit the mask's {len(indices)} module(s). Pass one square block "
            "for each, as problem.mask.split(W) gives."
        )
    try:
        return score_blocks(signals(problem, indices), arrays)
    except np.linalg.LinAlgError:
        raise InputError(
            "I + W is singular, so the network has no steady state. Check the weights."
        ) from None


def score_blocks(source: Signals, blocks: Sequence[np.ndarray]) -> Score:
    energy = entropy = 0.0
    for block, noise, signal in zip(blocks, source.noise, source.signal, strict=True):
        system = np.eye(len(block)) + block
        gain = np.linalg.inv(system)
        table = np.hstack([gain, gain @ noise, gain @ signal])
        energy += table_energy(table, len(block), source.chances, source.power)
        sign, logdet = np.linalg.slogdet(system)
        entropy -= float(logdet) if sign > 0 else math.nan
    r_min = min(float(np.linalg.eigvals(block).real.min()) for block in blocks)
    return Score(energy, entropy, r_min)


def bits(problem: Problem, weights: np.ndarray) -> float:
    """The outputs' entropy less that of their noise, under the problem's `Infomax`."""
    assert problem.infomax is not None
    eye = np.eye(problem.units)
    gain = np.linalg.inv(eye + weights)
    (covariance,) = signals(problem, [np.arange(problem.units)]).covariances()
    noise = gain * np.square(problem.infomax.input_noise.numpy()) @ gain.T
    total = gain @ covariance @ gain.T + noise
    added = problem.infomax.output_noise**2 * total.diagonal().mean() * eye
    nats = np.linalg.slogdet(total + added)[1] - np.linalg.slogdet(noise + added)[1]
    return float(nats / math.log(4))


def is_tied(problem: Problem, weights: np.ndarray) -> bool:
    """Whether the connections of each label are one multiple of their strengths."""
    assert problem.tie is not None
    strengths = np.asarray(problem.mask) * (1 if (own := problem.tie.strengths) is None else own)
    labels = problem.tie.labels
    values = np.zeros(labels.max() + 1)
    used = strengths != 0
    values[labels[used]] = weights[used] / strengths[used]  # each label keeps one of its own
    return np.allclose(weights, values[labels] * strengths, rtol=1e-9, atol=0)


def longest_transient(blocks: Sequence[np.ndarray]) -> float:
    """The largest transient time of any module, by the Schur method of Bartels and Stewart."""
    times = []
    for block in blocks:
        eye = np.eye(len(block))
        if np.linalg.eigvals(block).real.min() <= -1:
            return math.inf
        times.append(2 * np.trace(solve_continuous_lyapunov(eye + block, eye)) / len(eye))
    return float(max(times))
