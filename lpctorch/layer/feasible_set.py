"""The networks that meet some constraints, and steps that stay among them.

A step is given in relative coordinates, dW = (I + W) e, in which a loss on the outputs is well
conditioned whatever the covariance of the input. It is made tangent to the entropy, the mask and
the tie, projected back to the entropy, and shortened until it is well within every limit. Each
matrix is rounded to the layer's type before it is checked: what is checked is what the user gets.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints import make_limits
from lpctorch.constraints.entropy import Entropy, entropy_of, holds_entropy, reach, retract
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.sharing import Sharing
from lpctorch.constraints.term import LocalModel, Wiring
from lpctorch.errors import SolveError
from lpctorch.masks.wiring import Mask
from lpctorch.model.initial import SMALL_WEIGHTS, project, random_start, weak_start, within_signs
from lpctorch.numerics.linalg import inverse
from lpctorch.numerics.preconditioner import DenseMetric
from lpctorch.ties import Tie

CPU = torch.device("cpu")
LONGEST_STEP = 1.0  # relatively; a longer one could pass through a singular matrix
SHORTENINGS = 5
SHORTEN = 0.3
LENGTHEN = 1.2  # after each accepted step, so that only about one in eight is tried twice
BARRIER_RISE = 1.5  # in one step, which therefore keeps about a quarter of its slack
RETREATS = 4.0, 1.0, 0.25  # falls of the barrier to try, when no part of a step is accepted
DETOUR = 0.1  # the length of a step beyond the limits, when no retreat is accepted either
# Rounding must not decide whether W is feasible. These cap the condition of I + W, and the size of
# W over its distance from a limit.
WORST_CONDITION = 1e6
WORST_NEARNESS = 1e10
TIE_ROUNDING = 1000  # times the type's epsilon, since the projection sums many weights

# Finding a first feasible W, by descent on the solver's terms.
ATTEMPTS = 4
STAGES = 40
STAGE_STEPS = 15
TINY = 1e-16  # for a signed weight that is zero; more could move a solver's result past a limit
ENTRY_WEIGHT = 1e-2
FIRST_LENGTH = 1e-7


@dataclass
class Point:
    """Weights (N, N) that hold the entropy, and the coordinates of steps from them."""

    weights: Tensor
    metric: DenseMetric
    tied: Callable[[Tensor], Tensor]  # projects onto the tie
    normal: Tensor  # (N, N) for each part, the step of length 1 that most changes its entropy
    same_part: Tensor  # (N, N) 1 for two units whose entropy is counted together
    rates: Tensor  # (N, 1) of ln det along the normal
    barriers: Tensor  # infinite beyond a limit
    outward: Tensor  # (N, N) the gradient of their sum, in the step's coordinates
    fragility: float  # above 1, rounding is too near to mattering

    def pull(self, gradient: Tensor) -> Tensor:
        """A gradient in W as one in the step's coordinates: the transpose of `push`."""
        white = self.metric.whiten(self.tied(gradient)[None, None])
        return self._tangent(white.view_as(gradient))

    def push(self, step: Tensor) -> Tensor:
        """The change in W that a step makes, to first order."""
        allowed = self.metric.admissible(step.clone()[None, None])[0, 0]
        return self.change(self._tangent(allowed))

    def change(self, step: Tensor) -> Tensor:
        return self.tied(self.metric.colour(step.reshape(1, 1, -1))[0, 0])

    def _tangent(self, step: Tensor) -> Tensor:
        return step - self.same_part @ (step * self.normal).sum(1, keepdim=True) * self.normal


