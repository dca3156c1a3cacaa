"""Checkpoint files: versioned, written atomically, and loaded without running code."""

import io
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch

from lpctorch import __version__
from lpctorch.errors import InputError
from lpctorch.results.migrations import FORMAT_VERSION, migrate


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a path to write to. It replaces `path` once it is complete, or not at all.

    A file that is replaced keeps its permissions, since it may hold the user's data.
    """
    path = Path(path)
    # Beside the target, because a rename is atomic only within one file system.
    draft = path.parent / f".{path.stem}.{secrets.token_hex(4)}.partial{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        old = path.stat() if path.exists() else None
        try:
            draft.touch(0o666 if old is None else 0o600, exist_ok=False)
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            if old is not None:
                _copy_access(old, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. Choose a writable place with free "
            "space."
        ) from error


def _copy_access(old: os.stat_result, draft: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if draft.stat().st_gid != old.st_gid:
        try:
            os.chown(draft, -1, old.st_gid)
        except OSError:  # the old group's rights must not pass to another
            mode &= ~stat.S_IRWXG
    with suppress(OSError):  # some file systems have no permissions
        draft.chmod(mode)


def write_checkpoint(path: str | Path, kind: str, contents: dict[str, Any]) -> None:
    """Store tensors and primitives. `kind` is "result", "progress" or "ensemble"."""
    header = {
        "format": "lpctorch",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "versions": {"lpctorch": __version__, "torch": str(torch.__version__)},
    }
    # In memory first, because torch turns a failed write into a RuntimeError with no reason.
    torch.save(contents | header, archive := io.BytesIO())
    with atomic(path) as draft:
        draft.write_bytes(archive.getbuffer())


def read_checkpoint(path: str | Path, kind: str) -> dict[str, Any]:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. Check the path.")
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":  # torch would take it for a bare pickle, and warn
                raise ValueError("not a zip archive")
            file.seek(0)
            contents = torch.load(file, map_location="cpu", weights_only=True, mmap=False)
    except PermissionError as error:
        raise InputError(f"cannot read {path}: permission denied.") from error
    except Exception as error:  # a damaged archive or pickle can raise nearly anything
        if path.suffix.lower() == ".json":
            raise InputError(
                f"{path} is not a checkpoint. Open a network.json with PortableNetwork.load."
            ) from error
        raise InputError(
            f"{path} is truncated, damaged or not an lpctorch checkpoint. Copy it again, or "
            "repeat the run that wrote it."
        ) from error
    if not isinstance(contents, dict) or contents.get("format") != "lpctorch":
        raise InputError(
            f"{path} is a torch file, but not an lpctorch checkpoint. Pass a run's result.ckpt, "
            "or save the weight matrix as CSV or NPY."
        )
    contents = migrate(contents, str(path))
    if (held := contents.get("kind")) != kind:
        other = {
            "progress": "a search in progress, not a result. Open the run's result.ckpt, or finish "
            f"the run with: lpctorch fit --ckpt_path {path}",
            "ensemble": "an ensemble. Open it with lpctorch.Ensemble.load.",
            "result": "a finished result, which cannot be resumed. Pass the last.ckpt of the run."
            if kind == "progress"
            else "one result. Open it with lpctorch.load.",
        }
        raise InputError(f"{path} holds {other.get(str(held), 'nothing that lpctorch knows.')}")
    return contents
