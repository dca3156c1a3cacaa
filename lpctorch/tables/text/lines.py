"""Decoding a text file, plain or gzipped, into numbered lines, without holding it in memory."""

import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TextIO

from charset_normalizer import from_bytes

from lpctorch.errors import InputError
from lpctorch.notices import tell
from lpctorch.tables.file import TableFile

Line = tuple[int, str]

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"')
_WIDE = ["utf_32", "utf_16", "utf_16_le", "utf_16_be"]


@contextmanager
def _unpacked(file: TableFile) -> Iterator[Any]:
    try:
        with file.path.open("rb") as raw:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError("the compressed file is damaged or cut short. Copy it again.") from error


def _encoding(sample: bytes) -> str:
    if b"\0" in sample:
        pages = _WIDE
    elif sample.decode(errors="ignore").encode() == sample:
        return "utf_8"
    else:  # detection is unreliable on a few accents or unit signs, which are nearly always Western
        pages = [] if re.search(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample) else ["cp1252"]
    found = from_bytes(sample, cp_isolation=pages, cp_exclusion=[] if pages else _WIDE, threshold=9)
    return best.encoding if (best := found.best()) else "latin_1"


def opening(file: TableFile) -> str | None:
    """The first few thousand characters, or None if the file is not text."""
    with _unpacked(file) as raw:
        start = raw.read(4096)
    wide = 5 * start.count(0) > len(start)
    top = start.decode(_encoding(start[: len(start) // 4 * 4]) if wide else "utf_8", "replace")
    return None if _CONTROL.search(top) else top.lstrip("\ufeff")


@contextmanager
def opened_text(file: TableFile) -> Iterator[TextIO]:
    with _unpacked(file) as raw:
        # The size that a gzipped file declares may be false, so unpack it once and keep nothing.
        while isinstance(raw, gzip.GzipFile) and raw.read(2**20):
            file.check_unpacked(raw.tell(), "Unpack it first, with gunzip.")
        raw.seek(0)
        sample = raw.read(4096)
        if b"\0" not in sample:
            raw.seek(0)
            pieces = iter(lambda: raw.read(2**18) + raw.readline(), b"")
            lines = (line for each in pieces if not each.isascii() for line in each.splitlines())
            sample = b"\n".join(islice((line for line in lines if not line.isascii()), 200))
        encoding = _encoding(sample[: len(sample) // 4 * 4] if b"\0" in sample[:4096] else sample)
        if not encoding.startswith("utf"):
            tell(f"read the text as {encoding}. If names look wrong, save the file as UTF-8.")
        raw.seek(0)
        try:
            with io.TextIOWrapper(raw, encoding) as text:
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
