"""LightningCLI, fitted to a solver: flat options, one process, and no banners."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import yaml
from jsonargparse import ArgumentError
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI
from pytorch_lightning.plugins.environments import LightningEnvironment

from lpctorch.cli.parsing import add_options, usage_error
from lpctorch.cli.printing import interactive
from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.results.storage import read_checkpoint
from lpctorch.runs.options import SearchOptions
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


class FitCLI(LightningCLI):
    """Parses the options, and builds the Trainer around a module that is already made."""

    def __init__(
        self, arguments: Sequence[str], module: AnnealingModule | None, extras: dict[str, Any]
    ) -> None:
        self._module, self._extras = module, extras
        try:
            with warnings.catch_warnings():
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
        except InputError:
            raise
        except (
            ArgumentError,
            MisconfigurationException,
            ImportError,
            TypeError,
            ValueError,
        ) as error:
            raise usage_error(error, "fit") from None

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        """Lightning's global seed is left out: the solver has its own."""

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add_options(parser, "fit")
        parser.add_lightning_class_args(pl.Trainer, "trainer")
        parser.set_defaults({f"trainer.{name}": value for name, value in TRAINER_DEFAULTS.items()})

    def _set_seed(self) -> None:
        pass

    def instantiate_classes(self) -> None:
        assert self._module is not None
        for name, value in FIXED.items():
            if str(self.config.trainer[name]) not in (str(value), "auto", "64"):
                raise InputError(
                    f"--trainer.{name} must be {value}: fit runs in one float64 process on the "
                    "CPU. For more cores or machines, use lpctorch sweep."
                )
        settings = vars(self.parser.instantiate(self.config).trainer) | FIXED
        progress = Progress(
            self._module.solver, settings["enable_progress_bar"] is not False and interactive()
        )
        for name, ours in (("callbacks", [progress]), ("plugins", [LightningEnvironment()])):
            theirs = settings[name] or []
            theirs = theirs if isinstance(theirs, list) else [theirs]
            settings[name] = [*ours, *self._extras[name], *theirs]
        settings["default_root_dir"] = settings["default_root_dir"] or self._extras["folder"]
        self.model, self.trainer = (
            self._module,
            pl.Trainer(**settings | {"enable_progress_bar": False}),
        )

    def trainer_options(self) -> dict[str, Any]:
        """The Trainer options that the user changed, less those that cut a run short."""
        changed = (
            yaml.safe_load(self.parser.dump(self.config, skip_default=True)).get("trainer") or {}
        )
        return {name: value for name, value in changed.items() if not name.startswith("max_")}


def train(
    arguments: Sequence[str],
    problem: Problem,
    options: dict[str, Any],
    last: Path,
    resuming: Path | None,
    record: Callable[[dict[str, Any]], None],
) -> tuple[AnnealingModule, int | None]:
    """Run the solver under Lightning. Returns the module, and the signal that stopped it if any."""
    search = SearchOptions.of(options)
    module = AnnealingModule(problem, search.seed, search.trials, search.start)
    resumable = Resumable(last)
    extras = {
        "callbacks": [resumable],
        "plugins": [SafeCheckpointIO(options)],
        "folder": last.parent,
    }
    with _quiet():
        cli = FitCLI(arguments, module, extras)
        with resumable.guarding(cli.trainer):
            if resuming is not None:  # refuse another problem's checkpoint before writing anything
                module.on_load_checkpoint(read_checkpoint(resuming, "progress"))
            record(cli.trainer_options())
            cli.trainer.fit(module, ckpt_path=resuming, weights_only=True)
    return module, resumable.signal


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
