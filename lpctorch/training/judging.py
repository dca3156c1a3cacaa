"""How far a trained network is from the best, by the solver's verdict on a sample of the rows.

A falling learning rate ends every run quietly, so the course of a run says nothing about that. Nor
does descent from its last W alone: training mostly ends in a poorer valley than `solve` finds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.errors import SolveError
from lpctorch.inputs import Samples, StoredSamples
from lpctorch.inputs.costs import Cost
from lpctorch.model.bound import lower_bound
from lpctorch.model.problem import Problem
from lpctorch.numerics.linalg import inverse
from lpctorch.results.result import Result, RowFigures, Status
from lpctorch.solver.running import run_to_end
from lpctorch.solver.search import Solver

ROWS_PER_UNIT = 500  # a fit to n rows of N columns lies about N / 2n above a fit to all
FEWEST_ROWS = 16_000
MOST_NUMBERS = 2**24  # 130 MB
SETTLED = 0.01  # the most that is left to gain in a converged run; seeds of `solve` differ by half


def energies(inputs: Samples, networks: Sequence[Tensor], cost: Cost) -> tuple[float, ...]:
    """The energy of each W on all the rows, in one pass over them."""
    weights = torch.stack(list(networks)).to(inputs.device)
    return inputs.energies(inverse(identity_like(weights) + weights), cost)


def judge(
    problem: Problem, weights: Tensor, seed: int, afresh: bool, polish: bool | None, progress: bool
) -> tuple[Result, Result]:
    """The trained network, and the best of it and the solver's, each with its remaining gain.

    The solver goes on from the trained weights and, if `afresh`, also from its own starts.
    """
    inputs = problem.inputs
    assert isinstance(inputs, Samples)

    def solved(part: Problem | None, start: Tensor | str) -> Result | None:
        if part is None:
            return None
        try:
            return run_to_end(Solver(part, seed, None, start, polish or None), progress)
        except SolveError:
            return None

    weights = weights.to(inputs.device)
    sample = _sample(problem, inputs, seed, 0)
    tried = [solved(sample, weights), solved(sample, "informed") if afresh else None]
    found = [each for each in tried if each is not None]
    trained = Result(
        problem, problem.mask.split(weights), Status.UNCONVERGED, (), "minibatch", seed
    )
    results = [trained, *(replace(trained, blocks=r.blocks, polished=r.polished) for r in found)]
    if isinstance(inputs, StoredSamples):
        *own, unwired = energies(
            inputs, [*(each.weights for each in results), 0 * weights], problem.cost
        )
        bound = lower_bound(problem)
        figures = (RowFigures(energy, unwired, bound) for energy in own)
        results = [replace(r, row_figures=f) for r, f in zip(results, figures, strict=True)]
    trained = results[0]
    best = min(results, key=lambda each: each.energy)

    last = min(found, key=lambda each: each.energy, default=None)
    floor = best.energy
    if _sample_size(inputs) < inputs.count:
        # What other rows gain from there is the error of both samples, so the figure errs high.
        other = _sample(problem, inputs, seed, 1)
        if (last := solved(other, best.weights)) is not None:
            floor *= min(1, last.energy / replace(last, blocks=best.blocks).energy)
    if last is None:
        return trained, best

    def rated(result: Result) -> Result:
        gain = 1 - floor / result.energy
        settled = gain < SETTLED and last.status is Status.CONVERGED
        status = Status.CONVERGED if settled else Status.UNCONVERGED
        return replace(result, status=status, remaining_gain=gain)

    return rated(trained), rated(best)


def _sample_size(inputs: Samples) -> int:
    return min(max(FEWEST_ROWS, ROWS_PER_UNIT * inputs.units), MOST_NUMBERS // inputs.units)


def _sample(problem: Problem, inputs: Samples, seed: int, number: int) -> Problem | None:
    """The problem on rows drawn one by one, since neighbours in a recording are alike.

    None if they have missed every event in some column, and so cannot stand for the data.
    """
    size = min(_sample_size(inputs), inputs.count)
    rows = np.sort(generator(seed, number).choice(inputs.count, size, replace=False))
    taken = inputs.take(rows)
    if ((taken == taken[:1]).all(0) & (inputs.noise == 0)).any():
        return None
    return problem.receiving(inputs.like(inputs.decode(taken)))
