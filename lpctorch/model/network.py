"""The network as a torch module, for use inside other models."""

import numpy as np
import torch
from torch import Tensor, nn

from lpctorch import masks
from lpctorch.arrays import Array, as_square, as_tensor, identity_like
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask


class LateralNetwork(nn.Module):
    """Maps inputs s (..., N) to the steady state x = (I + W)^-1 s of dx/dt = s - x - Wx.

    Args:
        mask: a number of units for a dense network, one of `lpctorch.masks`, or a boolean array.
        weights: the initial W, (N, N); zero by default.

    The parameter is `raw`; `weights` is `raw` with the diagonal and forbidden entries at zero.
    """

    mask: Tensor

    def __init__(self, mask: int | Mask | Array, weights: Array | None = None) -> None:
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
        self.raw = nn.Parameter(initial)
        self.register_buffer("mask", allowed)

    @property
    def weights(self) -> Tensor:
        return self.raw * self.mask

    def forward(self, s: Array) -> Tensor:
        weights = self.weights
        signal = s.to(weights.dtype) if isinstance(s, Tensor) else as_tensor(s, "s").to(weights)
        if signal.shape[-1:] != (len(weights),):
            raise InputError(
                f"s has shape {tuple(signal.shape)}. Its last axis must hold the {len(weights)} "
                "units."
            )
        rows = signal.reshape(-1, len(weights))
        return torch.linalg.solve(identity_like(weights) + weights, rows.T).T.reshape(signal.shape)
