"""Recorded input that stays in its file while it is fitted."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.diagnostics import scaling, screening
from lpctorch.errors import InputError
from lpctorch.inputs.stored import SAMPLED, StoredSamples
from lpctorch.notices import option


class StreamedSamples(StoredSamples):
    """The first `count` rows of a `MappedTable`. The other arguments are those of `Samples`.

    Training reads a few rows at a time. `dropped` numbers the outliers of the whole table, or is
    None if they are kept.
    """

    _without_rows = "StreamedSamples"
    first = 0  # the row of the table with which these begin
    _stamp: tuple[int, ...] | None = None  # of the file, when it last held the fitted rows
    _fitted: "StreamedSamples | None" = None  # the rows before these, if these are held out

    def __init__(
        self,
        table: Any,
        count: int,
        drop_missing: bool,
        center: bool,
        standardize: bool | None,
        noise: float,
        dropped: Sequence[int] | np.ndarray | None = None,
    ) -> None:
        self._table = table
        self._stamp = table.stamp()
        self.file = {
            "path": table.path,
            "reading": {key: getattr(table, key) for key in ("transpose", "columns", "length")},
            "drop_missing": drop_missing,
            "dropped": [] if dropped is None else np.asarray(dropped).tolist(),
        }
        self.drops_outliers = dropped is not None
        self.projectors = None
        self.count = count
        self.units = len(table.columns)
        self.device = torch.device("cpu")
        noise = screening.noise_floor(noise)
        screening.check_shape((count, self.units), None)

        # The mean of some rows is subtracted before the sums are taken, to keep their digits.
        shift = self._read(self.scattered(SAMPLED)).mean(0).nan_to_num(0)
        contents = ""
        self.used = 0
        total = torch.zeros_like(shift)
        for block in map(self._read, self.ranges()):
            total += (block - shift).sum(0)
            contents = digest(contents, block)
            self.used += len(block)
        screening.check_shape((self.used, self.units), None)
        self.file["contents"] = contents
        self.source = digest(contents, bool(center), bool(standardize), noise)

        mean = shift + total / self.used
        precision = table.precision()
        positions = [column + 1 for column in table.columns]
        listed = partial(screening.list_columns, names=None, positions=positions)
        parts = map(self._read, self.ranges())
        spread, swings = screening.column_spreads(parts, mean, listed, noise, precision)
        screening.judge_length(self.used, self.units)
        self.mean = mean * center
        self.scale = scaling.scale_of(spread, swings, (), standardize, listed)
        self.sizes = spread / self.scale
        self.noise = noise * self.sizes

    def rest(self) -> "StreamedSamples":
        """The rows after these, with their centring, scaling and noise floor."""
        rest = copy.copy(self)
        for cached in ("samples", "covariance"):
            vars(rest).pop(cached, None)
        rest.first = self.count
        rest.count = self.file["reading"]["length"] - self.count
        rest._fitted = self
        return rest

    def take(self, rows: np.ndarray) -> Tensor:
        (self._fitted or self)._verify()
        return self.encode(self._read(rows))

    @cached_property
    def samples(self) -> Tensor:  # type: ignore[override]
        return torch.cat([self.take(rows) for rows in self.ranges()])

    @cached_property
    def _table(self) -> Any:
        from lpctorch.tables.mapped import MappedTable  # the readers lie above the inputs

        return MappedTable(self._path(), **self.file["reading"])

    def _verify(self) -> None:
        """Read the file through again if it may have changed."""
        if (stamp := self._table.stamp()) != self._stamp:
            if reduce(digest, map(self._read, self.ranges()), "") != self.file["contents"]:
                raise self._changed()
            self._stamp = stamp

    def _read(self, rows: np.ndarray) -> Tensor:
        rows = self.first + rows
        block = self._table.take(rows)
        kept = np.isfinite(block).all(1)
        if not (kept.all() or self.file["drop_missing"]):
            noun = "column" if self.file["reading"]["transpose"] else "row"
            raise InputError(
                f"{self.file['path']}: {noun} {rows[kept.argmin()] + 1} has a missing or infinite "
                f"value. Fill in the values, or leave out such {noun}s with "
                f"{option('drop_missing', True)}."
            )
        kept &= ~np.isin(rows, self.file["dropped"])
        return torch.from_numpy(block if kept.all() else block[kept])
