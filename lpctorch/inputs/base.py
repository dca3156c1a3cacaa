"""What every kind of input provides."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.inputs.marginals import Marginals


class Inputs(ABC):
    """A distribution of input vectors s, one entry for each unit.

    Attributes:
        units: the number of units N.
        device: the torch device on which the work is done.
        directions: (K, N) the hidden features, or None where they are not known.
        names: one name for each unit, or None.
    """

    units: int
    device: torch.device
    directions: Tensor | None = None
    names: tuple[str, ...] | None = None

    _kinds: ClassVar[dict[str, type["Inputs"]]] = {}

    def __init_subclass__(cls) -> None:
        Inputs._kinds[cls.__name__] = cls

    @cached_property
    def sizes(self) -> Tensor:
        """(N,) the root mean square of each unit's input."""
        alone = torch.arange(self.units, device=self.device)[:, None]
        return self.marginals(alone).covariance.flatten().sqrt()

    @cached_property
    def covariance(self) -> Tensor:
        """(N, N) the mean products of the inputs."""
        return self.marginals(torch.arange(self.units, device=self.device)[None]).covariance[0]

    @abstractmethod
    def sample(self, count: int, seed: int = 0) -> Tensor:
        """Draw `count` inputs, as a (count, N) tensor."""

    @abstractmethod
    def marginals(self, index: Tensor) -> Marginals:
        """The input of the modules whose units are the rows of `index` (m, n)."""

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """What `_restore` needs, as tensors and primitives."""

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "Inputs":
        names = fields.pop("names", None)
        inputs = cls(**fields)
        inputs.names = names or inputs.names
        return inputs

    def state(self, include_data: bool = False) -> dict[str, Any]:
        """Tensors and primitives. Recorded rows are among them only with `include_data`."""
        named = {"names": self.names} if self.names else {}
        return {"kind": type(self).__name__, **named, **self._fields()}

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Inputs":
        fields = dict(state)
        return Inputs._kinds[fields.pop("kind")]._restore(fields)

    def fingerprint(self) -> str:
        """A digest of the inputs. It ignores last bits, which differ between machines."""
        parts = type(self).__name__, *self._fields().values()
        return digest(*(v.float() if isinstance(v, Tensor) else v for v in parts))

    def encode(self, x: Tensor) -> Tensor:
        """Rows in the user's units, as the network receives them."""
        return x

    def decode(self, s: Tensor) -> Tensor:
        """The inverse of `encode`."""
        return s

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)
