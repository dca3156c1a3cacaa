"""How many trials a module gets, and from which starts. Trials are planned a wave at a time."""

import math

import torch

from lpctorch.results.result import Status
from lpctorch.solver.landscape import Care, Landscape
from lpctorch.solver.launch import COSTLY, Plan

SAME = 1e-6  # energies that differ by less, relatively, are the same answer
NEAR = 1e-4  # a gap so small that finding the same energy twice settles the matter
BUDGET = 18.0  # in the rough seconds of Landscape.cost, shared by the modules
TYPICAL = 600  # evaluations in a trial on which the speed limit binds
MANY = 16  # modules
WIDEST, MOST = 16, 64  # trials in a wave, and in all


class Waves:
    def __init__(self, home: dict[int, Landscape], trials: int | None, informed: bool) -> None:
        self._home, self._trials, self._informed = home, trials, informed
        modules = max(1, sum(landscape.units > 1 for landscape in home.values()))
        # Many modules get the least wave each, which keeps the time linear in their number.
        self._budget = BUDGET / modules if modules <= MANY else 0

    def first(self, module: int, entropy: float) -> list[Plan]:
        landscape = self._home[module]
        guided = self._informed and landscape.marginals.envelope is not None
        unguarded = guided and self._trials is None and landscape.units >= COSTLY
        affordable = int(self._budget / (TYPICAL * landscape.cost(Care.CURVATURE)))
        size = min(max(2, affordable), 4 if guided else WIDEST)
        return self._plans(
            module, entropy, range(1 if unguarded else self._trials or size), unguarded
        )

    def next(self, done: list[Plan], energy: float | None, idle: float) -> list[Plan]:
        """The next wave, or none if more trials are unlikely to beat `energy` materially.

        `idle` is the module's share of the time spent in Python, between evaluations.
        """
        module, entropy, landscape = done[0].module, done[0].entropy, self._home[done[0].module]
        if self._trials is not None or (energy and _settled(done, energy, landscape)):
            return []
        cost = landscape.cost(Care.CURVATURE)
        spent = idle + sum(plan.evaluations for plan in done) * cost
        longest = max(1, *(plan.evaluations for plan in done))
        each = max(spent / len(done), longest * cost / 2)
        size = min(WIDEST, MOST - len(done), int((self._budget - spent) / each))
        if energy is None:  # a few tries whatever they cost, but no long hunt
            size = min(8 - len(done), max(size, 3 - len(done)))
            size = min(size, 1) if landscape.units > 200 else size
        return self._plans(module, entropy, range(len(done), len(done) + size), unguarded=False)

    def _plans(self, module: int, entropy: float, numbers: range, unguarded: bool) -> list[Plan]:
        return [
            Plan(
                module, number, entropy, _rank(number) if self._informed else None, None, unguarded
            )
            for number in numbers
        ]


def _settled(done: list[Plan], energy: float, landscape: Landscape) -> bool:
    """Whether the bound, or finding the same energy again, shows that this is the answer."""
    place = torch.tensor([landscape.numbers.index(done[0].module)], device=landscape.device)
    gap = energy / float(landscape.ideal_energy(place, landscape.tensor(done[0].entropy))) - 1
    if landscape.marginals.envelope is None:
        gap = math.inf
    repeats = sum(
        plan.status == Status.CONVERGED and plan.figures["energy"] <= energy * (1 + 10 * SAME)
        for plan in done
    )
    return gap <= 2 * SAME or (repeats >= 2 and (gap <= NEAR or len(done) >= 12))


def _rank(number: int) -> int | None:
    """Try the most promising units most often, and now and then a start that knows nothing."""
    ranks = (0, 0, 1, 2, 0, 1, 1, 2, 3, 4, 5, None, 0, 1, 2, 3, 6, 7, None, None)
    return ranks[number % len(ranks)]
