"""LightningCLI, with flat options and no banners."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import yaml
from jsonargparse import ArgumentError
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.accelerators import MPSAccelerator
from pytorch_lightning.callbacks import Checkpoint, LambdaCallback, Timer
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities import rank_zero_only

from lpctorch.cli.closing import write_config
from lpctorch.cli.parsing import add_options, problem_options, usage_error
from lpctorch.cli.printing import interactive
from lpctorch.cli.resuming import Earlier
from lpctorch.errors import InputError
from lpctorch.runs.folder import finished
from lpctorch.training.callbacks import Progress, Resumable, SafeCheckpointIO
from lpctorch.training.module import AnnealingModule

# The solver is one float64 process on the CPU, and keeps its own checkpoint.
FIXED = {"accelerator": "cpu", "devices": 1, "num_nodes": 1, "precision": "64-true"}
QUIET = {"logger": False, "enable_checkpointing": False, "enable_model_summary": False}
SOLVER_DEFAULTS = FIXED | QUIET | {"max_epochs": -1, "log_every_n_steps": 1}
MINIBATCH_DEFAULTS = QUIET | {"devices": 1, "precision": "64-true", "num_sanity_val_steps": 0}
# Options that cut a run short. They hold for one command, and are not recorded.
SOLVER_LIMITS = ("max_", "limit_", "fast_dev_run")
MINIBATCH_LIMITS = ("max_time", "fast_dev_run")  # its epochs and steps are its length
# Banners are silenced. Profilers and callbacks print only what the user has asked for.
LOG_LEVELS = {
    "lightning_fabric": logging.ERROR,
    "pytorch_lightning": logging.ERROR,
    "pytorch_lightning.callbacks": logging.INFO,
    "pytorch_lightning.profilers": logging.INFO,
}


class FitCLI(LightningCLI):
    """Parses the options, and builds a Trainer on request. The module is made elsewhere."""

    def __init__(self, arguments: Sequence[str], minibatches: bool = False) -> None:
        self._minibatches = minibatches
        self._fixed = {} if minibatches else FIXED
        with _usage_errors(), _quiet():
            warnings.filterwarnings("ignore", "LightningCLI's args parameter")
            super().__init__(
                AnnealingModule,
                args=list(arguments),
                run=False,
                save_config_callback=None,
                seed_everything_default=False,
                auto_configure_optimizers=False,
                parser_kwargs={"prog": "lpctorch fit", "exit_on_error": False},
            )

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        """Lightning's global seed is left out: the solver has its own."""

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add_options(parser, "fit")
        parser.add_lightning_class_args(pl.Trainer, "trainer")
        defaults = MINIBATCH_DEFAULTS if self._minibatches else SOLVER_DEFAULTS
        parser.set_defaults({f"trainer.{name}": value for name, value in defaults.items()})

    def _set_seed(self) -> None:
        pass

    def instantiate_classes(self) -> None:
        """Only checks: see `make_trainer`."""
        for name, value in self._fixed.items():
            if str(self.config.trainer[name]) not in (str(value), "auto", "64"):
                raise InputError(
                    f"--trainer.{name} must be {value}: fit runs in one float64 process on the "
                    "CPU. For more cores or machines, use lpctorch sweep, or --batch_size."
                )

    @property
    def parallel(self) -> bool:
        return (str(self.config.trainer.devices), self.config.trainer.num_nodes) != ("1", 1)

    @property
    def writes(self) -> bool:
        """Whether this is the process that writes the run folder."""
        return not self.parallel or getattr(rank_zero_only, "rank", 0) == 0

    def make_trainer(self, folder: Path, callbacks: list[Any], plugins: list[Any]) -> pl.Trainer:
        """The user's Trainer, with these callbacks and plugins after their own."""
        with _usage_errors():
            settings = vars(self.parser.instantiate(self.config).trainer) | self._fixed
            for name, ours in (("callbacks", callbacks), ("plugins", plugins)):
                theirs = settings[name] or []
                settings[name] = (theirs if isinstance(theirs, list) else [theirs]) + ours
            settings["default_root_dir"] = settings["default_root_dir"] or folder
            settings["enable_checkpointing"] = settings["enable_checkpointing"] or any(
                isinstance(each, Checkpoint) for each in settings["callbacks"]
            )
            if settings["accelerator"] == "auto" and MPSAccelerator.is_available():
                settings["accelerator"] = "cpu"  # Apple's GPUs have no float64
            trainer = pl.Trainer(
                **settings | {"enable_progress_bar": self._minibatches and self.shows_progress}
            )
        if getattr(trainer.strategy, "_start_method", "popen") != "popen":
            raise InputError(
                "a strategy that spawns or forks its processes cannot pass Ctrl-C and checkpoints "
                "back to this command. With --batch_size use --trainer.strategy ddp, which trains "
                "in the same way; otherwise leave the strategy out."
            )
        return trainer

    @property
    def shows_progress(self) -> bool:
        return self.config.trainer.enable_progress_bar is not False and interactive()

    def trainer_options(self) -> dict[str, Any]:
        """The Trainer options that the user changed, less those that cut a run short."""
        # jsonargparse's own skip_default fails on a logger class in some versions that we allow.
        chosen, defaults = (
            yaml.safe_load(self.parser.dump(config))["trainer"]
            for config in (self.config, self.parser.get_defaults())
        )
        limits = MINIBATCH_LIMITS if self._minibatches else SOLVER_LIMITS
        return {
            name: value
            for name, value in chosen.items()
            if value != defaults.get(name) and not name.startswith(limits)
        }