class FeasibleSet:
    """Works in float64 on `device`, with weights that `dtype` holds exactly."""

    def __init__(
        self,
        mask: Mask,
        entropy: Entropy | None,
        limits: Sequence[Limit],
        sharing: Sharing | None,
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        self.mask = mask
        self.entropy = entropy
        self.limits = limits
        self.sharing = None if sharing is None else sharing.to(device)
        self._tied: Callable[[Tensor], Tensor] = self.sharing or _unchanged
        self.dtype = dtype
        self.device = device
        self._wirings = [self._wiring(numbers) for numbers in mask.by_size()]
        self._allowed = self._join([each.allowed for each in self._wirings])
        self._recurrent = self._join([each.recurrent for each in self._wirings])
        # The units (m, n) and the entropy (m,) of each batch of parts.
        self._parts: list[tuple[Tensor, Tensor]] = []
        if entropy is not None and entropy.by_module is None:
            whole = torch.arange(mask.units, device=device)[None]
            self._parts = [(whole, self._allowed.new_tensor([entropy.total]))]
        elif entropy is not None:
            each = self._allowed.new_tensor(entropy.by_module)
            pairs = zip(self._wirings, mask.by_size(), strict=True)
            self._parts = [(wiring.units, each[numbers]) for wiring, numbers in pairs]
        self._same_part = torch.zeros_like(self._allowed)
        for units, _ in self._parts:
            self._same_part[_blocks(units, self._same_part)] = 1

    @cached_property
    def state(self) -> dict[str, Any]:
        """The constraints as tensors and primitives. To spawn a process, those must stay alive."""
        entropy = None if self.entropy is None else self.entropy.by_module or self.entropy.total
        limits = {limit.name: limit.value for limit in self.limits}
        return {"mask": self.mask.state(), "entropy": entropy, "limits": limits}

    @classmethod
    def of(
        cls, mask: Mask, entropy: Any, limits: Mapping[str, Any], tie: Tie | None
    ) -> "FeasibleSet | None":
        """For these arguments of the layer, in float64 on the CPU. None if they need no search."""
        with CPU:  # the checks need values, which the meta device does not have
            held = make_limits(limits, mask)
            if not held and entropy is None:
                return None
            sharing = None if tie is None else Sharing(tie, mask, held)
            wanted = None if entropy is None else Entropy(entropy, mask, held, sharing)
            return cls(mask, wanted, held, sharing, torch.float64, CPU)

    def _wiring(self, numbers: Sequence[int]) -> Wiring:
        wiring = Wiring.of(self.mask, numbers, self.limits, self.device)
        return wiring if self.sharing is None else self.sharing.narrowed(wiring)

    def start(self, seed: int) -> Point:
        """A random feasible point. Raises SolveError if none is found."""
        for attempt in range(ATTEMPTS):
            random = generator(seed, attempt)
            weights = torch.zeros_like(self._allowed)
            for number, entropy in enumerate(self._shares()):
                wiring = self._wiring([number])
                weights[_blocks(wiring.units, weights)] = (
                    SMALL_WEIGHTS / len(weights) * wiring.signs
                )
                if entropy is not None and wiring.recurrent.any():
                    noise = weights.new_tensor(random.standard_normal(wiring.allowed.shape[1:]))
                    draw = random_start(wiring, entropy, noise)[None]
                    weights[_blocks(wiring.units, weights)] = project(
                        draw, wiring, noise.new_tensor([entropy])
                    )[0]
                elif self.sharing is not None and wiring.allowed.any():
                    # From W = 0 a convolution would stay symmetric, where speed costs far more.
                    noise = weights.new_tensor(random.standard_normal(wiring.allowed.shape[1:]))
                    weights[_blocks(wiring.units, weights)] = weak_start(wiring, noise)
            if self.sharing is not None:  # which takes a start far from its entropy
                weights = self._scaled(self._signed(weights))
            if (point := self.enter(weights)) is not None:
                return point
        raise SolveError(
            f"found no weights with {self} on this wiring. Loosen a limit, or start from the "
            "result of lpctorch.solve, which searches harder."
        )

    def enter(self, weights: Tensor) -> Point | None:
        """A feasible point at or near these weights, which must keep to the mask."""
        weights = self._signed(weights)
        point = self._at(weights)
        if point is None and (near := self._at(weights, anywhere=True)) is not None:
            point = self._move(near, torch.zeros_like(weights)) or self._at(self._scaled(weights))
        if point is None or point.barriers.isfinite().all():
            return point
        terms = [(limit, wiring) for wiring in self._wirings for limit in self.limits]
        settings = [
            limit.first_setting([_take(weights, wiring)], wiring, 0 * wiring.scale[:, 0])
            for limit, wiring in terms
        ]
        length = FIRST_LENGTH
        for _ in range(STAGES):
            value, gradient, measured = self._penalty(point, terms, settings)
            for _ in range(STAGE_STEPS):
                moved = self._move(point, -length * gradient / gradient.norm())
                if moved is not None and moved.barriers.isfinite().all():
                    return moved
                found = None if moved is None else self._penalty(moved, terms, settings)
                if moved is not None and found is not None and found[0] < value:
                    point = moved
                    value, gradient, measured = found
                    length = min(LONGEST_STEP, length / SHORTEN)
                else:
                    length *= SHORTEN**2
            settings = [
                limit.next_setting(setting, figure, ENTRY_WEIGHT + 0 * figure)[0]
                for (limit, _), setting, figure in zip(terms, settings, measured, strict=True)
            ]
        return None

    def exactly(self, weights: Tensor) -> Point | None:
        """The point at these weights, if they are feasible as they stand."""
        rounding = TIE_ROUNDING * torch.finfo(self.dtype).eps
        if self.sharing is not None and not self.sharing.holds(weights, rounding):
            return None
        point = self._at(weights)
        return point if point is not None and point.barriers.isfinite().all() else None

    def strays(self, weights: Tensor) -> int:
        """How many weights are not zero where the mask forbids them."""
        forbidden = torch.from_numpy(~np.asarray(self.mask)).to(weights.device)
        return int(weights[forbidden].count_nonzero())

    def _signed(self, weights: Tensor) -> Tensor:
        """A copy that keeps to the tie and the signs."""
        weights = self._tied(weights).clone()
        for wiring in self._wirings:
            weights[_blocks(wiring.units, weights)] = within_signs(
                _take(weights, wiring), wiring, TINY
            )
        return self._tied(weights)

    def _scaled(self, weights: Tensor) -> Tensor:
        """Projected to the entropy from far away."""
        weights = weights.clone()
        signed = any(each.signs.any() for each in self._wirings)
        for units, entropy in self._parts:
            index = _blocks(units, weights)
            weights[index] = reach(weights[index], entropy, signed, self.sharing)[0]
        return self._tied(weights)

    def step(self, point: Point, step: Tensor, reach: float) -> tuple[Point, float]:
        """As much of the step as is safe, up to a length of `reach`; and the reach for the next.

        Where no part of it is safe, as on a solver's result, the point retreats from the limits.
        """
        length = length_of(step)
        for _ in range(SHORTENINGS):
            if moved := self._safely(point, step * min(1, reach / length)):
                return moved, min(LONGEST_STEP, reach * LENGTHEN)
            reach = min(reach, length) * SHORTEN
        steepness = length_of(point.outward)
        for fall in RETREATS:
            length = min(SHORTEN, fall / steepness)
            if moved := self._safely(point, point.outward / steepness * -length):
                return moved, LONGEST_STEP * SHORTEN**SHORTENINGS
        # Where eigenvalues nearly meet on the limit, the only way off is to leave and come back.
        outside = self._move(point, step * (DETOUR / length_of(step)))
        entered = outside and self.enter(outside.weights)
        freed = entered and entered.barriers.sum() < point.barriers.sum()
        return entered if entered and freed else point, LONGEST_STEP

    def _safely(self, point: Point, step: Tensor) -> Point | None:
        moved = self._move(point, step)
        if moved is None or moved.fragility > max(1, point.fragility):
            return None
        return moved if (moved.barriers < point.barriers + BARRIER_RISE).all() else None

    def _move(self, point: Point, step: Tensor) -> Point | None:
        weights = point.weights + point.push(step)
        if not weights.isfinite().all():
            return None
        normal = point.change(point.normal / point.rates)
        for units, entropy in self._parts:
            index = _blocks(units, weights)
            weights[index] = retract(weights[index], normal[index], entropy, entropy_of)[0]
        return self._at(self._tied(weights))

    def _at(self, weights: Tensor, anywhere: bool = False) -> Point | None:
        """None unless the rounded weights are finite and hold the entropy, or any if `anywhere`."""
        weights = weights.to(self.dtype).double()
        for units, entropy in self._parts:
            found = entropy_of(weights[_blocks(units, weights)])
            if not holds_entropy(found, found if anywhere else entropy, self.dtype).all():
                return None
        system = identity_like(weights) + weights
        gain = inverse(system)
        size = float(system.norm())
        if not math.isfinite(condition := size * float(gain.norm())):
            return None
        barriers = [weights.new_zeros(1)]
        gradient = torch.zeros_like(weights)
        mobility = self._allowed.clone()
        for wiring in self._wirings:
            blocks = _take(weights, wiring)
            index = _blocks(wiring.units, weights)
            for limit in self.limits:
                value, slope = limit.barrier(blocks, wiring)
                barriers.append(value)
                gradient[index] += slope
                mobility[index] *= limit.mobility(blocks, wiring)
        metric = DenseMetric(system[None], torch.ones_like(system)[None], mobility[None])
        normal = metric.whiten(self._tied(gain.T * self._recurrent)[None, None]).view_as(weights)
        rates = (self._same_part @ normal.square().sum(1, keepdim=True)).sqrt()
        rates = rates.where(rates > 0, math.inf)  # a part whose entropy is free, or cannot change
        fragility = max(
            condition / WORST_CONDITION, size * float((gradient * mobility).norm()) / WORST_NEARNESS
        )
        point = Point(
            weights,
            metric,
            self._tied,
            normal / rates,
            self._same_part,
            rates,
            torch.cat(barriers),
            gradient,
            fragility,
        )
        point.outward = point.pull(gradient)
        return point

    def _penalty(
        self, point: Point, terms: list[tuple[Limit, Wiring]], settings: list[Tensor]
    ) -> tuple[float, Tensor, list[Tensor]]:
        """The sum of the solver's terms, its gradient in the step, and each term's figure."""
        value = 0.0
        gradient = torch.zeros_like(point.weights)
        measured = []
        for (limit, wiring), setting in zip(terms, settings, strict=True):
            blocks = _take(point.weights, wiring)
            model = LocalModel.empty(blocks)
            barrier = torch.full_like(setting, ENTRY_WEIGHT)
            measured.append(limit.add_term(model, blocks, wiring, setting, barrier).measured)
            value += float(model.value.sum())
            gradient[_blocks(wiring.units, gradient)] += model.gradient
        return value, point.pull(gradient), measured

    def _shares(self) -> Sequence[float | None]:
        """Each module's entropy in a start."""
        if self.entropy is None:
            return [None] * len(self.mask.modules)
        cyclic = np.array([module.recurrent.any(1).sum() for module in self.mask.modules])
        return (
            self.entropy.by_module or (self.entropy.total * cyclic / max(1, cyclic.sum())).tolist()
        )

    def _join(self, stacks: list[Tensor]) -> Tensor:
        whole = stacks[0].new_zeros(self.mask.units, self.mask.units)
        for wiring, blocks in zip(self._wirings, stacks, strict=True):
            whole[_blocks(wiring.units, whole)] = blocks
        return whole

    def __str__(self) -> str:
        entropy = [] if self.entropy is None else [f"entropy {self.entropy.total:g}"]
        tie = [] if self.sharing is None else ["the tie"]
        return " and ".join([*entropy, *map(str, self.limits), *tie])


def _unchanged(matrices: Tensor) -> Tensor:
    return matrices


def length_of(step: Tensor) -> float:
    """The norm of a step, which neither overflows nor is 0."""
    if 1e-100 < (length := float(torch.linalg.vector_norm(step))) < math.inf:
        return length
    largest = max(float(step.abs().max()), 1e-300)
    return largest * max(float((step / largest).norm()), 1.0)


def _blocks(units: Tensor, whole: Tensor) -> Any:
    """The index that picks the blocks (m, n, n) of these units (m, n) from a `whole` matrix."""
    return None if units.shape[1] == len(whole) else (units[:, :, None], units[:, None])


def _take(weights: Tensor, wiring: Wiring) -> Tensor:
    return weights[_blocks(wiring.units, weights)]
