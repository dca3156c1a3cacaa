"""The exact space within a tie. Gradients are projected onto it, and steps are modelled in it."""

import copy

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, generator, identity_like
from lpctorch.constraints.sharing import Sharing
from lpctorch.constraints.term import Boundary, LocalModel, Outputs
from lpctorch.numerics.linalg import spectral_size
from lpctorch.numerics.preconditioner import RIDGE, Metric, Product, ProductMetric
from lpctorch.solver.descent.exact import LAST_WEIGHT, SAME, ExactSpace
from lpctorch.solver.descent.space import rough_seconds
from lpctorch.solver.descent.surface import TO_BOUNDARY, ExactSurface
from lpctorch.solver.group import ModuleGroup

PROBES = 32  # random vectors that stand for the units, in the Hessian of a large network
MOST_WORK = 2**28  # multiplications for the Hessian of the values; past that a rough one serves
FEW_VALUES = 4  # for each unit, as the offsets on a sheet are
IDLE = 0.3  # of the resolution: a lighter barrier that promises less ends the annealing


class TiedSurface(ExactSurface):
    def _tied(self, matrices: Tensor) -> Tensor:
        assert self._group.sharing is not None
        return self._group.sharing(matrices)

    def _metric(self, weights: Tensor, outputs: Outputs, model: LocalModel) -> Metric:
        sharing = self._group.sharing
        assert sharing is not None
        n = sharing.units
        probes = min(n, max(PROBES, 4 * sharing.count // n))
        if sharing.count * n * probes * (sharing.count + n) <= max(MOST_WORK, n**3):
            return ValueMetric(sharing, outputs, model, probes)
        if not (sharing.symmetric and len(sharing.places) == n * (n - 1) and model.product):
            model = copy.copy(model)
            model.product = None
            return Projected(super()._metric(weights, outputs, model), sharing)
        # A model that treats a weight and its reverse alike is exact among symmetric steps.
        size = (outputs.stiffness.mean((1, 2)) ** -0.25)[:, None, None]
        root = torch.linalg.cholesky_ex(identity_like(weights) + weights)[0] * size
        return Projected(ProductMetric(Product(root, root), model.product), sharing)

    def _longest_step(self, outputs: Outputs, boundaries: list[Boundary], way: Tensor) -> Tensor:
        """A tied step moves all the outputs at once, so only the mode that moves most counts."""
        size = spectral_size(lambda x: outputs.gain @ (way @ x), way)
        return self._within_barriers(TO_BOUNDARY / size.clamp(min=TO_BOUNDARY), boundaries, way)


class TiedSpace(ExactSpace):
    surface_type = TiedSurface

    def __init__(self, group: ModuleGroup) -> None:
        super().__init__(group)
        assert group.sharing is not None
        # Few minima compete here, so even a large network is worth resolving finely.
        resolution = group.objective.resolution
        last = resolution if resolution > SAME else LAST_WEIGHT
        self.tolerances = self.tolerances._replace(
            resolution=resolution, last_barrier=last, gap=SAME / 10, idle=IDLE * resolution
        )
        few = group.sharing.count <= FEW_VALUES * group.units
        self.curvature = self.curvature._replace(broad=group.sharing.symmetric, tied=few)
        self.seconds += rough_seconds(group, group.sharing.count * group.units)


class ValueMetric(Metric):
    """The Hessian of the values, from what each does to the outputs and to a barrier."""

    def __init__(self, sharing: Sharing, outputs: Outputs, model: LocalModel, probes: int) -> None:
        self._sharing = sharing
        n = sharing.units
        mixing = identity_like(outputs.gain)
        if probes < n:
            mixing = mixing.new_tensor(generator(0).choice([-1, 1], (n, probes)) / probes**0.5)
        # But for its diagonal, the stiffness is a product of one number for each row and column.
        rows = (outputs.stiffness / outputs.spread.square()[:, None]).mean(2, keepdim=True)
        parts = [(outputs.gain * rows.sqrt(), outputs.spread[:, :, None] * mixing)]
        if model.product is not None:
            parts.append((model.product.left, model.product.right.mT @ mixing))
        hessian = rows.new_zeros(len(rows), sharing.count, sharing.count)
        for left, right in parts:
            effects = (sharing.each_times(right) @ left.mT).view(len(rows), sharing.count, -1)
            hessian.baddbmm_(effects, effects.mT)
        if model.diagonal is not None:
            diagonal(hessian).add_(sharing.reduce(model.diagonal, power=2))
        diagonal(hessian).mul_(1 + RIDGE)
        self._root = torch.linalg.cholesky_ex(hessian)[0]

    def whiten(self, gradients: Tensor) -> Tensor:
        values = self._sharing.reduce(gradients)
        return torch.linalg.solve_triangular(self._root.mT, values, upper=True, left=False)

    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        return self.whiten(left.mT @ right)

    def colour(self, white: Tensor) -> Tensor:
        values = torch.linalg.solve_triangular(self._root, white, upper=False, left=False)
        return self._sharing.expand(values)


class Projected(Metric):
    """A metric of all the weights, whose steps are brought back into the tie."""

    def __init__(self, metric: Metric, sharing: Sharing) -> None:
        self._metric = metric
        self._sharing = sharing

    def whiten(self, gradients: Tensor) -> Tensor:
        return self._metric.whiten(self._sharing(gradients))

    def whiten_products(self, left: Tensor, right: Tensor) -> Tensor:
        return self.whiten(left.mT @ right)

    def colour(self, white: Tensor) -> Tensor:
        return self._sharing(self._metric.colour(white))
