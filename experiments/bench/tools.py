"""Clocks, memory gauges and problems for the benchmark."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import loky
import numpy as np

import lpctorch as lpc
from lpctorch.runs.problems import pose

Row = dict[str, Any]
T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    began = time.perf_counter()
    value = work(*arguments, **options)
    return time.perf_counter() - began, value


def isolated(work: Callable[..., T], *arguments: Any, threads: int | None = None) -> T:
    """Run in a new process, which has its own peak memory and thread count."""
    names = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    with loky.ProcessPoolExecutor(
        1, env=dict.fromkeys(names if threads else (), str(threads))
    ) as pool:
        return pool.submit(work, *arguments).result()


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def paper_problem() -> lpc.Problem:
    return pose({})[0]


def hidden_features(units: int, entropy: float, count: int = 1, mask: Any = None) -> lpc.Problem:
    directions = np.random.default_rng(1).standard_normal((count, units))
    return lpc.Problem(lpc.inputs.Features(directions), entropy, mask=mask)


def warm_up() -> None:
    """Take imports and first calls out of the timings."""
    lpc.solve(paper_problem(), trials=1)


def evaluations(result: lpc.Result) -> int:
    return sum(trial.evaluations for trial in result.trials)
