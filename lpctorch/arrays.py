"""Turning whatever the caller passes into checked float64 tensors and plain numbers."""

import hashlib
import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.errors import InputError, refuse_unread

# Anything NumPy or torch can read as numbers: an array, a tensor or nested lists.
Array = Any
MOST_COUPLED = 4000  # units in one matrix: time grows as its cube, memory as its square
BLOCK = 16_384  # rows that are handled together
RUN = 64  # rows that are read together


def as_tensor(values: Array, name: str) -> Tensor:
    """A finite float64 copy, on the device of `values`. The original is never modified."""
    refuse_unread(values, name)
    if isinstance(values, Tensor):
        if values.is_complex():
            raise InputError(f"{name} must be real, but is complex. Pass its real part.")
        tensor = values.detach().to(torch.float64, copy=True).contiguous()
    else:
        try:
            array = np.asarray(values)
            if array.dtype.kind in "cSUMm":
                raise TypeError(f"its type is {array.dtype}")
            if np.ma.is_masked(values):
                array = np.ma.filled(values.astype(np.float64), np.nan)
            tensor = torch.from_numpy(np.array(array, dtype=np.float64, order="C"))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} must be a rectangular array of real numbers ({error})."
            ) from None
    if tensor.numel() == 0:
        raise InputError(f"{name} is empty. Pass at least one value.")
    if not torch.stack(tensor.aminmax()).isfinite().all():
        bad = (~tensor.isfinite()).nonzero()
        raise InputError(
            f"{name} holds {len(bad)} NaN or infinite value(s), the first at index "
            f"{bad[0].tolist()}. Remove or replace them."
        )
    return tensor


def as_square(values: Array, name: str) -> Tensor:
    """A square matrix, or the `weights` of a result or a layer."""
    matrix = as_tensor(getattr(values, "weights", values), name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {tuple(matrix.shape)}. Pass a square matrix, with one row and one "
            "column for each unit."
        )
    return matrix


def as_number(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r}. Pass a finite number.")
    return number


def as_count(value: Any, name: str, least: int = 1) -> int:
    try:
        count = operator.index(value)
    except TypeError:
        count = least - 1
    if count < least:
        raise InputError(f"{name} is {value!r}. Pass a whole number, {least} or more.")
    return count


def generator(seed: int, *stream: int) -> np.random.Generator:
    """A private random stream, the same on every device, that leaves global seeds alone."""
    entropy = np.random.SeedSequence(as_count(seed, "seed", least=0), spawn_key=stream)
    return np.random.default_rng(entropy)


def digest(*parts: Any) -> str:
    """A hash of arrays and primitives."""
    total = hashlib.sha256()
    for part in parts:
        part = part.cpu().numpy() if isinstance(part, Tensor) else part
        if isinstance(part, np.ndarray):
            total.update(np.ascontiguousarray(part).data)
            part = part.shape
        total.update(f"{part!r};".encode())
    return total.hexdigest()


@contextmanager
def working(device: torch.device) -> Iterator[None]:
    """With no graph for autograd, and in the tensors' own types, whatever the caller's modes."""
    casting = torch.is_autocast_enabled(device.type)  # which is far quicker to ask than to turn off
    own_types = torch.autocast(device.type, enabled=False) if casting else nullcontext()
    with torch.inference_mode(), own_types:
        yield


@contextmanager
def recording() -> Iterator[None]:
    """With a graph for autograd, even within `working`."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def on_device(stored: Any, device: torch.device) -> Any:
    """Nested dictionaries, lists and tuples, with their tensors on that device."""
    if isinstance(stored, dict):
        return {key: on_device(each, device) for key, each in stored.items()}
    if isinstance(stored, list | tuple):
        return type(stored)(on_device(each, device) for each in stored)
    return stored.to(device) if isinstance(stored, Tensor) else stored


def identity_like(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def diagonal(matrix: Tensor) -> Tensor:
    """A writable view of the diagonals of a batch of matrices."""
    return matrix.diagonal(dim1=-2, dim2=-1)


def blocks(count: int, size: int = BLOCK) -> Iterator[np.ndarray]:
    """The numbers of `count` rows, a block at a time."""
    return (np.arange(k, min(k + size, count)) for k in range(0, count, size))


def scattered(count: int, most: int) -> np.ndarray:
    """The numbers of some rows from all over, in runs, since each separate row costs a read."""
    runs = np.linspace(0, count, most // RUN, endpoint=False).astype(int)
    return np.unique(np.minimum(runs[:, None] + np.arange(RUN), count - 1))
