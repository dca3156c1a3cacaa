"""Recorded input as a checkpoint holds it: its figures, and the file where its rows are."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.errors import InputError
from lpctorch.inputs.marginals import Marginals, SampleMarginals
from lpctorch.inputs.samples import FIGURES, Samples
from lpctorch.notices import gathering, option, worded

SAMPLED = 20_000  # rows that can be had at little cost


class StoredTable(Protocol):
    """Rows on the disk. `tables.mapped.MappedTable` explains these members."""

    def stamp(self) -> tuple[int, ...]: ...
    def take(self, rows: np.ndarray) -> np.ndarray: ...


class StoredSamples(Samples):
    """Stands in for `Samples`. Whatever needs the rows reads their file again, if there is one.

    `file` has its `path`, the arguments for `reading` it, whether it is `mapped` or read whole, the
    rows that are `dropped`, and a digest of the `contents` of the others.
    """

    file: dict[str, Any]
    first = 0  # the row of the table with which these begin
    _stamp: tuple[int, ...] | None = None  # of the file, when it last held the fitted rows

    def take(self, rows: np.ndarray) -> Tensor:
        with self._from_file():
            self._verify()
            return self.encode(self._read(rows))

    def at_hand(self) -> Tensor:
        """The first rows, or none if the file has gone: the network must work without it."""
        try:
            return self.take(np.arange(min(self.count, SAMPLED)))
        except InputError:
            return self.mean.new_empty(0, self.units)

    @cached_property
    def samples(self) -> Tensor:  # type: ignore[override]
        return torch.cat([self.take(rows) for rows in self.ranges()])

    def marginals(self, index: Tensor) -> Marginals:
        return _Deferred(self, index)

    @contextmanager
    def _from_file(self) -> Iterator[None]:
        lacking = "this needs the fitted rows, which a saved result does not hold."
        remedy = "make the Problem again, and open the result with lpctorch.load(path, problem)."
        if self.file is None:
            raise InputError(f"{lacking} To have them, {remedy}")
        try:
            yield
        except InputError as error:
            raise InputError(f"{lacking} {error}{worded(f' Or {remedy}', '')}") from None

    @cached_property
    def _table(self) -> StoredTable:
        from lpctorch.tables import read_table  # the readers lie above the inputs
        from lpctorch.tables.mapped import MappedTable

        path = self.file["path"]
        if not Path(path).is_file():
            raise InputError(f"{path} is no longer there. Restore it.")
        if self.file["mapped"]:
            return MappedTable(path, **self.file["reading"])
        with gathering():  # the fit has told all that already
            values = read_table(path, **self.file["reading"]).values
        dropped = np.isin(np.arange(len(values)), self.file["dropped"])
        if len(values) - dropped.sum() < self.count:
            raise self._changed()
        return _Loaded(values[~dropped])

    def _verify(self) -> None:
        """Read the file through again if it may have changed."""
        if (stamp := self._table.stamp()) != self._stamp:
            if reduce(digest, map(self._read, self.ranges()), "") != self.file["contents"]:
                del self._table
                raise self._changed()
            self._stamp = stamp

    def _changed(self) -> InputError:
        return InputError(f"{self.file['path']} has changed since it was fitted. Restore it.")

    def _read(self, rows: np.ndarray) -> Tensor:
        rows = self.first + rows
        block = self._table.take(rows)
        if not self.file["mapped"]:
            return torch.from_numpy(block)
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

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "StoredSamples":
        inputs = cls._of({key: fields[key] for key in (*FIGURES, "count", "sizes")})
        if fields["covariance"] is not None:
            inputs.covariance = fields["covariance"]
        assert isinstance(inputs, cls)
        return inputs


@dataclass(frozen=True)
class _Loaded:
    """A table that has been read whole."""

    values: np.ndarray

    def stamp(self) -> tuple[int, ...]:
        return ()

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self.values[rows]


class _Deferred(SampleMarginals):
    """It asks for the rows only when it needs them, which under the squared cost is seldom."""

    def __init__(self, inputs: StoredSamples, index: Tensor) -> None:
        self._inputs = inputs
        self._index = index
        self.covariance = inputs.covariance[index[:, :, None], index[:, None, :]]
        self._prepare(inputs.count, inputs.noise[index])

    @cached_property
    def samples(self) -> Tensor:  # type: ignore[override]
        return self._inputs.by_module(self._index)
