"""Running jobs on workers. Those on this machine import this first, so it imports nothing heavy."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Protocol, TypeVar

import loky
from tqdm import tqdm

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
POLL_SECONDS = 1.0  # between looks at the workers, while no job ends
Key = TypeVar("Key")


class Workers(Protocol):
    def capacity(self) -> int:
        """How many jobs may be unfinished at once. It can change as workers come and go."""

    def share(self, data: bytes) -> Any:
        """A handle for data that many jobs use. They stay available while the handle lives."""

    def submit(self, job: Callable[[Any], Any], handle: Any) -> Future[Any]:
        """Call `job` on the shared data, somewhere else."""


def as_they_end(
    workers: Workers, jobs: Iterable[tuple[Key, Callable[[Any], Any], Any]]
) -> Iterator[tuple[Key, Future[Any]]]:
    """The key and the outcome of each (key, job, handle). Jobs are taken only as there is room."""
    running: dict[Future[Any], Key] = {}
    waiting = iter(jobs)
    upcoming = next(waiting, None)
    while upcoming or running:
        # Asking for the capacity also reports a cluster that has lost its workers.
        if len(running) < workers.capacity() and upcoming:
            key, job, handle = upcoming
            running[workers.submit(job, handle)] = key
            upcoming = next(waiting, None)
        else:
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), future


class LocalWorkers:
    """One executor for each process, so that a crash takes only its own point with it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._latest: dict[Any, Future[Any]] = {}  # each executor's job

    def capacity(self) -> int:
        return self._count

    def share(self, data: bytes) -> bytes:
        return data

    def submit(self, job: Callable[[Any], Any], handle: Any) -> Future[Any]:
        for process in [each for each, future in self._latest.items() if future.done()]:
            try:
                self._latest[process] = process.submit(job, handle)
                return self._latest[process]
            except loky.BrokenProcessPool:
                del self._latest[process]
        process = loky.ProcessPoolExecutor(
            1, initializer=_follow, initargs=(os.getpid(),), env=ONE_THREAD
        )
        self._latest[process] = process.submit(job, handle)
        return self._latest[process]

    def close(self) -> None:
        for process in self._latest:
            process.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leak
    if os.name == "posix":  # elsewhere, an orphan's parent does not change
        threading.Thread(target=watch, daemon=True).start()
