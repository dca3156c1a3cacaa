"""A file that is being read: its options, and the notices and errors that name it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lpctorch.errors import InputError, notes_of
from lpctorch.notices import gathering, option, tell, worded

LAYOUT = ("variable", "header", "index", "decimal")  # the options that settle an ambiguity
ALWAYS, NEVER = 50_000_000, 1_000_000_000  # unpacked bytes that are allowed, and that are not
RATIO = 200  # in between. Sparse spike counts shrink by about 70


@dataclass(frozen=True)
class TableFile:
    """`read_table` explains the options."""

    path: Path
    variable: str | None = None
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None

    def ignore(self, *options: str) -> None:
        """Give a notice for each of these options that is set."""
        given = (name for name in options if getattr(self, name) is not None)
        tell(*(f"{option(name)} has no effect on this kind of file." for name in given))

    def check_unpacked(self, size: int, remedy: str) -> None:
        if size > (most := min(NEVER, max(ALWAYS, RATIO * self.path.stat().st_size))):
            raise InputError(
                f"it unpacks to more than {most // 10**6} MB, which is the limit for a compressed "
                f"file of its size. {remedy}"
            )


@contextmanager
def reading(path: str | os.PathLike[str], **layout: Any) -> Iterator[TableFile]:
    """Yield the file, and put its name before the notices and any error of the block."""
    expanded = os.path.expanduser(path)  # noqa: PTH111 (Path's own raises on '~$a.csv')
    try:
        with gathering() as notices:
            yield TableFile(Path(expanded), **layout)
    except InputError as error:
        named = InputError(f"{path}: {error}")
        named.__notes__ = [f"{path}: {note}" for note in notes_of(error)]
        raise named from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    tell(*(type(notice)(f"{path}: {notice}") for notice in notices))


def switch(name: str, value: bool) -> str:
    """An option whose flag takes true or false, as the user would type it."""
    return worded(f"{name}={value}", f"--{name} {str(value).lower()}")


def damaged(cause: object) -> InputError:
    """The error for a file that its parser gave up on."""
    return InputError(
        f"the file is damaged, cut short, too large or not what its name says ({cause}). "
        "Save or copy it again."
    )
