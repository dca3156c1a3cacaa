"""Recorded input that stays in its file."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.errors import InputError
from lpctorch.inputs import doubts, screening
from lpctorch.inputs.samples import Samples

SAMPLED = 20_000  # rows whose mean is subtracted before the sums are taken, to keep their digits
STORED = ("mean", "scale", "noise", "sizes", "source", "contents", "first", "count", "drop_missing")


class StoredTable(Protocol):
    """Rows on the disk. `tables.mapped.MappedTable` reads them, and explains these members."""

    @property
    def path(self) -> str: ...
    @property
    def transpose(self) -> bool: ...
    @property
    def columns(self) -> tuple[int, ...]: ...
    @property
    def length(self) -> int: ...
    def precision(self) -> float: ...
    def stamp(self) -> tuple[int, ...]: ...
    def take(self, rows: np.ndarray) -> np.ndarray: ...


class StreamedSamples(Samples):
    """The first `count` rows of a mapped table. The other arguments are those of `Samples`.

    Training reads a few rows at a time, and a checkpoint holds the path. Whatever needs all the
    rows at once, as `solve` does, reads the file again. `dropped` numbers the rows, of the whole
    table, that are left out.
    """

    _stamp: tuple[int, ...] | None = None  # of the file, when it last held the fitted rows
    _fitted: "StreamedSamples | None" = None  # the rows before these, if these are held out

    def __init__(
        self,
        table: StoredTable,
        count: int,
        drop_missing: bool,
        center: bool,
        standardize: bool,
        noise: float,
        dropped: Sequence[int] | np.ndarray = (),
    ) -> None:
        self.table = table
        self.first = 0
        self.count = count
        self.drop_missing = drop_missing
        self.units = len(table.columns)
        self.device = torch.device("cpu")
        self.dropped = torch.tensor(dropped, dtype=torch.int64)
        self._stamp = table.stamp()
        noise = screening.noise_floor(noise)
        screening.check_shape((count, self.units), None)

        shift = self._read(self.scattered(SAMPLED)).mean(0).nan_to_num(0)
        self.contents = ""
        self.used = 0
        total = torch.zeros_like(shift)
        for block in map(self._read, self.ranges()):
            total += (block - shift).sum(0)
            self.contents = digest(self.contents, block)
            self.used += len(block)
        screening.check_shape((self.used, self.units), None)
        self.source = digest(self.contents, bool(center), bool(standardize), noise)

        mean = shift + total / self.used
        precision = table.precision()
        positions = [column + 1 for column in table.columns]
        listed = partial(screening.list_columns, names=None, positions=positions)
        parts = map(self._read, self.ranges())
        spread, swings = screening.column_spreads(parts, mean, listed, noise, precision)
        doubts.judge_length(self.used, self.units)
        if not standardize:
            doubts.compare_sizes(spread, swings, listed)
        self.mean = mean * center
        self.scale = spread if standardize else torch.ones_like(spread)
        self.sizes = spread / self.scale
        self.noise = noise * self.sizes

    def rest(self) -> "StreamedSamples":
        """The rows after these, with their centring, scaling and noise floor."""
        rest = copy.copy(self)
        vars(rest).pop("samples", None)
        rest.first = self.count
        rest.count = self.table.length - self.count
        rest._fitted = self
        return rest

    def take(self, rows: np.ndarray) -> Tensor:
        (self._fitted or self)._verify()
        return self.encode(self._read(rows))

    def at_hand(self) -> Tensor:
        """The first rows, or none if the file has gone: the network must work without it."""
        try:
            return self.encode(self._read(np.arange(min(self.count, SAMPLED))))
        except InputError:
            return self.mean[None][:0]

    def _verify(self) -> None:
        """Read the file through again if it may have changed."""
        if (stamp := self.table.stamp()) != self._stamp:
            if reduce(digest, map(self._read, self.ranges()), "") != self.contents:
                raise InputError(f"{self.table.path} has changed since it was fitted. Restore it.")
            self._stamp = stamp

    def _read(self, rows: np.ndarray) -> Tensor:
        rows = self.first + rows
        block = self.table.take(rows)
        kept = np.isfinite(block).all(1)
        if not (kept.all() or self.drop_missing):
            noun = "column" if self.table.transpose else "row"
            raise InputError(
                f"{self.table.path}: {noun} {rows[kept.argmin()] + 1} has a missing or infinite "
                f"value. Fill in the values, or leave out such {noun}s with --drop_missing."
            )
        kept &= ~np.isin(rows, self.dropped.numpy())
        return torch.from_numpy(block if kept.all() else block[kept])

    @cached_property
    def samples(self) -> Tensor:  # type: ignore[override]
        return torch.cat([self.take(rows) for rows in self.ranges()])

    def _fields(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in (*STORED, "drops_outliers")}
        return {"table": vars(self.table).copy(), "dropped": self.dropped, **own}

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "StreamedSamples":
        from lpctorch.tables.mapped import MappedTable  # the readers lie above the inputs

        inputs = cls.__new__(cls)
        vars(inputs).update(
            {key: fields[key] for key in STORED}, table=MappedTable(**fields["table"])
        )
        inputs.dropped = fields.get("dropped", torch.empty(0, dtype=torch.int64))  # from format 3
        inputs.drops_outliers = fields.get("drops_outliers", False)
        inputs.units = len(inputs.mean)
        inputs.device = inputs.mean.device
        return inputs
