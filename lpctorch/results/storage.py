"""Checkpoint files: versioned, written atomically, and loaded without running code."""

import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from lpctorch import __version__
from lpctorch.errors import InputError
from lpctorch.results.migrations import FORMAT_VERSION, migrate


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to. It replaces `path` once it is complete, or not at all."""
    path = Path(path)
    # Beside the target, because a rename is atomic only within one file system.
    draft = path.parent / f".{path.stem}.{secrets.token_hex(4)}.partial{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Choose a writable place with free "
            "space."
        ) from error


def write_checkpoint(path: str | Path, kind: str, contents: dict[str, Any]) -> None:
    """Store tensors and primitives. `kind` is "result" or "progress"."""
    header = {
        "format": "lpctorch",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "versions": {"lpctorch": __version__, "torch": str(torch.__version__)},
    }
    with atomic(path) as draft, draft.open("wb") as file:
        torch.save(contents | header, file)


def read_checkpoint(path: str | Path, kind: str) -> dict[str, Any]:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. Check the path.")
    try:
        with warnings.catch_warnings(action="ignore"):  # torch comments on foreign pickles
            contents = torch.load(path, map_location="cpu", weights_only=True)
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission denied.") from error
    except Exception as error:  # a damaged archive or pickle can raise nearly anything
        raise InputError(
            f"{path} is truncated, damaged or not an lpctorch checkpoint. Copy it again, or "
            "repeat the run that wrote it."
        ) from error
    if not isinstance(contents, dict) or contents.get("format") != "lpctorch":
        raise InputError(
            f"{path} is a torch file, but not an lpctorch checkpoint. Pass a run's result.ckpt, "
            "or save the weight matrix as CSV or NPY."
        )
    version = contents.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the version "
            f"{FORMAT_VERSION} that this lpctorch reads. Upgrade lpctorch."
        )
    if contents.get("kind") != kind:
        raise InputError(
            f"{path} holds a search in progress, not a result. Open the run's result.ckpt, or "
            f"finish the run with: lpctorch fit --ckpt_path {path}"
            if kind == "result"
            else f"{path} holds a finished result, which cannot be resumed. Pass the last.ckpt of "
            "the run."
        )
    try:
        return migrate(contents)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Repeat the run that wrote it.") from error
