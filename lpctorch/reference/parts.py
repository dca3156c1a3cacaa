"""A problem divided into parts that can be annealed separately."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpctorch.errors import InputError
from lpctorch.masks.wiring import Module
from lpctorch.model.problem import Problem
from lpctorch.reference.signals import Signals, signals

KNOWN_LIMITS = ("r_min", "transient_time", "signs")
# With |r*| below TIGHT for each unit of a module, steps are too small to find a feature.
TIGHT = 0.008
LOOSE = -0.5


class Layout(NamedTuple):
    """A part's wiring, as compiled code reads it. Modules are stacked, and padded to one width.

    A line is a row or a column of W: line 2u is the row of unit u, and line 2u + 1 its column.
    """

    edges: np.ndarray  # (modules + 1,) module m holds units edges[m] to edges[m + 1]
    module: np.ndarray  # (units,)
    allowed: np.ndarray  # (lines, width)
    recurrent: np.ndarray  # (lines, width) the weights that can change the determinant
    signs: np.ndarray  # (lines, width) the sign that a weight must have, unless it is zero
    single: np.ndarray  # the lines that can change alone at fixed entropy
    cyclic: np.ndarray  # the lines that hold a recurrent weight
    paired: float  # the share of moves that change two lines


@dataclass(frozen=True)
class Part:
    """The modules `numbers` of a problem, which share one `entropy`."""

    problem: Problem
    numbers: list[int]
    entropy: float

    @cached_property
    def modules(self) -> list[Module]:
        return [self.problem.mask.modules[number] for number in self.numbers]

    @cached_property
    def signs(self) -> list[np.ndarray]:
        """For each module, +1 where W >= 0 and -1 where W <= 0. Excitation is negative in W."""
        given = self.problem.signs
        units = self.problem.units
        effects = np.broadcast_to(0 if given is None else given.numpy(), (units, units))
        return [
            -1.0 * effects[np.ix_(each.index, each.index)] * each.allowed for each in self.modules
        ]

    @cached_property
    def connections(self) -> int:
        return sum(int(module.allowed.sum()) for module in self.modules)

    @cached_property
    def width(self) -> int:
        return max(len(module.index) for module in self.modules)

    @property
    def relaxed(self) -> bool:
        """Whether chains begin under the LOOSE limit."""
        return self.entropy < 0 and self.problem.r_min > max(LOOSE, -TIGHT * self.width)

    @cached_property
    def source(self) -> Signals:
        return signals(self.problem, [module.index for module in self.modules])

    @cached_property
    def layout(self) -> Layout:
        sizes = [len(module.index) for module in self.modules]
        allowed = self._lines([module.allowed for module in self.modules])
        recurrent = self._lines([module.recurrent for module in self.modules])
        cyclic = recurrent.any(1)
        single = allowed.sum(1) > cyclic
        # One line cannot pass entropy between loops, nor move at all if it holds a lone weight.
        dense = len(sizes) == 1 and self.connections == self.width * (self.width - 1)
        dense &= not any(signs.any() for signs in self.signs)  # signs leave many weights at zero
        paired = 1.0 if not single.any() else 0.0 if dense or not cyclic.any() else 0.25
        return Layout(
            np.cumsum([0, *sizes]),
            np.repeat(np.arange(len(sizes)), sizes),
            allowed,
            recurrent,
            self._lines(self.signs),
            np.flatnonzero(single),
            np.flatnonzero(cyclic),
            paired,
        )

    def _lines(self, masks: list[np.ndarray]) -> np.ndarray:
        lines = [np.stack([mask, mask.T], axis=1).reshape(-1, len(mask)) for mask in masks]
        return np.vstack(
            [np.pad(each, ((0, 0), (0, self.width - each.shape[1]))) for each in lines]
        )


def divide(problem: Problem) -> list[Part]:
    """One part if entropy can flow between modules, and otherwise one for each module."""
    problem.refuse_extras("the annealer")
    if problem.over_budget:
        raise InputError(
            f"the annealer has a fixed wiring, and cannot hold {problem.budget}. Learn the wiring "
            "with lpctorch fit, and give its wiring.csv as --mask in place of the budget."
        )
    for limit in problem.limits:
        if limit.name not in KNOWN_LIMITS:
            raise InputError(f"the annealer cannot hold {limit}. Use the gradient solver.")
    entropies = problem.module_entropies
    if entropies is None:
        cyclic = [bool(module.recurrent.any()) for module in problem.mask.modules]
        if sum(cyclic) > 1:
            return [Part(problem, list(range(len(cyclic))), problem.entropy or 0.0)]
        entropies = tuple(problem.entropy if has_cycle else 0.0 for has_cycle in cyclic)
    return [Part(problem, [number], entropy) for number, entropy in enumerate(entropies)]
