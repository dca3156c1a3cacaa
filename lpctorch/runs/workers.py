"""Where a sweep's points run. Only bytes travel, so workers need no shared file system."""

import queue
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import loky

from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result
from lpctorch.runs.options import SearchOptions
from lpctorch.solver.search import Solver
from lpctorch.solver.threads import single_threaded

# Runs a function somewhere else and waits for its value. Several threads may call it at once.
Runner = Callable[..., Any]


def solve_point(problem: Problem, search: SearchOptions, held_out: Any) -> bytes:
    """The checkpoint of one point. It runs on one thread, so it is the same on any worker."""

    def work() -> Result:
        solver = Solver(problem, search.seed, search.trials, search.start)
        while not solver.finished:
            solver.step()
        return solver.result() if held_out is None else solver.result().with_held_out(held_out)

    with ThreadPoolExecutor(1, initializer=single_threaded) as thread:
        result = thread.submit(work).result()
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder) / "result.ckpt")
        return path.read_bytes()


@contextmanager
def local(workers: int) -> Iterator[tuple[Runner, int]]:
    """One process for each worker, so that a crash takes only its own point with it."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    started: list[Any] = []
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def run(function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            process = idle.get_nowait()
        except queue.Empty:
            started.append(process := loky.ProcessPoolExecutor(1, env=limits))
        future = process.submit(function, *arguments)
        if not isinstance(future.exception(), loky.BrokenProcessPool):
            idle.put(process)
        return future.result()

    try:
        yield run, workers
    finally:
        for process in started:
            process.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str) -> Iterator[tuple[Runner, int]]:
    """A running Dask scheduler, which itself repeats the work of a worker that dies."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask. Install it with: pip install ".[cluster]", in the checkout.'
        ) from error
    try:
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}. Start one with `dask scheduler` and pass "
            "the address that it prints, or leave --scheduler out to use this machine."
        ) from error
    with client:
        threads = sum(client.nthreads().values())
        yield (lambda *task: client.submit(*task, pure=False).result()), max(64, 2 * threads)
