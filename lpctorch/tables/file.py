"""A file that is being read: its options, and the notices and errors that name it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lpctorch.errors import InputError
from lpctorch.messages import quote
from lpctorch.notices import about, option, tell, within, worded

LAYOUT = ("variable", "header", "index", "decimal")  # the options that settle an ambiguity
ALWAYS = 50_000_000  # unpacked bytes that are always allowed
NEVER = 1_000_000_000
RATIO = 200  # in between. Sparse spike counts shrink by about 70


@dataclass(frozen=True)
class TableFile:
    """`read_table` explains the options. The user gave them under `group`, if there is one."""

    path: Path
    variable: str | None = None
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    group: str = ""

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
    file = TableFile(Path(expanded), **layout)
    try:
        with about(path), within(file.group):
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error


def file_options(group: str, given: Mapping[str, Any] | None, *own: str) -> dict[str, Any]:
    """The keywords for the reader of one file, which has its `own` beside the layout."""
    options: dict[str, Any] = {"group": group}
    for name, value in (given or {}).items():
        if name not in (*own, *LAYOUT):
            known = ", ".join([*own, *LAYOUT])
            raise InputError(f"{group} has no option {quote(str(name))}. Use {known}.")
        if name in ("header", "index") and not isinstance(value, bool | None):
            raise InputError(f"{name} is {value!r} in {group}. Give true or false.")
        if isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        is_switch = name in ("header", "index") or (name == "weight" and value is False)
        options[name] = value if is_switch or value is None else str(value)
    return options


def switch(name: str, value: bool) -> str:
    """An option whose flag takes true or false, as the user would type it."""
    return worded(option(name, value), f"{option(name)} {str(value).lower()}")


def damaged(cause: object) -> InputError:
    """The error for a file that its parser gave up on."""
    return InputError(
        f"the file is damaged, cut short, too large or not what its name says ({cause}). "
        "Save or copy it again."
    )
