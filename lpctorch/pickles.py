"""The pickles of layers, coders and results: their version, and the migration of older ones.

A pickle now holds tensors and primitives. Up to version 0.5 it held our own objects, and so names
their classes. Those are read here only as bags of attributes, so an empty shell does for any class
that is no longer where it was.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

from lpctorch.errors import InputError

State = dict[str, Any]
VERSION = 1
OLD_CLASSES = {
    "constraints.budget": "Budget",
    "constraints.entropy": "Entropy",
    "constraints.limit": "Wiring",
    "constraints.signs": "Signs",
    "constraints.speed": "Speed",
    "constraints.transient": "Transient",
    "inputs.costs": "Cost",
    "inputs.samples": "Samples",
    "layer.feasible": "FeasibleSet",
    "layer.freezing": "_Fixed",
    "layer.keeper": "Keeper",
    "masks.wiring": "Mask Module",
    "metric": "DenseMetric",
    "model.feasible": "FeasibleSet Point",
    "model.keeper": "Keeper",
    "model.measures": "Measures",
    "model.network": "LateralNetwork",
    "model.problem": "Problem",
    "results.baseline": "Baseline",
    "results.portable": "PortableNetwork",
    "results.result": "Size Status Trial",
    "tables.connections": "ReadMask",
}
MOVED = {"LateralNetwork": "layer.network", "Baseline": "diagnostics.drift"}  # these stay alive
OLD_LIMITS = {"Speed": "r_min", "Transient": "transient_time", "Signs": "signs"}


def stamped(state: State) -> State:
    return state | {"pickle_version": VERSION}


def current(state: State, migration: Callable[[State], State]) -> State:
    """A state in today's form, without its stamp."""
    state = dict(state)
    version = state.pop("pickle_version", 0)
    if version > VERSION:
        raise InputError("this was pickled by a newer version of lpctorch. Upgrade lpctorch.")
    return state if version else migration(state)


class _Shell(tuple[Any, ...]):
    """It takes any attributes, and is the tuple of its constructor's arguments."""

    def __new__(cls, *arguments: Any) -> Self:
        return super().__new__(cls, arguments)


class OldClasses(MetaPathFinder):
    """As one of those modules is imported, or in its place, this supplies the classes it lacks."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != "lpctorch" or rest not in OLD_CLASSES:
            return None
        # A second import of the package brings a second class of this name.
        others = (each for each in sys.meta_path if type(each).__module__ != __name__)
        specs = (each.find_spec(name, path, target) for each in others)
        spec = next(filter(None, specs), ModuleSpec(name, None))
        spec.loader = _Completing(spec.loader, OLD_CLASSES[rest].split())
        return spec


class _Completing(Loader):
    def __init__(self, loader: Loader | None, names: list[str]) -> None:
        self._loader = loader
        self._names = names

    def exec_module(self, module: ModuleType) -> None:
        if self._loader is not None and module.__spec__ is not None:
            module.__loader__ = module.__spec__.loader = self._loader
            self._loader.exec_module(module)
        for name in (name for name in self._names if name not in vars(module)):
            if name in MOVED:
                vars(module)[name] = getattr(import_module(f"lpctorch.{MOVED[name]}"), name)
            else:
                vars(module)[name] = type(name, (_Shell,), {})


def old_layer(state: State) -> State:
    if "mask" in state["_buffers"]:
        state["mask"] = state["_buffers"].pop("mask")
    state = {"names": None, "notices": (), "_tie": {}, "kept": None} | state
    if (keeper := state["_modules"].pop("keeper", None)) is None:
        return state
    module = dict(vars(keeper))
    held = None
    if (feasible := module.pop("feasible", None)) is not None:
        mask, entropy, limits = feasible[:3] or (feasible.mask, feasible.entropy, feasible.limits)
        wanted = None if entropy is None else entropy.by_module or entropy.total
        held = {"mask": _mask(mask), "entropy": wanted, "limits": _limits(limits)}
        buffers = module["_buffers"]
        module["_buffers"] = later_buffers(buffers["weights"]) | buffers
    return state | {"kept": {"module": module, "constraints": held}}


def later_buffers(weights: Any) -> State:
    """The buffers that a layer of an earlier release may lack."""
    return {"square": weights.square().sum(), "ascent": weights.new_zeros(())}


def wiring_of(mask: Any) -> tuple[list[tuple[Any, Any]], State]:
    """A coder's mask, as the arrays of its modules and its plain attributes."""
    own = vars(mask)
    modules = [(vars(each)["index"], vars(each)["allowed"]) for each in own["modules"]]
    return modules, {key: own[key] for key in ("names", "_complete", "_placed") if key in own}


def old_coder(state: State) -> State:
    """Its result has migrated by itself."""
    added = {"connections": None, "wire": None, "positions": None, "cost": "absolute"}
    state = added | {"tie": None, "objective": None, "drop_outliers": False} | state
    if type(mask := state["mask"]).__name__ in ("Mask", "ReadMask"):
        state["wiring"] = wiring_of(mask)
    return state


def old_result(state: State) -> State:
    """As a checkpoint of format 4, with its rows."""
    added: State = {"polished": True, "remaining_gain": None, "values": {}, "known_prices": {}}
    trials = [vars(each) | {"status": _text(each.status)} for each in state["trials"]]
    fields = "connections", "wire", "energy"
    return (added | state) | {
        "format_version": 4,
        "kind": "result",
        "problem": _problem(state["problem"].__dict__),
        "functions": state["problem"].__dict__.get("functions", ()),
        "status": _text(state["status"]),
        "trials": trials,
        "sizes": [dict(zip(fields, each, strict=True)) for each in state.get("sizes", ())],
    }


def _problem(old: State) -> State:
    inputs = vars(old["inputs"])
    kind = type(old["inputs"]).__name__
    keys = {"Gaussian": ["covariance"], "Features": ["directions", "distribution", "p0"]}
    fields = {key: inputs[key] for key in keys.get(kind, inputs)}
    budget = old.get("budget")
    return {
        "inputs": fields | {"kind": kind, "names": inputs.get("names")},
        "mask": _mask(old["mask"]),
        "entropy": old["module_entropies"] or old["entropy"],
        "cost": _text(old.get("cost", "absolute")),
        "positions": old.get("positions"),
        **_limits(old["limits"]),
        **({} if budget is None else {budget.name: budget.total}),
    }


def _mask(mask: Any) -> list[State]:
    import torch  # the command line starts without it

    names = vars(mask).get("names")
    return [
        {key: torch.from_numpy(vars(module)[key].copy()) for key in ("index", "allowed")}
        | ({"names": [names[unit] for unit in vars(module)["index"]]} if names else {})
        for module in mask.modules
    ]


def _limits(limits: Any) -> State:
    return {OLD_LIMITS.get(type(each).__name__) or each.name: each.value for each in limits}


def _text(member: Any) -> str:
    """The value of a member of an enumeration."""
    return member[0] if isinstance(member, tuple) else str(member)
