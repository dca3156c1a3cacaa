"""Whether networks are feasible, and all the limits of a problem taken together."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lpctorch.constraints.entropy import entropy_of, holds_entropy
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.term import Wiring


def examine(
    weights: Tensor, wiring: Wiring, limits: Sequence[Limit], entropy: Tensor | float
) -> tuple[dict[str, Tensor], Tensor]:
    """The exact figures of weights (B, n, n) by name, and which have the entropy and the limits."""
    figures = {"entropy": entropy_of(weights)}
    feasible = holds_entropy(figures["entropy"], entropy)
    for limit in limits:
        figures[limit.name] = limit.measure(weights, wiring)
        feasible &= limit.holds(figures[limit.name])
    return figures, feasible


def side_by_side(columns: Sequence[Tensor], like: Tensor) -> Tensor:
    """One column (B,) for each limit as (B, L), though there may be none."""
    return torch.stack(list(columns), 1) if columns else like.new_zeros(len(like), 0)


def next_settings(
    limits: Sequence[Limit], settings: Tensor, measured: Tensor, weight: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """After a stage: the settings, which trials were within every limit, and which of them lag."""
    following = settings.clone()
    within = torch.ones_like(weight, dtype=torch.bool)
    lagging = ~within
    for k, limit in enumerate(limits):
        following[:, k], lags = limit.next_setting(settings[:, k], measured[:, k], weight)
        within &= limit.enforced(settings[:, k], measured[:, k])
        lagging |= lags
    return following, within, lagging & ~within
