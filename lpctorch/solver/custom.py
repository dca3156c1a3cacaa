"""A user's functions as terms. Autograd gives their gradients, and a model of their curvature.

Each is divided by a size that is found from its gradient at some random networks. Its own scale and
offset then do not matter, and a change of 1 in it means about what it does in ln E.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints.ceiling import FINEST, MARGIN, Ceiling
from lpctorch.constraints.term import Boundary, LocalModel, Outputs, Term, Wiring
from lpctorch.errors import InputError
from lpctorch.model.energy import MOST_SMOOTHING, Energy
from lpctorch.model.functions import Function
from lpctorch.model.objective import Objective
from lpctorch.numerics.kinks import Rounded, argument_sizes
from lpctorch.numerics.linalg import eigenvalues
from lpctorch.numerics.roughness import Curve, find_jump, has_kink
from lpctorch.solver.graph import Graph, probes

RUNAWAY = 100  # weights, or an energy, so many times a start's are on their way to infinity
# The rough cost of a function with its derivatives: in all, for each call that it makes to torch,
# and for each number that those return.
GRAPH_SECONDS = 8e-4
CALL_SECONDS = 4e-5
NUMBER_SECONDS = 3e-8
FLATTER = 10  # an objective so much flatter at the best network than at the starts is sized anew
SMALLEST = 1e-6  # of its value: under a smaller size, its rounding would be resolved
# A limit is measured against its bound, down to this share of its size. A bound near 0 may be only
# a tolerance, and a term that steep would freeze the search.
FINEST_SIZE = 0.1
OVERSHOOT = 1e-4  # of the score: the most that room left unused by a limit may be costing
ROUNDING = 3  # of w: the width over which a kink is rounded off
LEAST_JUMP = 1e-4  # of its size
FADING = 0.9  # the share of the activity that is lost on one line along which jumps are sought
GROWTH = 4  # the share that it and the weights gain on the other
STABLE = -0.9  # an r_min
PARALLEL = 0.9999  # a cosine
CANCELLED = 0.05  # of a gradient. A maximum over 400 equal values leaves that much
AGREEMENT = 0.01  # between autograd and a finite difference


class Custom(Term):
    """A function on a whole network's `energy`, checked and sized at the `references`."""

    width: int
    irregular = True

    def __init__(self, function: Function, energy: Energy, references: Tensor, wiring: Wiring):
        self.function = function
        self._energy = energy
        self._wiring = wiring
        values = self.exact(references)
        if not (finite := values.isfinite().all(1)).any():
            raise InputError(
                f"{function} is NaN or infinite at every start. Define it for any W, of either "
                "sign and with zeros on the diagonal, or give a start at which it is finite."
            )
        self.width = values.shape[1]
        self.references = references[finite]
        self._check(self.references)
        self.size = self.size_at(self.references) or float(values[finite].abs().max()) or 1.0
        self._refuse_jumps(self.references[-1])

    def defined(self, weights: Tensor) -> Tensor:
        return self.exact(weights).isfinite().all(1)

    def _outputs(self, weights: Tensor) -> Outputs:
        return self._energy.outputs(weights, weights.new_zeros(len(weights)).long())

    def exact(self, weights: Tensor, activity: Tensor | None = None) -> Tensor:
        """Its values (B, m), by default with no smoothing."""
        activity = self._outputs(weights).activity if activity is None else activity
        with torch.inference_mode(False), torch.no_grad():
            pairs = zip(weights, activity, strict=True)
            return torch.stack([self.function(*each).flatten() for each in pairs])

    def _graph(self, weights: Tensor, activity: Tensor, barrier: Tensor | None = None) -> Graph:
        """With its kinks rounded off as far as suits the barrier weights, if those are given."""
        modes: list[Any] = [nullcontext()] * len(weights)
        if self._kinks and barrier is not None:
            widths = (ROUNDING * barrier).clamp(max=MOST_SMOOTHING)
            modes = [Rounded(width, self._kinks) for width in widths.tolist()]
        return Graph(self.function, weights, activity, modes)

    def _along(self, point: Sequence[Tensor], way: Sequence[Tensor], rounded: bool) -> Curve:
        """A random sum of its values, along a line in the weights and the activity."""
        shares = point[0].new_tensor(generator(0).uniform(1, 2, self.width) / self.width**0.5)
        barrier = shares.new_ones(1) if rounded else None

        def curve(step: float) -> float:
            moved = (start[None] + step * change for start, change in zip(point, way, strict=True))
            return float(self._graph(next(moved), next(moved), barrier).values.detach() @ shares)

        return curve

    def on_kink(self, weights: Tensor) -> bool:
        activity = self._outputs(weights[None]).activity[0]
        sizes = (weights.abs() + weights.abs().mean()) * self._wiring.allowed[0], activity
        way = [each * each.new_tensor(generator(1).uniform(-1, 1, each.shape)) for each in sizes]
        return has_kink(self._along((weights, activity), way, rounded=True))

    def _refuse_jumps(self, weights: Tensor) -> None:
        """Look for a step as some pairs of weights fade away, and as they all grow."""
        activity = self._outputs(weights[None]).activity[0]
        noise = weights.new_tensor(generator(0).standard_normal(weights.shape))
        noise = (noise + noise.T).where(weights != 0, -math.inf)
        fading = noise >= min(0, float(noise.max()))
        for way in ((-weights * fading, -FADING * activity), (GROWTH * weights, GROWTH * activity)):
            curve = self._along((weights, activity), way, rounded=False)
            place = find_jump(curve, LEAST_JUMP * self.size + SMALLEST * abs(curve(0)))
            # A function may well change its formula where the network turns unstable.
            if place is not None and eigenvalues(weights + place * way[0]).real.min() > STABLE:
                raise InputError(
                    f"{self.function} jumps, as a count or a threshold does, and no gradient sees "
                    "that. Use a smooth stand-in, such as (W / 0.1).square().tanh().sum() for the "
                    "number of weights, or limit that number with connections=."
                )

    def size_at(self, weights: Tensor) -> float:
        """How much a typical value changes in a step that would change ln E by 1."""
        outputs = self._outputs(weights)
        graph = self._graph(weights, outputs.activity)
        direct, through = graph.pull(probes(graph.values)[0])
        gradient = direct.where(self._wiring.allowed > 0, 0) + outputs.pull(through)
        relative = (identity_like(weights) + weights).mT @ gradient / outputs.stiffness.sqrt()
        lengths = torch.linalg.matrix_norm(relative.nan_to_num(0, 0, 0))
        return float(lengths.max()) * math.sqrt(weights.shape[1] / self.width)

    def _check(self, weights: Tensor) -> None:
        """Refuse a function that autograd follows only in part, since it would mislead."""
        refusal = InputError(
            f"autograd cannot follow {self.function}, or a part of it. Compute it from W and "
            "activity with torch alone: no detach(), item(), NumPy, rounding or random numbers."
        )
        watchers = [Rounded(0) for _ in weights]
        point = [weights, self._outputs(weights).activity]
        try:
            graph = Graph(self.function, point[0], point[1], watchers)
        except RuntimeError as error:
            raise refusal if "requires grad" in str(error) else error from None
        if not graph.values.requires_grad:
            raise refusal
        self._kinks = argument_sizes(watchers)
        work = CALL_SECONDS * watchers[0].calls + NUMBER_SECONDS * watchers[0].numbers
        self.seconds = GRAPH_SECONDS + work

        shares = probes(graph.values)[0]
        for k, gradient in enumerate(graph.pull(shares)):
            way = point[k] * gradient.new_tensor(generator(k).standard_normal(gradient.shape))
            slope = (gradient.where(way != 0, 0) * way).flatten(1).sum(1)
            agrees = torch.zeros_like(slope, dtype=torch.bool)
            for step in (1e-3, 1e-6):  # for a function that rounds to float32, and one with kinks
                ahead, behind = (
                    self.exact(*(x + h * way if x is point[k] else x for x in point))
                    for h in (step, -step)
                )
                change = ((ahead - behind) * shares).sum(1) / (2 * step)
                noise = 1e-14 * ahead.abs().sum(1) / step
                agrees |= (change - slope).abs() <= AGREEMENT * change.abs() + noise
            if 3 * agrees.sum() < len(weights):  # a pure rotation, or an answer, may be on a kink
                raise refusal


