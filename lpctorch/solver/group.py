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
from lpctorch.constraints.sharing import Sharing
from lpctorch.constraints.signs import Signs
from lpctorch.constraints.speed import Speed
from lpctorch.constraints.term import LARGE, Term, Wiring
from lpctorch.inputs.marginals import SampleMarginals, select
from lpctorch.model.energy import Energy
from lpctorch.model.information import Bits
from lpctorch.model.initial import project, project_tied, random_start, weak_start
from lpctorch.model.objective import Objective
from lpctorch.model.problem import Problem
from lpctorch.model.score import Depth, Score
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
        self.steering = self.energy  # whose outputs shape the steps
        self.free = False  # whether the search chooses the entropy. Its trials then name it 0
        self.sharing: Sharing | None = None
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
        least, most = entropy_range(self._modules[number], self.limits)
        return 0 if self.sharing and self.sharing.symmetric else least, most

    def draw(self, module: Tensor, entropy: float, noise: Tensor, paired: bool = True) -> Tensor:
        """A random start for one `module`, which has yet to be projected."""
        if self.free:
            return weak_start(self.wiring(module), noise)
        noise = self.sharing.alike(noise) if self.sharing else noise
        return random_start(self.wiring(module), entropy, noise, paired)

    def targets(self, entropy: Tensor) -> Tensor:
        """What `entropies` must give for trials with these total entropies."""
        return entropy if self._entropies is None else self._entropies[self.parts]

    def project(self, weights: Tensor, module: Tensor, entropy: Tensor) -> tuple[Tensor, Tensor]:
        """Starts (B, n, n) on their masks, signs and entropies, and which arrived there."""
        wiring = self.wiring(module)
        if self.free or self.sharing:
            return project_tied(weights, wiring, None if self.free else entropy, self.sharing)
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
        wanted = None if self.free else self.targets(entropy)
        figures, feasible = examine(weights, wiring, self.limits, wanted, self.parts)
        figures |= self.objective.figures(weights, module)
        if "energy" not in figures:
            figures["energy"] = self.energy(weights, module)
        if self.sharing:
            feasible &= self.sharing.holds(weights)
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
    """All the modules as one, since a tie, a free entropy or an objective may couple them.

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
                problem.refuse_extras(f"on several modules, {limit}")
        if len(problem.module_entropies or ()) > 1:
            self._entropies = self.tensor(problem.module_entropies)
            self.parts = torch.empty(self.units, dtype=torch.long, device=self.device)
            for number, index in enumerate(modules):
                self.parts[index] = number

        self.free = problem.entropy is None
        if problem.sharing is not None:
            self.sharing = problem.sharing.to(self.device)
            narrowed = self.sharing.narrowed(self.wirings)
            self.wirings = narrowed._replace(scale=torch.ones_like(narrowed.scale))
            self.signed = bool(narrowed.signs.any())
            self.dense = False
        if self.free and not (self.sharing and self.sharing.symmetric):
            limits.append(Depth())
        if problem.infomax is not None:
            self.objective = bits = Bits(problem.inputs, problem.infomax, not problem.functions)
            self.steering = self.energy if problem.functions else bits.power
        elif self.free:
            self.objective = Score(self.energy)
        for function in problem.functions:
            if self.spares is None:
                self.spares = self._references(problem.entropy or 0, given)
            arguments = function, self.energy, self.spares, self.wirings
            if function.bound is None:
                self.objective = CustomObjective(*arguments)
            else:
                limits.append(CustomLimit(*arguments))
        self.limits = tuple(limit.stiffened(STIFFENING**stiffenings) for limit in limits)

    def _references(self, entropy: float, given: Tensor | None) -> Tensor:
        noise = self.tensor(generator(0).standard_normal((REFERENCES, self.units, self.units)))
        module = self.places([0] * REFERENCES)
        starts = torch.stack([self.draw(module[:1], entropy, each) for each in noise])
        # Many functions are flat at a pure rotation, so half of these are not quite one.
        balance = self.wirings.scale.T / self.wirings.scale
        starts[::2] += noise[1::2] * balance * (BLEMISH / self.units**0.5)
        moved, arrived = self.project(starts, module, self.tensor([entropy] * REFERENCES))
        references = moved.where(arrived[:, None, None], starts * self.wirings.allowed)
        if given is not None and (self.free or holds_entropy(entropy_of(given), entropy)):
            return torch.cat([references, given[None]])
        return references


def module_groups(
    problem: Problem, given: Tensor | None = None, stiffenings: int = 0
) -> dict[int, ModuleGroup]:
    """The group of each module."""
    if problem.extras:
        return {0: WholeNetwork(problem, given, stiffenings)}
    groups = [ModuleGroup(problem, numbers) for numbers in problem.mask.by_size()]
    return {number: group for group in groups for number in group.numbers}
