"""A few wirings that are pruned to the budget, and then grown and pruned again in cycles.

All the work is at a moderate barrier weight, so the energies are a little above what annealing
then reaches. The whole network is one module here, so that its parts compete for the budget.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import generator
from lpctorch.constraints.feasibility import next_settings
from lpctorch.constraints.term import Term
from lpctorch.model.initial import project
from lpctorch.model.problem import Problem
from lpctorch.numerics.lbfgs import Descent
from lpctorch.numerics.rows import Rows
from lpctorch.solver.descent.exact import ExactSpace
from lpctorch.solver.descent.space import LIMITS, OBJECTIVE
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.wiring import tuning
from lpctorch.solver.wiring.worth import Pruning, best_buys, curvatures, forces, worth_of

STREAM = 2**20  # keeps these random numbers apart from those of any module's trials


@dataclass
class Wirings(Rows):
    weights: Tensor  # (B, N, N)
    used: Tensor  # (B, N, N) 1 for a connection, and otherwise 0
    settings: Tensor  # (B, L) of the limits
    energy: Tensor  # exact
    within: Tensor  # whether it holds the entropy and the limits

    def ranking(self) -> Tensor:
        return torch.argsort(self.energy.where(self.within, math.inf), stable=True)


@dataclass
class Course:
    """Where the search stands. Its fields are keys of a checkpoint."""

    size: float  # the most that a wiring now costs
    floor: float  # the energy with no budget, or the least that is known
    weight: float = tuning.WEIGHT_RANGE[1] / 3  # of the barriers
    settlings: int = 1  # that may still follow
    cycle: int = 0  # the first only prunes
    evaluations: int = 0
    failed: bool = False
    history: list[tuple[int, float]] = field(default_factory=list)  # one for each feasible cycle
    passed: list[dict[str, Any]] = field(default_factory=list)  # the fields of each Size


class Rewiring:
    """From the networks `starts` (B, N, N), which hold the entropy and the limits."""

    def __init__(self, problem: Problem, seed: int, starts: Tensor, floor: float) -> None:
        assert problem.budget is not None
        self._problem = problem
        self._seed = seed
        self._total = problem.budget.total
        self._group = group = ModuleGroup(problem.as_one_module(), [0])
        self._prices = group.tensor(problem.budget.prices(problem.units))
        self._module = torch.arange(len(starts), device=group.device)
        self._entropy = group.tensor([problem.entropy] * len(starts))
        share = min(1, (tuning.FULL_CYCLES_UNITS / problem.units) ** 2)
        self.cycles = max(tuning.FEWEST_CYCLES, int(share * tuning.CYCLES))
        used = (starts != 0).to(starts)
        space = ExactSpace(group.rewired(used))
        settings = space.first_stage([starts], self._module, 0 * self._entropy)[0]
        self.now = Wirings(starts, used, settings, self._entropy + math.inf, self._module < 0)
        self.kept = self.now[self._module]
        self.course = Course(float(self._sizes(used).max()), floor)

    @property
    def finished(self) -> bool:
        course = self.course
        recent = course.history[-tuning.PATIENCE - 1 :]
        stalled = len(recent) > tuning.PATIENCE and (
            recent[0][1] < recent[-1][1] * (1 + tuning.LEAST_GAIN)
        )
        return course.failed or stalled or course.cycle > self.cycles

    @property
    def best(self) -> Tensor:
        """W of the best wiring within the budget. It may be outside a limit if all are."""
        return self.kept.weights[self.kept.ranking()[0]]

    def step(self) -> None:
        course = self.course
        if not course.settlings:
            self._prune()
            if course.cycle == 0 or course.size <= self._total:
                course.settlings = tuning.MOST_SETTLINGS
            return
        if not self._descend(tuning.SETTLING_STEPS):
            return
        course.settlings = 0 if 2 * self.now.within.sum() >= len(self.now) else course.settlings - 1
        if not course.settlings and course.cycle == 0:
            self._note_size()
        if not course.settlings and course.size <= self._total:
            self._select()
            self._grow()

    def _sizes(self, used: Tensor) -> Tensor:
        return (used * self._prices).sum((1, 2))

    def _barrier(self) -> Tensor:
        return torch.full_like(self._entropy, self.course.weight)

    def _random(self, purpose: int) -> np.random.Generator:
        return generator(self._seed, STREAM, self.course.cycle, purpose)

    def _descend(self, steps: int, *penalties: Term) -> bool:
        """Return to the entropy, and take some steps. False if no wiring could return."""
        now = self.now
        course = self.course
        wiring = self._group.rewired(now.used).wiring(self._module)
        now.weights, arrived = project(now.weights, wiring, self._entropy)
        if not arrived.any():
            course.failed = course.cycle == 0
            if not course.failed:
                self.now.within = arrived
                self._select()
                self._grow()
            return False
        self.now = now = now[self._module.where(arrived, arrived.nonzero()[0])]
        space = ExactSpace(self._group.rewired(now.used))
        wiring = space.group.wiring(self._module)
        barrier = self._barrier()
        for k, limit in enumerate(space.limits):
            now.settings[:, k], outside = limit.after_jump(now.settings[:, k], now.weights, wiring)
            barrier[outside] = tuning.OUTSIDE_FACTOR * course.weight
        surface = space.surface(
            self._module, self._entropy, now.settings, barrier, False, *penalties
        )
        descent = Descent.at(now.weights, space.layout, space.figures + 2 * len(penalties))
        for iteration in range(steps):
            descent.iterate(surface, space.layout, iteration)
        course.evaluations += steps * len(now)
        point = descent.point
        measured = point.figures[:, LIMITS:]
        settings = next_settings(space.limits, now.settings, measured, barrier)[0]
        energy = point.figures[:, OBJECTIVE]
        if not penalties:
            energy = self._group.energy(point.position, self._module)
        within = (energy + point.value).isfinite()
        for k, limit in enumerate(space.limits):
            within &= limit.holds(measured[:, k])
        self.now = Wirings(point.position, now.used, settings, energy, within)
        return True

    def _worth(self) -> tuple[Tensor, Tensor]:
        curvature = curvatures(self._group, self.now.weights, self._barrier())
        return curvature, worth_of(self.now.weights, curvature)

    def _prune(self) -> None:
        size = max(self._total, tuning.SHRINK * self.course.size)
        curvature, worth = self._worth()
        cut = best_buys(worth, self._prices, size * (tuning.SHRINK if size > self._total else 1))[1]
        factor = self._random(0).lognormal(0, tuning.PRICE_NOISE, (len(worth), 1, 1))
        cut = (cut * self._prices).clamp(min=1e-30)
        penalty = Pruning(curvature, cut, self._group.tensor(factor))
        if self._descend(tuning.PRUNING_STEPS, penalty):
            self.now.used = best_buys(self._worth()[1], self._prices, size)[0]
            self.now.weights = self.now.weights * self.now.used
            self.course.size = size

    def _note_size(self) -> None:
        largest = self._sizes(self.now.used) > tuning.SHRINK * self.course.size
        if len(passed := self.now[self.now.within & largest]):
            best = passed[passed.ranking()[:1]]
            size = self._problem.size_of(best.weights[0])
            self.course.passed.append(size | {"energy": float(best.energy)})

    def _select(self) -> None:
        """Keep each wiring that beat its parent, and put the best in place of the worst."""
        now = self.now
        kept = self.kept
        course = self.course
        fits = self._sizes(now.used) <= self._total
        kept.update(fits & (~kept.within | (now.within & (now.energy <= kept.energy))), **vars(now))
        order = kept.ranking()
        self.kept = kept = kept[torch.cat([order[:1], order[:-1]])]
        if kept.within[0]:
            course.history.append((course.evaluations, energy := float(kept.energy[0])))
            barrier = tuning.WEIGHT_PER_EXCESS * math.log(energy / course.floor)
            course.weight = float(np.clip(barrier, *tuning.WEIGHT_RANGE))
        course.cycle += 1

    def _grow(self) -> None:
        """Add the absent connections that promise most, each with its reverse."""
        self.now = now = self.kept[self._module]
        group = self._group
        random = self._random(1)
        wiring = group.wiring(self._module)
        barrier = self._barrier()
        force = forces(group, now.weights, now.used, now.settings, barrier)
        force = force.where(force * wiring.signs >= 0, 0)
        newton = force / curvatures(group, now.weights, barrier)
        absent = wiring.allowed - now.used
        noise = group.tensor(random.lognormal(0, tuning.GROWTH_NOISE, force.shape))
        promise = force * newton * noise * absent
        share = random.uniform(*tuning.GROWTH)
        new = best_buys((promise + promise.mT) * absent, self._prices, share * self._total)[0]
        seedlings = tuning.SEEDLING * newton * new * wiring.signs.abs()
        self.now = replace(now, weights=now.weights + seedlings, used=now.used + new)
        self.course.size = float(self._sizes(self.now.used).max())
        self.course.settlings = 1

    def state(self) -> dict[str, Any]:
        return {"now": self.now.state(), "kept": self.kept.state(), "course": vars(self.course)}

    def load_state(self, state: dict[str, Any]) -> None:
        self.now, self.kept = (Wirings.from_state(state[key]) for key in ("now", "kept"))
        self.course = Course(**state["course"])
