"""A file that is being read: its options, and the notices and errors that name it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lpctorch.errors import InputError, explained

LAYOUT = ("variable", "header", "index", "decimal")  # the options that settle an ambiguity


@dataclass(frozen=True)
class TableFile:
    """`read_table` explains the options. `notices` gathers what was left out or assumed."""

    path: Path
    variable: str | None = None
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    notices: list[str] = field(default_factory=list)

    def ignore(self, *options: str) -> None:
        """Give a notice for each of these options that is set."""
        for option in options:
            if getattr(self, option) is not None:
                self.notices.append(f"--{option} has no effect on this kind of file.")


@contextmanager
def reading(path: str | os.PathLike[str], notices: list[str], **layout: Any) -> Iterator[TableFile]:
    """Yield the file, and afterwards add its notices, each behind its name, to `notices`.

    An error gets the name too, and the notices gathered by then.
    """
    expanded = os.path.expanduser(path)  # noqa: PTH111 (Path's own raises on '~$a.csv')
    file = TableFile(Path(expanded), **layout)
    with explained(file.notices, f"{path}: "):
        try:
            yield file
        except InputError as error:
            raise InputError(f"{path}: {error}") from error.__cause__
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    notices += [f"{path}: {notice}" for notice in file.notices]


def damaged(cause: object) -> InputError:
    """The error for a file that its parser gave up on."""
    return InputError(
        f"the file is damaged, cut short or too large ({cause}). Save or copy it again."
    )
