"""Dataclasses of tensors that have one row for each trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor


@dataclass
class Rows:
    """Each field is a tensor whose first axis is the trial, or another `Rows`."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        joined = {}
        for name, first in vars(parts[0]).items():
            each = [getattr(part, name) for part in parts]
            joined[name] = first.join(each) if isinstance(first, Rows) else torch.cat(each)
        return cls(**joined)

    def __getitem__(self, rows: Tensor | slice) -> Self:
        if isinstance(rows, Tensor) and rows.dtype == torch.bool:  # or each field would search it
            rows = rows.nonzero()[:, 0]
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def update(self, rows: Tensor, **new: Tensor) -> None:
        """Take the `new` values in the `rows` (B,) that are true."""
        everywhere = all(rows.tolist())
        for name, tensor in new.items():
            if not everywhere:
                tensor = tensor.where(rows.view(-1, *[1] * (tensor.ndim - 1)), getattr(self, name))
            setattr(self, name, tensor)

    def state(self) -> dict[str, Any]:
        return {k: v.state() if isinstance(v, Rows) else v for k, v in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Raises TypeError if `state` has other fields than this class."""
        kinds = cls.__annotations__
        if state.keys() != kinds.keys():
            raise TypeError(f"{cls.__name__} has other fields")
        return cls(
            **{k: kinds[k].from_state(v) if isinstance(v, dict) else v for k, v in state.items()}
        )
