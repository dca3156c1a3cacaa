"""Spreading a batch over the cores.

On the CPU, LAPACK works through a batch of small matrices on one core, and torch's own threads only
get in the way. So the batch is cut into chunks, and each chunk runs single-threaded in a thread of
its own. The limits belong to one thread, and the caller's are restored.
"""

import ctypes
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

import torch
from threadpoolctl import ThreadpoolController

from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.descent.space import PYTHON_SECONDS, Space

THREAD_SECONDS = 3 * PYTHON_SECONDS  # threads share the interpreter lock, so each needs this much
THREADED_UNITS = 128  # one trial this large, or as costly, keeps every core busy by itself


def map_chunks(work: Callable[[Batch], Batch], batch: Batch, space: Space) -> Batch:
    """Apply `work` to every chunk, and join what it returns."""
    rows = torch.arange(len(batch), device=space.group.device)
    cores = torch.get_num_threads() if rows.is_cpu else 1
    count = min(cores, len(batch), int(len(batch) * space.seconds / THREAD_SECONDS))
    if count <= 1:
        with nullcontext() if space.seconds > 3 * THREAD_SECONDS else one_thread():
            return work(batch)
    chunks = [batch[rows[first::count]] for first in range(count)]
    with ThreadPoolExecutor(count, initializer=single_threaded) as pool:
        return Batch.join(list(pool.map(torch.inference_mode()(work), chunks)))


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


@cache
def _mkl() -> Callable[[int], int]:
    """Sets MKL's limit for this thread, and returns the last. Zero follows the process's.

    Once a user has set a number of threads, MKL ignores OpenMP's limit. torch links it statically,
    out of threadpoolctl's sight, so this calls it directly; a build without MKL needs nothing.
    """
    for library in (Path(torch.__file__).parent / "lib").glob("*torch_cpu.*"):
        with suppress(OSError, AttributeError):
            return ctypes.CDLL(str(library)).MKL_Set_Num_Threads_Local
    return lambda threads: 0


@contextmanager
def one_thread() -> Iterator[None]:
    before = _mkl()(1)
    try:
        with _openmp().limit(limits=1):
            yield
    finally:
        _mkl()(before)


def suited_threads(units: int) -> AbstractContextManager[None]:
    """One thread for a few networks that are too small to gain from more."""
    return one_thread() if units < THREADED_UNITS else nullcontext()


def single_threaded() -> None:
    """Limit a new thread for the rest of its life."""
    torch.get_num_threads()  # torch sets up a new thread on first use, which would undo the limit
    _openmp().limit(limits=1)
    _mkl()(1)
