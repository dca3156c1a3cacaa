"""What a search is doing, in words for the progress bar."""

import math

from lpctorch.arrays import identity_like
from lpctorch.model.initial import project
from lpctorch.solver import tuning
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.descent.certified import CertifiedModule
from lpctorch.solver.pool import TrialPool
from lpctorch.solver.trials import Draft


def activity(pool: TrialPool) -> str:
    """The stage and the energy of the leading trial, or of the start that is being built."""
    if pool.batch is not None:
        stage, energy, module = _descending(pool, pool.batch)
    elif pool.draft is not None:
        stage, energy, module = _drafting(pool, pool.draft)
    elif pool.finished or pool.iterations:
        return "" if pool.finished else "building starts"
    else:
        return f"building starts, energy {_unconnected(pool):.6g} at W = 0"
    where = f" in module {module}" if len(pool.groups) > 1 else ""
    return f"{stage}, energy {energy:.6g}{where}"


def _descending(pool: TrialPool, batch: Batch) -> tuple[str, float, int]:
    energies = batch.descent.point.energy
    row, stage = int(energies.argmin()), "nearing the limits"
    module = pool.records[int(batch.goal.trial[row])].module
    group = pool.space_of(batch)
    if batch.enforced(group.limits)[row]:
        falls = float(batch.stage.weight[row]) / group.tolerances.last_weight
        left = 1 + math.ceil(round(math.log(max(falls, 1), tuning.WEIGHT_FALL), 6))
        stage = f"annealing, {left} stage(s) left"
    if isinstance(group, CertifiedModule):
        stage = f"under the certificate, {stage}"
    return stage, float(energies[row]), module


def _drafting(pool: TrialPool, draft: Draft) -> tuple[str, float, int]:
    module = draft.trial.module
    group = pool.groups[module]
    place, entropy = group.places([module]), group.tensor([draft.trial.entropy])
    moved, arrived = project(draft.weights[None], group.wiring(place), entropy)
    weights = moved if arrived else draft.weights[None]
    return draft.stage, float(group.energy(weights, place)), module


def _unconnected(pool: TrialPool) -> float:
    total = 0.0
    for group in dict.fromkeys(pool.groups.values()):
        covariance = group.marginals.covariance
        gain = identity_like(covariance).expand_as(covariance)
        total += float(group.marginals.energy(gain, group.places(group.numbers)).sum())
    return total
