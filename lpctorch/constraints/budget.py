"""A budget on the wiring: each weight that is not zero has a price, and their sum is limited.

A connection's price is 1, or its length. The budget is discrete, so it is no `Limit`: a search
over masks holds it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from lpctorch.arrays import as_count, as_number
from lpctorch.errors import InputError

BUDGETS = ("connections", "wire")


@dataclass(frozen=True, eq=False)
class Budget:
    name: str  # its keyword in Problem
    total: float
    positions: np.ndarray | None = None  # (N, dimensions), if the prices are lengths

    @classmethod
    def of(cls, connections: Any, wire: Any, positions: np.ndarray | None) -> "Budget | None":
        if wire is None:
            return (
                None if connections is None else cls(BUDGETS[0], as_count(connections, BUDGETS[0]))
            )
        if connections is not None:
            raise InputError("connections and wire are two kinds of budget. Give only one.")
        if positions is None:
            raise InputError("wire is a sum of lengths, so it needs positions. Give them too.")
        if as_number(wire, "wire") <= 0:
            raise InputError(
                f"wire is {wire}. Pass a length above 0, in the units of the positions."
            )
        return cls("wire", float(wire), positions)

    def __str__(self) -> str:
        return f"{self.name} <= {self.total:g}"

    def prices(self, units: int) -> np.ndarray:
        """(N, N)"""
        return np.ones((units, units)) if self.positions is None else lengths(self.positions)

    def holds(self, used: np.ndarray) -> bool:
        """Whether the connections that are true in `used` (N, N) fit."""
        return bool(self.prices(len(used))[used].sum() <= self.total)

    def shortest(self, allowed: np.ndarray) -> np.ndarray:
        """The shortest of the `allowed` connections that fit. A pair stays together."""
        rows, columns = allowed.nonzero()
        prices = self.prices(len(allowed))[allowed]
        order = np.lexsort((np.maximum(rows, columns), np.minimum(rows, columns), prices))
        # One too many, since the running sum and the final one can round differently.
        kept = order[: np.searchsorted(prices[order].cumsum(), self.total, "right") + 1].tolist()
        used = np.zeros_like(allowed)
        used[rows[kept], columns[kept]] = True
        while not self.holds(used):
            last = kept.pop()
            used[rows[last], columns[last]] = False
        return used


def lengths(positions: np.ndarray) -> np.ndarray:
    return cdist(positions, positions)