class CustomObjective(Custom, Objective):
    """As a term it is n f / size."""

    name = "objective"
    has_minimum = False
    energy_share = 0.1

    def __init__(self, function: Function, energy: Energy, references: Tensor, wiring: Wiring):
        super().__init__(function, energy, references, wiring)
        self.offset = float(self.exact(self.references).mean())
        self.resolution = energy.resolution
        self._usual = self._length(self.references).amax(0)

    def __call__(self, weights: Tensor, module: Tensor) -> Tensor:
        return self.exact(weights)[:, 0]

    def score(self, value: Any) -> Any:
        return (value - self.offset) / self.size

    def temperature(self, value: float) -> float:
        return self.size / self._energy.units

    def figures(self, weights: Tensor, module: Tensor) -> dict[str, Tensor]:
        return {"escape": self.escape(weights)} | super().figures(weights, module)

    def blur(self, weights: Tensor, barrier: Tensor) -> Tensor:
        activity = self._outputs(weights).activity
        rounded = self._graph(weights, activity, barrier).values.detach()
        return (rounded - self.exact(weights, activity)).abs()[:, 0] / self.size

    def state(self) -> dict[str, Any]:
        return {"size": self.size, "offset": self.offset}

    def load_state(self, state: dict[str, Any]) -> None:
        self.resized = not math.isclose(state["size"], self.size, rel_tol=1 / 2)
        self.size = state["size"]
        self.offset = state["offset"]

    def resize(self, weights: Tensor) -> bool:
        size = self.size_at(weights[None])
        value = float(self.exact(weights[None]))
        if not SMALLEST * abs(value) < size < self.size / FLATTER or self.escape(weights[None]) > 1:
            return False
        self.load_state({"size": size, "offset": value})
        return True

    def _length(self, weights: Tensor) -> Tensor:
        """(B, 2) the size of I + W between inputs of equal size, and the energy."""
        scale = self._wiring.scale
        system = identity_like(weights) + weights * scale[:, None] / scale.T
        energy = self._outputs(weights).activity.sum(1)
        return torch.stack([torch.linalg.matrix_norm(system), energy], 1)

    def escape(self, weights: Tensor) -> Tensor:
        """0 if the objective has not fallen, since limits can inflate the weights too."""
        growth = (self._length(weights) / self._usual).amax(1) / RUNAWAY
        return growth.masked_fill(self.exact(weights)[:, 0] > self.offset, 0)

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        assert model.outputs is not None
        graph = self._graph(weights, model.outputs.activity, barrier)
        graph.add(model, wiring, torch.full_like(graph.values, weights.shape[1] / self.size))
        objective = graph.values.detach()[:, 0]
        model.value += weights.shape[1] * self.score(objective)
        return Boundary(objective)


