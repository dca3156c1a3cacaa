"""The input as each module sees it, and the energy of a batch of networks on it.

A `Marginals` describes m modules of n units each. A batch of B networks says which module each
belongs to, so trials and modules share one batch and nothing is ever N by N.
"""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.inputs.laws import GAUSS, Fold, Law, folded_normal

EXACT = 1e-30  # a smoothing far below rounding, which only keeps 0/0 away
CHUNK = 2**17  # elements in a work array: small enough to stay in cache
ROWS = 512  # the fewest in a chunk of samples, for a matrix product to be efficient
# In a part of the samples, times the smoothing, for each weight onto a unit. Dense wiring takes
# twice as many, or its later stages spend longer undoing what fitted the part's noise.
ROWS_PER_WEIGHT = 10
RESOLVED = 0.1  # the share of what fitting the sample's noise gains that is worth resolving
RESOLUTIONS = 2e-5, 2e-4


class OutputCosts(NamedTuple):
    """For each output x_l = m_l . s of each network."""

    energy: Tensor  # (B, n) mean |x_l|^power
    gradient: Tensor  # (B, n, n) its derivative in the row m_l
    curvature: Tensor  # (B, n) the mean second derivative: for |x|, twice the density at 0
    variance: Tensor  # (B, n)


class Marginals(ABC):
    covariance: Tensor  # (m, n, n)
    power = 1  # of |x|, in the cost
    # (m, n, n) matrices H with mean |v . s|^power >= (v' H v)^(power / 2), where that is proved.
    envelope: Tensor | None = None
    loadings: Tensor | None = None  # (m, K, n) each module's part of the features
    feature_size: float = GAUSS  # mean |a|
    terms: float = 1  # summed for each output, which sets the cost
    # The relative change in energy that is worth resolving, and a smoothing that resolves it.
    resolution = 1e-6
    finest_smoothing = 1e-7

    @property
    def ideal(self) -> Tensor:
        """The envelope. Failing that, one for a Gaussian input with the same covariance, shrunk by
        about as much as heavy tails can save."""
        return (0.75 * GAUSS) ** 2 * self.covariance if self.envelope is None else self.envelope

    @abstractmethod
    def cost(self, gain: Tensor, module: Tensor, smoothing: Tensor | float = EXACT) -> OutputCosts:
        """The cost of gains M (B, n, n), for the modules `module` (B,).

        Each output gets noise of `smoothing` (B, 1) times its own standard deviation, which rounds
        off the kink of |x| whatever the units of the input.
        """

    def for_fan_in(self, weights: float | None) -> "Marginals":
        """For a search with so many weights onto each unit, if they are not all allowed."""
        return self

    def energy(self, gain: Tensor, module: Tensor) -> Tensor:
        return self.cost(gain, module).energy.sum(-1)

    def basis(self, module: Tensor) -> Tensor:
        """B (n, n) for one `module`, such that the cost is quickest to find from the rows of MB.

        A sparse network gives MB for the price of M.
        """
        return identity_like(self.covariance)

    def cost_in_basis(
        self, mixed: Tensor, module: Tensor, smoothing: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The energy of each row of `mixed` = MB, and its gradient in that row."""
        cost = self.cost(mixed[None], module, smoothing)
        return cost.energy[0], cost.gradient[0]


def select(table: Tensor, module: Tensor) -> Tensor:
    """Each network's row of a table of modules. A single module broadcasts without a copy."""
    return table if len(table) == 1 else table.index_select(0, module)


class GaussianMarginals(Marginals):
    """Mean |x| = sqrt(2/pi) |m L|, where L L' is the covariance. There is no kink to smooth."""

    def __init__(self, covariance: Tensor) -> None:
        self.covariance = covariance
        self.envelope = GAUSS**2 * covariance
        self._root = torch.linalg.cholesky(covariance)

    def cost(self, gain: Tensor, module: Tensor, smoothing: Tensor | float = EXACT) -> OutputCosts:
        root = select(self._root, module)
        white = gain @ root
        spread = white.norm(dim=-1)
        curvature = GAUSS / spread
        return OutputCosts(
            GAUSS * spread, curvature[..., None] * white @ root.mT, curvature, spread**2
        )

    def basis(self, module: Tensor) -> Tensor:
        return select(self._root, module)[0]

    def cost_in_basis(
        self, mixed: Tensor, module: Tensor, smoothing: Tensor
    ) -> tuple[Tensor, Tensor]:
        spread = mixed.norm(dim=1)
        return GAUSS * spread, mixed * (GAUSS / spread)[:, None]


class SquaredMarginals(GaussianMarginals):
    """Mean x^2 = |m L|^2 for every input, so nothing but its covariance matters."""

    power = 2

    def __init__(self, covariance: Tensor) -> None:
        self.covariance = self.envelope = covariance
        self._root, singular = torch.linalg.cholesky_ex(covariance)
        if singular.any():  # as for a few held-out rows
            values, axes = torch.linalg.eigh(covariance)
            self._root = axes * values.clamp(min=0).sqrt()[:, None]

    def cost(self, gain: Tensor, module: Tensor, smoothing: Tensor | float = EXACT) -> OutputCosts:
        root = select(self._root, module)
        white = gain @ root
        variance = white.square().sum(-1)
        return OutputCosts(variance, 2 * white @ root.mT, torch.full_like(variance, 2), variance)

    def cost_in_basis(
        self, mixed: Tensor, module: Tensor, smoothing: Tensor
    ) -> tuple[Tensor, Tensor]:
        return mixed.square().sum(1), 2 * mixed


class ProductMarginals(Marginals):
    """The same in half the time, for a covariance that noise keeps well conditioned."""

    power = 2

    def __init__(self, covariance: Tensor) -> None:
        self.covariance = covariance

    def cost(self, gain: Tensor, module: Tensor, smoothing: Tensor | float = EXACT) -> OutputCosts:
        slope = gain @ self.covariance
        variance = (slope * gain).sum(-1)
        return OutputCosts(variance, slope.mul_(2), torch.full_like(variance, 2), variance)


class FeatureMarginals(Marginals):
    """s = F' a + noise, with the noise standard normal outside the span of the features.

    A module sees noise of covariance I - V diag(1 - rest^2) V', with `axes` V (m, n, K) orthonormal
    and `rest` (m, K) the share of each axis that the features leave to the noise.
    """

    loadings: Tensor

    def __init__(self, law: Law, loadings: Tensor, axes: Tensor, rest: Tensor) -> None:
        self.law = law
        self.loadings = loadings
        self.feature_size = law.mean_abs
        self.terms = law.nodes(loadings.shape[1])
        self._axes = axes
        self._shrunk = (axes * (1 - rest[:, None])).mT
        eye = torch.eye(axes.shape[1], dtype=axes.dtype, device=axes.device)
        noise = eye - (axes * (1 - rest[:, None] ** 2)) @ axes.mT
        signal = loadings.mT @ loadings
        self.covariance = signal + noise
        if law.bounded:
            self.envelope = law.mean_abs**2 * signal + GAUSS**2 * noise

    def cost(self, gain: Tensor, module: Tensor, smoothing: Tensor | float = EXACT) -> OutputCosts:
        loadings, axes, shrunk = (
            select(table, module) for table in (self.loadings, self._axes, self._shrunk)
        )
        response = gain @ loadings.mT
        # The noise part is formed itself, because |m|^2 - |mu|^2 cancels at the optimum.
        noise = gain - gain @ axes @ shrunk
        noise_variance = noise.square().sum(-1)
        variance = noise_variance + response.square().sum(-1)
        blur = smoothing**2
        fold = self._fold(response, (noise_variance + blur * variance).sqrt())
        slope = fold.slope + (blur * fold.curvature)[..., None] * response
        outward = noise - noise @ axes @ shrunk
        gradient = slope @ loadings + ((1 + blur) * fold.curvature)[..., None] * outward
        return OutputCosts(fold.mean, gradient, fold.curvature, variance)

    def _fold(self, response: Tensor, spread: Tensor) -> Fold:
        rows = max(1, CHUNK // int(self.terms))
        if spread.numel() <= rows:
            return self.law.fold(response, spread)
        pieces = zip(response.flatten(0, 1).split(rows), spread.flatten().split(rows), strict=True)
        folds = zip(*(self.law.fold(*piece) for piece in pieces), strict=True)
        return Fold(*(torch.cat(parts).unflatten(0, spread.shape) for parts in folds))


class SampleMarginals(Marginals):
    """The mean over `samples` (m, rows, n), with normal sensor noise of size `noise` (m, n).

    A smoothed cost only steers the search, so it is summed in float32. Under heavy smoothing it is
    the mean over a fixed random part of the rows, large enough that fitting its noise gains less
    than the smoothing costs.
    """

    finest_smoothing = 1e-3
    rough = torch.float32

    def __init__(self, samples: Tensor, noise: Tensor) -> None:
        self.samples = samples
        self.covariance = samples.mT @ samples / samples.shape[1] + torch.diag_embed(noise**2)
        self._prepare(samples.shape[1], noise)

    def _prepare(self, rows: int, noise: Tensor) -> None:
        self._noise = noise.square()[:, None]
        self._noisy = bool(noise.any())
        units = noise.shape[1]
        self._fan_in: float = units  # the weights onto a unit, which could fit the rows' noise
        self.terms = rows * (3 if self._noisy else 1)
        # Fitting the sample's own noise gains about n / rows, so far less is not worth resolving.
        self.resolution = float(np.clip(RESOLVED * units / rows, *RESOLUTIONS))

    def for_fan_in(self, weights: float | None) -> Marginals:
        marginals = copy.copy(self)
        marginals._fan_in = weights or self._fan_in
        return marginals

    @cached_property
    def _white(self) -> tuple[Tensor, Tensor]:
        """L with L L' the covariance, and the rows times L^-T, shuffled, in float32.

        Whitened rows lose no digits to a filter that cancels most of the signal.
        """
        root = torch.linalg.cholesky(self.covariance)
        white = torch.empty_like(
            self.samples, dtype=self.rough, memory_format=torch.contiguous_format
        )
        order = torch.from_numpy(generator(0).permutation(white.shape[1]))
        length = max(ROWS, CHUNK // white[:, 0].numel())
        for part, rows in zip(white.split(length, 1), order.split(length), strict=True):
            part[:] = torch.linalg.solve_triangular(
                root.mT, self.samples[:, rows], upper=True, left=False
            )
        return root, white

    def cost(self, gain: Tensor, module: Tensor, smoothing: Tensor | float = EXACT) -> OutputCosts:
        filters = gain.detach().contiguous()  # so that all the trials share one matrix product
        coloured = filters @ select(self.covariance, module)
        variance = (coloured * filters).sum(-1)
        smoothing = smoothing * variance.new_ones(len(gain), 1)
        outward = smoothing[..., None].square() * coloured + filters * select(self._noise, module)
        blur = (outward * filters).sum(-1, keepdim=True).abs()
        if smoothing.min() < self.finest_smoothing:
            slope, widening = self._means(self.samples, filters, module, blur)
        else:
            root = select(self._white[0], module)
            slope, widening = self._rough_means(filters @ root, module, blur, smoothing[:, 0])
            slope = slope @ root.mT
        gradient = slope + widening[..., None] * outward
        # By Euler's theorem this is the energy, and autograd finds its first derivative too.
        energy = (gradient * gain).sum(-1)
        # The density at 0 of a finite sample is noise; this is its value for a normal output.
        return OutputCosts(energy, gradient, GAUSS**2 / energy, variance)

    def basis(self, module: Tensor) -> Tensor:
        return super().basis(module) if self._noisy else select(self._white[0], module)[0]

    def cost_in_basis(
        self, mixed: Tensor, module: Tensor, smoothing: Tensor
    ) -> tuple[Tensor, Tensor]:
        if self._noisy:
            return super().cost_in_basis(mixed, module, smoothing)
        outward = smoothing.square() * mixed
        blur = (outward * mixed).sum(1, keepdim=True)
        slope, widening = self._rough_means(mixed[None], module, blur[None], smoothing[:, 0])
        gradient = slope[0] + widening.T * outward
        return (gradient * mixed).sum(1), gradient

    def _rough_means(
        self, filters: Tensor, module: Tensor, blur: Tensor, smoothing: Tensor
    ) -> tuple[Tensor, Tensor]:
        """`_means` for filters of the whitened rows."""
        white = self._white[1]
        rows = white.shape[1]
        size = filters.norm(dim=2, keepdim=True)  # float32 has no range for squares of teslas
        filters = (filters / size).to(white)
        blur = (blur / size.square()).to(white)
        needed = ROWS_PER_WEIGHT * self._fan_in * (1 + self._fan_in / white.shape[2])
        halvings = (smoothing * rows / needed).log2().clamp(min=0).long()
        slope = size.new_empty(filters.shape)
        widening = size.new_empty(filters.shape[:2])
        for times in halvings.unique().tolist():
            alike = halvings == times
            part = white[:, : rows >> times]
            found = self._means(part, filters[alike], module[alike], blur[alike])
            slope[alike], widening[alike] = found
        return slope, widening / size[..., 0]

    def _means(
        self, samples: Tensor, filters: Tensor, module: Tensor, blur: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The mean derivatives of the smoothed |x|: in the filter, and in half the blur."""
        shape = filters.shape[:2]
        gradient = torch.zeros_like(filters, dtype=torch.float64)
        widening = gradient.new_zeros(shape)
        length = max(ROWS, 8 * CHUNK // (shape.numel() * filters.element_size()))
        work = filters.new_empty(2, shape.numel() * length)  # fresh memory costs more than the sums
        for chunk in samples.split(length, dim=1):
            outputs, spare = work[:, : shape.numel() * chunk.shape[1]].unflatten(1, (*shape, -1))
            chunk = chunk[0] if len(chunk) == 1 else chunk[module]
            torch.matmul(filters, chunk.mT, out=outputs)
            if self._noisy:
                _, slope, curvature = folded_normal(outputs, blur.sqrt())
            else:  # sqrt(x^2 + blur) is as good a smoothing, and several times cheaper
                curvature = torch.addcmul(blur, outputs, outputs, out=spare).rsqrt_()
                slope = outputs.mul_(curvature)
            gradient += slope @ chunk
            widening += curvature.sum(-1)
        return gradient / samples.shape[1], widening / samples.shape[1]
