"""The options of a run that `fit --ckpt_path` continues."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lpctorch.cli.parsing import FILES, parse, problem_options
from lpctorch.cli.printing import note
from lpctorch.errors import InputError
from lpctorch.results.storage import read_checkpoint
from lpctorch.runs.folder import read_config

# Opening a checkpoint must run no code, so these are the only classes that it may ask for.
HARMLESS = (
    "pytorch_lightning.callbacks.EarlyStopping",
    "pytorch_lightning.callbacks.LearningRateMonitor",
    "pytorch_lightning.callbacks.ModelCheckpoint",
    "pytorch_lightning.loggers.CSVLogger",
    "pytorch_lightning.loggers.TensorBoardLogger",
)
# These options take no class, so their text is only text. The others may hold only these words.
PLAIN_OPTIONS = (
    "default_root_dir",
    "devices",
    "gradient_clip_algorithm",
    "precision",
    "val_check_interval",
)
PLAIN_WORDS = re.compile(
    r"auto|cpu|gpu|cuda|simple|advanced|ddp(_find_unused_parameters_(true|false))?"
)


@dataclass(frozen=True)
class Earlier:
    """The run being continued. `unused` holds its Trainer options that are recorded but not run."""

    path: Path
    checkpoint: dict[str, Any]
    unused: dict[str, Any]


def resume(values: dict[str, Any]) -> tuple[dict[str, Any], Earlier]:
    """Fill in the stored options. Others must agree with them, unless they are the Trainer's."""
    path = Path(values["ckpt_path"])
    path = path / "last.ckpt" if path.is_dir() else path
    checkpoint = read_checkpoint(path, "progress")
    stored = {"batch_size": None} | checkpoint["options"]
    values = parse("fit", values["arguments"], defaults=stored)
    # A file may have moved. Its contents are compared when the checkpoint is loaded.
    free = [*FILES, "mask", "tie"]
    if stored["batch_size"] is not None:
        free.append("polish")  # which only follows the training
    for name, value in problem_options(values).items():
        if name not in free and value != stored.get(name, value):
            raise InputError(
                f"--{name} is {value}, but the run in {path} has {stored[name]}. Leave it "
                "out to continue that run, or leave out --ckpt_path to start a new one."
            )
    values["out"] = values["out"] or str(path.parent)
    if (Path(values["out"]) / "last.ckpt").resolve() == path.resolve():
        values["overwrite"] |= checkpoint.get("overwrite", False)

    flags = (re.match(r"--trainer\.(\w+)", each) for each in values["arguments"])
    given = {flag[1] for flag in flags if flag} | set(values["trainer"] or ())
    # Older checkpoints left the Trainer's options to config.yaml.
    trainer = (checkpoint if "trainer" in checkpoint else read_config(path.parent)).get("trainer")
    restored = []
    unused = {}
    for name, value in trainer.items() if isinstance(trainer, dict) else ():
        if name in given:
            continue
        if name.isidentifier() and _harmless(name, value):
            text = value if isinstance(value, str) else json.dumps(value)
            restored.append(f"--trainer.{name}={text}")
        else:
            unused[name] = value
            note([f"--trainer.{name} is not restored, as it may name code. Give it again."])
    values["arguments"] = [*restored, *values["arguments"]]
    return values, Earlier(path, checkpoint, unused)


def _harmless(name: str, value: Any) -> bool:
    if isinstance(value, list):
        return all(_harmless(name, each) for each in value)
    if isinstance(value, dict):
        # Their own arguments are plain values. Any further ones would come as `dict_kwargs`.
        return value.keys() <= {"class_path", "init_args"} and value.get("class_path") in HARMLESS
    if isinstance(value, str):  # the parser takes other text for a class, or for a file of them
        return name in PLAIN_OPTIONS or bool(PLAIN_WORDS.fullmatch(value))
    return True
