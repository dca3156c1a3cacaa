"""Running another library's file parser in a process of its own.

The compiled parsers trust their input, so one damaged byte can crash the process that calls them.
A child also keeps their printing, logging and warning filters away from the caller.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from lpctorch.errors import InputError
from lpctorch.tables.file import TableFile, damaged

T = TypeVar("T")


def isolated(read: Callable[..., T], file: TableFile, *more: object, crash: str | None = None) -> T:
    """The result of `read(file, *more)`. Any failure is an InputError.

    `crash` is the message if the child dies.
    """
    child = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        input=pickle.dumps((read, replace(file, notices=[]), more)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if child.returncode:
        unexplained = damaged("it crashed the program that reads it, or filled the memory")
        raise InputError(crash) if crash else unexplained
    outcome, told = pickle.loads(child.stdout)  # written by `serve`, and never by the file
    file.notices.extend(told)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def serve() -> None:
    """The child's side."""
    read, file, more = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # what the parser prints must not mix with the answer
        try:
            outcome = read(file, *more)
        except InputError as error:
            outcome = error
        except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
            outcome = damaged(error)
        pickle.dump((outcome, file.notices), answer, protocol=5)
