"""Dividing a total entropy between independent modules.

At the best division every module has the same temperature T = dE/dS. For an ideal module of n units
T = E/n is proportional to exp(S/n), which gives the first division and a step to improve any other.
"""

import numpy as np

from lpctorch.model.problem import DEEPEST, Problem, entropy_range


class Allocation:
    def __init__(self, problem: Problem) -> None:
        modules = problem.mask.modules
        self.total = problem.entropy
        self.units = np.array([len(module.index) for module in modules])
        self.least, self.most = np.array([entropy_range(m, problem.r_min) for m in modules]).T
        self.least = np.maximum(self.least, DEEPEST * self.units)
        self.adjustable = problem.module_entropies is None and (self.least < self.most).sum() > 1

    def first(self, volumes: np.ndarray) -> np.ndarray:
        """The ideal division, with no module's entropy of the opposite sign to the total."""
        if self.total >= 0:
            return self.total * self.most / max(self.most.sum(), 1e-300)
        reach = max(0.7, self.total / self.least.sum())
        return self._level(-volumes, reach * self.least, 0 * self.least)

    def improved(
        self, entropies: np.ndarray, temperatures: np.ndarray, trust: float
    ) -> tuple[np.ndarray, float]:
        """A step toward equal temperatures, and the energy that it should save."""
        temperatures = np.maximum(temperatures, 1e-3 * np.abs(temperatures).max())
        low, high = (entropies + self.least) / 2, (entropies + self.most) / 2
        level = self._level(entropies - self.units * np.log(temperatures), low, high)
        step = trust * (level - entropies)
        saving = -(self.units * temperatures) @ np.expm1(step / self.units)
        return entropies + step, float(saving)

    def _level(self, offset: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Entropies offset + n ln T within their limits, at the T where they sum to the total."""
        cold, hot = ((low - offset) / self.units).min(), ((high - offset) / self.units).max()
        for _ in range(100):
            middle = (cold + hot) / 2
            entropies = np.clip(offset + self.units * middle, low, high)
            cold, hot = (middle, hot) if entropies.sum() < self.total else (cold, middle)
        entropies[np.abs(entropies).argmax()] += self.total - entropies.sum()
        return entropies
