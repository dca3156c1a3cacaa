"""Recorded input."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, as_count, as_tensor, blocks, digest, generator, scattered
from lpctorch.diagnostics import scaling, screening
from lpctorch.diagnostics.suspect_rows import Places, judge_rows
from lpctorch.errors import InputError
from lpctorch.inputs.base import Inputs
from lpctorch.inputs.costs import Cost
from lpctorch.inputs.marginals import Marginals, SampleMarginals
from lpctorch.inputs.named import table_of

FIGURES = ("mean", "scale", "noise", "names", "source", "projectors", "drops_outliers", "file")


class Origin(NamedTuple):
    """What a reader knows of rows whose outliers it has judged. `StoredSamples` explains `file`."""

    sensors: Sequence[str]
    projectors: Sequence[str] | None
    file: dict[str, Any] | None


class Samples(Inputs):
    """Recorded inputs. The network receives `samples` = (x - mean) / scale.

    Args:
        x: (samples, N), a DataFrame, or an MNE Raw or Epochs, whose good data channels are used,
            without the spans marked bad. It is copied, never modified.
        center: subtract each column's mean.
        standardize: True divides each column by its standard deviation, and False leaves them as
            they are. By default, sensors of several types are brought to a common size, type by
            type, and columns that are plainly in different units are refused.
        noise: a floor of independent normal sensor noise, as a fraction of each column's standard
            deviation. It makes constant and linearly dependent columns usable.
        drop_outliers: leave out the few rows that would rule the fit, such as those at a rail.
            A `DataWarning` names them, even if False keeps them. None does not look for any.
        names: one name for each column, for messages and reports; by default those of `x`.
        precision: the relative rounding of the stored numbers, below which columns count as
            dependent. Numbers that have been through float32 are recognised without it,
            and so are whole numbers and fixed decimals.
        positions: the number by which messages call each unnamed column; by default 1 to N.
        origin: the command line's record of the file that `x` came from.

    Attributes:
        samples: (rows, N) the rows as the network receives them.
        mean: (N,) what was subtracted from each column.
        scale: (N,) what each column was then divided by.
        noise: (N,) the standard deviation of the sensor noise, in the units of `samples`.

    Example:
        >>> x = np.random.default_rng(0).laplace(size=(500, 3))
        >>> inputs = lpc.inputs.Samples(x, standardize=True, names=["Fz", "Cz", "Pz"])
        >>> inputs.units, inputs.names
        (3, ('Fz', 'Cz', 'Pz'))
    """

    _without_rows = "StoredSamples"  # the class that a checkpoint restores these as

    def __init__(
        self,
        x: Array,
        center: bool = True,
        *,
        standardize: bool | None = None,
        noise: float = 0.0,
        drop_outliers: bool | None = True,
        names: Sequence[str] | None = None,
        precision: float = 0.0,
        positions: Sequence[int] | None = None,
        origin: Origin | None = None,
    ) -> None:
        table = table_of(x)
        sensors, self.projectors, self.file = origin or Origin(
            table.sensors, table.projectors, None
        )
        self.drops_outliers = bool(drop_outliers)
        names = table.names if names is None else names
        samples = as_tensor(table.values, "the data")
        precision = max(precision, table.precision)
        noise = screening.noise_floor(noise)
        screening.check_shape(samples.shape, names)
        listed = partial(screening.list_columns, names=names, positions=positions)
        if drop_outliers is not None and origin is None:
            places = Places(table.rows or range(len(samples)), names, positions)
            dropped = judge_rows(lambda at: samples[at].cpu().numpy(), places, drop_outliers)
            if len(dropped):
                samples = samples[np.delete(np.arange(len(samples)), dropped)]
                screening.check_shape(samples.shape, names)
        parts = samples.split(screening.BLOCK)
        mean = samples.mean(0)
        spread, swings = screening.column_spreads(parts, mean, listed, noise, precision)
        screening.judge_length(*samples.shape)
        self.scale = scaling.scale_of(spread, swings, sensors, standardize, listed)
        how = scaling.how(sensors, standardize)
        self.source = digest(samples, bool(center), how, noise)
        self.names = None if names is None else tuple(map(str, names))
        self.mean = mean if center else torch.zeros_like(spread)
        self.samples = samples.sub_(self.mean).div_(self.scale)
        self.noise = noise * spread / self.scale  # (N,) in the units of `samples`
        self.count = len(samples)
        self.units = len(spread)
        self.device = spread.device

    def sample(self, count: int, seed: int = 0) -> Tensor:
        random = generator(seed)
        count = as_count(count, "count")
        rows = self.samples[self._tensor(random.integers(len(self.samples), size=count))]
        return self.noisy(rows, random)

    def noisy(self, rows: Tensor, random: np.random.Generator) -> Tensor:
        """The rows with a draw of the sensor noise."""
        if not self.noise.any():
            return rows
        return rows + self.noise * self._tensor(random.standard_normal(tuple(rows.shape)))

    def take(self, rows: np.ndarray) -> Tensor:
        """Some of `samples`, by their numbers below `count`."""
        return self.samples[rows]

    def at_hand(self) -> Tensor:
        """As many of `samples`, from the first, as can be had at little cost.

        :meta private:
        """
        return self.samples

    def scattered(self, most: int) -> np.ndarray:
        """The numbers of about so many rows, from all over."""
        return scattered(self.count, most)

    def ranges(self) -> Iterator[np.ndarray]:
        """The numbers of all the rows, a block at a time."""
        return blocks(self.count)

    def energies(self, gains: Tensor, cost: Cost = Cost.ABSOLUTE) -> tuple[float, ...]:
        """The exact energy of each of the gains (B, N, N), from one block of rows at a time."""
        module = gains.new_zeros(len(gains)).long()
        return tuple(self.mean_of(lambda part: cost.on(part).energy(gains, module)).tolist())

    def mean_of(self, figure: Callable[[Marginals], Tensor]) -> Tensor:
        """A figure that is a mean over the rows, from one block of them at a time."""
        total = self.noise.new_zeros(())
        used = 0
        for block in filter(len, map(self.take, self.ranges())):
            total = total + len(block) * figure(SampleMarginals(block[None], self.noise[None]))
            used += len(block)
        return total / used

    @cached_property
    def covariance(self) -> Tensor:
        """(N, N) the mean of s s' over `samples`, with the sensor noise."""
        return self.mean_of(lambda part: part.covariance[0])

    def marginals(self, index: Tensor) -> Marginals:
        return SampleMarginals(self.by_module(index), self.noise[index])

    def by_module(self, index: Tensor) -> Tensor:
        """:meta private:"""
        if index.shape[1] == self.units:  # spares a copy of the data
            return self.samples[None]
        return self.samples[:, index].transpose(0, 1)

    def encode(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.scale

    def decode(self, s: Tensor) -> Tensor:
        return s * self.scale + self.mean

    def fingerprint(self) -> str:
        return self.source

    def like(self, rows: Tensor) -> "Samples":
        """Other rows, with the centring, scaling and noise floor of these."""
        return Samples.scaled(rows, self.mean, self.scale, self.noise, self.names)

    @staticmethod
    def scaled(
        rows: Tensor, mean: Tensor, scale: Tensor, noise: Tensor | None, names: Sequence[str] | None
    ) -> "Samples":
        """:meta private:"""
        noise = torch.zeros_like(mean) if noise is None else noise
        fields = {"samples": (rows - mean) / scale, "mean": mean, "scale": scale, "noise": noise}
        unknown = {"projectors": None, "drops_outliers": False, "file": None}
        named = {"names": names, "source": digest(*fields.values())}
        return Samples._restore(fields | unknown | named)

    def state(self, include_data: bool = False) -> dict[str, Any]:
        if include_data:
            return {"kind": "Samples", "samples": self.samples, **self._fields()}
        figures = {"count": self.count, "sizes": self.sizes, "covariance": None}
        with suppress(InputError):  # before format 5, a file that stayed on the disk left none
            figures["covariance"] = self.covariance
        return {"kind": self._without_rows, **figures, **self._fields()}

    def _fields(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in FIGURES}

    @classmethod
    def _restore(cls, fields: dict[str, Any]) -> "Samples":
        # The stored rows are already centred, and a second centring would move their last bits.
        own = {key: fields[key] for key in FIGURES}
        for key in ("mean", "scale", "noise", "samples", "sizes", "covariance"):
            if fields.get(key) is not None:
                own[key] = as_tensor(fields[key], key)
        own["count"] = len(own["samples"]) if cls is Samples else fields["count"]
        inputs = cls.__new__(cls)
        vars(inputs).update(own, units=len(own["mean"]), device=own["mean"].device)
        return inputs
