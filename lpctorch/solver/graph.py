"""The derivatives of a user's function, by autograd."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like, recording
from lpctorch.constraints.term import LocalModel, Wiring
from lpctorch.model.functions import Function
from lpctorch.numerics.kinks import Rounded
from lpctorch.numerics.preconditioner import LowRank

PROBES = 4  # random vectors that estimate a curvature
KINK_PROBES = 12  # kinks that pin more sums than this converge poorly, but each probe takes time
ROUNDING = 1e-9  # of a curvature


class Graph:
    """A function's `values` (B, m) at B networks, and their derivatives."""

    @recording()
    def __init__(
        self, function: Function, weights: Tensor, activity: Tensor, modes: Sequence[Any]
    ) -> None:
        """Each network's values are computed within its one of the `modes`."""
        self._leaves = weights.clone().requires_grad_(), activity.clone().requires_grad_()
        self._kinked = isinstance(modes[0], Rounded)
        values = []
        for *network, mode in zip(*self._leaves, modes, strict=True):
            with mode:
                values.append(function(*network).flatten())
        self.values = torch.stack(values)

    def pull(self, shares: Tensor, twice: bool = False) -> list[Tensor]:
        """The gradients of `shares` (..., B, m) times the values, in W and in the activity."""
        return _backward(self.values, self._leaves, shares, twice)

    @recording()
    def slopes(self) -> Tensor:
        """(k, B, m) each value's slopes along k random directions, which are always the same."""
        shares = torch.ones_like(self.values, requires_grad=True)
        gradients = self.pull(shares, twice=True)
        pairs = zip(gradients, self._leaves, strict=True)
        ways = (
            (g, x.new_tensor(generator(0).normal(size=(PROBES, 1, *x.shape[1:]))) * x.abs().mean())
            for g, x in pairs
        )
        first, second = (
            _hessian_times(g, shares, v.detach().expand(-1, *g.shape)) for g, v in ways
        )
        return first + second

    def add(self, model: LocalModel, wiring: Wiring, shares: Tensor) -> None:
        """Add the gradient and the curvature of `shares` (B, m) times the values."""
        assert model.outputs is not None
        direct, through = self.pull(shares, twice=model.rank > 0)
        gradient = direct.detach().where(wiring.allowed > 0, 0) + model.outputs.pull(
            through.detach()
        )
        model.value += gradient.sum((1, 2)) * 0  # NaN, if the gradient is not finite
        model.gradient += gradient.nan_to_num(0, 0, 0)
        model.shares = model.shares + through.detach().nan_to_num(0, 0, 0)
        if not model.rank:  # the preconditioner is not being built
            return
        # Where the probes disagree, the Hessian is stiff in only a few directions of W, and a
        # diagonal that large would freeze all the others. Those directions are modelled apart.
        signs = probes(direct, KINK_PROBES if self._kinked else PROBES) * wiring.allowed
        products = _hessian_times(direct, self._leaves[0], signs) * wiring.allowed
        least, most = (signs * products).aminmax(dim=0)
        if (curvature := least.where(most < 3 * least, 0)).any():
            model.stiffen(curvature)
        if (most - least > ROUNDING * most.abs()).any():
            model.low_rank.append(_squares(_nystrom(signs, products - signs * curvature)))
        products = _hessian_times(through, self._leaves[1], probes(through))
        if (curvature := products.square().mean(0).sqrt()).any():
            gain = model.outputs.gain
            right = model.outputs.slope @ gain.mT
            model.low_rank.append(
                LowRank(gain[:, :, None], right[:, :, None], torch.diag_embed(curvature))
            )

    def add_squares(self, model: LocalModel, wiring: Wiring, roots: Tensor) -> None:
        """Add J' roots^2 J, with the values' Jacobian J: whole for a few, or else its diagonal."""
        assert model.outputs is not None
        count = int(roots.count_nonzero(1).max())
        few = count <= model.rank
        mixing = probes(roots)
        if few:
            active = roots.topk(count)[1]
            mixing = torch.nn.functional.one_hot(active.T, roots.shape[1])
        direct, through = self.pull(mixing * roots)
        rows = (direct + model.outputs.pull(through)).nan_to_num(0, 0, 0) * wiring.allowed
        if not few:
            model.stiffen(rows.square().mean(0))
            return
        model.low_rank.append(_squares(rows.transpose(0, 1)))


def probes(like: Tensor, count: int = PROBES) -> Tensor:
    """Random signs (count, ...) for each of a batch, and the same at every call."""
    signs = generator(0).choice([-1.0, 1.0], (count, 1, *like.shape[1:]))
    return like.new_tensor(signs).expand(count, *like.shape)


@recording()
def _backward(
    values: Tensor, leaves: Sequence[Tensor], shares: Tensor, twice: bool = False
) -> list[Tensor]:
    """For each leaf, the gradient of `shares` times the values. `shares` may stack several."""
    several = shares.shape[: shares.ndim - values.ndim]
    options = {"create_graph": twice, "allow_unused": True, "is_grads_batched": bool(several)}
    try:
        found = torch.autograd.grad(values, leaves, shares.clone(), True, **options)
    except RuntimeError:  # a backward pass of the user's own may not take several at once
        if not several:
            raise
        singly = (_backward(values, leaves, each, twice) for each in shares)
        return [torch.stack(each) for each in zip(*singly, strict=True)]
    return [
        leaf.new_zeros(several + leaf.shape) if each is None else each
        for each, leaf in zip(found, leaves, strict=True)
    ]


def _hessian_times(gradient: Tensor, leaf: Tensor, vectors: Tensor) -> Tensor:
    """Products of the `gradient`'s own derivative in the `leaf` with k `vectors` (k, ...)."""
    if gradient.requires_grad:
        with suppress(RuntimeError):  # some operations have only a first derivative
            return _backward(gradient, [leaf], vectors)[0].nan_to_num(0, 0, 0)
    return leaf.new_zeros(len(vectors), *leaf.shape)


def _nystrom(vectors: Tensor, products: Tensor) -> Tensor:
    """Rows R (B, k, n, n), where R'R is a Hessian of rank k or less that gives these `products`."""
    flat = products.flatten(2).transpose(0, 1)
    core = vectors.flatten(2).transpose(0, 1) @ flat.mT
    values, basis = torch.linalg.eigh((core + core.mT).nan_to_num(0, 0, 0) / 2)
    curved = values > ROUNDING * values.abs().amax(1, keepdim=True)
    rows = (basis * values.rsqrt().where(curved, 0)[:, None]).mT @ flat
    return rows.unflatten(2, products.shape[2:])


def _squares(rows: Tensor) -> LowRank:
    """The sum of the squares of k directions (B, k, n, n)."""
    eye = identity_like(rows[..., 0].mT).expand(len(rows), -1, -1)
    return LowRank(identity_like(rows).expand_as(rows), rows, eye)
