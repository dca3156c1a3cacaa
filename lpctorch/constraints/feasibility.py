"""Whether networks are feasible, and all the limits of a problem taken together."""

from collections.abc import Sequence
from itertools import accumulate

import torch
from torch import Tensor

from lpctorch.constraints.entropy import entropies, entropy_of, holds_entropy
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.term import Term, Wiring


def examine(
    weights: Tensor,
    wiring: Wiring,
    limits: Sequence[Limit],
    entropy: Tensor | float | None,
    parts: Tensor | None = None,
) -> tuple[dict[str, Tensor], Tensor]:
    """The exact figures of weights (B, n, n) by name, and which have the entropy and the limits.

    With `parts`, as for `entropies`, `entropy` (n,) is that of each unit's part.
    """
    found = entropies(weights, parts)
    feasible = (
        holds_entropy(found, found if entropy is None else entropy).view(len(weights), -1).all(1)
    )
    figures = {"entropy": found if parts is None else entropy_of(weights)}
    for limit in limits:
        measured = limit.measure(weights, wiring)
        figures[limit.name] = measured.maximum(figures.get(limit.name, measured))
        feasible &= limit.holds(measured)
    return figures, feasible


def side_by_side(columns: Sequence[Tensor], like: Tensor) -> Tensor:
    """Some columns, each (B,) or (B, m), as (B, L)."""
    return torch.column_stack(list(columns)) if columns else like.new_zeros(len(like), 0)


def apart(terms: Sequence[Term], table: Tensor) -> list[Tensor]:
    """The inverse of `side_by_side`, for the first columns of a table (B, L)."""
    ends = accumulate(term.width or 1 for term in terms)
    return [
        table[:, end - term.width : end] if term.width else table[:, end - 1]
        for term, end in zip(terms, ends, strict=True)
    ]


def next_settings(
    limits: Sequence[Limit], settings: Tensor, measured: Tensor, barrier: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """After a stage: the settings, which trials were within every limit, and which of them lag."""
    following = []
    within = torch.ones_like(barrier, dtype=torch.bool)
    lagging = ~within
    for limit, *state in zip(limits, apart(limits, settings), apart(limits, measured), strict=True):
        setting, lags = limit.next_setting(state[0], state[1], barrier)
        following.append(setting)
        within &= limit.enforced(*state)
        lagging |= lags
    return side_by_side(following, barrier), within, lagging & ~within


def overshot(
    limits: Sequence[Limit], settings: Tensor, measured: Tensor, barrier: Tensor
) -> Tensor:
    """Which trials leave room unused that some limit allows them."""
    found = torch.zeros_like(barrier, dtype=torch.bool)
    for limit, *state in zip(limits, apart(limits, settings), apart(limits, measured), strict=True):
        found |= limit.overshoots(state[0], state[1], barrier)
    return found
