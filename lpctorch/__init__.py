"""Optimal lateral predictive coding networks.

Names are imported on first use, so that the command line starts without torch.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lpctorch.moved import Forwarder

if TYPE_CHECKING:
    from lpctorch import inputs as inputs
    from lpctorch import masks as masks
    from lpctorch.constraints.entropy import project_entropy as project_entropy
    from lpctorch.constraints.spectral import spectral_barrier as spectral_barrier
    from lpctorch.errors import ConvergenceWarning as ConvergenceWarning
    from lpctorch.errors import DataWarning as DataWarning
    from lpctorch.errors import InputError as InputError
    from lpctorch.errors import PolishWarning as PolishWarning
    from lpctorch.errors import SolveError as SolveError
    from lpctorch.errors import TransientWarning as TransientWarning
    from lpctorch.errors import WiringWarning as WiringWarning
    from lpctorch.layer.network import LateralNetwork as LateralNetwork
    from lpctorch.layer.network import frozen as frozen
    from lpctorch.model.dynamics import simulate as simulate
    from lpctorch.model.ica import ica_energy as ica_energy
    from lpctorch.model.measures import activity as activity
    from lpctorch.model.measures import energy as energy
    from lpctorch.model.measures import measure as measure
    from lpctorch.model.problem import Problem as Problem
    from lpctorch.reference import anneal as anneal
    from lpctorch.results.codes import baselines as baselines
    from lpctorch.results.portable import PortableNetwork as PortableNetwork
    from lpctorch.results.result import Result as Result
    from lpctorch.results.result import Status as Status
    from lpctorch.results.result import load as load
    from lpctorch.runs.crosscheck import crosscheck as crosscheck
    from lpctorch.solver.running import solve as solve
    from lpctorch.studies.assessing import assess as assess
    from lpctorch.studies.ensembles import Ensemble as Ensemble
    from lpctorch.studies.ensembles import ensemble as ensemble
    from lpctorch.studies.extents import extent as extent
    from lpctorch.studies.sweeps.running import sweep as sweep

__version__ = "0.5.0"
sys.meta_path.append(Forwarder())

_HOMES = {
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "Ensemble": "studies.ensembles",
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
    "assess": "studies.assessing",
    "baselines": "results.codes",
    "crosscheck": "runs.crosscheck",
    "energy": "model.measures",
    "ensemble": "studies.ensembles",
    "extent": "studies.extents",
    "frozen": "layer.network",
    "ica_energy": "model.ica",
    "load": "results.result",
    "measure": "model.measures",
    "project_entropy": "constraints.entropy",
    "simulate": "model.dynamics",
    "solve": "solver.running",
    "spectral_barrier": "constraints.spectral",
    "sweep": "studies.sweeps.running",
}
__all__ = sorted([*_HOMES, "inputs", "masks"])


def __getattr__(name: str) -> Any:
    if name in ("inputs", "masks"):
        return import_module(f"lpctorch.{name}")
    if name in _HOMES:
        return getattr(import_module(f"lpctorch.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'lpctorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