class CustomLimit(Custom, Ceiling):
    """A ceiling on each value, with a multiplier for each. Its figure is the largest excess."""

    def __init__(self, function: Function, energy: Energy, references: Tensor, wiring: Wiring):
        super().__init__(function, energy, references, wiring)
        assert function.bound is not None
        self.name = function.name  # type: ignore[misc]
        self.value = function.bound.to(references.device)
        activity = self._outputs(references).activity
        self._shape = function(references[0], activity[0]).shape
        self._bounds = self.value.expand(self._shape).flatten()
        sizes = self._bounds.abs().clamp(FINEST_SIZE * self.size, self.size)
        self._sizes = function.size or sizes
        # A value that stays on its bound whatever W is, as a forbidden weight does, has no price.
        self._fixed = (self.exact(references, activity) == self._bounds).all(0)
        for factor in (1 / RUNAWAY, RUNAWAY) if self._fixed.any() else ():
            far = self.exact(factor * references, factor * activity)
            self._fixed &= (far == self._bounds).all(0)

    def __str__(self) -> str:
        bound = f"{float(self.value):g}" if self.value.numel() == 1 else "its bounds"
        return f"{self.name} <= {bound}"

    def measure(self, weights: Tensor, wiring: Wiring) -> Tensor:
        return (self.exact(weights) - self._bounds).amax(1)

    def holds(self, measured: Tensor) -> Tensor:
        return measured <= 0

    def shortfall(self, measured: Sequence[float]) -> str:
        least = min(measured, key=lambda excess: math.inf if math.isnan(excess) else excess)
        if self.value.numel() > 1:
            return f"{self.function} was still passed by {least:.4g}. Raise its bounds"
        return f"{self.function} was still at {least + float(self.value):.6g}. Raise its bound"

    def violation(self, measured: Tensor) -> Tensor:
        return ((measured - self._bounds) / self._sizes).masked_fill(self._fixed, -1)

    def first_setting(self, starts: Sequence[Tensor], wiring: Wiring, excess: Tensor) -> Tensor:
        return excess.new_zeros(len(excess), self.width)

    def next_setting(
        self, setting: Tensor, measured: Tensor, barrier: Tensor
    ) -> tuple[Tensor, Tensor]:
        return super().next_setting(setting, measured, barrier[:, None])

    def enforced(self, setting: Tensor, measured: Tensor) -> Tensor:
        return (measured <= self._bounds).all(1)

    def unsmoothed(self, weights: Tensor, measured: Tensor) -> Tensor:
        """Its multipliers then make up for the smoothing."""
        return self.exact(weights)

    def true_pull(self, weights: Tensor, pull: Tensor, barrier: Tensor) -> Tensor:
        """It is not known where the rounding has flattened the function, as for |g| <= 1e-4.

        A huge multiplier then acts on a tiny gradient. Where values only tie, as in a maximum, the
        rounded gradient is shorter too, but points another way.
        """
        if not (self._kinks and pull.any()):
            return pull
        activity = self._outputs(weights).activity
        rounded, exact = (self._graph(weights, activity, w).slopes() for w in (barrier, None))
        size = (rounded.norm(dim=0) / exact.norm(dim=0)).nan_to_num(1, 1)
        parallel = torch.cosine_similarity(rounded, exact, 0, 0) > PARALLEL
        flattened = (size < CANCELLED) | (parallel & (size < 1 - AGREEMENT))
        return pull.masked_fill(flattened & (pull != 0), math.nan)

    def by_bound(self, pulls: Tensor) -> Tensor:
        """Values that share a bound can trade their pulls, so those are summed."""
        each = pulls.T.reshape(*self._shape, len(pulls))
        return each.sum_to_size(*self.value.shape, len(pulls)).reshape(self.value.numel(), -1).T

    def overshoots(self, setting: Tensor, measured: Tensor, barrier: Tensor) -> Tensor:
        margin = MARGIN * barrier.clamp(min=FINEST).sqrt()[:, None]
        unused = -self.violation(measured) - 2 * margin
        return (setting * unused).sum(1) > barrier.clamp(min=OVERSHOOT)

    def add_term(
        self, model: LocalModel, weights: Tensor, wiring: Wiring, setting: Tensor, barrier: Tensor
    ) -> Boundary:
        assert model.outputs is not None
        n = weights.shape[1]
        graph = self._graph(weights, model.outputs.activity, barrier)
        values = graph.values.detach()
        pull, stiffness = self.pull(setting, values, barrier[:, None])
        model.value += n * (pull.square() / (2 * stiffness)).sum(1)
        shares = (n * pull / self._sizes).nan_to_num(0, 0)
        if shares.any():
            graph.add(model, wiring, shares)
        if shares.any() and model.rank:
            graph.add_squares(model, wiring, (shares > 0) * (n * stiffness).sqrt() / self._sizes)
        return Boundary(values, -shares)
