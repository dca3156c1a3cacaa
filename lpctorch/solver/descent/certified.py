"""A large sparse module under the certificate, where no step needs eigenvalues.

A trial's point is one row (1, 1, K + J): a variable for each weight, then the certificate's. A
signed weight is its sign times the square of its variable, since thousands of barriers on single
weights would each cut the step short. The trials' schedule and L-BFGS are the usual ones.
"""

from functools import partial

import torch
from torch import Tensor

from lpctorch.constraints.entropy import retract
from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.numerics.banded import Factors, outer, row_sums, transpose
from lpctorch.solver import tuning
from lpctorch.solver.descent.group import ModuleGroup
from lpctorch.solver.descent.layout import Layout
from lpctorch.solver.descent.objective import BarrierOrder, Evaluation, smoothing_for
from lpctorch.solver.descent.tolerances import certified_tolerances


class CertifiedModule:
    """The module `number` of a group. To the schedule it stands in for the group."""

    def __init__(self, group: ModuleGroup, number: int, polished: bool) -> None:
        self.group, self.module = group, group.places([number])
        self.units, self.limits = group.units, group.limits
        own = group.wiring(self.module)
        self.wiring = wiring = SparseWiring(*(table[0] for table in own[1:]))
        self.count = len(wiring.rows)
        self.layout = Layout.of_rows(self.count + wiring.pairs.shape[1])
        self.tolerances = certified_tolerances(polished)
        self.basis = wiring.band.tall(group.marginals.basis(self.module)[wiring.band.order])

    def point(self, weights: Tensor) -> Tensor:
        """The point of W (n, n), with the identity as its certificate."""
        wiring = self.wiring
        own = weights[wiring.rows, wiring.columns] * wiring.balance
        variables = own.where(wiring.signs == 0, own.abs().sqrt())
        return torch.cat([variables, own.new_zeros(wiring.pairs.shape[1])])[None, None]

    def model(self, point: Tensor) -> SparseModel:
        variables, signs = point[0, 0, : self.count], self.wiring.signs
        weights = variables.where(signs == 0, signs * variables.square())
        return SparseModel.empty(weights, point[0, 0, self.count :])

    def weights(self, point: Tensor) -> Tensor:
        """W (1, n, n)."""
        return self.wiring.dense(self.model(point).weights)[None]

    def objective(
        self, module: Tensor, settings: Tensor, weight: Tensor, order: BarrierOrder
    ) -> "SparseObjective":
        return SparseObjective(self, settings, weight)

    def measured(self, point: Tensor, last: Tensor) -> Tensor:
        """The limits' figures (1, L), which cost too much to keep up during a stage."""
        model = self.model(point)
        return last.new_tensor([[each.sparse_measure(model, self.wiring) for each in self.limits]])

    def first_settings(self, starts: list[Tensor], module: Tensor, excess: Tensor) -> Tensor:
        models = [self.model(point) for point in starts]
        each = [min(own.sparse_setting(m, self.wiring) for m in models) for own in self.limits]
        return excess.new_tensor([each])

    def seconds(self, order: BarrierOrder) -> float:
        """The rough cost of one evaluation."""
        band, each = self.wiring.band, tuning.BAND_SECONDS
        own = band.count * each.fixed + self.units**2 * band.size * each.growing
        return own + self.group.input_seconds()


class SparseObjective:
    """n ln E, smoothed, plus a term for each limit, at one stage."""

    def __init__(self, module: CertifiedModule, settings: Tensor, weight: Tensor) -> None:
        self._module, self._wiring = module, module.wiring
        self._settings, self._weight = settings[0].tolist(), float(weight)
        self._smoothing = smoothing_for(weight, module.group.marginals)

    def retract(self, point: Tensor, normal: Tensor, entropy: Tensor) -> tuple[Tensor, Tensor]:
        return retract(point, normal, entropy, lambda own: self._factors(own).logdet[None])

    def _factors(self, point: Tensor) -> Factors:
        return Factors(self._wiring.system(self._module.model(point).weights))

    def __call__(self, point: Tensor) -> Evaluation:
        module, wiring, count = self._module, self._wiring, self._module.count
        model = module.model(point)
        for limit, setting in zip(module.limits, self._settings, strict=True):
            if model.value.isfinite():
                limit.add_sparse_term(model, wiring, setting, self._weight)
        outward, energy = torch.zeros_like(model.gradient), model.value
        if model.value.isfinite():
            energy, outward[:count] = self._add_energy(model, self._factors(point))
        # From the weights to their variables. At a temperature of about E/n, the sum of the two
        # gradients is the force that holds a signed weight at zero.
        signed, rate = wiring.signs != 0, torch.ones_like(outward)
        rate[:count] = (2 * wiring.signs * point[0, 0, :count]).where(signed, 1)
        force = (model.gradient + outward)[:count].abs()
        floor = tuning.LEAST_FORCE * model.stiffness[:count].sqrt()
        stiffness = model.stiffness * rate.square()
        stiffness[:count] += 2 * force.maximum(floor) * signed
        coupling = model.coupling * rate[:count] * rate[wiring.reverse]
        return Evaluation(
            value=model.value[None],
            energy=energy[None],
            gradient=(model.gradient * rate)[None, None],
            volume_gradient=(outward * rate)[None, None],
            precondition=partial(_solve_pairs, stiffness, coupling, wiring.reverse),
            longest_step=partial(_longest_step, point),
            measured=None,
        )

    def _add_energy(self, model: SparseModel, factors: Factors) -> tuple[Tensor, Tensor]:
        """Returns the energy, and the gradient of ln det(I + W)."""
        module, wiring, count = self._module, self._wiring, self._module.count
        band, mixed = wiring.band, factors.solve(module.basis)
        each, slope = module.group.marginals.cost_in_basis(
            band.rows(mixed), module.module, self._smoothing
        )
        back = factors.solve(band.tall(slope), transposed=True)
        energy, gain = each.sum(), factors.inverse()
        share = module.units / energy
        model.value += module.units * energy.log()
        model.gradient[:count] -= share * outer(back, mixed).take(wiring.places) / wiring.balance
        # W_ij moves output l by M_li x_j. An output of size a has a curvature near p a^(p - 2).
        power = module.group.marginals.power
        sizes = each ** (1 / power)
        effects = gain.square() * band.by_row(power * sizes ** (power - 2))
        reach, size = band.own_order(row_sums(transpose(effects))), band.own_order(sizes)
        own = reach[wiring.rows] * (size[wiring.columns] / wiring.balance).square()
        model.stiffness[:count] += share * own
        return energy, gain.take(wiring.mirrored) * wiring.recurrent / wiring.balance


def _solve_pairs(stiffness: Tensor, coupling: Tensor, reverse: Tensor, gradients: Tensor) -> Tensor:
    """Invert a Hessian in which each weight is coupled only to its reverse."""
    count, steps = len(reverse), gradients / stiffness
    own, other = stiffness[:count], stiffness[reverse]
    solved = other * gradients[..., :count] - coupling * gradients[..., reverse]
    steps[..., :count] = solved / (own * other - coupling.square())
    return steps


def _longest_step(point: Tensor, direction: Tensor) -> Tensor:
    largest = point.abs().max().clamp(min=1)
    return (tuning.TO_BOUNDARY * largest / direction.abs().max()).clamp(max=1)[None]
