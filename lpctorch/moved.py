"""Modules that have moved. Older programs, and the objects that they pickled, still name them."""

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "banded": "numerics.banded",
    "layer.freezing": "layer.network",
    "linalg": "numerics.linalg",
    "metric": "numerics.preconditioner",
    "model.feasible": "layer.feasible",
    "model.inputs": "inputs",
    "model.keeper": "layer.keeper",
    "model.masks": "masks",
    "model.network": "layer.network",
    "model.yardstick": "model.ica",
    "preconditioner": "numerics.preconditioner",
    "runs.sweep": "studies.sweeps.running",
}


class Forwarder(MetaPathFinder, Loader):
    """Gives an old module the names of the new one, and imports neither until it is asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "lpctorch" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(f"lpctorch.{MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update(vars(new) | vars(module))