def train(
    cli: FitCLI,
    module: pl.LightningModule,
    values: dict[str, Any],
    last: Path,
    earlier: Earlier | None,
    data: pl.LightningDataModule | None = None,
    adjust: Callable[[pl.Trainer], None] = lambda trainer: None,
) -> tuple[dict[str, Any], Resumable]:
    """Fit the module, saving to `last`. Returns the run's config, and how it ended."""
    with _quiet():
        options = problem_options(values)
        chosen = (earlier.unused if earlier else {}) | cli.trainer_options()
        config = options | ({"trainer": chosen} if chosen else {})

        def record(*_: Any) -> None:
            # By now another problem's checkpoint has been refused. An old result keeps its config.
            if cli.writes and not finished(last.parent):
                write_config(last.parent, config)

        resumable = Resumable(last)
        storage = SafeCheckpointIO(
            {"options": options, "trainer": chosen, "overwrite": values["overwrite"]},
            {earlier.path: earlier.checkpoint} if earlier else {},
        )
        callbacks = [resumable, LambdaCallback(on_train_start=record)]
        if isinstance(module, AnnealingModule):
            callbacks.insert(0, Progress(module.solver, cli.shows_progress))
        # A lone process must not take Slurm's variables for a sign of others.
        plugins = [storage] if cli.parallel else [storage, LightningEnvironment()]
        if data is not None and (limit := cli.config.trainer.pop("max_time")):
            with _usage_errors():  # Lightning's Timer would drop the rest of the epoch
                resumable.deadline = time.monotonic() + (Timer(limit).time_remaining() or 0)
        adjust(trainer := cli.make_trainer(last.parent, callbacks, plugins))
        with resumable.guarding(trainer), _callback_errors():
            path = earlier.path if earlier else None
            trainer.fit(module, datamodule=data, ckpt_path=path, weights_only=True)
    return config, resumable


@contextmanager
def _usage_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ArgumentError, MisconfigurationException, ImportError, TypeError, ValueError) as error:
        raise usage_error(error, "fit") from None


@contextmanager
def _callback_errors() -> Iterator[None]:
    """Callbacks check their settings only once the run has begun."""
    try:
        yield
    except MisconfigurationException as error:
        raise usage_error(error, "fit") from None
    except RuntimeError as error:
        if not str(error).startswith("Early stopping"):  # on a metric that is not logged
            raise
        raise usage_error(error, "fit") from None


@contextmanager
def _quiet() -> Iterator[None]:
    before = {name: logging.getLogger(name).level for name in LOG_LEVELS}
    try:
        for name, level in LOG_LEVELS.items():
            logging.getLogger(name).setLevel(level)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for name, level in before.items():
            logging.getLogger(name).setLevel(level)
