"""Optimal lateral predictive coding networks.

Names are imported on first use, so that the command line starts without torch.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lpctorch.moved import Forwarder

if TYPE_CHECKING:
    from lpctorch import inputs, masks
    from lpctorch.constraints.entropy import project_entropy
    from lpctorch.constraints.spectral import spectral_barrier
    from lpctorch.errors import (
        ConvergenceWarning,
        DataWarning,
        InputError,
        PolishWarning,
        SolveError,
        TransientWarning,
        WiringWarning,
    )
    from lpctorch.inference.ensembles import Ensemble, ensemble
    from lpctorch.inference.extents import extent
    from lpctorch.layer.network import LateralNetwork, frozen
    from lpctorch.model.dynamics import simulate
    from lpctorch.model.ica import ica_energy
    from lpctorch.model.measures import activity, energy, measure
    from lpctorch.model.problem import Problem
    from lpctorch.reference import anneal
    from lpctorch.results.portable import PortableNetwork
    from lpctorch.results.result import Result, Status, load
    from lpctorch.runs.crosscheck import crosscheck
    from lpctorch.solver.running import solve
    from lpctorch.sweeps.running import sweep

__version__ = "0.5.0"
sys.meta_path.append(Forwarder())

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Ensemble",
    "InputError",
    "LateralNetwork",
    "PolishWarning",
    "PortableNetwork",
    "Problem",
    "Result",
    "SolveError",
    "Status",
    "TransientWarning",
    "WiringWarning",
    "activity",
    "anneal",
    "crosscheck",
    "energy",
    "ensemble",
    "extent",
    "frozen",
    "ica_energy",
    "inputs",
    "load",
    "masks",
    "measure",
    "project_entropy",
    "simulate",
    "solve",
    "spectral_barrier",
    "sweep",
]

_HOMES = {
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "Ensemble": "inference.ensembles",
    "InputError": "errors",
    "LateralNetwork": "layer.network",
    "PolishWarning": "errors",
    "PortableNetwork": "results.portable",
    "Problem": "model.problem",
    "Result": "results.result",
    "SolveError": "errors",
    "Status": "results.result",
    "TransientWarning": "errors",
    "WiringWarning": "errors",
    "activity": "model.measures",
    "anneal": "reference",
    "crosscheck": "runs.crosscheck",
    "energy": "model.measures",
    "ensemble": "inference.ensembles",
    "extent": "inference.extents",
    "frozen": "layer.network",
    "ica_energy": "model.ica",
    "load": "results.result",
    "measure": "model.measures",
    "project_entropy": "constraints.entropy",
    "simulate": "model.dynamics",
    "solve": "solver.running",
    "spectral_barrier": "constraints.spectral",
    "sweep": "sweeps.running",
}


def __getattr__(name: str) -> Any:
    if name in ("inputs", "masks"):
        return import_module(f"lpctorch.{name}")
    if name in _HOMES:
        return getattr(import_module(f"lpctorch.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'lpctorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
