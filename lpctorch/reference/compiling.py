"""Numba's settings, and a compile cache that processes can share."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

# Sums may be reordered, so that they vectorise. NaN keeps its meaning, and rejects a move.
compiled = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a damaged file or a full disk costs only a compilation."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise nearly anything
            with suppress(OSError):
                self.flush()  # so that the next save replaces it
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # it also reads the index, which may still be damaged
            super().save_overload(*arguments)


def cached(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, always with the same types, and keep it on disk.

    Numba writes each cache file atomically, but two processes that add different entries to one
    index can cross them, and it misses edits to a callee in another file. So each build gets files
    of its own, which Numba names after the function.
    """
    build = hashlib.sha256(
        repr((numba.__version__, cpu_target.target_context.codegen().magic_tuple())).encode()
    )
    for source in sorted(Path(__file__).parent.glob("*.py")):
        build.update(source.read_bytes())
    function.__qualname__ += f"_{build.hexdigest()[:12]}"
    dispatcher: Any = compiled(function)
    with suppress(RuntimeError):  # no folder is writable, so compile in every process
        dispatcher._cache = _OptionalCache(function)
    return dispatcher
