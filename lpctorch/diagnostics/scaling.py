"""What each column is divided by. Large columns rule the energy, so their units matter."""

from collections import Counter
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from lpctorch.diagnostics.outliers import LOPSIDED
from lpctorch.diagnostics.screening import with_exclude
from lpctorch.errors import InputError
from lpctorch.notices import Doubt, option, tell

MIXED_UNITS = 1e4  # a ratio of spreads. A dead and a noisy channel of one kind can differ by 1e3
PREFIX = 200  # a gap in the sorted spreads, as from mV to uV. Dead channels lie below one too
DWARFING = 10  # a spread over the usual channel's peak, since a rare unit's spread is tiny
ACTIVE = 50  # the same, for a channel of spikes or transients


def how(sensors: Sequence[str], standardize: bool | None) -> bool | tuple[str, ...]:
    """Whether each column is standardized, or else the types that are each scaled as a whole."""
    by_type = standardize is None and len(set(sensors)) > 1
    return tuple(map(str, sensors)) if by_type else bool(standardize)


def scale_of(
    spread: Tensor,
    swings: Tensor,
    sensors: Sequence[str],
    standardize: bool | None,
    listed: Callable[..., str],
) -> Tensor:
    """(N,) from each column's standard deviation, and its largest rise and fall (2, N)."""
    if standardize:
        return spread
    scale = torch.ones_like(spread)
    if how(sensors, standardize):
        for kind in set(sensors):
            own = torch.tensor([each == kind for each in sensors], device=spread.device)
            scale[own] = spread[own].square().mean().sqrt()
        kinds = ", ".join(f"{number} {kind}" for kind, number in Counter(sensors).items())
        tell(f"the channels are of several types ({kinds}), each brought to a common size.")
    # A cell that is active among silent ones is far above their noise, but only upwards.
    upward = swings[0] > LOPSIDED * swings[1]
    if standardize is None and not len(sensors):  # a recording says what its units are
        _refuse_mixed_units(spread, upward, listed)
    if standardize is None:
        _doubt_dwarfing(spread / scale, swings / scale, upward, listed)
    return scale


def _refuse_mixed_units(spread: Tensor, upward: Tensor, listed: Callable[..., str]) -> None:
    ladder, order = spread.sort()
    gaps = ladder[1:] / ladder[:-1]
    if len(gaps) > 1:
        gaps[0] = 1  # one small column may be a dead channel
    gapped = any(not upward[order[k + 1 :]].all() for k in (gaps > PREFIX).nonzero()[:, 0])
    if gapped or ladder[-1] > MIXED_UNITS * ladder[0]:
        large, small = (listed(spread == end) for end in (ladder[-1], ladder[0]))
        raise InputError(
            f"the spread of {large} is {float(ladder[-1] / ladder[0]):,.0f} times that of {small}, "
            "so the columns seem to be in different units, and the large ones would rule the fit. "
            f"Use {option('standardize', True)} to bring them to one size, or "
            f"{option('standardize', False)} to fit them as they are."
        )


def _doubt_dwarfing(
    spread: Tensor, swings: Tensor, upward: Tensor, listed: Callable[..., str]
) -> None:
    dwarfing = spread > torch.where(upward, ACTIVE, DWARFING) * swings.amax(0).median()
    if dwarfing.any():
        ratio = float(spread[dwarfing].min() / spread.median())
        doubt = (
            f"the spread of {listed(dwarfing)} is {ratio:,.0f} times the usual one, as with a "
            "loose electrode, so the weights will be extreme. Leave that out"
            f"{with_exclude()}, or use {option('standardize', True)}."
        )
        tell(Doubt(doubt))
