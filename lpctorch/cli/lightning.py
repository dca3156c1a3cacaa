"""LightningCLI, fitted to a solver: flat options, one process, and no banners."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import yaml
from jsonargparse import ArgumentError
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.callbacks import LambdaCallback
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.plugins.environments import LightningEnvironment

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
TRAINER_DEFAULTS = FIXED | {
    "max_epochs": -1,
    "logger": False,
    "log_every_n_steps": 1,
    "enable_checkpointing": False,
    "enable_model_summary": False,
}
# Options that cut a run short. They hold for one command, and are not recorded.
LIMITS = ("max_", "limit_", "fast_dev_run")
# Banners are silenced. Profilers and callbacks print only what the user has asked for.
LOG_LEVELS = {
    "lightning_fabric": logging.ERROR,
    "pytorch_lightning": logging.ERROR,
    "pytorch_lightning.callbacks": logging.INFO,
    "pytorch_lightning.profilers": logging.INFO,
}


class FitCLI(LightningCLI):
    """Parses the options, and builds a Trainer on request. The module is made elsewhere."""

    def __init__(self, arguments: Sequence[str]) -> None:
        with _usage_errors(), warnings.catch_warnings():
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
        parser.set_defaults({f"trainer.{name}": value for name, value in TRAINER_DEFAULTS.items()})

    def _set_seed(self) -> None:
        pass

    def instantiate_classes(self) -> None:
        """Only checks: see `make_trainer`."""
        for name, value in FIXED.items():
            if str(self.config.trainer[name]) not in (str(value), "auto", "64"):
                raise InputError(
                    f"--trainer.{name} must be {value}: fit runs in one float64 process on the "
                    "CPU. For more cores or machines, use lpctorch sweep."
                )

    def make_trainer(self, folder: Path, callbacks: list[Any], plugins: list[Any]) -> pl.Trainer:
        """The user's Trainer, with these callbacks and plugins after their own."""
        with _usage_errors():
            settings = vars(self.parser.instantiate(self.config).trainer) | FIXED
            for name, ours in (("callbacks", callbacks), ("plugins", plugins)):
                theirs = settings[name] or []
                settings[name] = (theirs if isinstance(theirs, list) else [theirs]) + ours
            settings["default_root_dir"] = settings["default_root_dir"] or folder
            return pl.Trainer(**settings | {"enable_progress_bar": False})

    def trainer_options(self) -> dict[str, Any]:
        """The Trainer options that the user changed, less those that cut a run short."""
        # jsonargparse's own skip_default fails on a logger class in some versions that we allow.
        chosen, defaults = (
            yaml.safe_load(self.parser.dump(config))["trainer"]
            for config in (self.config, self.parser.get_defaults())
        )
        return {
            name: value
            for name, value in chosen.items()
            if value != defaults.get(name) and not name.startswith(LIMITS)
        }


def train(
    module: AnnealingModule, values: dict[str, Any], last: Path, earlier: Earlier | None
) -> tuple[dict[str, Any], int | None]:
    """Fit the module, saving to `last`. Returns the run's config, and any signal that ended it."""
    with _quiet():
        cli = FitCLI(values["arguments"])
        options = problem_options(values)
        chosen = (earlier.unused if earlier else {}) | cli.trainer_options()
        config = options | ({"trainer": chosen} if chosen else {})

        def record(*_: Any) -> None:
            # By now another problem's checkpoint has been refused. An old result keeps its config.
            if not finished(last.parent):
                write_config(last.parent, config)

        shown = cli.config.trainer.enable_progress_bar is not False and interactive()
        resumable = Resumable(last)
        storage = SafeCheckpointIO(
            {"options": options, "trainer": chosen, "overwrite": values["overwrite"]},
            {earlier.path: earlier.checkpoint} if earlier else {},
        )
        trainer = cli.make_trainer(
            last.parent,
            [Progress(module.solver, shown), resumable, LambdaCallback(on_train_start=record)],
            [LightningEnvironment(), storage],
        )
        with resumable.guarding(trainer), _callback_errors():
            trainer.fit(module, ckpt_path=earlier.path if earlier else None, weights_only=True)
    idle = earlier is not None and trainer.global_step == earlier.checkpoint["global_step"]
    if idle and resumable.signal is None and not module.solver.finished:
        raise InputError(
            f"the --trainer limits allow no step beyond the {trainer.global_step} that the run has "
            "made. Raise them or leave them out: max_steps and max_epochs count from its start."
        )
    return config, resumable.signal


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
