"""What the user should know about their input: what was assumed, left out or looks wrong.

Code at any depth calls `tell`. Whoever can show or keep notices is `gathering` them. If nobody is,
a doubt becomes a Python warning, and a plain notice is dropped. A caller that must recognise a
notice gives it a subclass, and never reads its text.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ClassVar

from lpctorch.errors import InputError, notes_of, warn


class Notice(str):
    """A sentence that says what was done."""

    warns: ClassVar[bool] = False


class Doubt(Notice):
    """One that a Python caller must see without asking, as a `DataWarning`."""

    warns = True


_gathered: ContextVar[list[Notice] | None] = ContextVar("gathered", default=None)
_in_flags: ContextVar[bool] = ContextVar("in_flags", default=False)
_group: ContextVar[str] = ContextVar("group", default="")


def tell(*notices: str) -> None:
    """Give these to whoever is gathering, once each. Plain text counts as a `Notice`."""
    gathered = _gathered.get()
    for text in notices:
        notice = text if isinstance(text, Notice) else Notice(text)
        if gathered is None and notice.warns:
            warn(notice)
        elif gathered is not None and notice not in gathered:
            gathered.append(notice)


@contextmanager
def gathering() -> Iterator[list[Notice]]:
    """Keep the notices that are told in this block. To pass them on, `tell` them after it.

    A refusal gets them as its notes, since they often explain it.
    """
    gathered: list[Notice] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    except InputError as error:
        error.__notes__ = list(dict.fromkeys([*gathered, *notes_of(error)]))
        raise
    finally:
        _gathered.reset(token)


@contextmanager
def about(source: object) -> Iterator[None]:
    """Put the name of a file or an argument before the notices and any refusal of this block."""
    try:
        with gathering() as notices:
            yield
    except InputError as error:
        named = InputError(f"{source}: {error}")
        named.__notes__ = [f"{source}: {note}" for note in notes_of(error)]
        raise named from error.__cause__
    tell(*(type(notice)(f"{source}: {notice}") for notice in notices))


@contextmanager
def command_line(wanted: bool = True) -> Iterator[None]:
    """Word the remedies in this block's notices and errors as flags."""
    token = _in_flags.set(wanted)
    try:
        yield
    finally:
        _in_flags.reset(token)


@contextmanager
def within(group: str) -> Iterator[None]:
    """Word the options in this block as the keys of the option `group`, if there is one."""
    token = _group.set(group)
    try:
        yield
    finally:
        _group.reset(token)


def on_command_line() -> bool:
    return _in_flags.get()


def worded(python: str, flags: str) -> str:
    """A remedy that is not the same option in Python as on the command line."""
    return flags if on_command_line() else python


def option(name: str, value: object = ...) -> str:
    """An option as the user would type it: noise=0.01, or --noise 0.01."""
    if group := _group.get():
        typed = str(value).lower() if isinstance(value, bool) else value
        flag = f"--{group}.{name}" if value is ... else f"--{group}.{name} {typed}"
        return worded(f"{group}={{{name!r}: {'...' if value is ... else repr(value)}}}", flag)
    if value is ...:
        return worded(f"{name}=", f"--{name}")
    typed = {"True": "", "False": " false", "None": " null"}.get(repr(value), f" {value}")
    return worded(f"{name}={value!r}", f"--{name}{typed}")
