"""Fitting samples: Laplace sources under a random mixing, and patches of a photograph."""

import warnings

import numpy as np
from patches import image_patches

import lpctorch as lpc
from bench.tools import Row, evaluations, peak_megabytes, timed, warm_up

WIDE = (30_000, 32), (100_000, 64)  # rows and columns


def mixing(columns: int) -> np.ndarray:
    return np.eye(columns) + 0.5 * np.random.default_rng(0).standard_normal((columns, columns))


def mixture(rows: int, columns: int) -> np.ndarray:
    random = np.random.default_rng(0)
    random.standard_normal((columns, columns))  # the draws that `mixing` takes
    samples = random.laplace(size=(rows, columns))
    for part in np.array_split(samples, 50):  # in place, to leave the peak memory to the solve
        part[:] = part @ mixing(columns)
    return samples


def _fit(samples: np.ndarray, seed: int = 0, transient_time: float | None = None) -> lpc.Result:
    inputs = lpc.inputs.Samples(samples, standardize=False)
    problem = lpc.Problem(inputs, -inputs.units, transient_time=transient_time)
    with warnings.catch_warnings(action="ignore", category=lpc.TransientWarning):
        return lpc.solve(problem, seed)


def _amari(result: lpc.Result) -> float:
    """0 if each output is one source, and about 0.3 for a random mixture."""
    units = result.problem.units
    found = np.abs(np.linalg.solve(np.eye(units) + result.weights.numpy(), mixing(units).T))
    excess = sum((found / found.max(axis, keepdims=True)).sum() - units for axis in (0, 1))
    return float(excess) / (2 * units * (units - 1))


def tables() -> dict[str, np.ndarray]:
    return {
        "mixed sources": mixture(4000, 16),
        "the same, in units up to 1,000 times apart": mixture(4000, 16)
        * np.logspace(-1.5, 1.5, 16),
        "image patches": image_patches(4, 4000),
    }


def seeds() -> list[Row]:
    warm_up()
    rows = []
    cases = {f"16 columns by 4,000 rows, {name}": each for name, each in tables().items()}
    for count, columns in WIDE:
        cases[f"{columns} columns by {count:,} rows, mixed sources"] = mixture(count, columns)
    for work, samples in cases.items():
        seconds, results = zip(*(timed(_fit, samples, seed) for seed in range(5)), strict=True)
        energies = [result.energy for result in results]
        found = f"{np.median(seconds):.0f} s, E = {np.median(energies):.5g}"
        found += f"; five seeds differ by {max(energies) / min(energies) - 1:.1e}"
        if work.endswith("sources"):
            found += f"; Amari distance {np.median([_amari(result) for result in results]):.3f}"
        rows.append({"work": work, "found": found})
    return rows


def against_ica() -> list[Row]:
    from picard import picard

    warm_up()
    rows = []
    for count, columns in (*WIDE, (30_000, 256)):
        samples = mixture(count, columns)
        theirs = timed(picard, samples.T, ortho=False, random_state=0)[0]
        careful, energy = timed(lpc.ica_energy, lpc.inputs.Samples(samples), -columns)
        for limit in (None, 2) if (count, columns) in WIDE else (2,):
            ours, result = timed(_fit, samples, transient_time=limit)
            excess = result.energy / energy - 1
            work = f"{columns} columns by {count:,} rows" + (f", T <= {limit}" if limit else "")
            found = f"{ours:.2g} s against picard's {theirs:.2g} s; {excess:.1%} above "
            found += f"ica_energy, which takes {careful:.2g} s"
            rows.append({"work": work, "found": found})
    return rows


def large() -> list[Row]:
    warm_up()
    samples = mixture(100_000, 128)
    before = peak_megabytes()
    seconds, result = timed(_fit, samples)
    memory = (peak_megabytes() - before) / (samples.nbytes / 1e6)
    found = f"{seconds:.0f} s, {evaluations(result)} evaluations, {result.status}, Amari distance "
    found += f"{_amari(result):.3f}; memory {memory:.1f} times the data"
    return [{"work": "128 columns by 100,000 rows", "found": found}]
