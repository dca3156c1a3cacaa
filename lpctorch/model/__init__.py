"""The problem, a network's measures and dynamics, and the bound on its energy."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from lpctorch import inputs, masks


class _InLayer(ModuleType):
    """A module of `lpctorch.layer`, which imports this package and so must be imported late."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools ask every loaded module for its file
            raise AttributeError(name)
        return getattr(import_module(self.__name__.replace(".model.", ".layer.")), name)


# Programs written for earlier versions, and the layers that they pickled, look for these here.
network, keeper, feasible = (
    _InLayer(f"{__name__}.{name}") for name in ("network", "keeper", "feasible")
)
sys.modules |= {each.__name__: each for each in (network, keeper, feasible)}
sys.modules |= {f"{__name__}.inputs": inputs, f"{__name__}.masks": masks}
