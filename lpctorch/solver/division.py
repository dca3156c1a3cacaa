"""Dividing a total entropy between independent modules.

At the best division every module has the same temperature dE/dS. For an ideal module of n units
that is E/c, which is proportional to exp(S/c), where the heat capacity c is n over the cost's
power. This gives the first division, and a step to improve any other.
"""

import math

import numpy as np

from lpctorch.constraints.entropy import entropy_range
from lpctorch.model.problem import Problem
from lpctorch.solver import tuning
from lpctorch.solver.trials import Solution

BISECTIONS = 100  # enough for any interval of float64


def total_energy(solutions: dict[int, Solution]) -> float:
    return math.fsum(each.energy for each in solutions.values())


class EntropyDivision:
    """Proposes divisions, and keeps the solutions of the `best` one so far."""

    def __init__(self, problem: Problem) -> None:
        modules = problem.mask.modules
        self._total, self._given = problem.entropy, problem.module_entropies
        self._capacities = np.array([len(module.index) for module in modules]) / problem.cost.power
        self._least, self._most = np.array([entropy_range(m, problem.limits) for m in modules]).T
        self.adjustable = self._given is None and (self._least < self._most).sum() > 1
        self.best: dict[int, Solution] = {}
        self.revisions, self.trust = 0, 1.0

    def first(self, volumes: np.ndarray) -> list[float]:
        """The ideal division, with no module's entropy of the opposite sign to the total."""
        if self._given is not None:
            return list(self._given)
        if self._total >= 0:
            return (self._total * self._most / max(self._most.sum(), 1e-300)).tolist()
        reach = max(tuning.FIRST_REACH, self._total / self._least.sum())
        return self._level(-volumes, reach * self._least, 0 * self._least).tolist()

    def revise(
        self, solved: dict[int, Solution], resolutions: dict[int, float]
    ) -> dict[int, float]:
        """Keep the division just `solved` if it is the best, and return the entropies to change."""
        complete = len(solved) == len(self._capacities)
        if complete and (not self.best or total_energy(solved) < total_energy(self.best)):
            self.best = solved
        else:
            self.trust /= tuning.TRUST_FALL
        if not self.best or self.revisions == tuning.MOST_DIVISIONS:
            return {}
        kept = [self.best[number] for number in range(len(self.best))]
        before, temperatures = np.array([(each.entropy, each.temperature) for each in kept]).T
        after, saving = self._improved(before, temperatures)
        # A saving that the modules' own searches could not resolve is not worth another.
        noise = math.fsum(resolutions[k] * each.energy for k, each in self.best.items())
        if not saving > tuning.LEAST_SAVING * noise:
            return {}
        self.revisions += 1
        return {number: float(after[number]) for number in np.flatnonzero(after != before).tolist()}

    def _improved(
        self, entropies: np.ndarray, temperatures: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """A step toward equal temperatures, and the energy that it should save."""
        coldest = tuning.LEAST_TEMPERATURE * np.abs(temperatures).max()
        temperatures = np.maximum(temperatures, coldest)
        low, high = (entropies + self._least) / 2, (entropies + self._most) / 2
        level = self._level(entropies - self._capacities * np.log(temperatures), low, high)
        step = self.trust * (level - entropies)
        saving = -(self._capacities * temperatures) @ np.expm1(step / self._capacities)
        return entropies + step, float(saving)

    def _level(self, offset: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Entropies offset + c ln(temperature) within their limits, that sum to the total."""
        cold, hot = (
            ((low - offset) / self._capacities).min(),
            ((high - offset) / self._capacities).max(),
        )
        for _ in range(BISECTIONS):
            middle = (cold + hot) / 2
            entropies = np.clip(offset + self._capacities * middle, low, high)
            cold, hot = (middle, hot) if entropies.sum() < self._total else (cold, middle)
        entropies[np.abs(entropies).argmax()] += self._total - entropies.sum()
        return entropies
