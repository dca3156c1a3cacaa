"""How many trials a module gets, and from which starts. Trials are planned a wave at a time."""

from typing import Any

import torch

from lpctorch.results.result import Status
from lpctorch.solver.landscape import Care, Landscape
from lpctorch.solver.launch import COSTLY, Plan

SAME = 1e-6  # energies that differ by less, relatively, are the same answer
NEAR = 1e-4  # a gap so small that finding the same energy twice settles the matter
BUDGET = 20.0  # in the rough seconds of Landscape.cost, after which no new wave starts
MOST = 64  # trials


class Waves:
    def __init__(self, home: dict[int, Landscape], trials: int | None, informed: bool) -> None:
        self._home, self._trials, self._informed = home, trials, informed
        self._modules = max(1, sum(landscape.units > 1 for landscape in home.values()))

    def first(self, module: int, entropy: float) -> list[Plan]:
        if self._trials is not None:
            return self._plans(module, entropy, range(self._trials), unguarded=False)
        landscape = self._home[module]
        if (
            self._informed
            and landscape.units >= COSTLY
            and landscape.marginals.envelope is not None
        ):
            return self._plans(module, entropy, range(1), unguarded=True)
        size = min(self._affordable(landscape), 4 if self._informed else 16)
        return self._plans(module, entropy, range(size), unguarded=False)

    def next(self, done: list[Plan], best: dict[str, Any] | None) -> list[Plan]:
        """The next wave, or none if more trials are unlikely to do materially better."""
        module, entropy, landscape = done[0].module, done[0].entropy, self._home[done[0].module]
        if self._trials is not None or len(done) >= MOST:
            return []
        spent = sum(plan.evaluations for plan in done) * landscape.cost(Care.CURVATURE)
        if best is None:
            if len(done) >= 8 or (len(done) >= 3 and spent > BUDGET):
                return []
        elif spent > BUDGET / self._modules or self._settled(done, best["energy"], landscape):
            return []
        size = min(self._affordable(landscape), 16)
        return self._plans(module, entropy, range(len(done), len(done) + size), unguarded=False)

    def _settled(self, done: list[Plan], energy: float, landscape: Landscape) -> bool:
        place = torch.tensor([landscape.numbers.index(done[0].module)], device=landscape.device)
        gap = energy / float(landscape.ideal_energy(place, landscape.tensor(done[0].entropy))) - 1
        if landscape.marginals.envelope is None:
            gap = 1.0
        repeats = sum(
            plan.status == Status.CONVERGED and plan.figures["energy"] <= energy * (1 + 10 * SAME)
            for plan in done
        )
        return (
            gap <= 2 * SAME or (repeats >= 2 and gap <= NEAR) or (repeats >= 3 and len(done) >= 12)
        )

    def _affordable(self, landscape: Landscape) -> int:
        """The size of a wave that costs about the budget if every trial is hard."""
        trials = BUDGET / self._modules / (800 * landscape.cost(Care.CURVATURE))
        return max(1 if landscape.units > 200 else 2, int(trials))

    def _plans(self, module: int, entropy: float, numbers: range, unguarded: bool) -> list[Plan]:
        return [
            Plan(
                module, number, entropy, _rank(number) if self._informed else None, None, unguarded
            )
            for number in numbers
        ]


def _rank(number: int) -> int | None:
    """Try the most promising units most often, and now and then a start that knows nothing."""
    ranks = (0, 0, 1, 2, 0, 1, 1, 2, 3, 4, 5, None, 0, 1, 2, 3, 6, 7, None, None)
    return ranks[number % len(ranks)]
