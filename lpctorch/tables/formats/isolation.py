"""Running another library's file parser in a process of its own.

The compiled parsers trust their input, so one damaged byte can crash the process that calls them.
A child also keeps their printing, logging and warning filters away from the caller.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from lpctorch.errors import InputError
from lpctorch.notices import command_line, gathering, on_command_line, tell, within
from lpctorch.tables.file import TableFile, damaged


def isolated(read: Callable[..., Any], file: TableFile, *more: object) -> Any:
    """The result of `read(file, *more)`. Any failure is an InputError."""
    child = subprocess.run(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        input=pickle.dumps((read, (file, *more), on_command_line())),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if child.returncode:
        raise damaged("it crashed its parser, or filled the memory, as a sheet's stray cell can")
    outcome, told = pickle.loads(child.stdout)  # written by `serve`, and never by the file
    tell(*told)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def serve() -> None:
    """The child's side."""
    read, arguments, in_flags = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as answer, command_line(in_flags), gathering() as told:
        os.dup2(2, 1)  # what the parser prints must not mix with the answer
        try:
            with within(arguments[0].group):
                outcome = read(*arguments)
        except InputError as error:
            outcome = error
        except Exception as error:  # on damaged input the parsers raise a dozen unrelated types
            outcome = damaged(error)
        pickle.dump((outcome, told), answer, protocol=5)
