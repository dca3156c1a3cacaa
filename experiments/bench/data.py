"""Fitting samples: Laplace sources under a random mixing, and patches of a photograph."""

import numpy as np
from patches import image_patches

import lpctorch as lpc
from bench.tools import Row, evaluations, peak_megabytes, timed, warm_up


def mixture(rows: int, columns: int) -> np.ndarray:
    random = np.random.default_rng(0)
    mixing = np.eye(columns) + 0.5 * random.standard_normal((columns, columns))
    samples = random.laplace(size=(rows, columns))
    for part in np.array_split(samples, 50):  # in place, to leave the peak memory to the solve
        part[:] = part @ mixing
    return samples


def _fit(samples: np.ndarray, seed: int = 0, trials: int | None = None) -> lpc.Result:
    return lpc.solve(
        lpc.Problem(lpc.inputs.Samples(samples), -samples.shape[1]), seed, trials=trials
    )


def _longest(results: list[lpc.Result]) -> str:
    trials = [trial for result in results for trial in result.trials]
    whole = [trial.evaluations for trial in trials if trial.status is not lpc.Status.STOPPED]
    return f"{np.mean(whole):.0f} evaluations for a trial that runs to its end"


def tables() -> dict[str, np.ndarray]:
    return {
        "mixed sources": mixture(4000, 16),
        "the same, in units up to 1,000 times apart": mixture(4000, 16)
        * np.logspace(-1.5, 1.5, 16),
        "image patches": image_patches(4, 4000),
    }


def small() -> list[Row]:
    warm_up()
    rows = []
    for name, samples in tables().items():
        seconds, results = zip(*(timed(_fit, samples, seed) for seed in range(3)), strict=True)
        energies = [result.energy for result in results]
        found = f"{np.median(seconds):.0f} s, {_longest(list(results))}"
        found += f"; three seeds differ by {max(energies) / min(energies) - 1:.1e}"
        rows.append({"work": f"16 columns by 4,000 rows, {name}", "found": found})
    return rows


def growth() -> list[Row]:
    warm_up()
    rows = []
    for count in (4000, 40_000, 400_000):
        seconds, result = timed(_fit, mixture(count, 16), trials=1)
        found = f"{seconds:.1f} s, {1e3 * seconds / evaluations(result):.1f} ms an evaluation"
        rows.append({"work": f"16 columns by {count:,} rows, one trial", "found": found})
    return rows


def large() -> list[Row]:
    warm_up()
    samples = mixture(100_000, 64)
    before = peak_megabytes()
    seconds, result = timed(_fit, samples)
    memory = (peak_megabytes() - before) / (samples.nbytes / 1e6)
    found = f"{seconds:.0f} s, {_longest([result])}, {result.status}"
    found += f"; memory {memory:.1f} times the data"
    return [{"work": "64 columns by 100,000 rows", "found": found}]
