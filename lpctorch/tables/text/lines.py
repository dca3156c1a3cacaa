"""Decoding a text file into numbered lines, without holding it in memory."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple, TextIO

from charset_normalizer import from_bytes

from lpctorch.errors import InputError
from lpctorch.tables.formats.packing import check_gzip, is_gzip, unpacked

Line = tuple[int, str]

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"')
_BINARY = (
    "this is binary or damaged data, not a table. Save it as CSV, NPY, NPZ or MAT. Samples with no "
    "header can be read with numpy.fromfile, and saved with numpy.save."
)


class Text(NamedTuple):
    """The lines of a table, to be read once and closed."""

    lines: Generator[Line]
    ended: bool = True  # whether the last line is known to be finished


def open_text(path: Path, notices: list[str]) -> Text:
    """Plain or gzipped text, in any encoding."""
    check_gzip(path)
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        ended = is_gzip(path) or file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    return Text(_lines(path, notices), ended)


def read_whole(path: Path, notices: list[str]) -> str:
    """All of such a text."""
    check_gzip(path)
    with _decoded(path, notices) as file:
        return file.read().lstrip("\ufeff")


@contextmanager
def _decoded(path: Path, notices: list[str]) -> Iterator[TextIO]:
    with unpacked(path) as raw:
        encoding = _encoding(raw, notices)
        raw.seek(0)
        try:
            with io.TextIOWrapper(raw, encoding) as file:
                yield file
        except UnicodeError as error:
            raise InputError(
                f"the text is cut short or is not all {encoding}. Save it again as UTF-8."
            ) from error


def _lines(path: Path, notices: list[str]) -> Generator[Line]:
    """The lines that are not blank. A quoted cell with line breaks stays in one piece."""
    with _decoded(path, notices) as file:
        if CONTROL.search(file.read(4096)):
            raise InputError(_BINARY)
        file.seek(0)
        numbered = enumerate(file, start=1)
        for number, line in numbered:
            line = line.lstrip("\ufeff")
            if "\0" in line:
                raise InputError(f"from row {number} on, {_BINARY}")
            if line.count('"') % 2 and _OPEN_QUOTE.search(line) and line[0] not in "#%":
                for _, more in islice(numbered, 20):
                    line += more
                    if more.count('"') % 2:
                        break
                # A quote that opens the next cell must not pass for the end of this one.
                if line.count('"') % 2 or re.search(r'\n[^"]*"[^",;|\s]', line):
                    raise InputError(f"row {number} opens a quote that never closes. Close it.")
            line = line.rstrip("\n\x1a")  # DOS programs end a file with Ctrl-Z
            if line and not line.isspace():
                yield number, line


def _encoding(file: IO[bytes], notices: list[str]) -> str:
    start = file.read(4096)
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > 0.7 * len(high):
            return encoding
    if CONTROL.search(start.decode("latin-1")):
        raise InputError(_BINARY)
    file.seek(0)
    sample = b"".join(islice((line for line in file if not line.isascii()), 200))
    if _decodes(sample, "utf-8"):
        return "utf-8"
    # Detection is unreliable on a few accents or unit signs, and those are nearly always Western.
    if _decodes(sample, "cp1252") and not re.search(rb"[\xa1-\xff]{4}", sample):
        encoding = "cp1252"
    else:
        match = from_bytes(sample, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
        encoding = match.encoding if match else "latin-1"
    notices.append(f"read the text as {encoding}. If names look wrong, save the file as UTF-8.")
    return encoding


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
