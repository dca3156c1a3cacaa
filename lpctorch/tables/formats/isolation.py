"""Running another library's file parser in a process of its own.

The compiled parsers trust their input, so one damaged byte can crash the process that calls them.
A child also keeps their printing, logging and warning filters away from the caller.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from lpctorch.errors import InputError
from lpctorch.tables.grid import damaged

T = TypeVar("T")


def isolated(
    read: Callable[[Path, str | None, list[str]], T],
    path: Path,
    choice: str | None,
    notices: list[str],
) -> T:
    """The result of `read(path, choice, notices)`. Any failure is an InputError."""
    child = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        input=pickle.dumps((read, path, choice)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if child.returncode:
        raise damaged("it crashed the program that reads it, or filled the memory")
    outcome, told = pickle.loads(child.stdout)  # written by `serve`, and never by the file
    if isinstance(outcome, InputError):
        raise outcome
    notices += told
    return outcome


def serve() -> None:
    """The child's side."""
    read, path, choice = pickle.load(sys.stdin.buffer)
    notices: list[str] = []
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # what the parser prints must not mix with the answer
        try:
            outcome = read(path, choice, notices)
        except InputError as error:
            outcome = error
        except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
            outcome = damaged(error)
        pickle.dump((outcome, notices), answer, protocol=5)
