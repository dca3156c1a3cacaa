"""Weights that are already known: a start that the caller gives, or a module's last solution."""

import math
import warnings
from dataclasses import replace
from typing import Any

from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.constraints.entropy import entropy_of, holds_entropy
from lpctorch.errors import InputError
from lpctorch.inputs.named import as_matrix, warn_of_other_units
from lpctorch.model.functions import check_unchanged
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, Status
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.trials import Solution

CARRIED_SHIFT = 0.03  # in a large module's entropy for each unit: it loses about the square of this


class WarmStart:
    """Its `blocks` are the weights on the problem's modules. Those between them are dropped."""

    def __init__(self, start: Any, problem: Problem) -> None:
        self._problem = problem
        modules = problem.mask.modules
        if isinstance(start, Result) and start.problem.names and problem.names:
            _check_names(start.problem.names, problem.names)
        if isinstance(start, Result) and _members(start.problem) == _members(problem):
            warn_of_other_units(start, problem, "start")
            blocks = start.blocks  # spares a large modular network its whole matrix
        else:
            weights = as_matrix(start, problem, "start")[0]
            if len(weights) != problem.units:
                raise InputError(
                    f"start has {len(weights)} units but the problem has {problem.units}. Pass a "
                    "network of the same size."
                )
            blocks = problem.mask.split(weights)
        self.blocks = [
            block.to(problem.inputs.device)
            * block.new_tensor(module.allowed, device=problem.inputs.device)
            for module, block in zip(modules, blocks, strict=True)
        ]

    def fingerprint(self) -> str:
        return digest(*self.blocks)

    def notice_changes(self, start: Any) -> None:
        """Warn if a stored result's function has the name of one of ours, and another value."""
        stored = start.problem.functions if isinstance(start, Result) else ()
        if any(each.code is None for each in stored):
            try:
                now = self._problem.values_at(start.weights.to(self._problem.inputs.device))
                check_unchanged(now, start.values, "The search goes on with the new one.")
            except InputError as change:
                warnings.warn(str(change), stacklevel=5)

    def solutions(self, groups: dict[int, ModuleGroup]) -> dict[int, Solution]:
        """The start itself, by module, if it is feasible as it stands; otherwise nothing."""
        problem = self._problem
        entropies = problem.module_entropies or [float(entropy_of(each)) for each in self.blocks]
        found = {}
        for number, (block, entropy) in enumerate(zip(self.blocks, entropies, strict=True)):
            if (solution := _if_feasible(groups[number], number, block, entropy)) is None:
                return {}
            found[number] = solution
        free = problem.entropy is None
        return found if free or holds_entropy(math.fsum(entropies), problem.entropy) else {}


def carried(known: Solution, group: ModuleGroup, number: int, entropy: float) -> Solution | None:
    """A solution projected to an entropy so near its own that descent would gain nothing."""
    shift = (entropy - known.entropy) / group.units
    if abs(shift) > CARRIED_SHIFT:
        return None
    module = group.places([number])
    moved, arrived = group.project(known.weights[None], module, group.tensor([entropy]))
    if not arrived or (found := _if_feasible(group, number, moved[0], entropy)) is None:
        return None
    growth = found.energy / known.energy
    prices = {name: price * growth for name, price in known.prices.items()}
    return replace(found, status=known.status, prices=prices, polished=known.polished)


def _if_feasible(group: ModuleGroup, number: int, block: Tensor, entropy: float) -> Solution | None:
    if not math.isfinite(entropy):
        return None
    figures, feasible = group.examine(block[None], group.places([number]), group.tensor([entropy]))
    return Solution.of(block, Status.UNCONVERGED, entropy, figures) if feasible else None


def _members(problem: Problem) -> list[list[int]]:
    return [module.index.tolist() for module in problem.mask.modules]


def _check_names(theirs: tuple[str, ...], ours: tuple[str, ...]) -> None:
    if theirs != ours and sorted(theirs) == sorted(ours):
        raise InputError(
            "start was fitted to the same columns in another order. Give them in its order: "
            f"{', '.join(theirs)}."
        )
