"""Limits on how far a small file may unfold."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from lpctorch.errors import InputError

ALWAYS, NEVER = 50_000_000, 1_000_000_000  # unpacked bytes that are allowed, and that are not
RATIO = 200  # in between. Sparse spike counts shrink by about 70


def most_unpacked(path: Path) -> int:
    return min(NEVER, max(ALWAYS, RATIO * path.stat().st_size))


def too_large(path: Path, remedy: str) -> InputError:
    return InputError(
        f"it unpacks to more than {most_unpacked(path) // 10**6} MB, which is the limit for a "
        f"compressed file of its size. {remedy}"
    )


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The bytes of a file that may be gzipped."""
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
            yield cast(IO[bytes], file)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError("the compressed file is damaged or cut short. Copy it again.") from error


def check_gzip(path: Path) -> None:
    """Unpack it once without keeping anything, since the size that it declares may be false."""
    if is_gzip(path):
        with unpacked(path) as file:
            left = most_unpacked(path)
            while left >= 0 and (piece := file.read(2**20)):
                left -= len(piece)
        if left < 0:
            raise too_large(path, "Unpack it first, with gunzip.")
