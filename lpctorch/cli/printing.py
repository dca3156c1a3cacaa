"""What the commands print. Results go to standard output, and everything else to standard error."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from lpctorch.notices import Doubt, gathering


def _write(text: str, stream: TextIO) -> None:
    """Names from users' files may hold terminal escapes, or letters that the terminal lacks."""
    safe = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    try:
        print(safe.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # a reader such as `head` has seen enough, but files may still be due
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: str) -> None:
    _write(text, sys.stdout)


def tell(text: str) -> None:
    _write(text, sys.stderr)


def note(notices: Iterable[str]) -> None:
    for notice in dict.fromkeys(notices):
        tell(f"{'warning' if isinstance(notice, Doubt) else 'note'}: {notice}")


@contextmanager
def noting() -> Iterator[None]:
    """Print the notices of this block at its end. A refusal takes them along."""
    with gathering() as notices:
        yield
    note(notices)


def table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def interactive() -> bool:
    """Whether a progress bar would reach a person, and not a log file."""
    return sys.stderr.isatty()
