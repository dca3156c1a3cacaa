"""Whether a measured circuit suits its inputs better than its own weights do when rearranged."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import Array, as_count, as_number, generator, working
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.messages import count
from lpctorch.notices import Doubt, gathering, option, tell
from lpctorch.studies import nulls
from lpctorch.studies.baselines import FREE, all_scores
from lpctorch.studies.circuits import Cells, Circuit, measured

MOST_DRAWS = 1_000_000  # which resolve a p of one in a million
LEVEL = 0.05  # at which the verdict takes p for evidence
CLAIMS = {"relabel": "suits these inputs better", "pairs": "is better arranged"}


@dataclass(frozen=True, eq=False)
class Assessment:
    """A circuit's score among those of its nulls. Lower scores are better.

    Attributes:
        score: E exp(-S/N), or E exp(-2S/N) under the squared cost, which no uniform gain changes.
        p: the share of the stable nulls, with the circuit itself, that score at least as well.
        least_p: the least p that the classes and the number of stable nulls allow.
        saved: the share of the score of no weights that the circuit saves. It may be negative.
        unstable: the share of the nulls that were unstable.
        scale: the factor on the given weights, as given or as fitted; 0 if no scale helps.
        verdict: what these figures show, in words.
        null_scores: (draws,) the score of each null; NaN for an unstable one.
        notices: how the circuit was read, and its labels matched.
    """

    score: float
    p: float
    least_p: float
    saved: float
    unstable: float
    scale: float
    verdict: str = field(repr=False)
    null_scores: Tensor = field(repr=False)
    notices: tuple[str, ...] = field(repr=False)
    _solve: Callable[[], dict[str, float | None]] = field(repr=False)

    @cached_property
    def baselines(self) -> dict[str, float | None]:
        """The scores of no weights, of whitening and of two optima, solved when first read.

        They are all networks of the units with inputs, and have no interneurons.
        """
        return self._solve()

    @property
    def toward_optimum(self) -> float | None:
        """The share of the way from no weights to the optimum on any wiring, if that is lower."""
        return self.toward(self.baselines[FREE])

    def toward(self, score: float | None) -> float | None:
        """The share of the way from no weights to another score, if that is lower."""
        start = self.score / (1 - self.saved)
        if score is None or score >= start * (1 - nulls.TIE):
            return None
        return (start - self.score) / (start - score)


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
    interneurons: Cells = None,
    cost: str = "absolute",
    **reading: Any,
) -> Assessment:
    """Test whether a stable measured circuit codes these inputs more cheaply than chance would.

    Args:
        weights: W, in which a positive weight inhibits; or, with `signs`, synapse counts. It may be
            a matrix, an edge list, a graph or the path of one. Labels are matched to the inputs.
        null: "relabel" gives the units each other's inputs, and "pairs" shuffles the pairs
            (W[i, j], W[j, i]) among the pairs of units. There are `draws` such nulls.
        signs: each cell's effect, or each connection's, or a path: +1 excites and -1 inhibits.
        scale: a factor on the weights, or "fit" for the best one, which each null then gets too.
            By default it is fitted if there are `signs`, and is otherwise 1.
        classes: each unit's label, such as its type, or a path. Nulls rearrange within classes.
        interneurons: the cells that get no input and are no output: names, patterns such as "LN*",
            "all" for every cell with no input, or rows of a matrix without labels, from 0.
        reading: the keywords of `masks.read`, for the circuit. Files of signs and of classes get
            theirs as dictionaries, such as `classes_file={"variable": "cells", "column": "type"}`.

    Example:
        >>> inputs = lpc.inputs.Gaussian(0.7 ** abs(np.arange(8) - np.arange(8)[:, None]))
        >>> synapses = 20 * (np.eye(8, k=1) + np.eye(8, k=-1))  # between neighbours on a line
        >>> lpc.assess(synapses, inputs, draws=99, signs=[-1] * 8).p
        0.01
    """
    if not isinstance(inputs, Inputs):
        raise InputError(f"inputs is a {type(inputs).__name__}. Wrap it in lpc.inputs.Samples.")
    if null not in CLAIMS:
        raise InputError(f"null is {null!r}. Use relabel or pairs.")
    if (draws := as_count(draws, "draws")) > MOST_DRAWS:
        raise InputError(
            f"draws is {draws}, past the limit of {MOST_DRAWS}. Use fewer, such as 999."
        )
    scale = (1 if signs is None else "fit") if scale is None else scale
    factor = None if scale == "fit" else as_number(scale, "scale")
    if factor is not None and factor <= 0:
        raise InputError(f"scale is {factor:g}. Pass a positive number, or fit.")
    with gathering() as notices:
        circuit = measured(weights, inputs, interneurons, signs, classes, **reading)
    tell(*notices)
    scorer = nulls.Scorer(inputs, cost)
    with working(inputs.device):
        score, used, scores = _scores(circuit, scorer, factor, null, draws, generator(seed))
    stable = scores[~np.isnan(scores)]  # only a stable circuit is tested, so these are its peers
    tie = nulls.TIE if factor else nulls.FITTED_TIE
    if used and np.allclose(stable, score, rtol=tie, atol=0):
        tell(Doubt("every null is unstable or scores as the circuit does. Try another null."))
    p = (1 + int((stable <= score * (1 + tie)).sum())) / (1 + len(stable))
    moving = circuit.groups[: inputs.units if null == "relabel" else None]
    floors = 1 / (1 + len(stable)), nulls.share_unmoved(moving, null)
    saved = 1 - score / scorer.no_weights
    return Assessment(
        score=score,
        p=p,
        least_p=max(floors),
        saved=saved,
        unstable=1 - len(stable) / draws,
        scale=used,
        verdict=_verdict(p, saved, used, CLAIMS[null], *floors),
        null_scores=torch.from_numpy(scores),
        notices=tuple(map(str, notices)),
        _solve=partial(all_scores, used * circuit.weights, inputs, cost),
    )


def _scores(
    circuit: Circuit,
    scorer: nulls.Scorer,
    scale: float | None,
    null: str,
    draws: int,
    random: np.random.Generator,
) -> tuple[float, float, np.ndarray]:
    """The circuit's score and scale, and the scores of its nulls."""
    relabelled = scorer.of(circuit.weights, scale)
    score, used = relabelled()
    if not math.isfinite(score):
        fault = (
            f"is unstable at the scale {used:g}, so it has no steady state to score"
            if math.isnan(score)
            else f"erases a part of its input at the scale {used:g}, so its entropy is not finite"
        )
        raise InputError(
            f"the circuit {fault}. Lower the scale or give {option('scale', 'fit')}, and check "
            "the signs: a positive weight inhibits."
        )
    scores = np.empty(draws)
    for draw in range(draws):
        if null == "relabel":
            scores[draw] = relabelled(nulls.shuffled(circuit.groups[: scorer.units], random))[0]
        else:
            scores[draw] = scorer.of(nulls.with_pairs_moved(*circuit, random), scale)()[0]
    return score, used, scores


