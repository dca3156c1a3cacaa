"""The derivatives of a user's function, by autograd."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints.term import LocalModel, Wiring
from lpctorch.model.functions import Function
from lpctorch.numerics.preconditioner import LowRank

PROBES = 4  # random vectors that estimate a curvature


@contextmanager
def recording() -> Iterator[None]:
    with torch.inference_mode(False), torch.enable_grad():
        yield


class Graph:
    """A function's `values` (B, m) at B networks, and their derivatives."""

    @recording()
    def __init__(
        self, function: Function, weights: Tensor, activity: Tensor, modes: Sequence[Any]
    ) -> None:
        """Each network's values are computed within its one of the `modes`."""
        self._leaves = weights.clone().requires_grad_(), activity.clone().requires_grad_()
        values = []
        for *network, mode in zip(*self._leaves, modes, strict=True):
            with mode:
                values.append(function(*network).flatten())
        self.values = torch.stack(values)

    @recording()
    def pull(self, shares: Tensor, twice: bool = False) -> tuple[Tensor, ...]:
        """The gradients of `shares` (..., B, m) times the values, in W and in the activity."""
        found = torch.autograd.grad(
            self.values,
            self._leaves,
            shares.clone(),
            retain_graph=True,
            create_graph=twice,
            allow_unused=True,
            is_grads_batched=shares.ndim > 2,
        )
        return tuple(
            leaf.new_zeros(*shares.shape[:-2], *leaf.shape) if each is None else each
            for each, leaf in zip(found, self._leaves, strict=True)
        )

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
        # diagonal that large would freeze all the others.
        least, most = _probed(direct, self._leaves[0], wiring.allowed).aminmax(dim=0)
        if (curvature := least.where(most < 3 * least, 0)).any():
            model.stiffen(curvature)
        if (curvature := _probed(through, self._leaves[1], 1).square().mean(0).sqrt()).any():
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
        rows = rows.transpose(0, 1)
        eye = identity_like(rows[..., 0].mT).expand(len(rows), -1, -1)
        model.low_rank.append(LowRank(identity_like(rows).expand_as(rows), rows, eye))


def probes(like: Tensor) -> Tensor:
    """Random signs (PROBES, ...) for each of a batch, and the same at every call."""
    signs = generator(0).choice([-1.0, 1.0], (PROBES, 1, *like.shape[1:]))
    return like.new_tensor(signs).expand(PROBES, *like.shape)


@recording()
def _probed(gradient: Tensor, leaf: Tensor, free: Tensor | int) -> Tensor:
    """Estimates (PROBES, ...) of the Hessian's diagonal, each exact for a sum over the entries."""
    signs = probes(leaf) * free
    if gradient.requires_grad:
        with suppress(NotImplementedError):  # some operations have only a first derivative
            products = [
                torch.autograd.grad(gradient, leaf, each, True, materialize_grads=True)[0]
                for each in signs
            ]
            return (signs * torch.stack(products)).nan_to_num(0, 0, 0)
    return 0 * signs
