"""What the fitted rows were like, and the warnings for new rows that are not like them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.diagnostics.screening import BLOCK, list_columns
from lpctorch.labelled.matching import Names
from lpctorch.labelled.recordings import Recording
from lpctorch.messages import listing, quote
from lpctorch.notices import Doubt, option, tell

HELD_OUT = 2  # the ratio to the fitted energy from which other rows do not resemble the fitted
PROBES = 20  # rows, beyond one for each unit, that are taken for probes and are not judged
FAINT = 100  # rows this many times cheaper than the fitted ones are probably in other units
STRETCHES = (16, 64, 256, 1024, 4096)  # rows over which the fitted energy is seen to vary
LEEWAY = 2  # beyond the cheapest and the dearest of those stretches
STILL = 0.01  # of a channel's fitted spread. One that moves less is flat
PAUSES = 4  # times its longest fitted pause, for which a sparse channel may be silent
DROPOUT = 25  # the same, within rows in which it also moves, since the longest of many is long
UNKNOWN_PAUSE = 250  # rows, if the fitted file is not at hand


@dataclass(frozen=True)
class Baseline:
    """Figures of the fitted rows, as the network received them. They hold no row.

    Attributes:
        energy: their mean cost.
        level: (N,) each channel's mean.
        spread: (N,) its standard deviation.
        pause: (N,) the most rows for which it was flat.
        stretches: (K, 3) a number of rows, and the least and the most energy of so many.
        projectors: those that MNE had applied, or None if that is not known.
        peak: the length of the largest, in those spreads, or None if that is not known.
    """

    energy: float
    level: Tensor
    spread: Tensor
    pause: Tensor
    stretches: Tensor
    projectors: Sequence[str] | None
    peak: float | None = None

    @classmethod
    def of(cls, inputs: Any, rows: Tensor, costs: Tensor, energy: float) -> "Baseline":
        """From the `rows` of `Samples` that are at hand, and the cost of each."""
        whole = len(rows) == inputs.count
        spread = (rows.std(0, correction=0) if whole else inputs.sizes).cpu()
        centred = inputs.mean.any() or not len(rows)
        level = torch.zeros_like(spread) if centred else rows.mean(0).cpu()
        pause = pauses(rows, spread) if len(rows) else torch.full_like(spread, UNKNOWN_PAUSE)
        stretches = [
            [length, *map(float, costs.unfold(0, length, length // 2).mean(1).aminmax())]
            for length in STRETCHES
            if length <= len(costs)
        ]
        table = spread.new_tensor(stretches).reshape(-1, 3)
        lengths = (_lengths(part, level, spread).max() for part in rows.split(BLOCK) if len(part))
        peak = max(map(float, lengths), default=None)
        return cls(energy, level, spread, pause, table, inputs.projectors, peak)

    def over_peak(self, rows: Tensor) -> np.ndarray | None:
        """The length of each row over that of the largest fitted one."""
        return (_lengths(rows, self.level, self.spread) / self.peak).numpy() if self.peak else None

    def judge(
        self, count: int, energy: float, swings: Tensor, pause: Tensor, names: Names, subject: str
    ) -> None:
        """Warn if so many rows, with these ranges and pauses, differ in units or sensors."""
        if count <= len(swings) + PROBES:
            return
        rescale = option("rescale", True)
        least = self.energy / FAINT
        most = self.energy * HELD_OUT
        for _, cheapest, dearest in self.stretches[self.stretches[:, 0] <= count][-1:].tolist():
            least = min(least, cheapest / LEEWAY)
            most = max(most, min(dearest * LEEWAY, most + dearest - self.energy))
        flat = (swings.cpu() <= STILL * self.spread) & (count > PAUSES * self.pause)
        flat |= (pause > DROPOUT * self.pause) & (pause < count)
        if not least <= energy <= most:
            ratio = format(energy / self.energy, ",.1f" if energy > most else ".2g")
            doubt = (
                f"{subject} is {ratio} times the fitted one. Check that the "
                "rows have the fitted channels, in their order, and look for drift or artefacts. "
                f"For new offsets use {option('recenter', True)}, and for other units {rescale}."
            )
            tell(Doubt(doubt))
            if flat.all():
                return
        if flat.any():
            doubt = (
                f"the data is flat in {list_columns(flat, names, None)}, unlike that of the fit, "
                "which spoils the other outputs too. Repair that, or fit again without it. If it "
                f"is in other units, use {rescale}."
            )
            tell(Doubt(doubt))

    def judge_recording(self, recording: Recording, channels: Sequence[int]) -> None:
        """Warn of the channels that MNE marks bad, and of projectors that differ from the fit's."""
        used = (recording.names[channel] for channel in channels)
        if listed := listing([quote(name) for name in used if name in recording.bad]):
            doubt = (
                f"the network needs {listed}, which this recording marks bad, and that spoils the "
                "other outputs too. Repair it with interpolate_bads(), or fit again without it."
            )
            tell(Doubt(doubt))
        applied = recording.applied(channels)
        if self.projectors is not None and (odd := sorted({*applied} ^ {*self.projectors})):
            doubt = (
                f"only one of this recording and the fitted one has applied the projector "
                f"{listing([quote(name) for name in odd])}. Prepare both alike: Epochs apply "
                "projectors unless proj=False, and a Raw only after apply_proj()."
            )
            tell(Doubt(doubt))


def _lengths(rows: Tensor, level: Tensor, spread: Tensor) -> Tensor:
    return ((rows.cpu() - level) / spread.where(spread > 0, torch.inf)).norm(dim=1)


def pauses(rows: Tensor, spread: Tensor) -> Tensor:
    """(N,) the most successive `rows` over which each channel of that `spread` is flat."""
    moves = (rows[:, unit].diff().abs().cpu() > STILL * size for unit, size in enumerate(spread))
    ends = (np.flatnonzero(np.r_[True, each.numpy(), True]) for each in moves)
    return spread.new_tensor([np.diff(each).max() for each in ends])


def is_far_above(energy: float | None, fitted: float | None) -> bool:
    return energy is not None and fitted is not None and energy > HELD_OUT * fitted


def compare_held_out(energy: float | None, fitted: float) -> None:
    if energy is not None and is_far_above(energy, fitted):
        doubt = (
            f"the held-out energy is {energy / fitted:,.1f} times the fitted one, so the network "
            "does not suit those rows. Look for drift or artefacts in them, or fit more rows."
        )
        tell(Doubt(doubt))