def _verdict(
    p: float, saved: float, scale: float, claim: str, by_draws: float, by_classes: float
) -> str:
    """The last two are the least p that the draws allow, and that the classes do."""
    if not scale:
        return "No scale helps: at every one, the circuit does no better than no weights, so p = 1."
    if saved <= nulls.TIE:
        return (
            f"The circuit does no better than no weights: at this scale it needs "
            f"{percent(abs(saved))} more energy. Among its nulls, p = {p:.3g}."
        )
    effect = f"saves {percent(saved)} of the energy of no weights."
    if by_classes > LEVEL:
        return (
            f"This test cannot reach {LEVEL}: the units and their classes allow only "
            f"{count(round(1 / by_classes), 'arrangement')}, so the least possible p is "
            f"{by_classes:.3g}, apart from the luck of the draws, which gave p = {p:.3g}. Use "
            f"larger classes or more units. The circuit {effect}"
        )
    if by_draws > LEVEL:
        return (
            f"This test cannot reach {LEVEL}: it has only "
            f"{count(round(1 / by_draws) - 1, 'stable null')}, so the least possible p is "
            f"{by_draws:.3g}. It gave p = {p:.3g}. Use more draws. The circuit {effect}"
        )
    subject = "The circuit" if p <= LEVEL else "There is no evidence that the circuit"
    return f"{subject} {claim} than chance: p = {p:.3g}. It {effect}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if abs(share) < 1 else f"{share:.0%}"
