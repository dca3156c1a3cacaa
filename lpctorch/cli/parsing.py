"""The options of each subcommand. The shared ones are derived from `runs.options`."""

import codecs
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from types import NoneType
from typing import Any, Literal, NoReturn, get_args

from jsonargparse import ArgumentError, ArgumentParser

from lpctorch.cli import COMMANDS
from lpctorch.errors import InputError
from lpctorch.runs.options import DEFAULTS, GROUPS, CircuitOptions, Columns, InputOptions


@dataclass(frozen=True)
class Run:
    """Output.

    Args:
        out: Folder for the run. By default a new one under checkpoints/.
        overwrite: Replace a run that is already in that folder.
    """

    out: str | None = None
    overwrite: bool = False


@dataclass(frozen=True)
class Training:
    """Minibatches and resuming.

    Args:
        batch_size: Train on batches of this many rows of the data, with Adam, in place of the
            solver. An NPY file then stays on the disk, and --trainer.devices may be more than 1.
        ckpt_path: The last.ckpt of a run to continue, with the options that it was started with.
    """

    batch_size: int | None = None
    ckpt_path: str | None = None


@dataclass(frozen=True)
class Annealer:
    """Annealer.

    Args:
        moves: Moves in each trial. By default it grows with the number of weights.
    """

    moves: int | None = None


@dataclass(frozen=True)
class Record:
    """Output.

    Args:
        out: Folder to write crosscheck.json to. By default nothing is written.
    """

    out: str | None = None


@dataclass(frozen=True)
class Output:
    """Output.

    Args:
        out: Folder to write figures and tables to. By default nothing is written.
        format: Format of the figures.
        json: Print JSON in place of a table.
    """

    out: str | None = None
    format: Literal["png", "pdf"] = "png"
    json: bool = False


@dataclass(frozen=True)
class Scoring:
    """Energy.

    Args:
        cost: Cost by which to score a weight matrix: absolute, the default, or squared. A result
            has its own.
        ica: Add the energy of unconstrained ICA on the same data at the same entropy. It is a
            reference, not a bound.
    """

    cost: str | None = None
    ica: bool = False


@dataclass(frozen=True)
class Assessing:
    """The circuit and its nulls.

    Args:
        circuit_file: How to read the circuit, as in --circuit_file.weight nsyn. The keys source,
            target and weight name columns, lines gives the types of line that count, and variable,
            header, index and decimal are as for the data.
        interneurons: Cells that get no input and are no output, separated by commas: names,
            patterns such as 'LN*', or all. Other cells with no input are left out.
        signs: File of each cell's effect, which makes weights of synapse counts: 1 or e excites,
            and -1 or i inhibits.
        signs_file: How to read it, as in --signs_file.column sign or --signs_file.variable Sheet2.
        scale: Factor on the weights, or fit. By default it is fit with --signs, and otherwise 1.
        null: Relabel the units, or shuffle the pairs of weights between them.
        classes: File with each unit's name and class. Nulls rearrange only within classes.
        classes_file: How to read it, with the same keys.
        draws: Number of nulls.
        seed: Seed of the nulls.
        cost: What the energy sums over the units: absolute or squared.
        optima: Whether to solve for the best networks too. By default only up to 32 units.
    """

    circuit_file: dict[str, Any] | None = None
    interneurons: Columns = None
    signs: str | None = None
    signs_file: dict[str, Any] | None = None
    scale: float | Literal["fit"] | None = None
    null: Literal["relabel", "pairs"] = "relabel"
    classes: str | None = None
    classes_file: dict[str, Any] | None = None
    draws: int = 999
    seed: int = 0
    cost: str = "absolute"
    optima: bool | None = None


