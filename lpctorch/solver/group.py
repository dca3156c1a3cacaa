"""Equally large modules of a problem, whose trials can share one batch."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, generator
from lpctorch.constraints.ceiling import Ceiling, OnModule
from lpctorch.constraints.entropy import entropy_of, entropy_range, holds_entropy
from lpctorch.constraints.feasibility import examine
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.signs import Signs
from lpctorch.constraints.speed import Speed
from lpctorch.constraints.term import LARGE, Term, Wiring
from lpctorch.inputs.marginals import SampleMarginals, select
from lpctorch.model.energy import Energy
from lpctorch.model.initial import project, random_start
from lpctorch.model.objective import Objective
from lpctorch.model.problem import Problem
from lpctorch.solver.custom import CustomLimit, CustomObjective

REFERENCES = 6  # random networks at which a user's functions are checked and sized
STIFFENING = 30  # of the penalties, each time that the objective has overrun them
NUDGE = 1e-9  # in each weight
BLEMISH = 0.2  # about how far the noise on some of them moves the eigenvalues


class ModuleGroup:
    """The modules `numbers` of a problem's mask. An argument `module` (B,) counts within them."""

    def __init__(self, problem: Problem, numbers: Sequence[int]) -> None:
        self.numbers = list(numbers)
        self._place = {number: place for place, number in enumerate(numbers)}
        self.device = problem.inputs.device
        self.limits = problem.limits
        self._modules = problem.mask.modules
        wiring = Wiring.of(problem.mask, numbers, self.limits, self.device)
        self.units = n = wiring.units.shape[1]
        fan_in = 1 + n * float(wiring.allowed.mean())
        self.energy = Energy(problem.inputs, problem.cost, wiring.units, fan_in)
        self.marginals = self.energy.marginals
        self.wirings = wiring._replace(scale=diagonal(self.marginals.covariance).sqrt())
        self.sampled = isinstance(self.marginals, SampleMarginals)
        self.signed = bool(wiring.signs.any())
        # Whether every weight off the diagonal is free to take any value.
        self.dense = not self.signed and bool(wiring.allowed.sum() == len(numbers) * n * (n - 1))
        # Whether trials can run under the certificate.
        self.certifiable = (
            n >= LARGE
            and float(wiring.allowed.mean()) < 1 / 2
            and all(limit.sparse for limit in self.limits)
        )
        self.objective: Objective = self.energy
        self.spares: Tensor | None = None  # (K, n, n) starts at which the terms may be defined
        self.parts: Tensor | None = None  # (n,) each unit's, if they have entropies of their own
        self._entropies: Tensor | None = None

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.objective, *self.limits

    @property
    def irregular(self) -> bool:
        return any(term.irregular for term in self.terms)

    def defined(self, weights: Tensor) -> Tensor:
        return torch.stack([term.defined(weights) for term in self.terms]).all(0)

    def entropy_range(self, number: int) -> tuple[float, float]:
        """The least and the most that the module `number` of the mask can be asked for."""
        return entropy_range(self._modules[number], self.limits)

    def targets(self, entropy: Tensor) -> Tensor:
        """What `entropies` must give for trials with these total entropies."""
        return entropy if self._entropies is None else self._entropies[self.parts]

    def project(self, weights: Tensor, module: Tensor, entropy: Tensor) -> tuple[Tensor, Tensor]:
        """Starts (B, n, n) on their masks, signs and entropies, and which arrived there."""
        wiring = self.wiring(module)
        if self._entropies is None:
            return project(weights, wiring, entropy)
        moved = torch.zeros_like(weights)
        arrived = torch.ones_like(module, dtype=torch.bool)
        for part, share in enumerate(self._entropies):
            members = self.parts == part
            alone = wiring._replace(allowed=wiring.allowed * members)
            block, reached = project(
                weights, alone._replace(signs=alone.signs * members), share + 0 * entropy
            )
            moved += block
            arrived &= reached
        return moved, arrived

    def examine(
        self, weights: Tensor, module: Tensor, entropy: Tensor
    ) -> tuple[dict[str, Tensor], Tensor]:
        """The exact figures of weights (B, n, n) by name, and which are feasible."""
        wiring = self.wiring(module)
        figures, feasible = examine(weights, wiring, self.limits, self.targets(entropy), self.parts)
        figures |= self.objective.figures(weights, module)
        if self.irregular:  # a trial that runs into NaN stops there, however much is left to gain
            nudge = NUDGE * wiring.allowed * self.tensor(generator(0).choice([-1, 1], self.units))
            inside = self.defined(weights + nudge) & self.defined(weights - nudge)
            figures["undefined"] = (~inside).double()
            feasible &= inside
        return figures, feasible & figures["score"].isfinite()

    def rewired(self, allowed: Tensor, signed: Tensor | None = None) -> "ModuleGroup":
        """The one module on B other masks (B, n, n). Only `signed` weights keep signs."""
        group = copy.copy(self)
        signs = self.wirings.signs * (allowed if signed is None else signed)
        group.wirings = self.wirings._replace(allowed=allowed, recurrent=allowed, signs=signs)
        group.dense = False
        return group

    def tensor(self, values: object) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float64, device=self.device)

    def places(self, numbers: Sequence[int]) -> Tensor:
        """The `module` argument for these modules of the mask."""
        return torch.tensor([self._place[number] for number in numbers], device=self.device)

    def wiring(self, module: Tensor) -> Wiring:
        return Wiring(*(select(table, module) for table in self.wirings))


