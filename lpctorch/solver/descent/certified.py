"""A large sparse module under the certificate, where no step needs eigenvalues.

A trial's position is one row (1, 1, K + J): a variable for each weight, then the certificate's. A
signed weight is its sign times the square of its variable, since thousands of barriers on single
weights would each cut the step short. The trials' schedule and L-BFGS are the usual ones.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from lpctorch.constraints.entropy import retract
from lpctorch.constraints.signs import LIGHT, WEAK
from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.numerics.banded import Factors, outer, row_sums, transpose
from lpctorch.numerics.lbfgs import Evaluation, Layout
from lpctorch.solver.descent.exact import memory_for
from lpctorch.solver.descent.space import LIMITS, Space, Tolerances, rough_seconds
from lpctorch.solver.descent.surface import TO_BOUNDARY
from lpctorch.solver.group import ModuleGroup

# The barrier begins heavy. Under a light one, some mode of so many always cuts the step short.
WEIGHT_PER_EXCESS = 30
FIRST_WEIGHT_RANGE = (1e-3, 3)
LAST_WEIGHT = 1e-3  # for an answer
HANDOVER_WEIGHT = 0.03  # for a start of the exact barrier
HEAVIEST = 20  # past this it cannot reach the limits, and the exact barrier takes over
FADING = 0.99  # in the last stage, a weak weight that a step shrinks this much is set to zero
LEAST_FORCE = 1e-3  # that is assumed on a signed weight, over the root of its stiffness


class CertifiedSpace(Space):
    """For the module `number` of a group. Unless it is `final`, the exact barrier follows."""

    capacity = 1
    figures = LIMITS

    def __init__(self, group: ModuleGroup, number: int, final: bool) -> None:
        self.group = group
        self.limits = group.limits
        self.module = group.places([number])
        self.wiring = wiring = SparseWiring(*(table[0] for table in group.wiring(self.module)[1:]))
        self.count = len(wiring.rows)
        size = self.count + wiring.pairs.shape[1]
        self.signed = torch.nn.functional.pad(wiring.signs != 0, (0, size - self.count))
        self.layout = Layout((1, size), memory_for(0, size))
        last_barrier = LAST_WEIGHT if final else HANDOVER_WEIGHT
        self.tolerances = Tolerances(last_barrier / 10, last_barrier, 0, HEAVIEST)
        self.seconds = rough_seconds(group, group.units * wiring.band.size)
        self.basis = wiring.band.tall(group.marginals.basis(self.module)[wiring.band.order])

    def positions(self, weights: Tensor) -> Tensor:
        """With the identity as the certificate."""
        wiring = self.wiring
        listed = weights[0, wiring.rows, wiring.columns] * wiring.balance
        variables = listed.where(wiring.signs == 0, listed.abs().sqrt())
        return torch.cat([variables, listed.new_zeros(wiring.pairs.shape[1])])[None, None]

    def model(self, position: Tensor) -> SparseModel:
        variables = position[0, 0, : self.count]
        signs = self.wiring.signs
        weights = variables.where(signs == 0, signs * variables.square() + 0)  # never -0
        return SparseModel.empty(weights, position[0, 0, self.count :])

    def weights(self, positions: Tensor) -> Tensor:
        return self.wiring.dense(self.model(positions).weights)[None]

    def first_stage(
        self, starts: Sequence[Tensor], module: Tensor, excess: Tensor
    ) -> tuple[Tensor, Tensor]:
        models = [self.model(position) for position in starts]
        each = [min(limit.sparse_setting(m, self.wiring) for m in models) for limit in self.limits]
        return excess.new_tensor([each]), (WEIGHT_PER_EXCESS * excess).clamp(*FIRST_WEIGHT_RANGE)

    def surface(
        self, module: Tensor, entropy: Tensor, settings: Tensor, barrier: Tensor, curved: bool
    ) -> "CertifiedSurface":
        return CertifiedSurface(self, entropy, settings, barrier)

    def measured(self, positions: Tensor, figures: Tensor) -> Tensor:
        model = self.model(positions)
        measured = [limit.sparse_measure(model, self.wiring) for limit in self.limits]
        return figures.new_tensor([measured])


class CertifiedSurface:
    """n ln E, smoothed, plus a term for each limit, at one stage."""

    def __init__(
        self, space: CertifiedSpace, entropy: Tensor, settings: Tensor, barrier: Tensor
    ) -> None:
        self._space = space
        self._entropy = entropy
        self._settings = settings[0].tolist()
        self._barrier = float(barrier)
        self._smoothing = space.group.energy.smoothing(barrier)
        self._light = space.group.signed and self._barrier < LIGHT
        self._last: tuple[Tensor, Factors] | None = None

    def retract(self, origin: Tensor, moved: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
        if self._light:
            fades = moved.square() < (FADING * origin.square()).clamp(max=WEAK)
            moved = moved.masked_fill(fades & self._space.signed, 0)
            normal = normal * self._free(moved)
        return retract(moved, normal, self._entropy, lambda at: -self._factors(at).logdet[None])

    def _free(self, position: Tensor) -> Tensor:
        return (position != 0) | ~self._space.signed

    def _factors(self, position: Tensor) -> Factors:
        """Those that ended a retraction serve the evaluation that follows it."""
        if self._last is None or self._last[0] is not position:
            weights = self._space.model(position).weights
            self._last = position, Factors(self._space.wiring.system(weights))
        return self._last[1]

    def __call__(self, position: Tensor) -> Evaluation:
        space = self._space
        wiring = space.wiring
        count = space.count
        model = space.model(position)
        for limit, setting in zip(space.limits, self._settings, strict=True):
            if model.value.isfinite():
                limit.add_sparse_term(model, wiring, setting, self._barrier)
        outward = torch.zeros_like(model.gradient)
        energy = model.value
        if model.value.isfinite():
            energy, outward[:count] = self._add_energy(model, self._factors(position))
        # From the weights to their variables. At a temperature of about E/n, the sum of the two
        # gradients is the force that holds a signed weight at zero.
        signed = wiring.signs != 0
        rate = torch.ones_like(outward)
        rate[:count] = (2 * wiring.signs * position[0, 0, :count]).where(signed, 1)
        force = (model.gradient + outward)[:count].abs()
        floor = LEAST_FORCE * model.stiffness[:count].sqrt()
        stiffness = model.stiffness * rate.square()
        stiffness[:count] += 2 * force.maximum(floor) * signed
        coupling = model.coupling * rate[:count] * rate[wiring.reverse]
        return Evaluation(
            value=model.value[None],
            gradient=(model.gradient * rate)[None, None],
            volume_gradient=(outward * rate)[None, None],
            precondition=partial(_solve_pairs, stiffness, coupling, wiring.reverse),
            longest_step=partial(_longest_step, position),
            figures=torch.stack([energy, energy.log()])[None],
            free=self._free(position) if self._light else None,
        )

    def _add_energy(self, model: SparseModel, factors: Factors) -> tuple[Tensor, Tensor]:
        """Returns the energy, and the gradient of ln det(I + W)."""
        space = self._space
        wiring = space.wiring
        band = wiring.band
        marginals = space.group.marginals
        mixed = factors.solve(space.basis)
        activity, slope = marginals.cost_in_basis(band.rows(mixed), space.module, self._smoothing)
        back = factors.solve(band.tall(slope), transposed=True)
        energy = activity.sum()
        share = wiring.units / energy
        model.value += wiring.units * energy.log()
        pull = outer(back, mixed).take(wiring.places) / wiring.balance
        model.gradient[: space.count] -= share * pull
        # W_ij moves output l by M_li x_j. An output of size a has a curvature near p a^(p - 2).
        gain = factors.inverse()
        sizes = activity ** (1 / marginals.power)
        effects = gain.square() * band.by_row(marginals.power * sizes ** (marginals.power - 2))
        reach = band.own_order(row_sums(transpose(effects)))[wiring.rows]
        sources = band.own_order(sizes)[wiring.columns] / wiring.balance
        model.stiffness[: space.count] += share * reach * sources.square()
        return energy, gain.take(wiring.mirrored) * wiring.recurrent / wiring.balance


def _solve_pairs(stiffness: Tensor, coupling: Tensor, reverse: Tensor, gradients: Tensor) -> Tensor:
    """Invert a Hessian in which each weight is coupled only to its reverse."""
    count = len(reverse)
    steps = gradients / stiffness
    solved = stiffness[reverse] * gradients[..., :count] - coupling * gradients[..., reverse]
    steps[..., :count] = solved / (stiffness[:count] * stiffness[reverse] - coupling.square())
    return steps


def _longest_step(position: Tensor, direction: Tensor) -> Tensor:
    largest = position.abs().max().clamp(min=1)
    return (TO_BOUNDARY * largest / direction.abs().max()).clamp(max=1)[None]
