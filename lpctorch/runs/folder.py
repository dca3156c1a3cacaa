"""The run folder: where it is, and the plain files beside the checkpoint."""

import contextlib
import itertools
import json
import re
import shlex
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lpctorch.errors import InputError
from lpctorch.labelled.matching import guarded
from lpctorch.notices import option
from lpctorch.results.network_file import LARGEST_MATRIX
from lpctorch.results.result import Result, Size, Trial
from lpctorch.results.storage import atomic
from lpctorch.runs.locking import locked

# The csv module cannot be told to quote other delimiters, or what opens a comment or a graph.
_QUOTED = re.compile(r'^\s*([#%/<]|graph)|[",;|\t\r\n]')


def writable(folder: str | Path) -> Path:
    """Create the folder and prove that it takes files, before any work is done."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"cannot write to the folder {folder}: {reason}. Choose another with {option('out')}."
        ) from error
    return Path(folder)


@contextlib.contextmanager
def claim(out: str | None, overwrite: bool, resuming: Path | None = None) -> Iterator[Path]:
    """Hold a folder for a run that loses nothing: `out`, or a new one under checkpoints/."""
    folder = _new_folder(writable("checkpoints")) if out is None else writable(out)
    with locked(folder):
        if not overwrite:
            _refuse_other_runs(folder, resuming)
        yield folder


def _refuse_other_runs(folder: Path, resuming: Path | None) -> None:
    last = folder / "last.ckpt"
    if name := finished(folder):
        raise InputError(
            f"{folder} already holds a finished run ({name}). Choose another --out, or pass "
            "--overwrite to replace it."
        )
    if last.exists() and not (resuming and last.samefile(resuming)):
        raise InputError(
            f"{folder} holds an unfinished run. Continue it with --ckpt_path "
            f"{shlex.quote(str(last))}, choose another --out, or pass --overwrite."
        )


def finished(folder: Path) -> str | None:
    """A file in `folder` that only a finished run writes, if there is one."""
    names = ("result.ckpt", "network.json", "weights.csv", "summary.json", "trials.csv")
    return next((name for name in names if (folder / name).exists()), None)


def _new_folder(parent: Path) -> Path:
    """The first free run-NNN. Creating it is the test, so two runs never get the same one."""
    numbers = itertools.count(1)
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := parent / f"run-{next(numbers):03d}").mkdir()
            return folder


def write_result(folder: Path, result: Result) -> None:
    result.save(folder / "result.ckpt")
    result.portable.save(folder / "network.json")
    write_text(folder / "summary.json", json.dumps(result.summary(), indent=2) + "\n")
    names = [field.name for field in fields(Trial) if field.name != "history"]
    trials = ({"trial": number} | vars(trial) for number, trial in enumerate(result.trials))
    write_rows(folder / "trials.csv", ["trial", *names], trials)
    _write_wiring(folder, result)
    mask = result.problem.mask
    as_matrix = len(mask.modules) == 1 or mask.units <= LARGEST_MATRIX
    (folder / ("connections.csv" if as_matrix else "weights.csv")).unlink(missing_ok=True)
    if as_matrix:
        with atomic(folder / "weights.csv") as draft:
            np.savetxt(draft, result.weights.cpu().numpy() + 0.0, fmt="%.17g", delimiter=",")
        return
    connections = (
        (module.index[i], module.index[j], values[i][j])
        for module, block in zip(mask.modules, result.blocks, strict=True)
        for values in [block.tolist()]
        for i, j in np.argwhere(module.allowed)
    )
    write_table(folder / "connections.csv", ["to", "from", "weight"], connections)


def _write_wiring(folder: Path, result: Result) -> None:
    """A learned wiring, as an edge list that --mask reads, and the sizes that were passed."""
    if result.problem.budget is None:
        for name in ("wiring.csv", "sizes.csv"):  # of a run that is being overwritten
            (folder / name).unlink(missing_ok=True)
        return
    weights = result.weights.cpu().numpy()
    names = result.problem.names
    listed = weights != 0
    # A line of weight 0 names a unit that has no connections, so the list keeps its size.
    listed |= np.diag(~(listed.any(0) | listed.any(1)))
    labels = names or range(len(weights))
    lines = ((labels[j], labels[i], float(weights[i, j]) + 0.0) for j, i in np.argwhere(listed.T))
    write_table(folder / "wiring.csv", ["source", "target", "weight"], lines)
    write_table(folder / "sizes.csv", Size._fields, result.sizes)


def write_config(folder: Path, config: dict[str, Any], name: str = "config.yaml") -> None:
    write_text(folder / name, yaml.safe_dump(config, sort_keys=False))


def read_config(folder: Path) -> dict[str, Any]:
    """The options of the run in a folder, or none if they cannot be read."""
    try:
        return dict(yaml.safe_load((folder / "config.yaml").read_bytes()))
    except (OSError, TypeError, ValueError, yaml.YAMLError):
        return {}


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    write_table(path, columns, ([row.get(column) for column in columns] for row in rows))


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        file.writelines(f"{as_cells(row)}\n" for row in itertools.chain([columns], rows))


def as_cells(row: Iterable[Any]) -> str:
    """A line of a CSV file, whose text no spreadsheet runs and no reader takes for a comment."""
    return ",".join(map(_cell, row))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = guarded(value)
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text
