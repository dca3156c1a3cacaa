"""Checks that refuse inputs for which no best network exists, and say why."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lpctorch.arrays import MOST_COUPLED
from lpctorch.errors import InputError

SINGULAR = 1e-12  # an eigenvalue of a correlation matrix that float64 cannot tell from 0
BLOCK = 4096  # rows handled at a time, so that no check copies the data


def too_many(units: int, what: str) -> str:
    return f"{units} {what} are past the limit of {MOST_COUPLED}. Use fewer."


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


def column_spreads(
    samples: Tensor, names: Sequence[str] | None, noise: float, precision: float
) -> Tensor:
    """Each column's standard deviation; a constant column borrows the median of the others."""
    _check_shape(samples, names)
    low, high = samples.aminmax(dim=0)
    constant = high - low <= 1e-14 * high.abs()
    if constant.all():
        raise InputError("every column of the data is constant. Check that it is the right data.")
    if constant.any() and not noise:
        raise InputError(
            f"the data is constant in {_listed(constant, names)}, so no best network exists. "
            "Leave that out (--columns), or add a sensor-noise floor (--noise 0.01)."
        )
    mean = samples.mean(0)
    covariance = sum((part - mean).T @ (part - mean) for part in samples.split(BLOCK)) / len(
        samples
    )
    assert isinstance(covariance, Tensor)
    spread = covariance.diagonal().sqrt()
    spread = spread.where(~constant, spread[~constant].median())
    if all(part.equal(part.float().double()) for part in samples.split(BLOCK)):
        precision = max(precision, torch.finfo(torch.float32).eps)
    # Rounding is relative to the stored values, offset included. Coarse rounding is real noise.
    rounding = min(precision, 1e-3) ** 2 * (1 + (mean / spread).square()) * ~constant
    values, vectors = torch.linalg.eigh(covariance / spread / spread[:, None])
    null = vectors[:, values + noise**2 < (rounding @ vectors.square()).clamp(SINGULAR, 1e-5)]
    if null.numel():
        raise InputError(_rank_deficiency(null, names))
    return spread


def _check_shape(samples: Tensor, names: Sequence[str] | None) -> None:
    if samples.ndim != 2:
        raise InputError(
            f"the data has shape {tuple(samples.shape)}. Pass a table with one row for each sample "
            "and one column for each unit."
        )
    rows, columns = samples.shape
    if rows <= columns:
        raise InputError(
            f"the data has {rows} rows and {columns} columns, but it needs more samples (rows) "
            "than units (columns). If each row is a channel, use --transpose (in Python, x.T)."
        )
    if columns > MOST_COUPLED:
        raise InputError(too_many(columns, "columns"))
    if names is not None and len(names) != columns:
        raise InputError(f"there are {len(names)} names for {columns} columns. Pass one for each.")


def _rank_deficiency(null: Tensor, names: Sequence[str] | None) -> str:
    """Name the dependent columns, and a set whose removal restores full rank."""
    columns, missing = null.shape
    involved = null.norm(dim=1) > 1e-3
    drop = torch.zeros_like(involved)
    for _ in range(missing):  # pivoted elimination, which prefers later columns
        sizes = null.norm(dim=1)
        pivot = int((sizes > sizes.max() / 10).nonzero()[-1])
        drop[pivot] = True
        null = null - torch.outer(null @ null[pivot], null[pivot]) / sizes[pivot] ** 2
    return (
        f"the data is rank deficient (rank {columns - missing} for {columns} columns): "
        f"{_listed(involved, names)} are linearly dependent, as after an average reference. Leave "
        f"out {_listed(drop, names, most=columns)} (--columns), or add a sensor-noise floor "
        "(--noise 0.01)."
    )


def _listed(chosen: Tensor, names: Sequence[str] | None, most: int = 8) -> str:
    index = chosen.nonzero()[:, 0].tolist()
    labels = [repr(names[i]) if names is not None else str(i + 1) for i in index]
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    counted = " (counting from 1)" if names is None else ""
    return f"column{'s' * (len(labels) > 1)} {', '.join(labels[:most])}{more}{counted}"
