"""A Lightning run from the --trainer options, with no banners."""

import logging
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import yaml
from jsonargparse import ArgumentError
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.accelerators import MPSAccelerator
from pytorch_lightning.callbacks import Checkpoint, LambdaCallback, Timer
from pytorch_lightning.cli import LightningArgumentParser
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities import rank_zero_only

from lpctorch.cli.parsing import add_options, problem_options, usage_error
from lpctorch.cli.printing import interactive
from lpctorch.cli.resuming import Earlier
from lpctorch.errors import InputError
from lpctorch.runs.folder import finished, write_config
from lpctorch.solver.running import following, show
from lpctorch.training.callbacks import Resumable, SafeCheckpointIO
from lpctorch.training.minibatch import STEPS
from lpctorch.training.module import AnnealingModule
from lpctorch.training.rows import SamplesModule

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


class TrainerOptions:
    """The --trainer options among the arguments of `fit`. --print_config prints, and exits."""

    def __init__(self, arguments: Sequence[str], minibatches: bool = False) -> None:
        self._minibatches = minibatches
        self._fixed = {} if minibatches else FIXED
        self._parser = _parser(MINIBATCH_DEFAULTS if minibatches else SOLVER_DEFAULTS)
        with _usage_errors(), _quiet():
            self._config = self._parser.parse_args(list(arguments))
        self.given = self._config.trainer
        for name, value in self._fixed.items():
            if str(self.given[name]) not in (str(value), "auto", "64"):
                raise InputError(
                    f"--trainer.{name} must be {value}: fit runs in one float64 process on the "
                    "CPU. For more cores or machines, use lpctorch sweep, or --batch_size."
                )
        self.parallel = str(self.given.devices) != "1" or self.given.num_nodes != 1
        # Only the first process writes the run folder.
        self.writes = not self.parallel or rank_zero_only(lambda: True, default=False)()
        self.shows_progress = self.given.enable_progress_bar is not False and interactive()

    def make_trainer(
        self, folder: Path, callbacks: list[Any], plugins: list[Any], **overrides: Any
    ) -> pl.Trainer:
        """The user's Trainer, with these callbacks and plugins after their own."""
        with _usage_errors():
            settings = vars(self._parser.instantiate(self._config).trainer)
            settings |= self._fixed | overrides
            for name, ours in (("callbacks", callbacks), ("plugins", plugins)):
                theirs = settings[name] or []
                settings[name] = (theirs if isinstance(theirs, list) else [theirs]) + ours
            settings["default_root_dir"] = settings["default_root_dir"] or folder
            settings["enable_checkpointing"] = settings["enable_checkpointing"] or any(
                isinstance(each, Checkpoint) for each in settings["callbacks"]
            )
            settings["enable_progress_bar"] = self._minibatches and self.shows_progress
            if settings["accelerator"] == "auto" and MPSAccelerator.is_available():
                settings["accelerator"] = "cpu"  # Apple's GPUs have no float64
            trainer = pl.Trainer(**settings)
        # Nothing public says how a strategy starts its processes, and "auto" may choose to fork.
        if getattr(trainer.strategy, "_start_method", "popen") != "popen":
            raise InputError(
                "a strategy that spawns or forks its processes cannot pass Ctrl-C and checkpoints "
                "back to this command. With --batch_size use --trainer.strategy ddp, which trains "
                "in the same way; otherwise leave the strategy out."
            )
        return trainer

    def epochs(self, data: SamplesModule, folder: Path) -> int | None:
        """The Trainer's `max_epochs`. If no length is given, enough for the default steps."""
        if self.given.max_epochs is not None or self.given.max_steps != -1:
            return self.given.max_epochs
        # Only a Trainer knows how many devices "auto" means, and its length is set as it is made.
        processes = self.make_trainer(folder, [], []).world_size if self.parallel else 1
        return math.ceil(STEPS * self.given.accumulate_grad_batches / data.steps(processes))

    def changed(self) -> dict[str, Any]:
        """The options that the user changed, less those that cut a run short."""
        # jsonargparse's own skip_default fails on a logger class in some versions that we allow.
        chosen = yaml.safe_load(self._parser.dump(self._config))["trainer"]
        defaults = yaml.safe_load(self._parser.dump(self._parser.get_defaults()))["trainer"]
        limits = MINIBATCH_LIMITS if self._minibatches else SOLVER_LIMITS
        return {
            name: value
            for name, value in chosen.items()
            if value != defaults.get(name) and not name.startswith(limits)
        }


def _parser(defaults: dict[str, Any]) -> LightningArgumentParser:
    parser = LightningArgumentParser(
        prog="lpctorch fit",
        exit_on_error=False,
        dump_header=[f"pytorch_lightning=={pl.__version__}"],
    )
    parser.add_argument("--config", action="config")
    add_options(parser, "fit")
    parser.add_lightning_class_args(pl.Trainer, "trainer")
    parser.set_defaults({f"trainer.{name}": value for name, value in defaults.items()})
    return parser


def train(
    options: TrainerOptions,
    module: pl.LightningModule,
    values: dict[str, Any],
    folder: Path,
    earlier: Earlier | None,
    data: SamplesModule | None = None,
) -> tuple[dict[str, Any], Resumable]:
    """Fit the module, saving to the folder's last.ckpt. Returns the config, and how it ended."""
    with _quiet(), ExitStack() as shown:
        problem = problem_options(values)
        chosen = (earlier.unused if earlier else {}) | options.changed()
        config = problem | ({"trainer": chosen} if chosen else {})

        def record(*_: Any) -> None:
            # By now another problem's checkpoint has been refused. An old result keeps its config.
            if options.writes and not finished(folder):
                write_config(folder, config)

        resumable = Resumable(folder / "last.ckpt")
        storage = SafeCheckpointIO(
            {"options": problem, "trainer": chosen, "overwrite": values["overwrite"]},
            {earlier.path: earlier.checkpoint} if earlier else {},
        )
        callbacks = [resumable, LambdaCallback(on_train_start=record)]
        if isinstance(module, AnnealingModule):
            bar = shown.enter_context(following(module.solver, options.shows_progress))
            callbacks.append(LambdaCallback(on_train_batch_end=lambda *_: show(bar, module.solver)))
        # A lone process must not take Slurm's variables for a sign of others.
        plugins = [storage] if options.parallel else [storage, LightningEnvironment()]
        length = {}
        if data is not None:
            length = {"max_epochs": options.epochs(data, folder), "max_time": None}
            if limit := options.given.max_time:
                with _usage_errors():  # Lightning's Timer would drop the rest of the epoch
                    resumable.deadline = time.monotonic() + (Timer(limit).time_remaining() or 0)
        trainer = options.make_trainer(folder, callbacks, plugins, **length)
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
    except (MisconfigurationException, RuntimeError) as error:
        # EarlyStopping raises the second for a metric that is not logged.
        if isinstance(error, RuntimeError) and not str(error).startswith("Early stopping"):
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
