"""Recorded input as a checkpoint holds it: its figures, and the file where its rows are."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import digest
from lpctorch.errors import InputError
from lpctorch.inputs.marginals import Marginals, SampleMarginals
from lpctorch.inputs.samples import Samples
from lpctorch.notices import gathering, worded

SAMPLED = 20_000  # rows that can be had at little cost


class StoredSamples(Samples):
    """Stands in for `Samples`. Whatever needs the rows reads their file again, if there is one.

    `file` has its `path`, the arguments for `reading` it, the rows that are `dropped`, and a digest
    of the `contents` of the others.
    """

    file: dict[str, Any]

    def at_hand(self) -> Tensor:
        """The first rows, or none if the file has gone: the network must work without it."""
        try:
            return self.take(np.arange(min(self.count, SAMPLED)))
        except InputError:
            return self.mean.new_empty(0, self.units)

    @cached_property
    def samples(self) -> Tensor:  # type: ignore[override]
        from lpctorch.tables import read_table  # the readers lie above the inputs

        with gathering():  # the fit has told all that already
            values = read_table(self._path(), **self.file["reading"]).values
        values = values[~np.isin(np.arange(len(values)), self.file["dropped"])][: self.count]
        if digest(values) != self.file["contents"]:
            raise self._changed()
        return self.encode(torch.from_numpy(values))

    def marginals(self, index: Tensor) -> Marginals:
        return _Deferred(self, index)

    def _path(self) -> str:
        lacking = "this needs the fitted rows, which a saved result does not hold."
        again = "make the Problem again, and open the result with lpctorch.load(path, problem)."
        if self.file is None:
            raise InputError(f"{lacking} To have them, {again}")
        if not Path(path := self.file["path"]).is_file():
            other = worded(f" Or {again}", "")
            raise InputError(f"{lacking} {path} is no longer there. Restore it.{other}")
        return path

    def _changed(self) -> InputError:
        return InputError(f"{self.file['path']} has changed since it was fitted. Restore it.")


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
