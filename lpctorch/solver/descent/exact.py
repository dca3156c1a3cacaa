"""The space of the weights themselves, where each limit is held by its own term."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from lpctorch.constraints.feasibility import apart, side_by_side
from lpctorch.constraints.signs import LIGHT
from lpctorch.constraints.term import LARGE, Term
from lpctorch.numerics.lbfgs import Layout
from lpctorch.numerics.preconditioner import Columns, group_columns
from lpctorch.solver.descent.space import LIMITS, Space, Tolerances, rough_seconds
from lpctorch.solver.descent.surface import Curvature, ExactSurface
from lpctorch.solver.group import ModuleGroup

# Following the central path takes about (excess energy) / w steps at the barrier weight w. So a
# start with far to go gets a heavy barrier, and one that is nearly right gets a light one.
WEIGHT_PER_EXCESS = 0.1
FIRST_WEIGHT_RANGE = (1e-6, 0.3)
HEAVIEST = 1e3  # the energy no longer matters here, so a limit that is not met cannot be

SAME = 1e-6  # energies that differ by less are the same answer
LAST_WEIGHT = 0.03 * SAME  # where the energy is resolved that finely; elsewhere, the resolution
# On a large mask seeds differ by ten times this, which is therefore the resolution from so many
# units. Smaller modules can afford to go on.
MASKED_RESOLUTION = 1e-4
MASKED_UNITS = 200
# A sparse mask keeps the bound out of reach, and for a large one the last digits take minutes. It
# is enough to come within this share of one unit's energy, where detecting a feature saves 0.38.
SPARSE_GAP = 0.03

MEMORY = 12, 48  # pairs of L-BFGS: three for four units, within this
KINKED_MEMORY = 250  # a whole stage
RANK = 64, 128  # of the barriers' Hessian: two a unit within this, and at most four a unit
# The most numbers in one trial's memory, in its Hessian, and in the exact metric of a mask. More
# take longer than the evaluations that they save.
MEMORY_NUMBERS = 2**19
RANK_NUMBERS = 2**18
METRIC_NUMBERS = 2**26
# That metric costs n times the sum of the mask's squared degrees. Past this many times n^2, and
# past a small size, the sum makes it dearer than the eigenvalues, and a rough one serves.
METRIC_DEGREES = 16
BROAD_UNITS = 28  # for fewer, the rank is enough for the barrier, and converges more finely
BATCH_SECONDS = 0.2  # for one iteration; a larger batch is no faster, and delays the first result


class ExactSpace(Space):
    surface_type = ExactSurface

    def __init__(self, group: ModuleGroup) -> None:
        n = group.units
        self.group = group
        self.limits = group.limits
        self.figures = LIMITS + 2 * sum(limit.width or 1 for limit in self.limits)
        self.tolerances = _tolerances(group)
        # An irregular term can stiffen single weights, as signs do.
        plain = group.dense and not group.irregular
        columns = [] if plain else _exact_columns(group.wirings.allowed)
        used = group.wirings.allowed.any(0).flatten().nonzero()[:, 0]
        support = used if (columns or group.sharing) and 2 * len(used) < n * n else None
        size = n * n if support is None else len(support)
        same_part = None if group.parts is None else (group.parts[:, None] == group.parts).double()
        self.layout = Layout((n, n), memory_for(3 * n // 4, size), support, same_part)
        rank = max(2, min(4 * n, max(RANK[0], 2 * n), RANK[1], RANK_NUMBERS // size))
        self.curvature = Curvature(columns, rank, broad=plain and n >= BROAD_UNITS)
        # A barrier costs three times what the energy does.
        self.seconds = rough_seconds(group, n * n * (1 + 3 * len(self.limits)) + rank * size / 4)
        self.seconds += sum(term.seconds for term in group.terms)
        self.capacity = max(1, int(BATCH_SECONDS / self.seconds))

    def without_limits(self) -> "ExactSpace":
        """Where no step needs eigenvalues. The limits are checked once a trial has ended."""
        space = copy.copy(self)
        space.limits = ()
        space.figures = LIMITS
        space.seconds = rough_seconds(self.group, self.group.units**2)
        return space

    def for_kinks(self) -> "ExactSpace":
        """Where the memory must hold a step across each kink that the answer lies on."""
        space = copy.copy(self)
        memory = min(KINKED_MEMORY, 4 * MEMORY_NUMBERS // self.layout.size)
        space.layout = replace(self.layout, kinked=True, memory=max(memory, self.layout.memory))
        return space

    def positions(self, weights: Tensor) -> Tensor:
        return weights

    def weights(self, positions: Tensor) -> Tensor:
        return positions

    def first_stage(
        self, starts: Sequence[Tensor], module: Tensor, excess: Tensor
    ) -> tuple[Tensor, Tensor]:
        wiring = self.group.wiring(module)
        settings = [limit.first_setting(starts, wiring, excess) for limit in self.limits]
        barrier = (WEIGHT_PER_EXCESS * excess).clamp(*FIRST_WEIGHT_RANGE)
        if self.group.signed:  # or weights would be set to zero before the network has a shape
            barrier = barrier.clamp(min=LIGHT)
        return side_by_side(settings, excess), barrier

    def surface(
        self,
        module: Tensor,
        entropy: Tensor,
        settings: Tensor,
        barrier: Tensor,
        curved: bool,
        *more: Term,
    ) -> ExactSurface:
        """With any `more` terms, which need no setting."""
        terms: list[tuple[Term, Tensor]] = list(
            zip(self.limits, apart(self.limits, settings), strict=True)
        )
        terms += [(term, torch.zeros_like(barrier)) for term in more]
        curvature = self.curvature
        if not (curved or self.group.irregular or self.group.sharing):  # stiff from the start
            curvature = Curvature(curvature.columns)
        return self.surface_type(self.group, curvature, module, entropy, terms, barrier)

    def measured(self, positions: Tensor, figures: Tensor) -> Tensor:
        measured = figures[:, LIMITS:].clone()
        for limit, columns in zip(self.limits, apart(self.limits, measured), strict=True):
            columns.copy_(limit.unsmoothed(positions, columns))
        return measured

    def pulls(self, positions: Tensor, figures: Tensor, barrier: Tensor) -> Tensor:
        columns = apart(self.limits, figures[:, (LIMITS + self.figures) // 2 :])
        pairs = zip(self.limits, columns, strict=True)
        return side_by_side([limit.true_pull(positions, x, barrier) for limit, x in pairs], barrier)

    def blurred(self, positions: Tensor, barrier: Tensor) -> Tensor:
        return self.group.objective.blur(positions, barrier) > self.tolerances.resolution


def memory_for(pairs: int, size: int) -> int:
    """About so many pairs of vectors of that size, as far as they are worth keeping."""
    return max(MEMORY[0] // 2, min(max(MEMORY[0], pairs), MEMORY[1], MEMORY_NUMBERS // size))


def _exact_columns(allowed: Tensor) -> list[Columns]:
    """The columns of masks (m, n, n) for their exact metric, or none if that costs too much."""
    n = allowed.shape[1]
    columns = group_columns(allowed)
    places = sum(each.used[0].numel() for each in columns)
    squares = sum(each.used[0].numel() * each.used.shape[2] for each in columns)
    cheap = squares <= max(METRIC_DEGREES * n * n, RANK_NUMBERS)
    return columns if cheap and n * places <= METRIC_NUMBERS else []


def _tolerances(group: ModuleGroup) -> Tolerances:
    """Fine for an exact energy. Coarse on samples or a large sparse mask, where local minima differ
    by far more than patience gains."""
    resolution = group.objective.resolution
    gap = SAME / 10
    if group.units >= LARGE and (group.irregular or not group.dense):
        coarse = MASKED_RESOLUTION * min(1, group.units / MASKED_UNITS) ** 2
        gap = min(10 * coarse, SPARSE_GAP / group.units)
        # A detector's saving must not be lost in it.
        resolution = max(resolution, coarse if group.marginals.loadings is None else gap / 10)
    return Tolerances(resolution, resolution if resolution > SAME else LAST_WEIGHT, gap, HEAVIEST)
