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

from lpctorch.solver import tuning
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.descent.objective import BarrierOrder
from lpctorch.solver.descent.schedule import Space


def map_chunks(work: Callable[[Batch, BarrierOrder], Batch], batch: Batch, group: Space) -> Batch:
    """Apply `work` to every chunk, and join what it returns. A chunk has one barrier order."""
    cores = torch.get_num_threads() if batch.done.device.type == "cpu" else 1
    chunks = []
    for alike, order in _by_order(batch, group):
        worthwhile = int(len(alike) * group.seconds(order) / tuning.THREAD_SECONDS)
        chunks += [(chunk, order) for chunk in _cut(alike, min(cores, len(alike), worthwhile))]

    def job(chunk: tuple[Batch, BarrierOrder]) -> Batch:
        with torch.inference_mode():
            return work(*chunk)

    if cores == 1 or (len(chunks) == 1 and group.seconds(chunks[0][1]) > tuning.LARGE_SECONDS):
        return Batch.join([job(chunk) for chunk in chunks])
    if len(chunks) == 1:
        with _one_thread():
            return job(chunks[0])
    with ThreadPoolExecutor(cores, initializer=single_threaded) as pool:
        return Batch.join(list(pool.map(job, chunks)))


def _by_order(batch: Batch, group: Space) -> list[tuple[Batch, BarrierOrder]]:
    """Keep cheap trials apart from costly ones, unless a second pass through Python costs more."""
    own = batch.stage.order
    orders = [BarrierOrder(order) for order in own.unique().tolist()][::-1]
    extra = group.seconds(BarrierOrder.HESSIAN) - group.seconds(BarrierOrder.GRADIENT)
    few = extra * int((own == BarrierOrder.GRADIENT).sum()) < tuning.PYTHON_SECONDS
    if len(orders) == 1 or (few and BarrierOrder.OFF not in orders):
        return [(batch, orders[0])]
    return [(batch[own == order], order) for order in orders]


def _cut(batch: Batch, count: int) -> list[Batch]:
    if count <= 1:
        return [batch]
    rows = torch.arange(len(batch), device=batch.done.device)
    return [batch[rows[first::count]] for first in range(count)]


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
def _one_thread() -> Iterator[None]:
    before = _mkl()(1)
    try:
        with _openmp().limit(limits=1):
            yield
    finally:
        _mkl()(before)


def suited_threads(units: int) -> AbstractContextManager[None]:
    """One thread for a few networks that are too small to gain from more."""
    return _one_thread() if units < tuning.THREADED_UNITS else nullcontext()


def single_threaded() -> None:
    """Limit a new thread for the rest of its life."""
    torch.get_num_threads()  # torch sets up a new thread on first use, which would undo the limit
    _openmp().limit(limits=1)
    _mkl()(1)