@dataclass(frozen=True)
class Stimulus:
    """Stimulus.

    Args:
        feature: Which of the network's features to switch on, counting from 0.
        direction: File with any other input to switch on: one number for each unit, matched by
            name. For a fit to data, it is a change from the mean, in the units of the data.
        eta: Strength of the noise in a second, noisy run; 0 for none.
        duration: Time to simulate. By default long enough to settle.
        seed: Seed of the noise.
    """

    feature: int = 0
    direction: str | None = None
    eta: float = 1.0
    duration: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Transforming:
    """Rows and outputs.

    Args:
        data: File of rows to run through the network. Its columns are matched by name.
        out: File for the outputs, .csv or .npy, with one row for each row of the data.
        overwrite: Replace that file if it exists.
        step: Time between rows, in neuronal time constants. The rows then drive the dynamics.
            Without it, each row gives its steady state.
        columns: The column for each unit, if names do not settle it: names, positions from 1,
            ranges or patterns.
        exclude: Columns to leave out, in the same forms.
        transpose: The data has one row for each unit. The outputs still have one for each sample.
        variable: Name of the array in an NPZ, HDF5 or MATLAB file, or of a workbook's sheet.
        header: Whether a table's first row holds names, where that is ambiguous.
        index: Whether a table's first column is an index, where that is ambiguous.
        decimal: A table's decimal mark, where that is ambiguous.
    """

    data: str | None = None
    out: str | None = None
    overwrite: bool = False
    step: float | None = None
    columns: Columns = None
    exclude: Columns = None
    transpose: bool | None = None
    variable: str | None = None
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Adapting:
    """A second recording.

    Args:
        recenter: Take each column's mean from the new data, and not from the fit.
        rescale: Also bring each column to the spread that it had in the fit.
    """

    recenter: bool = False
    rescale: bool = False


@dataclass(frozen=True)
class Sweep:
    """Sweep.

    Args:
        grid: Lists of values by option name, or a list of such grids. Best given in --config.
        x: Column for the horizontal axis of the plot. By default the option with most values.
        y: Columns to plot in place of the usual ones, separated by commas.
        refine: Solve every point again from its neighbours' networks, until none gains. By
            default only those are that did worse than a tighter limit.
        out: Folder for the sweep. By default checkpoints/ and the config's name.
        workers: Processes on this machine. By default one for each core.
        scheduler: Address of a Dask scheduler to use in their place.
    """

    grid: dict[str, list[Any]] | list[dict[str, list[Any]]] | None = None
    x: str | None = None
    y: str | list[str] | None = None
    refine: bool = False
    out: str | None = None
    workers: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Members:
    """Ensemble.

    Args:
        size: Number of members. Each is solved from its own random start.
        resample: Fit each member to rows drawn with replacement, as in a bootstrap.
        block: Neighbouring rows that are drawn together. For a time series, make it longer than
            the signal's memory.
        within: Share by which a member's energy may pass the best, and still count in summaries.
            By default 1%. On data that grows, up to 5%, until a quarter of the members count.
        workers: Processes on this machine. By default one for each core.
        scheduler: Address of a Dask scheduler to use in their place.
    """

    size: int = 32
    resample: bool = False
    block: int = 1
    within: float | None = None
    workers: int | None = None
    scheduler: str | None = None


OPTIONS: dict[str, tuple[type, ...]] = {
    "fit": (*GROUPS, Training, Run),
    "anneal": (*GROUPS, Annealer, Run),
    "crosscheck": (*GROUPS, Annealer, Record),
    "analyze": (Output, Scoring, InputOptions, Adapting),
    "assess": (Assessing, Output, InputOptions),
    "simulate": (Stimulus, Output, InputOptions),
    "transform": (Transforming, Adapting),
    "ensemble": (Members, *GROUPS, Run),
    "sweep": (Sweep, *GROUPS),
}
PATHS = {
    "crosscheck": ("?", "A checkpoint or run folder to check, in place of solving a problem."),
    "analyze": ("+", "Checkpoints, run folders, network.json files or weight matrices."),
    "assess": (1, "A matrix, edge list or graph. Without --signs, a positive weight inhibits."),
    "simulate": (1, "A checkpoint, run folder, network.json or weight matrix."),
    "transform": (1, "A run folder, checkpoint or network.json."),
}
FILES = ("data", "directions", "signs", "positions", "types", "strengths")


class Parser(ArgumentParser):
    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        raise ArgumentError(None, message)


def add_options(parser: ArgumentParser, command: str) -> None:
    for group in OPTIONS[command]:
        parser.add_class_arguments(group, instantiate=False)


def _fields(command: str) -> dict[str, Any]:
    return {field.name: field for group in OPTIONS[command] for field in fields(group)}


