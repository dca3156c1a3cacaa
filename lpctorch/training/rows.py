"""Minibatches of recorded rows, in memory that does not grow with the data."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from lpctorch.arrays import RUN, as_count, generator
from lpctorch.inputs.samples import Samples

# Runs of neighbouring rows are drawn at random, since a disk reads those quickly, and enough of
# them are shuffled together that a batch seldom holds two rows of one run.
RUNS_SHUFFLED = 1024


class SamplesModule(pl.LightningDataModule):
    """Shuffled batches of `inputs`, and batches of the `held_out` rows for validation.

    Each process takes its own share of an epoch, in batches of `batch_size`. The order depends only
    on the seed, so a resumed run goes on as it would have.
    """

    def __init__(
        self, inputs: Samples, batch_size: int, held_out: Samples | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        self.inputs = inputs
        self.held_out = held_out
        self.seed = as_count(seed, "seed", least=0)
        self.batch_size = min(as_count(batch_size, "batch_size"), inputs.count)
        self.place = {"epoch": 0, "batch": 0}  # from which a run resumes

    def state_dict(self) -> dict[str, int]:
        return dict(self.place)

    def load_state_dict(self, state_dict: dict[str, int]) -> None:
        self.place.update(state_dict)

    def train_dataloader(self) -> "_Shuffled":
        return _Shuffled(self)

    def val_dataloader(self) -> "_InOrder | list[Tensor]":
        return [] if self.held_out is None else _InOrder(self.held_out)

    def steps(self, processes: int) -> int:
        """The batches of an epoch, for each process."""
        return max(1, self.inputs.count // (self.batch_size * processes))

    def batches(self, epoch: int, rank: int, processes: int) -> Iterator[Tensor]:
        """One process's share of an epoch, and then of other orders, without end."""
        inputs = self.inputs
        size = self.batch_size
        left = inputs.mean.new_empty(0, inputs.units)
        run = min(RUN, max(1, inputs.count // RUNS_SHUFFLED))
        for repeat in itertools.count():
            runs = generator(self.seed, epoch, repeat).permutation(math.ceil(inputs.count / run))
            random = generator(self.seed, epoch, repeat, rank)
            own = runs[rank % len(runs) :: processes]
            for first in range(0, len(own), RUNS_SHUFFLED):
                rows = (run * own[first : first + RUNS_SHUFFLED, None] + np.arange(run)).ravel()
                block = inputs.take(rows[rows < inputs.count])
                shuffled = block[random.permutation(len(block))]
                left = torch.cat([left, inputs.noisy(shuffled, random)])
                while len(left) >= size:
                    yield left[:size]
                    left = left[size:]


class _Shuffled:
    def __init__(self, data: SamplesModule) -> None:
        assert data.trainer is not None
        self._data = data
        self._trainer = data.trainer

    def __len__(self) -> int:
        return self._data.steps(self._trainer.world_size)

    def __iter__(self) -> Iterator[Tensor]:
        trainer = self._trainer
        place = self._data.place
        if place["epoch"] != trainer.current_epoch:
            place.update(epoch=trainer.current_epoch, batch=0)
        batches = self._data.batches(trainer.current_epoch, trainer.global_rank, trainer.world_size)
        for batch in itertools.islice(batches, place["batch"], len(self)):
            place["batch"] += 1
            yield batch


class _InOrder:
    """Every process sees all the rows, so all agree on the figure without waiting for another."""

    def __init__(self, inputs: Samples) -> None:
        self._inputs = inputs

    def __len__(self) -> int:
        return sum(1 for _ in self._inputs.ranges())

    def __iter__(self) -> Iterator[Tensor]:
        inputs = self._inputs
        random = generator(0)
        return (inputs.noisy(inputs.take(rows), random) for rows in inputs.ranges())
