"""Checks that refuse inputs for which no best network exists, and say why."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import MOST_COUPLED, as_number
from lpctorch.errors import InputError
from lpctorch.messages import listing
from lpctorch.notices import Doubt, option, tell, worded

SINGULAR = 1e-12  # an eigenvalue of a correlation matrix that float64 cannot tell from 0
BLOCK = 4096  # rows handled at a time, so that no check copies the data
COARSEST = 1 / 3  # a step, in standard deviations. Coarser numbers, such as spike counts, are exact
FEW_ROWS = 5  # for each column. With fewer, some direction lies within the rounding by chance


def too_many(units: int, what: str) -> str:
    return f"{units} {what} are past the limit of {MOST_COUPLED}. Use fewer."


def if_turned() -> str:
    return f"If each row is a channel, use {worded('x.T', '--transpose')}."


def _or_noise() -> str:
    return f"or add a sensor-noise floor with {option('noise', 0.01)}."


def with_exclude() -> str:
    return worded("", " (--exclude or --columns)")


def unit_directions(directions: Tensor) -> Tensor:
    """Independent rows of length 1."""
    directions = directions[None] if directions.ndim == 1 else directions
    if directions.ndim != 2 or len(directions) > directions.shape[1]:
        raise InputError(
            f"directions has shape {tuple(directions.shape)}. Pass one row for each feature and "
            "one column for each unit, with no more features than units; transpose it if need be."
        )
    lengths = directions.norm(dim=1, keepdim=True)
    if not lengths.all():
        raise InputError(f"direction {int(lengths.argmin())} is zero. Remove it.")
    # Unit rows keep their bits, so that a saved problem reloads as the same problem.
    directions = directions / lengths.where((lengths - 1).abs() > 1e-13, 1)
    if torch.linalg.svdvals(directions)[-1] ** 2 < SINGULAR:
        raise InputError(
            "the feature directions are linearly dependent. Remove the redundant ones, or widen "
            "the angle between them."
        )
    return directions


def positive_definite(covariance: Tensor) -> Tensor:
    """The covariance, made exactly symmetric. Its units do not affect the verdict."""
    variances = covariance.diagonal()
    if (variances <= 0).any():
        unit = int(variances.argmin())
        raise InputError(
            f"covariance is not positive definite: unit {unit} has variance "
            f"{float(variances[unit]):g}. Remove that unit or give it a positive variance."
        )
    correlation = covariance / variances.sqrt() / variances.sqrt()[:, None]
    if (correlation - correlation.T).abs().max() > 1e-6:
        raise InputError("covariance is not symmetric. Pass (C + C.T) / 2 if that is rounding.")
    least = float(torch.linalg.eigvalsh(correlation)[0])
    if least < SINGULAR:
        raise InputError(
            f"covariance is not positive definite: its correlation matrix has the eigenvalue "
            f"{least:.3g}. Remove dependent units, or add sensor noise to the diagonal."
        )
    return (covariance + covariance.T) / 2


def noise_floor(noise: float) -> float:
    if (noise := as_number(noise, "noise")) < 0:
        raise InputError(f"noise is {noise}. Pass 0 or more, such as 0.01.")
    return noise


def column_spreads(
    parts: Iterable[Tensor],
    mean: Tensor,
    listed: Callable[..., str],
    noise: float,
    precision: float,
) -> tuple[Tensor, Tensor]:
    """Each column's standard deviation, and its largest rise and fall (2, N), from `parts`.

    A constant column borrows the median standard deviation of the others.
    """
    rows = 0
    covariance = mean.new_zeros(len(mean), len(mean))
    single = True
    head = mean[None][:0]
    low = torch.full_like(mean, torch.inf)
    high = torch.full_like(mean, -torch.inf)
    for part in filter(len, parts):
        rows += len(part)
        covariance += (part - mean).T @ (part - mean)
        low = low.minimum(part.amin(0))
        high = high.maximum(part.amax(0))
        single = single and part.equal(part.float().double())
        head = torch.cat([head, part[: BLOCK - len(head)]]) if len(head) < BLOCK else head
    constant = high - low <= 1e-14 * high.abs()
    if constant.all():
        raise InputError("every column of the data is constant. Check that it is the right data.")
    if constant.any() and not noise:
        raise InputError(
            f"the data is constant in {listed(constant)}, so no best network exists. "
            f"Leave that out{with_exclude()}, {_or_noise()}"
        )
    if not (covariance := covariance / rows).isfinite().all():
        raise InputError(
            f"the data is too large to square in {listed(~covariance.diagonal().isfinite())}. "
            "Rescale it or, if a few rows hold a code, leave them out."
        )
    spread = covariance.diagonal().sqrt()
    spread = spread.where(~constant, spread[~constant].median())
    if single:
        precision = max(precision, torch.finfo(torch.float32).eps)
    # Rounding is relative to the stored values, offset included. Coarse rounding is real noise.
    rounding = min(precision, 1e-3) ** 2 * (1 + (mean / spread).square()) * ~constant
    values, vectors = torch.linalg.eigh(covariance / spread / spread[:, None])
    floor = (rounding @ vectors.square()).clamp(SINGULAR, 1e-5)
    exact = values + noise**2 < floor
    if not noise and values[0] < COARSEST**2 / 3:
        # Rounding to a step adds a variance of step^2 / 12, and cutting off up to four times that.
        steps = spread.new_tensor([_step(column) for column in head.T.cpu().numpy()])
        steps = (steps / spread).where(steps <= COARSEST * spread, 0)
        unfitted = 1 - len(spread) / rows  # the least variance of few rows is too low
        floor = floor.maximum(unfitted * steps.square() / 3 @ vectors.square())
    if (dependent := values + noise**2 < floor).any():
        if rows < FEW_ROWS * len(spread) and not exact.any():
            raise InputError(
                f"{rows} rows are too few for {len(spread)} columns: in some directions they vary "
                f"no more than their rounding. Use more rows or fewer columns, {_or_noise()} "
                f"{if_turned()}"
            )
        raise InputError(_rank_deficiency(vectors[:, dependent], values[dependent], listed))
    return spread, torch.stack([high - mean, mean - low]).where(~constant, spread)


def _step(column: np.ndarray) -> float:
    """The spacing of the grid that the numbers lie on, whatever its scale and offset; else 0."""
    gaps = np.unique(np.diff(np.unique(column)))
    if not gaps.size:
        return 0.0
    gaps = gaps[np.r_[True, np.diff(gaps) > gaps[0] / 1000]][:16]
    # The least gap is some number of steps. With the right number, so are all the others.
    steps = gaps[0] / np.arange(1, 2001)
    multiples = gaps / steps[:, None]
    whole = (np.abs(multiples - multiples.round()) < 0.02).all(axis=1)
    return float(steps[whole.argmax()]) if whole.any() else 0.0


def check_shape(shape: Sequence[int], names: Sequence[str] | None, turned: bool = False) -> None:
    if len(shape) != 2:
        raise InputError(
            f"the data has shape {tuple(shape)}. Pass a table with one row for each sample "
            "and one column for each unit."
        )
    rows, columns = shape
    if rows <= columns:
        remedy = if_turned()
        if turned:
            remedy = (
                f"That is after {option('transpose', True)}. Leave it out, or use more samples."
            )
        raise InputError(
            f"the data has {rows} rows and {columns} columns, but it needs more samples (rows) "
            f"than units (columns). {remedy}"
        )
    if columns > MOST_COUPLED:
        raise InputError(too_many(columns, "columns"))
    if names is not None and len(names) != columns:
        raise InputError(f"there are {len(names)} names for {columns} columns. Pass one for each.")


def _rank_deficiency(null: Tensor, variances: Tensor, listed: Callable[..., str]) -> str:
    """Name the dependent columns, and a set whose removal restores full rank."""
    columns, missing = null.shape
    involved = null.norm(dim=1) > max(1e-3, float(variances.max().abs().sqrt()) / 2)
    drop = torch.zeros_like(involved)
    for _ in range(missing):  # pivoted elimination, which prefers later columns
        sizes = null.norm(dim=1)
        pivot = int((sizes > sizes.max() / 10).nonzero()[-1])
        drop[pivot] = True
        null = null - torch.outer(null @ null[pivot], null[pivot]) / sizes[pivot] ** 2
    return (
        f"the data is rank deficient (rank {columns - missing} for {columns} columns): "
        f"{listed(involved | drop)} are linearly dependent, as after an average reference. Leave "
        f"out {listed(drop, most=columns)}{with_exclude()}, {_or_noise()}"
    )


def list_columns(
    chosen: Tensor, names: Sequence[str] | None, positions: Sequence[int] | None, most: int = 8
) -> str:
    """Columns by name, or else by position."""
    index = chosen.nonzero()[:, 0].tolist()
    if names is not None and len(set(names)) == len(names):
        labels = [repr(names[i]) for i in index]
        counted = ""
    else:
        labels = [str(positions[i] if positions else i + 1) for i in index]
        counted = " (counting from 1)"
    return f"column{'s' * (len(labels) > 1)} {listing(labels, most)}{counted}"


def judge_length(rows: int, columns: int) -> None:
    if rows < 2 * columns:
        doubt = (
            f"{rows} rows are too few for {columns} columns, so the network will fit their noise. "
            f"Use more rows or fewer columns. {if_turned()}"
        )
        tell(Doubt(doubt))