def parse(
    command: str, arguments: Sequence[str], defaults: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The values of all the options, and the `arguments` themselves."""
    purpose = COMMANDS[command]
    parser = Parser(prog=f"lpctorch {command}", description=f"{purpose[0].upper()}{purpose[1:]}.")
    parser.usage = f"lpctorch {command} [options]" + " PATH" * (command in PATHS)
    parser.add_argument("--config", action="config", help="A YAML file of options.")
    if command in PATHS:
        count, purpose = PATHS[command]
        parser.add_argument("paths", nargs=count, metavar="PATH", help=purpose)
    add_options(parser, command)
    parser.set_defaults(dict(defaults or {}))
    arguments, configs = _with_decoded_configs(normalise(arguments, command))
    own = arguments
    if command == "fit":  # Lightning checks these, once everything else has proved sound
        parser.add_argument(
            "--trainer", type=dict[str, Any], default={}, metavar="",
            help="Any Lightning Trainer option, as --trainer.NAME VALUE; see --print_config.",
        )  # fmt: skip
        own = [each for each in arguments if not each.startswith(("--trainer.", "--print_config"))]
    try:
        values = parser.parse_args(own).as_dict()
    except ArgumentError as error:
        raise usage_error(error, command) from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"the config file is not {error.encoding.upper()} text. Save it in that encoding."
        ) from None
    for name, field in _fields(command).items():
        if values[name] is None and NoneType not in get_args(field.type):
            raise InputError(f"{name} has no value. Give it one, or leave it out.")
    return values | {"arguments": arguments, "config": configs or values["config"]}


def _with_decoded_configs(arguments: list[str]) -> tuple[list[str], list[str]]:
    """The arguments, with its text in place of each UTF-16 config file, and all the files' paths.

    Windows PowerShell's `>` writes UTF-16. The parser cannot open that, but takes YAML itself.
    """
    decoded = list(arguments)
    paths = []
    for at, word in enumerate(arguments):
        flag = "--config=" if word.startswith("--config=") else ""
        if flag or arguments[at - 1 : at] == ["--config"]:
            paths.append(word.removeprefix(flag))
            with suppress(OSError):  # the parser reports a file that cannot be read
                path = Path(paths[-1])
                content = path.read_bytes() if path.is_file() else b""
                if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                    decoded[at] = flag + content.decode("utf-16", "replace")
    return decoded, paths


def usage_error(error: Exception, command: str) -> InputError:
    message = " ".join(str(error).split()).rstrip(".")
    # The parser's account of every type that it tried helps nobody.
    if wrong := re.fullmatch(r'Parser key "(.+?)":.* (?:Got|Given) value: (.*)', message):
        message = f"{wrong[2]!r} is not a value that --{wrong[1]} takes"
    return InputError(f"{message}. See `lpctorch {command} --help`.")


def normalise(arguments: Sequence[str], command: str) -> list[str]:
    """Rewrite options as --name=value, accepting what people type and argparse refuses.

    That is `--r_min -1e-2`, `--entropy -10 -10`, `--r-min` and a bare `--transpose`.
    """
    types = {name: field.type for name, field in _fields(command).items()}
    rest = list(arguments)
    written = []
    while rest:
        word = rest.pop(0)
        flag, equals, value = word.partition("=")
        name = flag[2:].replace("-", "_")
        is_key = name.startswith("trainer.") or "_file." in name
        if not flag.startswith("--") or not (name in types or is_key):
            written.append(word)
            continue
        if not equals:
            if types.get(name) in (bool, bool | None):
                value = rest.pop(0) if rest and rest[0].lower() in ("true", "false") else "true"
            elif rest and not rest[0].startswith("--"):
                value = rest.pop(0)
            else:
                written.append(word)
                continue
        if name in ("entropy", "period", "input_noise"):
            while rest and re.fullmatch(r"-?\.?\d\S*", rest[0]):
                value += f",{rest.pop(0)}"
            value = f"[{value}]" if "," in value and not value.startswith("[") else value
        written.append(f"--{name}={value}")
    return written


def problem_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """The options that decide the answer, with paths that stay right from any folder."""
    options = {name: values[name] for name in DEFAULTS}
    if values.get("batch_size") is not None:
        options["batch_size"] = values["batch_size"]
    for name in (*FILES, "mask", "start", *["tie"] * (CircuitOptions.of(values).kind is None)):
        path = Path(options[name] or "")
        named = path.is_file() or (name == "start" and str(path) not in ("informed", "random"))
        if options[name] is not None and (name in FILES or named):
            options[name] = str(path.resolve())
    return options
