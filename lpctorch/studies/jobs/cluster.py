"""Workers behind a Dask scheduler, which itself repeats the work of one that dies."""

import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from lpctorch import __version__
from lpctorch.errors import InputError, missing_extra
from lpctorch.notices import option

FEWEST_JOBS = 4  # a backlog, which an adaptive cluster needs to see before it grows


class DaskWorkers:
    """They are used as `LocalWorkers` are, but their capacity changes as they come and go."""

    attempts = 1  # since the scheduler has made several

    def __init__(self, address: str, notify: Callable[[str], None]) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError as error:
            raise missing_extra(option("scheduler"), "distributed", "cluster") from error
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address}. Start one with `dask scheduler` and "
                "pass the address that it prints, or leave the scheduler out to use this machine."
            ) from error
        self._executor = self._client.get_executor(pure=False)
        self.deaths: tuple[type[Exception], ...] = (KilledWorker, CancelledError)
        self._address = address
        self._notify = notify
        self._waiting = False

    def capacity(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except (AttributeError, OSError, RuntimeError) as error:  # by how far it has shut down
            raise InputError(
                f"lost the Dask scheduler at {self._address}. Start it again and repeat the "
                "run, which goes on from what its folder holds."
            ) from error
        if not threads and not self._waiting:
            self._notify(
                "the scheduler has no workers, so the jobs are waiting. Start some with: "
                f"dask worker {self._address} --nthreads 1"
            )
        self._waiting = not threads
        return max(FEWEST_JOBS, 2 * threads)

    def share(self, data: bytes) -> Any:
        """A task that yields the data. Scattered data would be lost with its worker."""
        import dask

        with dask.config.set({"distributed.admin.large-graph-warning-threshold": 2**62}):
            return self._client.submit(bytes, data, pure=False)

    def submit(self, job: Callable[[bytes], Any], handle: Any) -> Future[Any]:
        # The scheduler unpickles what it is sent. A nested function travels as code and the job as
        # bytes, so it needs no lpctorch, and a worker checks its version before it opens the job.
        def checked(version: str, packed: bytes, data: bytes) -> Any:
            import lpctorch

            if lpctorch.__version__ != version:
                raise ImportError(f"it has lpctorch {lpctorch.__version__}")
            return pickle.loads(packed)(data)

        return self._executor.submit(checked, __version__, pickle.dumps(job), handle)

    def close(self) -> None:
        self._client.close()
