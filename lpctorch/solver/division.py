"""Dividing a total entropy between independent modules.

At the best division every module has the same temperature dE/dS. For an ideal module of n units
that is E/c, which is proportional to exp(S/c), where the heat capacity c is n over the cost's
power. This gives the first division, and a step to improve any other.
"""

import math

import numpy as np

from lpctorch.model.problem import Problem
from lpctorch.solver.descent.exact import ExactSpace
from lpctorch.solver.trials import Solution, TrialRecord

MOST_DIVISIONS = 12
LEAST_SAVING = 0.1  # of the resolution: what a new division must promise
TRUST_FALL = 3  # shortens the next step after a division that was worse
FIRST_REACH = 0.7  # of the least entropy that a module allows; its limit itself is hard to reach
LEAST_TEMPERATURE = 1e-3  # of the largest, so that its logarithm exists
BISECTIONS = 100  # enough for any interval of float64


def total(solutions: dict[int, Solution]) -> float:
    return math.fsum(each.objective for each in solutions.values())


class EntropyDivision:
    """Proposes divisions, and keeps the solutions of the `best` one so far."""

    def __init__(self, problem: Problem, spaces: dict[int, ExactSpace]) -> None:
        modules = problem.mask.modules
        self._total = problem.entropy or 0.0
        self._given = problem.module_entropies
        self._spaces = spaces
        self._capacities = np.empty(len(modules))
        self._volumes = np.empty(len(modules))
        for group in dict.fromkeys(space.group for space in spaces.values()):
            self._capacities[group.numbers] = group.units / group.marginals.power
            self._volumes[group.numbers] = group.energy.volume.cpu().numpy()
        self._ranges = np.array([spaces[k].group.entropy_range(k) for k in sorted(spaces)]).T
        self.adjustable = self._given is None and np.less(*self._ranges).sum() > 1
        self.best: dict[int, Solution] = {}
        self.revisions = 0
        self.trust = 1.0

    def first(self, records: list[TrialRecord]) -> list[float]:
        """The ideal division, with no module's entropy of the opposite sign to the total.

        A module that has failed gets 0, which any wiring can have. If the others cannot make up
        for that, there is no division.
        """
        if self._given is not None:
            return list(self._given)
        least, most = self._ranges.copy()
        for number, _ in _failures(records):
            least[number] = most[number] = 0
        if records and not least.sum() < self._total < most.sum():
            return []
        if self._total >= 0:
            return (self._total * most / max(most.sum(), 1e-300)).tolist()
        reach = max(FIRST_REACH, self._total / least.sum())
        return self._level(-self._volumes, reach * least, 0 * least).tolist()

    def revise(self, solved: dict[int, Solution], records: list[TrialRecord]) -> dict[int, float]:
        """Keep the division just `solved` if it is the best, and return the entropies to change."""
        complete = len(solved) == len(self._capacities)
        if complete and (not self.best or total(solved) < total(self.best)):
            self.best = solved
        elif self.best:
            self.trust /= TRUST_FALL
        if self.revisions == MOST_DIVISIONS:
            return {}
        proposed = self._improved(records) if self.best else self.first(records)
        tried = {k: each.entropy for k, each in self.best.items()}
        tried = tried or {record.module: record.entropy for record in records}
        changed = {k: entropy for k, entropy in enumerate(proposed) if entropy != tried.get(k, 0)}
        self.revisions += bool(changed)
        return changed

    def _improved(self, records: list[TrialRecord]) -> list[float]:
        """A step toward equal temperatures, unless the modules could not resolve what it saves."""
        kept = [self.best[number] for number in range(len(self.best))]
        entropies = np.array([each.entropy for each in kept])
        temperatures = np.array([float(each.prices.get("entropy", 0)) for each in kept])
        temperatures = np.maximum(temperatures, LEAST_TEMPERATURE * np.abs(temperatures).max())
        least, most = self._ranges.copy()
        for number, entropy in _failures(records):  # it stays on this side of where it failed
            (least if entropy < entropies[number] else most)[number] = entropy
        offset = entropies - self._capacities * np.log(temperatures)
        level = self._level(offset, (entropies + least) / 2, (entropies + most) / 2)
        step = self.trust * (level - entropies)
        saving = -(self._capacities * temperatures) @ np.expm1(step / self._capacities)
        noise = sum(self._spaces[k].tolerances.resolution * x.energy for k, x in self.best.items())
        return (entropies + step).tolist() if saving > LEAST_SAVING * noise else []

    def _level(self, offset: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Entropies offset + c ln(temperature) within their limits, that sum to the total."""
        cold = ((low - offset) / self._capacities).min()
        hot = ((high - offset) / self._capacities).max()
        for _ in range(BISECTIONS):
            middle = (cold + hot) / 2
            entropies = np.clip(offset + self._capacities * middle, low, high)
            if entropies.sum() < self._total:
                cold = middle
            else:
                hot = middle
        entropies[np.abs(entropies).argmax()] += self._total - entropies.sum()
        return entropies


def _failures(records: list[TrialRecord]) -> list[tuple[int, float]]:
    """The modules and entropies for which no trial found a network, in the order that they came."""
    found = {(record.module, record.entropy) for record in records if record.feasible}
    asked = dict.fromkeys((record.module, record.entropy) for record in records)
    return [each for each in asked if each not in found]
