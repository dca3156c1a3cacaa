"""Checkpoints and signals for a Lightning run."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import EarlyStopping, Timer
from pytorch_lightning.plugins import CheckpointIO
from pytorch_lightning.utilities.exceptions import SIGTERMException

from lpctorch.results.storage import read_checkpoint, write_checkpoint

SAVE_EVERY = 3.0  # seconds, or longer if saving would take more than 3% of the time
BATCHES = 50  # between two looks at the clock and the signals


def stop(trainer: pl.Trainer) -> None:
    """End the run after this step. `should_stop` alone waits for `min_epochs` and `min_steps`."""
    # The Trainer's own properties for them cannot be set.
    trainer.fit_loop.min_epochs = None
    trainer.fit_loop.epoch_loop.min_steps = None
    trainer.should_stop = True


class SafeCheckpointIO(CheckpointIO):
    """Lightning's checkpoints in our format: versioned, atomic, and loaded without running code.

    Args:
        extras: keys to add to every checkpoint.
        opened: checkpoints that have been read already, by path.
    """

    def __init__(self, extras: dict[str, Any], opened: dict[Path, dict[str, Any]]) -> None:
        self._extras = extras
        self._opened = opened

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(path, "progress", checkpoint | self._extras)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return self._opened.pop(Path(path), None) or read_checkpoint(path, "progress")

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class _StopNow(BaseException):
    """Stands in for KeyboardInterrupt, which Lightning turns into a silent exit with code 1."""


class Resumable(pl.Callback):
    """Keeps `path` fresh, and turns Ctrl-C and SIGTERM into a save between two steps."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._due = 0.0
        self._saved = False
        self.signal: int | None = None
        self.deadline = math.inf  # on the monotonic clock, for a run that has no Timer
        self.cut_short = False

    def on_load_checkpoint(self, trainer: pl.Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        # Time and patience start afresh, or whatever stopped a run would stop it again at once.
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, Timer | EarlyStopping):
                checkpoint.get("callbacks", {}).pop(callback.state_key, None)

    def on_train_batch_end(self, trainer: pl.Trainer, *arguments: Any) -> None:
        """Within a long epoch, between two steps of the optimiser."""
        done = arguments[-1] + 1
        if done % (BATCHES * trainer.accumulate_grad_batches) == 0 and not trainer.is_last_batch:
            self.on_train_epoch_end(trainer)

    def on_train_epoch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        # Several processes must all stop, or all save, together.
        anywhere = partial(trainer.strategy.reduce_boolean_decision, all=False)
        now = time.monotonic()
        if self.cut_short:
            return
        self.cut_short = anywhere(self.signal is not None or now >= self.deadline)
        # Saving after a stop would count the rest of the epoch as done.
        if self.cut_short or anywhere(now >= self._due):
            self._save(trainer)
        if self.cut_short:
            stop(trainer)

    def _save(self, trainer: pl.Trainer) -> None:
        began = time.monotonic()
        trainer.save_checkpoint(self.path, weights_only=False)
        ended = time.monotonic()
        self._due = ended + max(SAVE_EVERY, 30 * (ended - began))
        self._saved = True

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
            if not self.cut_short:
                self._save(trainer)
        except _StopNow:
            if not self._saved:
                raise KeyboardInterrupt from None
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
