"""Recorded input that stays in its file."""

import copy
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.errors import InputError
from lpctorch.inputs.samples import Samples
from lpctorch.tables.mapped import MappedTable

SCREENED = 20_000  # rows that stand for the file in the checks for constant and dependent columns
STORED = ("mean", "scale", "noise", "sizes", "source", "contents", "first", "count", "drop_missing")


class StreamedSamples(Samples):
    """The first `count` rows of a mapped table. The other arguments are those of `Samples`.

    Training reads a few rows at a time, and a checkpoint holds the path. Whatever needs all the
    rows at once, as `solve` does, reads the file again.
    """

    def __init__(
        self,
        table: MappedTable,
        count: int,
        drop_missing: bool,
        center: bool,
        standardize: bool,
        noise: float,
    ) -> None:
        self.table, self.first, self.count, self.drop_missing = table, 0, count, drop_missing
        self.units, self.device = len(table.columns), torch.device("cpu")
        positions = [column + 1 for column in table.columns]
        rows = self.scattered(SCREENED)
        part = Samples(self._read(rows), standardize=standardize, noise=noise, positions=positions)

        self.contents, used, sums = "", 0, part.mean.new_zeros(2, self.units)
        for rows in self.ranges():
            shifted = (block := self._read(rows)) - part.mean
            sums += torch.stack([shifted.sum(0), shifted.square().sum(0)])
            self.contents, used = digest(self.contents, block), used + len(block)
        self.source = digest(self.contents, bool(center), bool(standardize), float(noise))
        self.used, (offset, square) = used, sums / used
        spread = (square - offset.square()).clamp(min=0).sqrt()
        varying = spread > 1e-14 * part.mean.abs()
        spread = spread.where(varying, spread[varying].median())
        self.mean = (part.mean + offset) * center
        self.scale = spread if standardize else torch.ones_like(spread)
        self.sizes = spread / self.scale
        self.noise = noise * self.sizes

    def rest(self) -> "StreamedSamples":
        """The rows after these, with their centring, scaling and noise floor."""
        rest = copy.copy(self)
        rest.first, rest.count = self.count, self.table.length - self.count
        return rest

    def take(self, rows: np.ndarray) -> Tensor:
        return self.encode(self._read(rows))

    def _read(self, rows: np.ndarray) -> Tensor:
        block = self.table.take(self.first + rows)
        complete = np.isfinite(block).all(1)
        if not (complete.all() or self.drop_missing):
            raise InputError(
                f"{self.table.path}: row {self.first + rows[complete.argmin()] + 1} has a missing "
                "or infinite value. Fill in the values, or leave out such rows with --drop_missing."
            )
        return torch.from_numpy(block if complete.all() else block[complete])

    @cached_property
    def samples(self) -> Tensor:  # type: ignore[override]
        blocks, source = [self._read(rows) for rows in self.ranges()], ""
        for block in blocks:
            source = digest(source, block)
        if source != self.contents:
            raise InputError(f"{self.table.path} has changed since it was fitted. Restore it.")
        return self.encode(torch.cat(blocks))

    def _fields(self) -> dict[str, Any]:
        return {"table": asdict(self.table), **{key: getattr(self, key) for key in STORED}}

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "StreamedSamples":
        inputs = cls.__new__(cls)
        vars(inputs).update(
            {key: fields[key] for key in STORED}, table=MappedTable(**fields["table"])
        )
        inputs.units, inputs.device = len(inputs.mean), inputs.mean.device
        return inputs
