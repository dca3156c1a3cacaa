"""For callers that still pass a list for the notices. It goes when the last of them gathers."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from lpctorch.errors import warn
from lpctorch.notices import gathering

T = TypeVar("T")


def takes_list(at: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @wraps(function)
        def call(*args: Any, **options: Any) -> T:
            if len(args) <= at or not isinstance(args[at], list):
                return function(*args, **options)
            with gathering() as told:
                result = function(*args[:at], *args[at + 1 :], **options)
            args[at].extend(told)
            return result

        return call

    return decorate


def warn_of_position(notices: Any) -> None:
    warn(*(notice for notice in notices if getattr(notice, "warns", False)))
