"""The failures and warnings that callers are expected to handle."""

import inspect
import warnings
from pathlib import Path


class InputError(ValueError):
    """The request cannot be served as given. The message names the cause and the remedy."""


class SolveError(RuntimeError):
    """The request was well formed, but no trial found a feasible network."""


class ConvergenceWarning(UserWarning):
    """The returned network is feasible, but its energy was still falling."""


class TransientWarning(UserWarning):
    """The network meets r_min, but rings for far longer than its response time suggests."""


class PolishWarning(UserWarning):
    """The network is feasible, but too large for the polish that would lower its energy."""


class WiringWarning(UserWarning):
    """A budget has left some units without connections."""


class DataWarning(UserWarning):
    """The data may spoil the fit, or a part of it was left out."""


def warn(*messages: str) -> None:
    """Give each as a `DataWarning` at the first line outside the package, the caller's own."""
    level = 1
    frame = inspect.currentframe()
    package = Path(__file__).parent
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        level = level + 1
        frame = frame.f_back
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=level)


def notes_of(error: Exception) -> list[str]:
    return getattr(error, "__notes__", [])


def refuse_unread(values: object, name: str) -> None:
    """Refuse the containers that NumPy would misread, and say how to convert each."""
    kinds = {
        "an AnnData. Pass its to_df()": hasattr(type(values), "var_names"),
        "an xarray Dataset. Pass one of its variables": hasattr(type(values), "data_vars"),
        "a lazy frame. Pass its collect()": type(values).__name__ == "LazyFrame",
        "a sparse tensor. Pass its to_dense()": "sparse" in str(getattr(values, "layout", "")),
        "a sparse array. Pass its toarray()": hasattr(type(values), "toarray"),
    }
    for kind in filter(kinds.get, kinds):
        raise InputError(f"{name} is {kind}.")


def missing_extra(purpose: str, package: str, extra: str) -> InputError:
    """The error for a task whose optional library is not installed."""
    return InputError(
        f'{purpose} needs {package}. Install it with: pip install ".[{extra}]", in the checkout, '
        f"or with: pip install {package}"
    )
