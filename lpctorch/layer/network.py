"""The network as a torch module, for use inside other models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lpctorch import masks
from lpctorch.arrays import Array, as_square, as_tensor, identity_like
from lpctorch.constraints import make_limits
from lpctorch.constraints.entropy import Entropy
from lpctorch.errors import InputError
from lpctorch.layer.keeper import Keeper
from lpctorch.masks.wiring import Mask


class LateralNetwork(nn.Module):
    """Maps inputs s (..., N) to the steady state x = (I + W)^-1 s of dx/dt = s - x - Wx.

    Args:
        mask: a number of units for a dense network, one of `lpctorch.masks`, or a boolean array.
        weights: the initial W, (N, N), or a `Result`. By default it is zero or, given an entropy,
            a random rotation that `torch.manual_seed` fixes.
        entropy: as in `Problem`, and optional.
        r_min: likewise.
        transient_time: likewise.
        signs: likewise.

    The parameter is `raw`. With no constraint, `weights` is `raw` with the diagonal and forbidden
    entries at zero. With any, each change in `raw` is a step that `weights` takes as far as it can
    while it stays feasible, and the outputs have the floating-point type of the inputs.
    """

    mask: Tensor
    keeper: Keeper

    def __init__(
        self,
        mask: int | Mask | Array,
        weights: Array | None = None,
        *,
        entropy: float | Sequence[float] | None = None,
        r_min: float | None = None,
        transient_time: float | None = None,
        signs: Array | None = None,
        **limits: Any,
    ) -> None:
        super().__init__()
        wiring = masks.dense(int(mask)) if isinstance(mask, int | np.integer) else Mask.of(mask)
        allowed = torch.from_numpy(np.asarray(wiring))
        initial = allowed.double() * 0 if weights is None else as_square(weights, "weights")
        allowed = allowed.to(initial.device)
        if initial.shape != allowed.shape:
            raise InputError(
                f"the weights have {len(initial)} units but the mask has {len(allowed)}. "
                "Make them the same size."
            )
        if initial[~allowed].any():
            raise InputError(
                "the weights are not zero on the diagonal or where the mask is false. "
                "Set those entries to zero."
            )
        limits |= {"r_min": r_min, "transient_time": transient_time, "signs": signs}
        held = make_limits(limits, wiring)
        constrained = bool(held) or entropy is not None
        self.raw = nn.Parameter(torch.zeros_like(initial) if constrained else initial)
        self.register_buffer("mask", allowed)
        if constrained:
            wanted = None if entropy is None else Entropy(entropy, wiring, held)
            self.keeper = Keeper(wiring, wanted, held, None if weights is None else initial)

    @property
    def constrained(self) -> bool:
        return hasattr(self, "keeper")

    @property
    def weights(self) -> Tensor:
        """W, differentiable in `raw`."""
        return self.keeper(self.raw) if self.constrained else self.raw * self.mask

    def forward(self, s: Array) -> Tensor:
        weights = self.weights
        signal = s.to(weights.dtype) if isinstance(s, Tensor) else as_tensor(s, "s").to(weights)
        if signal.shape[-1:] != (len(weights),):
            raise InputError(
                f"s has shape {tuple(signal.shape)}. Its last axis must hold the {len(weights)} "
                "units."
            )
        rows = signal.reshape(-1, len(weights))
        x = torch.linalg.solve(identity_like(weights) + weights, rows.T).T.reshape(signal.shape)
        floating = isinstance(s, Tensor) and s.is_floating_point()
        return x.to(s.dtype) if self.constrained and floating else x
