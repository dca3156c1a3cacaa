"""A search in progress, as docs/checkpoints.md describes it.

The keys here are the file format, so a change to one needs a migration. Only `optimiser` follows
the solver's own names. It is a cache: without it, running trials start again from the weights that
they had reached.
"""

from contextlib import suppress
from copy import copy
from typing import Any

from torch import Tensor

from lpctorch import __version__
from lpctorch.arrays import on_device
from lpctorch.errors import InputError
from lpctorch.model.functions import check_unchanged
from lpctorch.model.problem import Problem
from lpctorch.model.surroundings import same_surroundings, surroundings
from lpctorch.results.result import Status
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.division import EntropyDivision
from lpctorch.solver.pool import TrialPool
from lpctorch.solver.trials import Phase, Solution, TrialRecord

Stored = dict[str, Any]
TRIAL_KEYS = "module", "number", "entropy", "rank", "evaluations", "figures", "history"
SOLUTION_KEYS = "weights", "energy", "entropy", "objective", "score", "prices", "polished"


def pack(pool: TrialPool, division: EntropyDivision, problem: Problem, stiffenings: int) -> Stored:
    running = {}
    optimiser = None
    if (batch := pool.batch) is not None:
        reached = pool.space_of(batch).weights(batch.descent.point.position)
        running = dict(zip(batch.goal.trial.tolist(), reached, strict=True))
        optimiser = {"version": __version__, "state": batch.state()}
    functions = None
    if problem.functions:
        networks = [*(each.weights for each in pool.best.values()), *running.values()][:1]
        functions = {
            "values": [(each, problem.values_at(each)) for each in networks],
            "surroundings": [surroundings(problem, each) for each in networks],
            "stiffenings": stiffenings,
            **pool.groups[0].objective.state(),
        }
    return {
        "functions": functions,
        "trials": [_pack_trial(each, running.get(k)) for k, each in enumerate(pool.records)],
        "best": _pack_solutions(pool.best),
        "division": {
            "best": _pack_solutions(division.best),
            "revisions": division.revisions,
            "trust": division.trust,
        },
        "iterations": pool.iterations,
        "optimiser": optimiser,
    }


def unpack(stored: Stored, pool: TrialPool, division: EntropyDivision, problem: Problem) -> None:
    stored = on_device(stored, problem.inputs.device)
    if functions := stored.get("functions"):
        remedy = "Restore it, or start a new run."
        for weights, values in functions["values"]:
            check_unchanged(problem.values_at(weights), values, remedy)
            for around in functions.get("surroundings", ()):
                if not same_surroundings(problem, weights, around):
                    raise InputError(f"a function has changed near the stored weights. {remedy}")
        pool.groups[0].objective.load_state(functions)
    pool.records = [_unpack_trial(each) for each in stored["trials"]]
    pool.best = _unpack_solutions(stored["best"])
    pool.iterations = stored["iterations"]
    division.best = _unpack_solutions(stored["division"]["best"])
    division.revisions = stored["division"]["revisions"]
    division.trust = stored["division"]["trust"]
    pool.batch = None
    if (optimiser := stored["optimiser"]) is not None and optimiser["version"] == __version__:
        with suppress(TypeError):
            pool.batch = Batch.from_state(optimiser["state"])
    for trial in [] if pool.batch is None else pool.batch.goal.trial.tolist():
        pool.records[trial].started = True
        pool.records[trial].start = None


def _pack_trial(record: TrialRecord, reached: Tensor | None) -> Stored:
    return {key: copy(getattr(record, key)) for key in TRIAL_KEYS} | {
        "phase": record.phase.value,
        "weights": record.start if reached is None else reached,
        "excess": record.excess,
        "detour": record.detour,
        "status": record.status and record.status.value,
    }


def _unpack_trial(stored: Stored) -> TrialRecord:
    return TrialRecord(
        **{key: copy(stored[key]) for key in TRIAL_KEYS},
        phase=Phase(stored["phase"]),
        start=stored["weights"],
        excess=stored.get("excess"),
        detour=stored.get("detour"),
        started=stored["status"] is not None,
        status=stored["status"] and Status(stored["status"]),
    )


def _pack_solutions(solutions: dict[int, Solution]) -> dict[int, Stored]:
    return {
        module: {key: getattr(each, key) for key in SOLUTION_KEYS} | {"status": each.status.value}
        for module, each in solutions.items()
    }


def _unpack_solutions(stored: dict[int, Stored]) -> dict[int, Solution]:
    return {
        module: Solution(status=Status(each["status"]), **{key: each[key] for key in SOLUTION_KEYS})
        for module, each in stored.items()
    }