class WholeNetwork(ModuleGroup):
    """All the modules as one, since a user's function may couple them.

    The functions are checked and sized at some random networks, and at any `given` one. The
    limits' penalties are made steeper `stiffenings` times, against an objective that overran them.
    """

    def __init__(self, problem: Problem, given: Tensor | None, stiffenings: int) -> None:
        super().__init__(problem.as_one_module(), [0])
        self.certifiable = False
        modules = [torch.from_numpy(each.index).to(self.device) for each in problem.mask.modules]
        limits: list[Limit] = []
        for limit in problem.limits:
            if len(modules) == 1 or isinstance(limit, Speed | Signs):  # the same for the whole
                limits.append(limit)
            elif isinstance(limit, Ceiling):
                limits += [OnModule(limit, index) for index in modules]
            else:
                problem.refuse_functions(f"on several modules, {limit}")
        if len(problem.module_entropies or ()) > 1:
            self._entropies = self.tensor(problem.module_entropies)
            self.parts = torch.empty(self.units, dtype=torch.long, device=self.device)
            for number, index in enumerate(modules):
                self.parts[index] = number

        noise = self.tensor(generator(0).standard_normal((REFERENCES, self.units, self.units)))
        starts = torch.stack([random_start(self.wirings, problem.entropy, each) for each in noise])
        # Many functions are flat at a pure rotation, so half of these are not quite one.
        balance = self.wirings.scale.T / self.wirings.scale
        starts[::2] += noise[1::2] * balance * (BLEMISH / self.units**0.5)
        module = self.places([0] * REFERENCES)
        moved, arrived = self.project(starts, module, self.tensor([problem.entropy] * REFERENCES))
        references = moved.where(arrived[:, None, None], starts * self.wirings.allowed)
        if given is not None and holds_entropy(entropy_of(given), problem.entropy):
            references = torch.cat([references, given[None]])
        for function in problem.functions:
            arguments = function, self.energy, references, self.wirings
            if function.bound is None:
                self.objective = CustomObjective(*arguments)
            else:
                limits.append(CustomLimit(*arguments))
        self.limits = tuple(limit.stiffened(STIFFENING**stiffenings) for limit in limits)
        self.spares = references


def module_groups(
    problem: Problem, given: Tensor | None = None, stiffenings: int = 0
) -> dict[int, ModuleGroup]:
    """The group of each module."""
    if problem.functions:
        return {0: WholeNetwork(problem, given, stiffenings)}
    groups = [ModuleGroup(problem, numbers) for numbers in problem.mask.by_size()]
    return {number: group for group in groups for number in group.numbers}
