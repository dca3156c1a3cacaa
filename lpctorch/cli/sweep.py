"""`lpctorch sweep`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lpctorch.cli.printing import interactive, note, say, tell
from lpctorch.runs.options import DEFAULTS
from lpctorch.studies.sweeps.running import sweep

MOST_ERRORS = 3


def run(values: dict[str, Any]) -> int:
    name = Path(str(values["config"][-1])).stem if values["config"] else "sweep"
    out = Path(values["out"] or Path("checkpoints") / name)
    grid = values["grid"] or {}
    options = {key: values[key] for key in ("x", "y", "refine", "workers", "scheduler", *DEFAULTS)}
    try:
        with _terminable():
            rows = sweep(grid, out, progress=interactive(), notify=lambda n: note([n]), **options)
    except KeyboardInterrupt as stop:
        tell("interrupted. The same command continues from the points that have finished.")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    statuses = [row["status"] for row in rows]
    for error in list(dict.fromkeys(row["error"] for row in rows if row["error"]))[:MOST_ERRORS]:
        tell(f"failed: {error}")
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses)))
    say(f"{len(rows)} points: {counts}. See {out / 'results.csv'} and {out / 'sweep.png'}")
    return int(set(statuses) != {"converged"})


class _Terminated(KeyboardInterrupt):
    pass


@contextmanager
def _terminable() -> Iterator[None]:
    """Make SIGTERM unwind as Ctrl-C does, which stops the workers."""

    def interrupt(*_: Any) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():  # only it can set handlers
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
