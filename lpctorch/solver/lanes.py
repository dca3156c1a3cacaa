"""Spreading a batch over the cores.

On the CPU, LAPACK works through a batch of small matrices on one core, and torch's own threads only
get in the way. So the batch is cut into lanes, and each lane runs single-threaded in a thread of
its own. OpenMP's limit belongs to one thread, and the caller's is restored.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

from lpctorch.solver.batch import Batch
from lpctorch.solver.landscape import Care, Landscape

OVERHEAD = 2e-3  # seconds that one iteration spends in Python, however small its batch


def run(batch: Batch, landscape: Landscape, work: Callable[[Batch, Care], Batch]) -> Batch:
    """Apply `work` to every lane, and join what it returns."""
    cores = torch.get_num_threads() if landscape.device.type == "cpu" else 1
    lanes = [
        lane for group in _by_care(batch, landscape) for lane in _cut(*group, landscape, cores)
    ]

    def job(lane: tuple[Batch, Care]) -> Batch:
        with torch.inference_mode():
            return work(*lane)

    large = landscape.cost(lanes[0][1]) > 10 * OVERHEAD  # one such trial keeps every core busy
    if cores == 1 or (len(lanes) == 1 and large):
        return Batch.join([job(lane) for lane in lanes])
    if len(lanes) == 1:
        with _openmp().limit(limits=1):
            return job(lanes[0])
    with ThreadPoolExecutor(cores, initializer=single_threaded) as pool:
        return Batch.join(list(pool.map(job, lanes)))


def _by_care(batch: Batch, landscape: Landscape) -> list[tuple[Batch, Care]]:
    """Keep cheap trials apart from costly ones."""
    levels = [Care(level) for level in batch.care.unique().tolist()][::-1]
    if len(levels) == 1:
        return [(batch, levels[0])]
    return [(batch[batch.care == level], level) for level in levels]


def _cut(batch: Batch, care: Care, landscape: Landscape, cores: int) -> list[tuple[Batch, Care]]:
    # Lanes take turns at the interpreter lock, so each needs work well beyond its overhead.
    count = min(cores, len(batch), int(len(batch) * landscape.cost(care) / (3 * OVERHEAD)))
    if count <= 1:
        return [(batch, care)]
    rows = torch.arange(len(batch), device=landscape.device)
    return [(batch[rows[lane::count]], care) for lane in range(count)]


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def single_threaded() -> None:
    torch.get_num_threads()  # torch sets up a new thread on first use, which would undo the limit
    _openmp().limit(limits=1)
