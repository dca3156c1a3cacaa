"""The one way in which sweeps and ensembles hold a folder and get their jobs done."""

import io
import logging
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import loky
import torch

from lpctorch import __version__
from lpctorch.arrays import as_count
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.model.problem import Problem
from lpctorch.notices import command_line, on_command_line, option
from lpctorch.runs.folder import writable
from lpctorch.runs.locking import locked
from lpctorch.solver.descent.threads import one_thread
from lpctorch.studies.jobs.cluster import DaskWorkers
from lpctorch.studies.jobs.processes import LocalWorkers

POLL_SECONDS = 1.0  # between looks at the workers, while no job ends
Notify = Callable[[str], None]


class Job(NamedTuple):
    """A call of `work(problem)`. Jobs with the same inputs, as one object, share a copy of them."""

    key: Any
    problem: Problem
    work: Callable[[Problem], Any]


class LostWorker(Exception):
    """The answer to a job whose worker died at every attempt."""


class Store:
    """A folder that no other command is using, and the workers whose answers go into it.

    Only the calling process reads and writes, so workers need no shared file system.
    """

    def __init__(self, workers: LocalWorkers | DaskWorkers, notify: Notify) -> None:
        self._workers = workers
        self._notify = notify
        self._told: set[str] = set()
        self._shared: WeakKeyDictionary[Inputs, Any] = WeakKeyDictionary()

    def tell(self, *notices: str) -> None:
        """Pass on those that are new, since many jobs have the same to say."""
        for notice in notices:
            if notice not in self._told:
                self._told.add(notice)
                self._notify(notice)

    def run(self, jobs: Iterable[Job]) -> Iterator[tuple[Any, Any]]:
        """Each job's key, and what it returned or raised. Jobs are taken only as there is room."""
        running: dict[Future[Any], tuple[Job, int]] = {}
        waiting = iter(jobs)
        upcoming = next(waiting, None)
        while upcoming or running:
            # Asking for the capacity also reports a cluster that has lost its workers.
            if len(running) < self._workers.capacity() and upcoming:
                running[self._submit(upcoming)] = upcoming, 1
                upcoming = next(waiting, None)
                continue
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                job, attempt = running.pop(future)
                answer = self._answer(future)
                if isinstance(answer, LostWorker) and attempt < self._workers.attempts:
                    running[self._submit(job)] = job, attempt + 1
                else:
                    yield job.key, answer

    def answers(self, jobs: Sequence[Job]) -> Iterator[tuple[Any, Any]]:
        """As `run`, for jobs that must all succeed. `LostWorker` is raised after the others.

        A process takes seconds to start, so one worker's jobs, or a pair, are done in this one.
        """
        local = isinstance(self._workers, LocalWorkers)
        if local and (self._workers.capacity() == 1 or len(jobs) <= 2):
            yield from ((job.key, _run_here(job.work, job.problem)) for job in jobs)
            return
        lost = None
        for key, answer in self.run(jobs):
            if isinstance(answer, LostWorker):
                lost = answer
            elif isinstance(answer, Exception):
                raise answer
            else:
                yield key, answer
        if lost is not None:
            raise lost

    def _submit(self, job: Job) -> Future[Any]:
        inputs = job.problem.inputs
        if inputs not in self._shared:
            self._shared[inputs] = self._workers.share(cloudpickle.dumps(inputs))
        settings = torch.get_default_dtype(), on_command_line()
        try:
            _Packer(packed := io.BytesIO(), inputs).dump((job.work, job.problem, *settings))
        except (pickle.PicklingError, RuntimeError, TypeError) as error:
            raise InputError(
                f"the problem cannot be sent to a worker: {error}. Let your functions use only "
                "what can be pickled, such as numbers and tensors."
            ) from error
        return self._workers.submit(partial(_unpack, packed.getvalue()), self._shared[inputs])

    def _answer(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except self._workers.deaths:
            return LostWorker("its worker kept dying, which most often is for lack of memory")
        except ImportError as error:  # that worker would fail every job that it took
            raise InputError(
                f"a worker cannot run the job: {error}. Every worker needs lpctorch {__version__}, "
                "and the modules that your functions come from."
            ) from None
        except Exception as error:
            return error


@contextmanager
def open_store(
    out: str | Path | None, workers: int | None, scheduler: str | None, notify: Notify | None = None
) -> Iterator[Store]:
    """Make and lock the folder `out`, if there is one. Workers start when they are first needed."""
    if scheduler is not None and workers is not None:
        raise InputError(
            f"{option('workers')} has no effect with {option('scheduler')}. Leave it out."
        )
    count = loky.cpu_count() if workers is None else as_count(workers, "workers")
    notify = notify or logging.getLogger("lpctorch").warning
    pool = LocalWorkers(count) if scheduler is None else DaskWorkers(scheduler, notify)
    with ExitStack() as stack:
        stack.enter_context(closing(pool))
        if out is not None:
            stack.enter_context(locked(writable(out)))
        yield Store(pool, notify)


def _run_here(work: Callable[[Problem], Any], problem: Problem) -> Any:
    """A job runs on one thread, so that its answer is the same wherever it runs."""
    torch.get_num_threads()  # torch sets up a new thread on first use, which would undo the limit
    with one_thread():
        return work(problem)


class _Packer(cloudpickle.Pickler):
    """Leaves a gap for the inputs, which travel once for many jobs."""

    def __init__(self, file: io.BytesIO, inputs: Inputs) -> None:
        super().__init__(file)
        self._inputs = inputs

    def persistent_id(self, value: Any) -> str | None:
        return "inputs" if value is self._inputs else None


def _unpack(packed: bytes, data: bytes) -> Any:
    """Run a job on a worker, as it would have run for its caller."""
    inputs = pickle.loads(data)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _: Any) -> Inputs:
            return inputs

    work, problem, dtype, in_flags = Unpacker(io.BytesIO(packed)).load()
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        with command_line(in_flags):
            return _run_here(work, problem)
    finally:
        torch.set_default_dtype(before)
