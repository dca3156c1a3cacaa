"""A fitted network without its data. All new rows pass through it, on every route."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, blocks, identity_like
from lpctorch.diagnostics.drift import Baseline, pauses
from lpctorch.diagnostics.suspect_rows import Places, held_out_outliers
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs, Samples
from lpctorch.inputs.costs import Cost
from lpctorch.inputs.rows import Rows, rows_of
from lpctorch.masks.wiring import Mask
from lpctorch.model.dynamics import Follower
from lpctorch.model.problem import Problem
from lpctorch.notices import Doubt, tell
from lpctorch.results import network_file

CELLS = 2**19  # in a block of rows


@dataclass(frozen=True, eq=False, repr=False)
class PortableNetwork:
    """A network to hand over. Its outputs for a row s are x = (I + W)^-1 (s - mean) / scale.

    Attributes:
        names: the units' names, or None.
        mean: (N,) what is subtracted from each column.
        scale: (N,) what each is then divided by.
        cost: "absolute" or "squared".
        mask: its independent modules.
        blocks: the weights of each; `weights` assembles them.
        baseline: a few figures of the fitted rows, against which new ones are checked, or None.

    Example:
        >>> x = np.random.default_rng(0).laplace(size=(500, 2))
        >>> result = lpc.solve(lpc.Problem(lpc.inputs.Samples(x), entropy=-2), trials=1)
        >>> result.portable.save("network.json")
        >>> lpc.PortableNetwork.load("network.json").transform(x).allclose(result.transform(x))
        True
    """

    names: tuple[str, ...] | None
    mean: Tensor
    scale: Tensor
    cost: Cost
    mask: Mask
    blocks: tuple[Tensor, ...]
    baseline: Baseline | None = None

    @classmethod
    def of(cls, problem: Problem, weights: tuple[Tensor, ...]) -> "PortableNetwork":
        """:meta private:"""
        inputs = problem.inputs
        mean = inputs.decode(weights[0].new_zeros(problem.units))
        scale = inputs.scale if isinstance(inputs, Samples) else inputs.decode(mean * 0 + 1) - mean
        return cls(problem.names, mean, scale, problem.cost, problem.mask, weights)

    def baseline_on(self, inputs: Samples, energy: float) -> Baseline:
        """:meta private:"""
        rows = inputs.at_hand()
        outputs = (self._times(self._gains, part) for part in rows.split(self._block))
        return Baseline.of(inputs, rows, torch.cat(list(map(self.cost.of, outputs))), energy)

    @classmethod
    def load(cls, path: str | Path) -> "PortableNetwork":
        """Open a network.json."""
        return cls(**network_file.read(Path(path)))

    def save(self, path: str | Path) -> None:
        """Write it as JSON, which holds no data."""
        network_file.write(Path(path), self)

    @property
    def weights(self) -> Tensor:
        """W, as a new (N, N) tensor."""
        return self.mask.join(self.blocks)

    def transform(
        self, x: Array, step: float | None = None, *, recenter: bool = False, rescale: bool = False
    ) -> Tensor:
        """The outputs for rows x (..., N), as `Result.transform` gives them."""
        rows = rows_of(x, self.names, self.mask.units)
        outputs = self.mean.new_empty(rows.length, self.mask.units)
        for numbers, _, block in self.adapted(rows, recenter, rescale).run(rows, step):
            outputs[numbers] = block
        return outputs.reshape(rows.shape)

    def inverse_transform(self, outputs: Array) -> Tensor:
        """The rows, in the units of the original data, that give these outputs."""
        rows = rows_of(outputs, self.names, self.mask.units)
        systems = [identity_like(block) + block for block in self.blocks]
        signals = self._times(systems, self._read(rows, np.arange(rows.length)))
        return (signals * self.scale + self.mean).reshape(rows.shape)

    def adapted(self, x: Array, recenter: bool = True, rescale: bool = False) -> "PortableNetwork":
        """This network with the means of the rows x and, if `rescale`, with their spreads too."""
        if not (recenter or rescale):
            return self
        if self.baseline is None:
            raise InputError("only a network fitted to data can be centred or rescaled anew.")
        rows = rows_of(x, self.names, self.mask.units)

        def usable() -> Iterator[Tensor]:
            for numbers in blocks(rows.length, self._block):
                block = self._read(rows, numbers)
                yield block[rows.usable(numbers, block)]

        if (count := sum(map(len, usable()))) < 2:
            raise InputError("centring needs two or more complete rows. Leave it out, or add rows.")
        mean = torch.stack([block.sum(0) for block in usable()]).sum(0) / count
        scale = self.scale
        if rescale:
            squares = torch.stack([(block - mean).square().sum(0) for block in usable()])
            spread = (squares.sum(0) / count).sqrt()
            fitted = self.baseline.spread.to(spread)
            scale = (spread / fitted).where((spread > 1e-12 * mean.abs()) & (fitted > 0), scale)
        return replace(self, mean=mean - self.baseline.level.to(mean) * scale, scale=scale)

    def run(
        self, rows: Rows, step: float | None, subject: str = "the energy of these rows"
    ) -> Iterator[tuple[np.ndarray, Tensor, Tensor]]:
        """The numbers, steady-state costs and outputs of each block of rows; and then any warnings.

        A row with a missing value gives NaN, and the dynamics start afresh after it.

        :meta private:
        """
        follower = None if step is None else Follower(self.mask, self.blocks, step)
        starts = rows.starts() if follower else ()
        low = torch.full_like(self.mean, math.inf)
        high = -low
        pause = torch.zeros_like(low, device="cpu")
        count = 0
        total = 0.0
        linked = False
        for numbers in blocks(rows.length, self._block):
            signals = (self._read(rows, numbers) - self.mean) / self.scale
            whole = signals.isfinite().all(1).cpu().numpy()
            usable = rows.usable(numbers, signals)
            outputs = self._times(self._gains, signals.nan_to_num(0, 0, 0))
            costs = self.cost.of(outputs)
            if self.baseline is not None and len(judged := signals[usable]):
                count += len(judged)
                total += float(costs[usable].sum())
                low = low.minimum(judged.amin(0))
                high = high.maximum(judged.amax(0))
                pause = pause.maximum(pauses(judged, self.baseline.spread))
            if follower:
                fresh = ~np.r_[linked, whole[:-1]] | np.isin(numbers, starts)
                outputs = follower.follow(outputs, torch.from_numpy(fresh).to(outputs.device))
                linked = whole[-1]
            outputs[~whole] = math.nan
            costs[~whole] = math.nan
            yield numbers, costs, outputs
        if self.baseline is not None:
            if rows.recording:
                self.baseline.judge_recording(rows.recording, rows.channels)
            energy = total / max(count, 1)
            self.baseline.judge(count, energy, high - low, pause, self.names, subject)

    def held_out(
        self,
        fitted: Inputs | None,
        x: Array,
        drop_outliers: bool,
        recenter: bool = False,
        rescale: bool = False,
    ) -> Samples:
        """The usable rows of x as inputs to measure it on, with the noise floor of the `fitted`.

        :meta private:
        """
        rows = rows_of(x, self.names, self.mask.units)
        numbers = np.arange(rows.length)
        values = self._read(rows, numbers)
        numbers = numbers[rows.usable(numbers, values)]
        if not len(numbers):
            raise InputError("every row is marked bad or has a missing value. Use other rows.")
        if unusable := rows.length - len(numbers):
            counted = f"{unusable} of {rows.length} held-out rows"
            tell(Doubt(f"left out {counted}, as marked bad or incomplete."))
        if drop_outliers:
            own = values[numbers]
            sizes = None
            if self.baseline is not None and not (recenter or rescale):
                sizes = self.baseline.over_peak((own - self.mean) / self.scale)
            places = Places(numbers.tolist(), self.names, None, noun="held-out row")
            outliers = held_out_outliers(own.cpu().numpy(), sizes, places)
            values[numbers[outliers]] = math.nan  # which the steps below pass over
            numbers = np.delete(numbers, outliers)
        rows = rows._replace(read=values.__getitem__)
        network = self.adapted(rows, recenter, rescale)
        for _ in network.run(rows, None, "the held-out energy"):  # for its warnings
            pass
        noise = fitted.noise if isinstance(fitted, Samples) else None
        return Samples.scaled(values[numbers], network.mean, network.scale, noise, network.names)

    def _read(self, rows: Rows, numbers: np.ndarray) -> Tensor:
        return torch.as_tensor(rows.read(numbers)).to(self.mean)

    @property
    def _block(self) -> int:
        """The rows that are handled together."""
        return max(CELLS // self.mask.units, *map(len, self.blocks))

    @cached_property
    def _gains(self) -> list[Tensor]:
        return [torch.linalg.inv(identity_like(block) + block) for block in self.blocks]

    def _times(self, matrices: list[Tensor], rows: Tensor) -> Tensor:
        """Each row, multiplied by a matrix that has one block for each module."""
        if len(matrices) == 1:  # picking columns would take longer than the product
            return rows @ matrices[0].T
        product = torch.empty_like(rows)
        for module, matrix in zip(self.mask.modules, matrices, strict=True):
            product[:, module.index] = rows[:, module.index] @ matrix.T
        return product
