"""Decoding a text file, plain or gzipped, into numbered lines, without holding it in memory."""

import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TextIO

import chardet

from lpctorch.errors import InputError
from lpctorch.notices import tell
from lpctorch.tables.file import TableFile

Line = tuple[int, str]

PIECE = 4096  # bytes, from which the encoding is told
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"')
# Among all code pages, a header such as "t,µV" is taken for Thai, so only these may be chosen.
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@contextmanager
def _unpacked(file: TableFile) -> Iterator[Any]:
    try:
        with file.path.open("rb") as raw:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError("the compressed file is damaged or cut short. Copy it again.") from error


def encoding_of(sample: bytes) -> str | None:
    """None for binary data."""
    return chardet.detect(sample, include_encodings=ENCODINGS, compat_names=False)["encoding"]


def opening(file: TableFile) -> str | None:
    """The first few thousand characters, or None if the file is not text."""
    with _unpacked(file) as raw:
        piece = raw.read(PIECE)
    top = piece.decode(encoding_of(piece) or "latin-1", "replace")
    unlike_a_table = 10 * sum(map(str.isascii, top)) < len(top)  # as binary data is, in UTF-16
    return None if _CONTROL.search(top) or unlike_a_table else top


@contextmanager
def opened_text(file: TableFile) -> Iterator[TextIO]:
    with _unpacked(file) as raw:
        # The size that a gzipped file declares may be false, so unpack it once and keep nothing.
        while isinstance(raw, gzip.GzipFile) and raw.read(2**20):
            file.check_unpacked(raw.tell(), "Unpack it first, with gunzip.")
        raw.seek(0)
        piece = raw.read(PIECE)
        while piece and piece.isascii() and b"\0" not in piece:  # plain ASCII shows no encoding
            piece = raw.read(16 * PIECE)
        encoding = encoding_of(piece + raw.read(PIECE)) or "utf-8"
        if not (unicode := encoding.startswith("utf")):
            tell(f"read the text as {encoding}. If names look wrong, save the file as UTF-8.")
        raw.seek(0)
        try:
            with io.TextIOWrapper(
                raw, encoding, "strict" if unicode else "backslashreplace"
            ) as text:
                yield text
        except UnicodeError as error:
            raise InputError(
                f"the text is cut short or is not all {encoding}. Save it again as UTF-8."
            ) from error


def numbered(lines: Iterable[str], first: int = 1) -> Iterator[Line]:
    """The lines that are not blank. A quoted cell with line breaks stays in one piece."""
    counted = enumerate(lines, first)
    for number, line in counted:
        line = line.lstrip("\ufeff")
        if "\0" in line:
            raise InputError(
                f"from row {number} on, this is binary or damaged data. Copy it again."
            )
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and line[0] not in "#%":
            for _, more in islice(counted, 20):
                line += more
                if more.count('"') % 2:
                    break
            # A quote that opens the next cell must not pass for the end of this one.
            if line.count('"') % 2 or re.search(r'\n[^"]*"[^",;|\s]', line):
                raise InputError(f"row {number} opens a quote that never closes. Close it.")
        line = line.rstrip("\n\x1a")  # DOS programs end a file with Ctrl-Z
        if line and not line.isspace():
            yield number, line
