"""What a search is doing, in words for the progress bar."""

import math

from lpctorch.model.initial import project
from lpctorch.solver.descent.batch import Batch, Outcome
from lpctorch.solver.descent.schedule import WEIGHT_FALL
from lpctorch.solver.descent.space import OBJECTIVE
from lpctorch.solver.pool import TrialPool
from lpctorch.solver.trials import Draft, Phase


def progress(pool: TrialPool) -> str:
    """The stage and the energy of the leading trial, or of the start that is being built."""
    name = "energy"
    if pool.batch is not None:
        name = pool.groups[0].objective.name
        stage, energy, module = _descending(pool, pool.batch)
    elif pool.draft is not None:
        stage, energy, module = _drafting(pool, pool.draft)
    elif pool.finished or pool.iterations:
        return "" if pool.finished else "building starts"
    else:
        return f"building starts, energy {_unconnected(pool):.6g} at W = 0"
    where = f" in module {module}" if len(pool.groups) > 1 else ""
    return f"{stage}, {name} {energy:.6g}{where}"


def _descending(pool: TrialPool, batch: Batch) -> tuple[str, float, int]:
    energy, row = batch.descent.point.figures[:, OBJECTIVE].min(0)
    record = pool.records[int(batch.goal.trial[row])]
    stage = "nearing the limits"
    if batch.stage.outcome[row] == Outcome.WITHIN or record.phase is Phase.FREE:
        falls = float(batch.stage.barrier[row]) / pool.space_of(batch).tolerances.last_barrier
        left = 1 + math.ceil(round(math.log(max(falls, 1), WEIGHT_FALL), 6))
        stage = f"annealing, {left} stage(s) left"
    if record.phase is Phase.CERTIFIED:
        stage = f"under the certificate, {stage}"
    return stage, float(energy), record.module


def _drafting(pool: TrialPool, draft: Draft) -> tuple[str, float, int]:
    group = pool.groups[draft.trial.module]
    place = group.places([draft.trial.module])
    entropy = group.tensor([draft.trial.entropy])
    moved, arrived = project(draft.weights[None], group.wiring(place), entropy)
    weights = moved if arrived else draft.weights[None]
    return draft.stage, float(group.energy(weights, place)), draft.trial.module


def _unconnected(pool: TrialPool) -> float:
    return sum(
        float(group.energy(0 * group.wirings.allowed, group.places(group.numbers)).sum())
        for group in dict.fromkeys(pool.groups.values())
    )
