import gc
import math
import resource
from collections import Counter
from concurrent.futures import Future
from contextlib import contextmanager

import pytest
from hypothesis import settings
from matplotlib.figure import Figure
from oracle import paper_problem

import lpctorch as lpc
from lpctorch.notices import command_line
from lpctorch.studies.jobs.processes import LocalWorkers

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def paper_result():
    return lpc.solve(paper_problem())


def pytest_configure(config):
    # Most data rings without a limit. test_transient.py tests the warning.
    config.addinivalue_line("filterwarnings", "ignore::lpctorch.TransientWarning")
    config.addinivalue_line("markers", "draws: the commands draw their real report")
    config.addinivalue_line("markers", "slow: takes seconds, and is left out of make quick")
    # The libraries make millions of lasting objects, which the collector would search many times.
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """Files with many slow tests come first, so that the test processes end together."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path])


@pytest.fixture
def file_size_limit():
    """A block within which the system refuses to let a file grow, as a full disk does."""

    @contextmanager
    def limit(size):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limit


@pytest.fixture(autouse=True)
def quick_reports(request, monkeypatch):
    """Drawing a run's report takes seconds, so only tests marked `draws` do it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("lpctorch.cli.closing.report", lambda subject: Figure((1, 1)))


@pytest.fixture
def one_cycle(monkeypatch):
    """A short search over wirings, for tests that do not ask how good the wiring is."""
    for name in ("CYCLES", "FEWEST_CYCLES"):
        monkeypatch.setattr(f"lpctorch.solver.wiring.tuning.{name}", 1)


@pytest.fixture
def in_flags():
    """Remedies are worded as on the command line."""
    with command_line():
        yield


@pytest.fixture
def in_process(monkeypatch):
    """Parse files here, since starting a child takes a second each time."""

    def direct(read, file, *more):
        return read(file, *more)

    monkeypatch.setattr("lpctorch.tables.formats.workbooks._cap_memory", lambda more: None)
    for name in ("by_suffix", "recordings"):
        monkeypatch.setattr(f"lpctorch.tables.formats.{name}.isolated", direct)


@pytest.fixture
def inline(monkeypatch):
    """Workers that end their jobs at once, in this process, and figures that are not saved.

    It counts the jobs that are `done`. After `left` more of them, the user presses Ctrl-C.
    """

    class Inline(LocalWorkers):
        done = 0
        left = math.inf
        figures = []  # noqa: RUF012

        def submit(self, job, handle):
            if Inline.left < 1:
                raise KeyboardInterrupt
            Inline.left -= 1
            Inline.done += 1
            future = Future()
            try:
                future.set_result(job(handle))
            except Exception as error:
                future.set_exception(error)
            return future

    monkeypatch.setattr("lpctorch.studies.jobs.store.LocalWorkers", Inline)
    monkeypatch.setattr("lpctorch.studies.sweeps.table.save", lambda f, _: Inline.figures.append(f))
    return Inline
