"""A search in progress, as docs/checkpoints.md describes it.

The keys here are the file format, and are spelled out so that the solver's own names can change.
Only `optimiser` follows those names. It is a cache: without it, running trials start again from the
weights that they had reached.
"""

from contextlib import suppress
from typing import Any

from torch import Tensor

from lpctorch import __version__
from lpctorch.model.functions import check_unchanged
from lpctorch.model.problem import Problem
from lpctorch.results.result import Status
from lpctorch.solver.custom import CustomObjective
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.division import EntropyDivision
from lpctorch.solver.group import WholeNetwork
from lpctorch.solver.pool import TrialPool
from lpctorch.solver.trials import Phase, Solution, TrialRecord

Stored = dict[str, Any]


def pack(pool: TrialPool, division: EntropyDivision, problem: Problem) -> Stored:
    running = {}
    optimiser = None
    if (batch := pool.batch) is not None:
        reached = pool.space_of(batch).weights(batch.descent.point.position)
        running = dict(zip(batch.goal.trial.tolist(), reached, strict=True))
        optimiser = {"version": __version__, "state": batch.state()}
    functions = None
    if isinstance(group := pool.groups[0], WholeNetwork):
        networks = [*(each.weights for each in pool.best.values()), *running.values()][:1]
        functions = {
            "values": [(each, problem.values_at(each)) for each in networks],
            "size": getattr(group.objective, "size", None),
            "offset": getattr(group.objective, "offset", None),
            "stiffenings": group.stiffenings,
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
    if (functions := stored.get("functions")) and isinstance(group := pool.groups[0], WholeNetwork):
        group.stiffen(functions.get("stiffenings", 0))
        for weights, values in functions["values"]:
            check_unchanged(problem.values_at(weights), values, "Restore it, or start a new run.")
        if isinstance(objective := group.objective, CustomObjective):
            objective.size = functions["size"]
            objective.offset = functions["offset"]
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
    return {
        "module": record.module,
        "number": record.number,
        "entropy": record.entropy,
        "rank": record.rank,
        "phase": record.phase.value,
        "weights": record.start if reached is None else reached,
        "status": None if record.status is None else record.status.value,
        "evaluations": record.evaluations,
        "figures": dict(record.figures),
        "history": list(record.history),
    }


def _unpack_trial(stored: Stored) -> TrialRecord:
    return TrialRecord(
        module=stored["module"],
        number=stored["number"],
        entropy=stored["entropy"],
        rank=stored["rank"],
        phase=Phase(stored["phase"]),
        start=stored["weights"],
        started=stored["status"] is not None,
        status=None if stored["status"] is None else Status(stored["status"]),
        evaluations=stored["evaluations"],
        figures=dict(stored["figures"]),
        history=list(stored["history"]),
    )


def _pack_solutions(solutions: dict[int, Solution]) -> dict[int, Stored]:
    return {
        module: {
            "weights": each.weights,
            "status": each.status.value,
            "energy": each.energy,
            "entropy": each.entropy,
            "objective": each.objective,
            "score": each.score,
            "prices": each.prices,
            "polished": each.polished,
        }
        for module, each in solutions.items()
    }


def _unpack_solutions(stored: dict[int, Stored]) -> dict[int, Solution]:
    return {
        module: Solution(
            weights=each["weights"],
            status=Status(each["status"]),
            energy=each["energy"],
            entropy=each["entropy"],
            objective=each["objective"],
            score=each["score"],
            prices=each["prices"],
            polished=each["polished"],
        )
        for module, each in stored.items()
    }
