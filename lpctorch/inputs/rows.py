"""New rows for a fitted network, which need not all be in memory."""

import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, as_tensor
from lpctorch.errors import InputError
from lpctorch.inputs.named import in_order, recorded_for
from lpctorch.labelled.matching import Names
from lpctorch.labelled.objects import as_frame, column_labels
from lpctorch.labelled.recordings import Recording
from lpctorch.labelled.signals import epoch_starts, is_timing


class Rows(NamedTuple):
    """Rows with a column for each unit, in the units' order.

    Attributes:
        shape: (..., N). If it has three axes or more, each sequence is an epoch.
        read: gives rows by their numbers, with NaN where a value is missing.
        timing: the columns of times and epochs that stand beside them, by name.
        recording: where they come from, if that is MNE, and its `channels` for the units.
    """

    shape: tuple[int, ...]
    read: Callable[[np.ndarray], Array]
    timing: Mapping[str, np.ndarray] = MappingProxyType({})
    recording: Recording | None = None
    channels: Sequence[int] = ()

    @property
    def length(self) -> int:
        return math.prod(self.shape[:-1])

    def starts(self) -> np.ndarray:
        """The rows that do not follow from the one before them in time."""
        if self.recording:
            return self.recording.starts
        sequences = np.arange(0, self.length, (1, *self.shape)[-2])
        return np.union1d(sequences, epoch_starts(self.timing))

    def usable(self, numbers: np.ndarray, block: Tensor) -> np.ndarray:
        """Which of those rows, whose values are `block`, are complete and not marked bad."""
        complete = block.isfinite().all(1).cpu().numpy()
        return complete & ~self.recording.marked[numbers] if self.recording else complete


def rows_of(x: Array, names: Names, units: int) -> Rows:
    """Only a recording may have missing values, in the spans that are marked bad."""
    if isinstance(x, Rows):
        return x
    recording = None
    channels: list[int] = []
    timing = {}
    if hasattr(x, "ch_names"):
        recorded, recording, channels = recorded_for(x, names, units)
        values = torch.from_numpy(recorded)
    else:
        values = as_tensor(in_order(x, names, units), "the data")
        timing = _timing(x, names) if values.ndim == 2 else {}
    if values.shape[-1:] != (units,):
        raise InputError(
            f"the data has shape {tuple(values.shape)}, but the network has {units} units. "
            "Pass one column for each unit, in the order used for fitting."
        )
    flat = values.reshape(-1, units)
    return Rows(tuple(values.shape), flat.__getitem__, timing, recording, channels)


def _timing(x: Array, names: Names) -> dict[str, np.ndarray]:
    """The times and epochs in an index or in coordinates, and in the columns that are no unit's."""
    beside = {}
    if hasattr(type(x), "coords"):
        beside = {name: each for name, each in x.coords.items() if each.dims == x.dims[:1]}
    for level, name in enumerate(getattr(getattr(x, "index", None), "names", ())):
        labels = x.index.get_level_values(level)
        beside["time" if labels.dtype.kind in "Mm" else name] = labels
    found = {str(name): np.asarray(each) for name, each in beside.items() if is_timing(str(name))}
    for column, label in enumerate(column_labels(x) or ()):
        if names and label not in names and is_timing(label):
            found[label] = as_frame(x).iloc[:, column].to_numpy()
    return found
