"""Bringing the checkpoints of earlier releases up to the current format, a version at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import torch

from lpctorch.errors import InputError

Stored = dict[str, Any]


def _from_format_1(stored: Stored) -> Stored:
    """A search keeps every trial, and loses only its optimiser's memory."""
    if stored["kind"] != "progress":
        return stored | {"energies": None}
    solver = stored["solver"]
    batch = solver["batch"]
    running = dict(zip(batch["trial"].tolist(), batch["weights"], strict=True)) if batch else {}
    kept = ("module", "number", "entropy", "rank", "status", "evaluations", "history")
    trials = [
        {key: plan[key] for key in kept}
        | {
            "barrier_free": plan["unguarded"],
            "weights": running.get(place, plan["start"]),
            "figures": {k: value for k, value in plan["figures"].items() if k != "temperature"},
        }
        for place, plan in enumerate(solver["plans"])
    ]
    best, divided = (
        {module: each | {"entropy": each["target"]} for module, each in solver[key].items()}
        for key in ("best", "kept")
    )
    division = {"best": divided, "revisions": solver["rounds"], "trust": solver["trust"]}
    search = {"trials": trials, "best": best, "division": division, "iterations": solver["tick"]}
    return stored | {"solver": search | {"optimiser": None}}


def _from_format_2(stored: Stored) -> Stored:
    """Every trial ran under the exact barrier."""
    for trial in (solver := stored.get("solver", {})).get("trials", ()):
        trial["phase"] = "first"
    for solutions in (solver["best"], solver["division"]["best"]) if solver else ():
        for each in solutions.values():
            each["polished"] = True
    added: Stored = {"polished": True, "sizes": [], "remaining_gain": None}
    return stored if stored["kind"] == "progress" else stored | added


def _from_format_3(stored: Stored) -> Stored:
    """The objective was the energy, and the only price that was known was the temperature."""
    solver = stored.get("solver", {})
    results = [stored] if stored["kind"] == "result" else solver.get("solved", {}).values()
    for result in filter(None, results):
        result.update(values={}, known_prices={})
    search = solver.get("running") or solver
    for trial in search.get("trials", ()):
        if "energy" in trial["figures"]:
            trial["figures"]["score"] = math.log(trial["figures"]["energy"])
    for solutions in (search["best"], search["division"]["best"]) if "best" in search else ():
        for each in solutions.values():
            prices = {"entropy": torch.tensor([each["temperature"]], dtype=torch.float64)}
            each.update(objective=each["energy"], score=math.log(each["energy"]), prices=prices)
    return stored


def _from_format_4(stored: Stored) -> Stored:
    """Inputs held their rows, unless those had stayed on the disk."""
    jobs = stored.get("jobs", {}).values()
    solved = stored.get("solver", {}).get("solved", {}).values()
    results = [stored] if stored["kind"] == "result" else [*solved, *chain.from_iterable(jobs)]
    for result in filter(None, results):
        if energies := result.pop("energies", None):
            energy, unwired, *bound = energies
            figures = {"energy": energy, "unwired_energy": unwired, "baseline": None}
            result["row_figures"] = figures | {"bound": min(bound, default=None)}
    if "options" in stored:  # a run goes on with the defaults that it began with
        stored["options"] = {"transient_time": None, "drop_outliers": False} | stored["options"]
    inputs = stored.get("problem", {}).get("inputs", {})
    if inputs.get("kind") in ("Samples", "StreamedSamples"):
        unknown = {"names": None, "projectors": None, "drops_outliers": False, "file": None}
        inputs |= unknown | inputs
    if inputs.get("kind") == "StreamedSamples":
        reading = inputs.pop("table")
        file = {"path": reading.pop("path"), "reading": reading}
        file |= {key: inputs.pop(key) for key in ("contents", "drop_missing")}
        file["dropped"] = inputs.pop("dropped", torch.empty(0)).tolist()
        inputs.update(file=file, covariance=None)
    return stored


MIGRATIONS: tuple[Callable[[Stored], Stored], ...] = (
    _from_format_1,
    _from_format_2,
    _from_format_3,
    _from_format_4,
)
FORMAT_VERSION = len(MIGRATIONS) + 1


def migrate(stored: Stored, what: str) -> Stored:
    version = stored.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, which is newer than the version "
            f"{FORMAT_VERSION} that this lpctorch reads. Upgrade lpctorch."
        )
    with intact(what):
        for step in MIGRATIONS[version - 1 :]:
            stored = step(stored)
    return stored | {"format_version": FORMAT_VERSION}


@contextmanager
def intact(what: object) -> Iterator[None]:
    """Within this block, stored contents that are not as they should be are called damaged."""
    try:
        yield
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{what} is damaged ({error}). Repeat the run that wrote it.") from error
