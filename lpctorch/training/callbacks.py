"""Progress, checkpoints and signals for a Lightning run."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.plugins import CheckpointIO
from pytorch_lightning.utilities.exceptions import SIGTERMException

from lpctorch.results.storage import read_checkpoint, write_checkpoint
from lpctorch.solver.running import progress_bar, show
from lpctorch.solver.search import Solver

SAVE_EVERY = 3.0  # seconds, or longer if saving would take more than 3% of the time


class SafeCheckpointIO(CheckpointIO):
    """Lightning's checkpoints in our format: versioned, atomic, and loaded without running code."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(path, "progress", checkpoint | {"options": self._options})

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return read_checkpoint(path, "progress")

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Progress(pl.Callback):
    def __init__(self, solver: Solver, enabled: bool) -> None:
        self._solver, self._enabled = solver, enabled

    def on_train_start(self, *_: Any) -> None:
        self._bar = progress_bar(self._enabled)

    def on_train_batch_end(self, *_: Any) -> None:
        show(self._bar, self._solver)

    def on_train_end(self, *_: Any) -> None:
        self._bar.close()

    def on_exception(self, *_: Any) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()


class Resumable(pl.Callback):
    """Keeps `path` fresh, and turns Ctrl-C and SIGTERM into a save between two steps."""

    def __init__(self, path: Path) -> None:
        self.path, self._due = path, 0.0
        self.signal: int | None = None

    def on_train_epoch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        trainer.should_stop |= self.signal is not None
        began = time.monotonic()
        if began >= self._due and not trainer.should_stop:
            trainer.save_checkpoint(self.path, weights_only=False)
            ended = time.monotonic()
            self._due = ended + max(SAVE_EVERY, 30 * (ended - began))

    @contextmanager
    def guarding(self, trainer: pl.Trainer) -> Iterator[None]:
        """Wrap `trainer.fit`. A second Ctrl-C stops at once, leaving the last periodic save."""

        def note(number: int, _: Any) -> None:
            if self.signal == number == signal.SIGINT:
                raise KeyboardInterrupt
            self.signal = number

        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            try:
                yield
            except SIGTERMException:  # Lightning's own, which would exit with code 0
                self.signal = signal.SIGTERM
            trainer.save_checkpoint(self.path, weights_only=False)
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
