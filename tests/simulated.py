"""Simulated recordings, clean and spoilt. Run this file for the outlier check's error rates."""

import itertools
import sys
import warnings

import numpy as np
from scipy.signal import lfilter

from lpctorch.diagnostics.outliers import find_outliers
from lpctorch.inputs import Samples


def mixed(random, sources):
    width = sources.shape[1]
    return sources @ (np.eye(width) + 0.5 * random.standard_normal((width, width)))


def counts(random, shape):
    """Rates over four decades, so some units fire once or never."""
    return random.poisson(10 ** random.uniform(-3.5, random.uniform(-2, 1), shape[1]), shape)


def bursts(random, shape):
    bursting = random.random(shape) < 10 ** random.uniform(-3.5, -1.5, shape[1])
    return counts(random, shape) + bursting * random.poisson(random.uniform(3, 40), shape)


def population_bursts(random, shape):
    bursting = random.random((shape[0], 1)) < 10 ** random.uniform(-3, -1.5)
    return counts(random, shape) + bursting * random.poisson(random.uniform(2, 20), shape)


def events(random, shape):
    rates = 10 ** (random.uniform(-3, -1.7) + random.uniform(-0.7, 0.7, shape[1]))
    return (random.random(shape) < rates) * random.lognormal(0, 0.5, shape)


def denoised(random, shape):
    decay = np.exp(-1 / random.uniform(2, 30))
    gains = random.lognormal(0, 0.5, shape[1])
    return gains * lfilter([1], [1, -decay], events(random, shape), axis=0)


def noise(random, shape):
    """A hundredth to a third of an event."""
    return 10 ** random.uniform(-2, -0.5) * random.standard_normal(shape)


SIGNALS = {
    "Poisson counts": counts,
    "bursty counts": bursts,
    "population bursts": population_bursts,
    "firing rates": lambda r, s: bursts(r, s) / 0.03,
    "calcium": lambda r, s: denoised(r, s) + noise(r, s),
    "denoised calcium": denoised,
    "deconvolved calcium": events,
    "mixed calcium": lambda r, s: mixed(r, denoised(r, s)) + noise(r, s),
    "Gaussian": lambda r, s: mixed(r, r.standard_normal(s)),
    "Laplace": lambda r, s: r.laplace(size=s),
    "mixed Laplace": lambda r, s: mixed(r, r.laplace(size=s)),
    "mixed units": lambda r, s: r.laplace(size=s) * 10 ** r.uniform(-6, 0, s[1]),
    "log-normal": lambda r, s: mixed(r, r.lognormal(size=s)),
    "Student 3": lambda r, s: mixed(r, r.standard_t(3, s)),
    "Student 2": lambda r, s: mixed(r, r.standard_t(2, s)),
}
BACKGROUNDS = ("mixed Laplace", "Gaussian", "calcium", "Poisson counts")


def scatter(random, x, share):
    return random.choice(len(x), max(1, int(share * len(x))), replace=False)


def rail(random, x):
    x[rows := random.integers(len(x) - 5) + np.arange(random.integers(1, 6))] = 32767
    return rows


def code_in_rows(random, x):
    x[rows := scatter(random, x, random.choice([0, 0.01, 0.1]))] = -9999
    return rows


def code_in_a_column(random, x):
    x[rows := scatter(random, x, random.choice([0, 0.01, 0.1])), x.std(0).argmax()] = -9999
    return rows


def code_in_cells(random, x):
    rows = scatter(random, x, random.choice([0.01, 0.1]))
    x[rows, random.integers(x.shape[1], size=len(rows))] = -9999
    return rows


def ids(random, x):
    x[0] = random.integers(1000, 100_000, x.shape[1])
    return np.array([0])


def garbage(random, x):
    rows = scatter(random, x, 0.02)
    x[rows] = random.uniform(-(2**23), 2**23, (len(rows), x.shape[1]))
    return rows


def movement(size):
    """A smooth or a noisy swing of `size` times the spread. Its larger half must be found."""

    def spoil(random, x):
        length = random.integers(3, max(4, min(50, len(x) // 20)))
        rows = random.integers(len(x) - length) + np.arange(length)
        swing = np.hanning(length + 2)[1:-1, None]
        pattern = random.standard_normal((random.choice([1, length]), x.shape[1]))
        swing = swing * pattern / np.sqrt(np.mean(pattern**2))
        x[rows] += size * np.sqrt(x.var(0).mean()) * swing
        sizes = np.linalg.norm(swing, axis=1)
        return rows[sizes > sizes.max() / 2]

    return spoil


FAULTS = {
    "rail": rail,
    "-9999 in whole rows": code_in_rows,
    "-9999 in one column": code_in_a_column,
    "-9999 in scattered cells": code_in_cells,
    "row of ids": ids,
    "corrupt rows": garbage,
    **{f"movement of {size} SD": movement(size) for size in (30, 100, 1000)},
}


def cases(name, shapes, seeds):
    for shape, seed in itertools.product(shapes, seeds):
        random = np.random.default_rng([seed, *shape, *name.encode()])
        x = SIGNALS[name](random, shape).astype(float)
        if name in ("mixed Laplace", "Gaussian"):
            x *= 15 / x.std()  # EEG in microvolts
        if x.std(0).astype(bool).sum() > 1:  # else it is refused as constant
            yield random, x


def found(x):
    return set(find_outliers(x.__getitem__, len(x)).rows)


def false_alarms(name, shapes, seeds):
    """Whether each case gets a warning of any kind."""
    alarms = []
    for _, x in cases(name, shapes, seeds):
        with warnings.catch_warnings(record=True, action="always") as caught:
            Samples(x, noise=0.01, standardize=name == "mixed units")
        alarms.append(bool(caught))
    return alarms


def misses(fault, name, shapes, seeds):
    return [
        not set(FAULTS[fault](random, x)) <= found(x) for random, x in cases(name, shapes, seeds)
    ]


if __name__ == "__main__":
    seeds = range(100, 100 + (int(sys.argv[1]) if sys.argv[1:] else 60))
    shapes = [*itertools.product((100, 600, 5000), (3, 8, 32)), (1000, 200), (30_000, 8)]
    for name in SIGNALS:
        for rows, own in (("100 rows", shapes[:3]), ("more rows", shapes[3:])):
            wrong = false_alarms(name, own, seeds)
            print(f"false alarms, {name}, {rows}: {sum(wrong)} of {len(wrong)}")
    for fault, name in itertools.product(FAULTS, BACKGROUNDS):
        if "counts" not in name or "movement" not in fault:
            wrong = misses(fault, name, shapes, seeds[::4])
            print(f"misses, {fault} in {name}: {sum(wrong)} of {len(wrong)}")
