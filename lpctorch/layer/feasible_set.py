"""The networks that meet some constraints, and steps that stay among them.

A step is given in relative coordinates, dW = (I + W) e, in which a loss on the outputs is well
conditioned whatever the covariance of the input. It is made tangent to the entropy, the mask and
the tie, stopped where a weight would change its sign, projected back to the entropy, and shortened
until it is well within every limit. Each matrix is rounded to the layer's type before it is
checked: what is checked is what the user gets.

One descent leads inward: from a random start, from weights that rounding or averaging has put
outside, and from a point so near a limit that no step is safe.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints import make_limits
from lpctorch.constraints.entropy import Entropy, entropy_of, holds_entropy, retract
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.sharing import Sharing
from lpctorch.constraints.term import LocalModel, Wiring
from lpctorch.errors import SolveError
from lpctorch.layer.descent import LONGEST_STEP, SHORTEN, descent, length_of
from lpctorch.masks.wiring import Mask, Module
from lpctorch.model.initial import project, project_tied, random_start, weak_start
from lpctorch.numerics.linalg import inverse
from lpctorch.numerics.preconditioner import DenseMetric
from lpctorch.ties import Tie

CPU = torch.device("cpu")
SHORTENINGS = 3  # with more, training can crawl along a limit where it should retreat
LEAST_REACH = 1e-12  # below it the length is not what blocks the steps, and the reach begins anew
LENGTHEN = 1.2  # after each accepted step, so that only about one in eight is tried twice
BARRIER_RISE = 1.5  # in one step, which therefore keeps about a quarter of its slack
ROOM = 0.3  # the share of a blocked step for which a retreat makes room; less leaves it crawling
MOST_ROOM = 0.03  # a narrow set has no more anywhere
# Rounding must not decide whether W is feasible. These cap the condition of I + W, and the size of
# W over its distance from a limit.
WORST_CONDITION = 1e6
WORST_NEARNESS = 1e10
TIE_ROUNDING = 1000  # times the type's epsilon, since the projection sums many weights

# Moving inward, by descent on the solver's terms.
ATTEMPTS = 4  # at a random start
STAGES = 2
ENTRY_WEIGHT = 1e-2
# How often the terms' loosest settings are tightened first, and the first step. Tight terms keep W
# near. Looser ones are smoother, as is needed where many eigenvalues meet on the limit.
APPROACHES = (7, 1e-9), (5, 1e-7), (3, 1e-5), (1, 1e-3)


class Point:
    """Weights (N, N) of a feasible set or near it, and the coordinates of steps from them.

    A point of the descent `inward` differs in two ways. Signed zeros take no step, since L-BFGS
    fails if steps that it counts on are stopped. And the limits see W in the units that balance it,
    in which rounding spoils them later.
    """

    def __init__(self, space: "FeasibleSet", weights: Tensor, inward: bool = False) -> None:
        self.weights = weights
        self._space = space
        self.terms = space.terms
        system = identity_like(weights) + weights
        mobility = space.whole.allowed
        if inward:
            mobility = mobility * ((weights != 0) | (space.whole.signs == 0))
            scale = (system.norm(dim=1) / system.norm(dim=0)).sqrt()
            self.terms = [
                (limit, wiring._replace(scale=scale[wiring.units]), places)
                for limit, wiring, places in space.terms
            ]
        for limit in space.limits:
            mobility = mobility * limit.mobility(weights[None], space.whole)
        barriers = [weights.new_zeros(1)]
        gradient = torch.zeros_like(weights)
        for limit, wiring, places in self.terms:
            value, slope = limit.barrier(weights.take(places), wiring)
            barriers.append(value)
            gradient.put_(places, slope, accumulate=True)
        self.barriers = torch.cat(barriers)  # infinite beyond a limit
        gain = inverse(system)
        self._metric = DenseMetric(system[None], torch.ones_like(system)[None], mobility)
        normal = self._whiten(gain.T * space.whole.recurrent[0])
        rates = (space.same_part @ normal.square().sum(1, keepdim=True)).sqrt()
        self._rates = rates.where(rates > 0, math.inf)  # infinite if the entropy cannot change
        self._normal = normal / self._rates  # the step of length 1 that most changes each entropy
        self.outward = self.pull(gradient.nan_to_num_(0, 0, 0))  # of the barriers' sum
        size = length_of(system)
        # Above 1, rounding is too near to mattering.
        self.fragility = size * max(
            length_of(gain) / WORST_CONDITION, length_of(gradient * mobility) / WORST_NEARNESS
        )

    def pull(self, gradient: Tensor) -> Tensor:
        """A gradient in W as one in the step's coordinates: the transpose of `push`."""
        return self._tangent(self._whiten(gradient))

    def push(self, step: Tensor) -> Tensor:
        """The change in W that a step makes, to first order."""
        allowed = self._metric.admissible(step.clone()[None, None])[0, 0]
        return self._colour(self._tangent(allowed))

    def shifted(self, step: Tensor) -> Tensor:
        """The weights after a step, back at the entropy. NaN if they cannot return to it."""
        space = self._space
        end, arrived = retract(
            self.weights[None] + self.push(step),
            self._colour(self._normal / self._rates),
            space.wanted,
            lambda each: space.entropies(space.signed(each[0])),
        )
        return space.signed(space.tied(end[0])).where(arrived, math.nan)

    def moved(self, step: Tensor) -> "Point | None":
        """The next point of the descent inward, which is not rounded and may be beyond a limit."""
        weights = self.shifted(step)
        return Point(self._space, weights, inward=True) if weights.norm().isfinite() else None

    def has_room(self, length: float) -> bool:
        """Whether it is within the limits, by about a step of that length."""
        return bool(self.barriers.isfinite().all()) and length * length_of(self.outward) <= 1

    def is_safe_from(self, before: "Point") -> bool:
        gentle = (self.barriers < before.barriers + BARRIER_RISE).all()
        return bool(gentle) and self.fragility <= max(1, before.fragility)

    def _whiten(self, gradient: Tensor) -> Tensor:
        return self._metric.whiten(self._space.tied(gradient)[None, None]).view_as(gradient)

    def _colour(self, step: Tensor) -> Tensor:
        return self._space.tied(self._metric.colour(step.reshape(1, 1, -1))[0, 0])

    def _tangent(self, step: Tensor) -> Tensor:
        along = self._space.same_part @ (step * self._normal).sum(1, keepdim=True)
        return step - along * self._normal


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
        self.tied: Callable[[Tensor], Tensor] = self.sharing or (lambda each: each)
        self.dtype = dtype
        self.device = device
        self.whole = self._wiring(Mask([Module(np.arange(mask.units), np.asarray(mask))]), [0])
        # The modules of one size share a batch, whose weights (m, n, n) lie at those places of W.
        self._batches = [
            (wiring, wiring.units[:, :, None] * mask.units + wiring.units[:, None])
            for wiring in (self._wiring(mask, numbers) for numbers in mask.by_size())
        ]
        self.terms = [(limit, *batch) for batch in self._batches for limit in limits]
        signs = self.whole.signs[0]
        self._least = signs.new_zeros(()).where(signs > 0, -math.inf)
        self._most = signs.new_zeros(()).where(signs < 0, math.inf)
        parts = np.zeros(mask.units, int)  # the units of one part share an entropy
        wanted = [0.0] if entropy is None else entropy.by_module or [entropy.total]
        for number, module in enumerate(mask.modules[: len(wanted)]):
            parts[module.index] = number
        self.same_part = signs.new_tensor((parts[:, None] == parts) & (entropy is not None))
        self.wanted = signs.new_tensor(wanted)[parts]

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

    def _wiring(self, mask: Mask, numbers: Sequence[int]) -> Wiring:
        wiring = Wiring.of(mask, numbers, self.limits, self.device)
        return wiring if self.sharing is None else self.sharing.narrowed(wiring)

    def start(self, seed: int) -> Point:
        """A random feasible point. Raises SolveError if none is found."""
        total = None if self.entropy is None else self.wanted[:1]
        for attempt in range(ATTEMPTS):
            random = generator(seed, attempt)
            shares = enumerate(self._shares())
            weights = self.mask.join([self._draw(*each, random) for each in shares])
            if self.sharing is not None:
                weights = project_tied(weights[None], self.whole, total, self.sharing)[0][0]
            if (point := self.enter(weights)) is not None:
                return point
        raise SolveError(
            f"found no weights with {self} on this wiring. Loosen a limit, or start from the "
            "result of lpctorch.solve, which searches harder."
        )

    def _draw(self, module: int, entropy: float | None, random: np.random.Generator) -> Tensor:
        wiring = self._wiring(self.mask, [module])
        noise = wiring.allowed.new_tensor(random.standard_normal(wiring.allowed.shape[1:]))
        if entropy is not None and wiring.recurrent.any():
            draw = random_start(wiring, entropy, noise)
            return project(draw[None], wiring, noise.new_tensor([entropy]))[0][0]
        # From W = 0 a convolution would stay symmetric, where speed costs far more.
        return weak_start(wiring, noise) if self.sharing and wiring.allowed.any() else 0 * noise

    def enter(self, weights: Tensor) -> Point | None:
        """A feasible point at or near these weights, which must keep to the mask."""
        weights = self.signed(self.tied(weights))
        if not weights.norm().isfinite():
            return None
        if found := self.exactly(weights):
            return found
        point = Point(self, weights).moved(torch.zeros_like(weights))
        return point and (self.exactly(point.weights) or self._inward(point, 0))

    def exactly(self, weights: Tensor) -> Point | None:
        """The point at these weights, if they are feasible as they stand."""
        rounding = TIE_ROUNDING * torch.finfo(self.dtype).eps
        if self.sharing is not None and not self.sharing.holds(weights, rounding):
            return None
        point = self._rounded(weights)
        if point is None or not math.isfinite(point.fragility):
            return None
        # Judged as the solver judges, since rounding can make a barrier infinite within its limit.
        for limit, wiring, places in self.terms:
            if not limit.holds(limit.measure(point.weights.take(places), wiring)).all():
                return None
        return point

    def step(self, point: Point, step: Tensor, reach: float) -> tuple[Point, float]:
        """As much of the step as is safe, up to a length of `reach`; and the reach for the next.

        Where no part of it is safe, as on a solver's result, the point retreats from the limits.
        """
        length = length_of(step)
        room = min(MOST_ROOM, ROOM * min(reach, length))
        for _ in range(SHORTENINGS):
            moved = self._rounded(point.shifted(step * min(1, reach / length)))
            if moved and moved.is_safe_from(point):
                return moved, min(LONGEST_STEP, reach * LENGTHEN)
            reach = min(reach, length) * SHORTEN
        if not point.has_room(room) and (moved := self._inward(point, room)):
            return moved, room
        return point, reach if reach > LEAST_REACH else LONGEST_STEP

    def _inward(self, origin: Point, room: float) -> Point | None:
        """The first feasible point with that room on a way from `origin`, which may be outside."""
        origin = Point(self, origin.weights, inward=True)
        loosest = [
            limit.first_setting([origin.weights.take(places)], each, math.inf * each.scale[:, 0])
            for limit, each, places in origin.terms
        ]
        for count, first in APPROACHES:
            point = origin
            settings = loosest
            for _ in range(count):
                settings = self._tightened(settings, point)
            for _ in range(STAGES):
                way = descent(point, partial(self._penalty, settings), Point.moved, first)
                for point in way:
                    if point.has_room(room) and (found := self.exactly(point.weights)):
                        return found
                settings = self._tightened(settings, point)
        return None

    def _tightened(self, settings: list[Tensor], point: Point) -> list[Tensor]:
        following = []
        for (limit, wiring, places), setting in zip(point.terms, settings, strict=True):
            figure = limit.measure(point.weights.take(places), wiring)
            following.append(limit.next_setting(setting, figure, ENTRY_WEIGHT + 0 * setting)[0])
        return following

    def signed(self, weights: Tensor) -> Tensor:
        """A weight that would change its sign stops at zero."""
        return weights.clamp(self._least, self._most)

    def _rounded(self, weights: Tensor) -> Point | None:
        """None unless these weights hold the entropy in the layer's type."""
        weights = weights.to(self.dtype).double()
        held = holds_entropy(self.entropies(weights), self.wanted, self.dtype)
        return Point(self, weights) if held.all() and math.isfinite(length_of(weights)) else None

    def entropies(self, weights: Tensor) -> Tensor:
        """The entropy of the whole, or (N,) of each unit's module."""
        if self.entropy is None:
            return self.wanted
        if len(self.entropy.by_module or ()) <= 1:
            return entropy_of(weights)
        found = torch.empty_like(self.wanted)
        for wiring, places in self._batches:
            found[wiring.units] = entropy_of(weights.take(places))[:, None]
        return found

    def _penalty(self, settings: list[Tensor], point: Point) -> tuple[float, Tensor]:
        """The sum of the solver's terms, and its gradient in the step."""
        value = 0.0
        gradient = torch.zeros_like(point.weights)
        for (limit, wiring, places), setting in zip(point.terms, settings, strict=True):
            blocks = point.weights.take(places)
            model = LocalModel.empty(blocks)
            barrier = torch.full_like(setting, ENTRY_WEIGHT)
            unsigned = wiring._replace(signs=0 * wiring.signs)  # that term is infinite at a zero
            limit.add_term(model, blocks, unsigned, setting, barrier)
            value += float(model.value.sum())
            gradient.put_(places, model.gradient, accumulate=True)
        return value, point.pull(gradient)

    def _shares(self) -> Sequence[float | None]:
        """Each module's entropy in a start."""
        if self.entropy is None:
            return [None] * len(self.mask.modules)
        cyclic = np.array([module.recurrent.any(1).sum() for module in self.mask.modules])
        return (
            self.entropy.by_module or (self.entropy.total * cyclic / max(1, cyclic.sum())).tolist()
        )

    def __str__(self) -> str:
        entropy = [] if self.entropy is None else [f"entropy {self.entropy.total:g}"]
        tie = [] if self.sharing is None else ["the tie"]
        return " and ".join([*entropy, *map(str, self.limits), *tie])
