"""Progress, checkpoints and signals for a Lightning run."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import EarlyStopping, Timer
from pytorch_lightning.plugins import CheckpointIO
from pytorch_lightning.utilities.exceptions import SIGTERMException

from lpctorch.results.storage import read_checkpoint, write_checkpoint
from lpctorch.solver.running import progress_bar, show
from lpctorch.solver.search import Solver

SAVE_EVERY = 3.0  # seconds, or longer if saving would take more than 3% of the time


def stop(trainer: pl.Trainer) -> None:
    """End the run after this step. `should_stop` alone waits for `min_epochs` and `min_steps`."""
    trainer.fit_loop.min_epochs = trainer.fit_loop.epoch_loop.min_steps = None
    trainer.should_stop = True


class SafeCheckpointIO(CheckpointIO):
    """Lightning's checkpoints in our format: versioned, atomic, and loaded without running code.

    Args:
        extras: keys to add to every checkpoint.
        opened: checkpoints that have been read already, by path.
    """

    def __init__(self, extras: dict[str, Any], opened: dict[Path, dict[str, Any]]) -> None:
        self._extras, self._opened = extras, opened

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(path, "progress", checkpoint | self._extras)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return self._opened.pop(Path(path), None) or read_checkpoint(path, "progress")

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


class _StopNow(BaseException):
    """Stands in for KeyboardInterrupt, which Lightning turns into a silent exit with code 1."""


class Resumable(pl.Callback):
    """Keeps `path` fresh, and turns Ctrl-C and SIGTERM into a save between two steps."""

    def __init__(self, path: Path) -> None:
        self.path, self._due, self._saved = path, 0.0, False
        self.signal: int | None = None

    def on_load_checkpoint(self, trainer: pl.Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        # Time and patience start afresh, or whatever stopped a run would stop it again at once.
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, Timer | EarlyStopping):
                checkpoint.get("callbacks", {}).pop(callback.state_key, None)

    def on_train_epoch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        if self.signal is not None:
            stop(trainer)
        elif time.monotonic() >= self._due:
            self._save(trainer)

    def _save(self, trainer: pl.Trainer) -> None:
        began = time.monotonic()
        trainer.save_checkpoint(self.path, weights_only=False)
        ended = time.monotonic()
        self._due, self._saved = ended + max(SAVE_EVERY, 30 * (ended - began)), True

    @contextmanager
    def guarding(self, trainer: pl.Trainer) -> Iterator[None]:
        """Wrap `trainer.fit`. A second Ctrl-C stops at once, leaving the last periodic save.

        If there has been none, it raises KeyboardInterrupt: `path` may be another run's.
        """

        def note(number: int, _: Any) -> None:
            if self.signal is not None and number == signal.SIGINT:
                raise _StopNow
            self.signal = number

        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            try:
                yield
            except SIGTERMException:  # Lightning's own, which would exit with code 0
                self.signal = signal.SIGTERM
            self._save(trainer)
        except _StopNow:
            if not self._saved:
                raise KeyboardInterrupt from None
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
