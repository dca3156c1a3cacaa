"""What a sweep asks of the place where its points run, and what runs there.

Only bytes travel, so workers need no shared file system.
"""

import pickle
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import fields
from typing import Any, Protocol

from lpctorch.results.result import Result
from lpctorch.solver.threads import single_threaded
from lpctorch.solver.wiring.search import search_for


class Workers(Protocol):
    def capacity(self) -> int:
        """How many jobs may be unfinished at once. It can change as workers come and go."""

    def share(self, data: bytes) -> Any:
        """A handle for data that many jobs use. They stay available while the handle lives."""

    def submit(self, job: Callable[[bytes], Any], handle: Any) -> Future[Any]:
        """Call `job` on the shared data, somewhere else."""


def solve_point(problem: Any, search: dict[str, Any], inputs: bytes) -> dict[str, Any]:
    """The fields of a Result, less its problem, so that the data does not travel back.

    `problem` comes without its inputs. It is solved on one thread, to be the same on any worker.
    """

    def work() -> Result:
        problem.inputs = pickle.loads(inputs)
        solver = search_for(problem, **search)
        while not solver.finished:
            solver.step()
        return solver.result()

    with ThreadPoolExecutor(1, initializer=single_threaded) as thread:
        result = thread.submit(work).result()
    return {
        each.name: getattr(result, each.name) for each in fields(Result) if each.name != "problem"
    }
