"""Independent NumPy versions of what the package computes, and problems that tests share."""

import itertools
from pathlib import Path

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.spatial.distance import cdist
from scipy.special import erf

import lpctorch as lpc
from lpctorch.runs.problems import PAPER_FEATURE
from lpctorch.tables.connections import read_circuit

ROOT = Path(__file__).parent.parent
GAUSS = np.sqrt(2 / np.pi)
PAPER = np.array(PAPER_FEATURE) / np.linalg.norm(PAPER_FEATURE)
UNEVEN = lpc.inputs.Gaussian(np.diag([1.0, 25.0]))


def circuit_weights(circuit, names, units, **options):
    return read_circuit(circuit, names, **options).matrix(names, units)


def published(name):
    return np.loadtxt(ROOT / "experiments" / "published" / f"{name}.csv", delimiter=",")


def paper_problem(entropy=-10, r_min=-0.1):
    return lpc.Problem(lpc.inputs.Features(PAPER), entropy, r_min)


def feature(units, count=1, seed=0, **law):
    return lpc.inputs.Features(lpc.inputs.random_directions(units, count, seed=seed), **law)


def gaussian(units, correlation=0.4):
    return lpc.inputs.Gaussian(lpc.inputs.equicorrelated(units, correlation))


def lattice(side):
    return np.indices((side, side)).reshape(2, -1).T


def decaying(positions):
    """Gaussian input whose correlation falls off over two spacings."""
    return lpc.inputs.Gaussian(np.exp(-cdist(positions, positions) / 2))


def chain(places):
    """Gaussian input whose neighbours correlate by 0.7."""
    return lpc.inputs.Gaussian(0.7 ** np.abs(np.subtract.outer(places, places)))


def hinge(cap):
    """Two unlike units, whose weights cost their excess over the cap."""
    return lpc.Problem(UNEVEN, -2, objective=lambda W, a: a.sum() + (W.abs() - cap).relu().sum())


def random_weights(units, seed=0, size=0.3):
    weights = size * np.random.default_rng(seed).standard_normal((units, units))
    return weights * (1 - np.eye(units))


def gain(weights):
    return np.linalg.inv(np.eye(len(weights)) + np.asarray(weights))


def three_point_energy(weights, directions, p0=0.7):
    rows, directions = gain(weights), np.atleast_2d(directions)
    spread = np.linalg.norm(rows - rows @ np.linalg.pinv(directions) @ directions, axis=1)
    total = 0.0
    for signs in itertools.product((-1, 0, 1), repeat=len(directions)):
        chance = np.prod([p0 if sign == 0 else (1 - p0) / 2 for sign in signs])
        mean = rows @ (np.array(signs) @ directions) / np.sqrt(1 - p0)
        z = mean / spread
        total += chance * (GAUSS * spread * np.exp(-z * z / 2) + mean * erf(z / 2**0.5)).sum()
    return total


def transient_time(weights):
    eye = np.eye(len(weights))
    return 2 * np.trace(solve_continuous_lyapunov(eye + np.asarray(weights), eye)) / len(eye)


def assert_feasible(weights, problem):
    weights = np.asarray(weights)
    sign, volume = np.linalg.slogdet(np.eye(len(weights)) + weights)
    assert sign == 1
    if problem.entropy is None:
        assert volume <= len(weights)
    else:
        assert abs(volume + problem.entropy) <= 1e-9
    assert np.linalg.eigvals(weights).real.min() >= problem.r_min
    for module in problem.mask.modules if problem.transient_time else []:
        block = weights[np.ix_(module.index, module.index)]
        assert transient_time(block) <= problem.transient_time
    assert problem.signs is None or (weights * problem.signs.numpy() <= 0).all()
    assert not weights[~np.asarray(problem.mask)].any()


def evaluations(result):
    return sum(trial.evaluations for trial in result.trials)


def ring_covariance(units, correlation=0.8):
    apart = np.abs(np.subtract.outer(range(units), range(units)))
    return (correlation**apart + correlation ** (units - apart)) / (1 + correlation**units)


def bits(weights, covariance, input_noise=0.1, output_noise=0.3):
    """From the covariances of the outputs, with and without the signal."""
    rows = gain(weights)
    noise = rows * np.square(input_noise) @ rows.T
    power = np.trace(rows @ covariance @ rows.T + noise) / len(rows)
    noise += output_noise**2 * power * np.eye(len(rows))
    return np.log2(np.linalg.det(np.linalg.solve(noise, rows @ covariance @ rows.T + noise))) / 2


def spread_within(weights, labels, allowed):
    """The largest difference between allowed weights that have one label."""
    weights, labels = np.asarray(weights)[allowed], np.asarray(labels)[allowed]
    return max(np.ptp(weights[labels == each]) for each in np.unique(labels))
