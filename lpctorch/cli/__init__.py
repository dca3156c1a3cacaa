"""The `lpctorch` command: parsing and printing only.

Each subcommand imports what it needs when it runs, so that help and usage errors are immediate.
"""

import gc
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import NoReturn

from lpctorch import __version__
from lpctorch.errors import InputError, SolveError, notes_of
from lpctorch.notices import command_line

COMMANDS = {
    "fit": "find the best network by gradient annealing",
    "anneal": "find it with the paper's stochastic annealer",
    "crosscheck": "check the two methods against each other and against Monte Carlo",
    "analyze": "measure and draw checkpoints, run folders and weight matrices",
    "assess": "test whether a measured circuit suits its inputs better than chance",
    "simulate": "switch an input on and follow the network's response",
    "transform": "write a fitted network's outputs for the rows of a file",
    "ensemble": "find many optima, and say which of their features are reliable",
    "sweep": "solve a grid of problems, on this machine or a Dask cluster",
}
USAGE = "\n".join(
    [
        "usage: lpctorch COMMAND [options]",
        "",
        "Optimal lateral predictive coding networks.",
        "",
        *(f"  {name:12}{purpose}" for name, purpose in COMMANDS.items()),
        "",
        "`lpctorch fit` alone solves the paper's problem. `lpctorch COMMAND --help` lists options.",
    ]
)


def program(*command: str) -> NoReturn:
    """`main`, for a process that does nothing else, with the arguments after any `command`."""
    # Searching torch's many objects for garbage would take a third of a short run.
    gc.set_threshold(100_000)
    code = main([*command, *sys.argv[1:]])
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0 for success, 1 for no good answer, 2 for bad input."""
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(f"lpctorch {__version__}" if command == "--version" else USAGE)
        return 0
    from lpctorch.cli.printing import note, tell

    try:
        if command not in COMMANDS:
            raise InputError(f"{command!r} is not a command. Use one of {', '.join(COMMANDS)}.")
        from lpctorch.cli.parsing import parse

        values = parse(command, rest)
        once = cache(tell)  # every point of a sweep warns of the same data
        with warnings.catch_warnings(), command_line():
            warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
            return import_module(f"lpctorch.cli.{command}").run(values)
    except (InputError, SolveError) as error:
        note(notes_of(error))
        tell(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:  # from a writer that is not ours, such as a logger on a full disk
        tell(f"error: {error}. Check the place that is written to, and its free space.")
        return 2
    except MemoryError:
        tell("error: out of memory. Use fewer units, rows or trials.")
        return 1
    except KeyboardInterrupt:
        tell("interrupted")
        return 130
