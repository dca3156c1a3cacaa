"""Whether a measured circuit suits its inputs better than its own weights do when rearranged."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, as_count, as_number, as_tensor, generator, identity_like
from lpctorch.errors import InputError, warn
from lpctorch.inputs import Inputs
from lpctorch.inputs.marginals import GaussianMarginals, Marginals
from lpctorch.inputs.named import as_matrix
from lpctorch.labelled.frames import per_unit
from lpctorch.masks.graphs import circuit_weights
from lpctorch.model.energy import Energy
from lpctorch.numerics.linalg import eigenvalues, inverse
from lpctorch.results.codes import at_entropy
from lpctorch.studies.baselines import all_scores
from lpctorch.tables.connections import read_circuit

MOST_DRAWS = 1_000_000  # which resolve a p of one in a million
TIE = 1e-9  # scores this close, relatively, differ only by rounding
RUNGS = 2 ** (-np.arange(128) / 10)  # the scales that a fit may take, as shares of the largest
SLOWEST = -0.99  # r_min at the largest scale,
STRONGEST = 30  # unless the norm of the weights onto a unit reaches this first


@dataclass(frozen=True, eq=False)
class Assessment:
    """A circuit's score among those of its nulls. Lower scores are better.

    Attributes:
        score: E exp(-S/N), or E exp(-2S/N) under the squared cost, which no uniform gain changes.
        p: the share of the stable nulls, with the circuit itself, that score at least as well.
        unstable: the share of the nulls that were unstable.
        scale: the factor on the given weights, as given or as fitted.
        null_scores: (draws,) the score of each null; NaN for an unstable one.
        notices: how the circuit was read, and its labels matched.
    """

    score: float
    p: float
    unstable: float
    scale: float
    null_scores: Tensor = field(repr=False)
    notices: tuple[str, ...] = field(repr=False)
    _solve: Callable[[], dict[str, float | None]] = field(repr=False)

    @cached_property
    def baselines(self) -> dict[str, float | None]:
        """The scores of no weights, of whitening and of two optima, solved when first read."""
        return self._solve()


def assess(
    weights: Array,
    inputs: Inputs,
    draws: int = 999,
    seed: int = 0,
    null: str = "relabel",
    *,
    signs: Array | None = None,
    scale: float | str | None = None,
    classes: Array | None = None,
    cost: str = "absolute",
) -> Assessment:
    """Test whether a stable measured circuit codes these inputs more cheaply than chance would.

    Args:
        weights: W, in which a positive weight inhibits; or, with `signs`, synapse counts. It may be
            a matrix, an edge list, a graph or the path of one. Labels are matched to the inputs.
        null: "relabel" gives the units each other's inputs, and "pairs" shuffles the pairs
            (W[i, j], W[j, i]) among the pairs of units. There are `draws` such nulls.
        signs: each unit's effect (N,), or each connection's (N, N): +1 excites and -1 inhibits.
        scale: a factor on the weights, or "fit" for the best one, which each null then gets too.
            By default it is fitted if there are `signs`, and is otherwise 1.
        classes: a label for each unit, such as its cell type. Nulls rearrange only within classes.

    Example:
        >>> inputs = lpc.inputs.Gaussian(0.7 ** abs(np.arange(8) - np.arange(8)[:, None]))
        >>> synapses = 20 * (np.eye(8, k=1) + np.eye(8, k=-1))  # between neighbours on a line
        >>> lpc.assess(synapses, inputs, draws=99, signs=[-1] * 8).p
        0.01
    """
    if not isinstance(inputs, Inputs):
        raise InputError(f"inputs is a {type(inputs).__name__}. Wrap it in lpc.inputs.Samples.")
    if null not in ("relabel", "pairs"):
        raise InputError(f"null is {null!r}. Use relabel or pairs.")
    if (draws := as_count(draws, "draws")) > MOST_DRAWS:
        raise InputError(
            f"draws is {draws}, past the limit of {MOST_DRAWS}. Use fewer, such as 999."
        )
    scale = (1 if signs is None else "fit") if scale is None else scale
    factor = None if scale == "fit" else as_number(scale, "scale")
    if factor is not None and factor <= 0:
        raise InputError(f"scale is {factor:g}. Pass a positive number, or fit.")
    notices: list[str] = []
    matrix = _weights(weights, signs, inputs, notices)
    labels = [0] * inputs.units if classes is None else _read(classes, "classes", inputs, notices)
    groups = np.unique(np.array(labels, str), return_inverse=True)[1]
    scorer = partial(_scorer, marginals=Energy(inputs, cost).marginals, scale=factor)
    circuit = scorer(matrix)
    score, used = circuit()
    if math.isnan(score):
        raise InputError(
            f"the circuit is unstable at the scale {used:g}, so it has no steady state to score. "
            "Lower the scale or have it fitted (--scale fit, or scale='fit'), and check the "
            "signs: a positive weight inhibits."
        )
    random = generator(seed)
    scores = np.empty(draws)
    for draw in range(draws):
        if null == "relabel":
            scores[draw] = circuit(_shuffled(groups, random))[0]
        else:
            scores[draw] = scorer(_with_pairs_moved(matrix, groups, random))()[0]
    stable = scores[~np.isnan(scores)]  # only a stable circuit is tested, so these are its peers
    if np.allclose(stable, score, rtol=TIE, atol=0):
        warn("every null is unstable or scores as the circuit does. Try another null or scale.")
    p = (1 + int((stable <= score * (1 + TIE)).sum())) / (1 + len(stable))
    solve = partial(all_scores, used * matrix, inputs, cost)
    unstable = 1 - len(stable) / draws
    return Assessment(score, p, unstable, used, torch.from_numpy(scores), tuple(notices), solve)


def _weights(circuit: Any, signs: Array | None, inputs: Inputs, notices: list[str]) -> Tensor:
    """W up to its scale, in the order of the inputs."""
    if hasattr(type(circuit), "weights"):  # a result or a layer
        circuit = as_matrix(circuit, inputs, "the circuit")[0]
        notices = []  # its units are matched already
    read = read_circuit if isinstance(circuit, str | os.PathLike) else circuit_weights
    weights = read(circuit, inputs.names, inputs.units, notices)
    if weights.diagonal().any():
        warn("the circuit's self-connections are left out, since the model has none.")
        np.fill_diagonal(weights, 0)
    if not weights.any():
        raise InputError("the circuit has no connections between units. Check its weights.")
    if signs is not None:
        effects = _read(signs, "signs", inputs, notices)
        if (weights < 0).any() or not (np.isin(effects, (-1, 1)) | (weights == 0)).all():
            raise InputError("with signs, give counts that are not negative, and 1 or -1 for each.")
        weights = -np.nan_to_num(effects.astype(float)) * weights
    elif (weights == np.abs(weights.round())).all():
        warn("the weights look like counts, and without signs they all inhibit. Give the signs.")
    return as_tensor(weights, "the circuit").to(inputs.device)


def _read(table: Array, what: str, inputs: Inputs, notices: list[str]) -> np.ndarray:
    values, labels = per_unit(table, inputs.names, inputs.units, what, notices, spare=True)
    if labels and tuple(labels) != tuple(inputs.names or ()):  # the circuit may have another order
        raise InputError(f"the {what} have labels, but the inputs have no names. Name the inputs.")
    values = np.asarray(values).squeeze()
    if values.shape != (inputs.units,) * (2 if what == "signs" and values.ndim == 2 else 1):
        raise InputError(f"{what} has shape {values.shape}. Give one for each of the units.")
    return values


def _scorer(weights: Tensor, marginals: Marginals, scale: float | None) -> Callable[..., Any]:
    """From an order of the units to the score, NaN if unstable, and the given or the best scale."""
    r_min = float(eigenvalues(weights[None]).real.min())
    largest = 1 / max(r_min / SLOWEST, float(weights.norm(dim=1).max()) / STRONGEST)
    scales = [scale] if scale else (largest * RUNGS).tolist()
    if scales[0] * r_min <= TIE - 1:
        return lambda: (math.nan, scale)
    module = weights.new_zeros(1).long()

    @cache  # relabelling needs no new inverse
    def gain(rung: int) -> Tensor:
        return at_entropy(inverse(identity_like(weights) + scales[rung] * weights))

    def score(order: Any, rung: int) -> float:
        moved = gain(rung)[order][:, order]
        if isinstance(marginals, GaussianMarginals):  # where this is exact, and thrice as quick
            white = moved @ marginals.basis(module)
            return float(marginals.cost_in_basis(white, module, white.new_zeros(1, 1))[0].sum())
        return float(marginals.energy(moved[None], module))

    def best(order: Any = slice(None)) -> tuple[float, float]:
        at = cache(partial(score, order))
        rung = min(range(0, len(scales), 16), key=at)  # there can be several minima
        for stride in (8, 4, 2, 1):
            rung = min(np.clip([rung, rung - stride, rung + stride], 0, len(scales) - 1), key=at)
        return at(rung), scales[rung]

    return best


def _shuffled(groups: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A permutation that keeps each place within its group."""
    order = np.empty(len(groups), int)
    order[np.argsort(groups, kind="stable")] = np.lexsort((random.random(len(groups)), groups))
    return order


def _with_pairs_moved(weights: Tensor, groups: np.ndarray, random: np.random.Generator) -> Tensor:
    """Each pair of units gets the two weights of another pair from the same two classes."""
    ends = np.array(np.triu_indices(len(groups), 1))
    places = (groups[ends] + random.random(ends.shape)).argsort(0)  # by class, or else at random
    first, second = np.take_along_axis(ends, places, 0)
    order = _shuffled(groups[first] * len(groups) + groups[second], random)
    moved = torch.zeros_like(weights)
    moved[first, second] = weights[first[order], second[order]]
    moved[second, first] = weights[second[order], first[order]]
    return moved
