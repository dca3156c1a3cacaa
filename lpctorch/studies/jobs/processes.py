"""Workers on this machine. They import this first, so it imports nothing heavy."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import loky
from tqdm import tqdm

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class LocalWorkers:
    """One executor for each process, so that a crash takes only its own job with it."""

    deaths: tuple[type[Exception], ...] = (loky.BrokenProcessPool,)
    attempts = 3  # at a job whose worker dies

    def __init__(self, count: int) -> None:
        self._count = count
        self._latest: dict[Any, Future[Any]] = {}  # each executor's job

    def capacity(self) -> int:
        """How many jobs may be unfinished at once."""
        return self._count

    def share(self, data: bytes) -> bytes:
        """A handle for data that many jobs use."""
        return data

    def submit(self, job: Callable[[Any], Any], handle: Any) -> Future[Any]:
        """Call `job` on the shared data, in a process that is free."""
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

    gc.set_threshold(100_000)  # which takes a third off the time to import torch
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leak
    if os.name == "posix":  # elsewhere, an orphan's parent does not change
        threading.Thread(target=watch, daemon=True).start()
