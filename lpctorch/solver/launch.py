"""Turning planned trials into a batch, and finished rows back into networks."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.linalg import inverse, logdet
from lpctorch.model.measures import selectivity
from lpctorch.results.result import Status
from lpctorch.solver import schedule, starts
from lpctorch.solver.batch import Batch
from lpctorch.solver.landscape import Care, Landscape
from lpctorch.solver.projection import inner

AT_BOUND = 1e-7  # the gap at which a trial has nothing left to gain
COSTLY = 48  # units from which eigenvalues cost enough to try doing without them


@dataclass
class Plan:
    """One trial, from before it starts until after it ends. It holds only storable values."""

    module: int  # its number in the problem's mask
    number: int  # among the trials of that module; with the seed, it fixes the start
    entropy: float
    rank: int | None = None  # see starts.propose
    start: Tensor | None = None  # weights to continue from, in place of a new start
    unguarded: bool = False  # whether it may try to do without the barrier
    launched: bool = False
    status: str | None = None
    evaluations: int = 0
    figures: dict[str, float] = field(default_factory=dict)
    history: list[tuple[int, float]] = field(default_factory=list)


def memory(units: int) -> int:
    """The pairs that L-BFGS keeps."""
    return 12 if units <= 200 else 6


def launch(
    plans: dict[int, Plan], landscape: Landscape, limit: float, seed: int, race: bool
) -> Batch | None:
    """Start the trials in `plans`, keyed by their places in the solver's list."""
    places = {number: place for place, number in enumerate(landscape.numbers)}
    module = torch.tensor([places[plan.module] for plan in plans.values()], device=landscape.device)
    entropy = landscape.tensor([plan.entropy for plan in plans.values()])

    def draw(stream: int, informed: bool) -> tuple[Tensor, Tensor]:
        proposals = []
        for plan in plans.values():
            random = generator(seed, plan.module, plan.number, stream)
            rank = plan.rank if informed else None
            proposals.append(
                plan.start
                if informed and plan.start is not None
                else starts.propose(landscape, places[plan.module], plan.entropy, rank, random)
            )
        weights, arrived = starts.settle(landscape, torch.stack(proposals), module, entropy)
        return weights.where(arrived[:, None, None], 0), arrived

    weights, arrived = draw(0, informed=True)
    if not arrived.all():
        spare, usable = draw(2, informed=False)
        weights, arrived = weights.where(arrived[:, None, None], spare), arrived | usable
    for plan, success in zip(plans.values(), arrived.tolist(), strict=True):
        plan.launched, plan.start = True, None
        plan.status = None if success else Status.NO_START.value
    ideal = landscape.ideal_energy(module, entropy)
    excess = (landscape.energy(weights, module) / ideal).log()
    unguarded = module.new_tensor([plan.unguarded for plan in plans.values()]).bool()
    unguarded &= (excess < 0.02) & (landscape.units >= COSTLY) & landscape.dense
    r_min = torch.full_like(entropy, math.inf)
    r_min[~unguarded] = landscape.r_min(weights[~unguarded])
    rivalry = {}
    if race:
        rival, usable = draw(1, informed=False)
        r_min = torch.minimum(r_min, landscape.r_min(rival))
        rivalry = {"rival": rival, "rival_value": torch.where(usable, math.nan, math.inf).double()}
    threshold, weight = schedule.opening(excess, r_min, limit, landscape.units)
    batch = Batch.begin(
        weights,
        memory(landscape.units),
        trial=module.new_tensor(list(plans)),
        module=module,
        entropy=entropy,
        ideal=ideal,
        enough=ideal * (1 + AT_BOUND) * (landscape.marginals.envelope is not None),
        care=torch.where(unguarded, Care.NONE, Care.BARRIER),
        threshold=threshold,
        weight=weight,
        **rivalry,
    )
    if not arrived.any():
        return None
    return batch if arrived.all() else batch[arrived]


def figures(
    batch: Batch, landscape: Landscape, directions: Tensor | None
) -> dict[str, list[float]]:
    """Each trial's exact figures, and its temperature dE/dS."""
    system = identity_like(batch.weights) + batch.weights
    energy = landscape.energy(batch.weights, batch.module)
    found = {
        "energy": energy,
        "entropy": -logdet(system),
        "r_min": landscape.r_min(batch.weights),
        "temperature": -inner(batch.normal, batch.gradient) * energy / landscape.units,
    }
    if directions is not None:
        seen = directions.T[landscape.index[batch.module]]
        found["sensitivity"] = selectivity((inverse(system) @ seen).mT).nan_to_num(1).amin(1)
    return {name: values.tolist() for name, values in found.items()}
