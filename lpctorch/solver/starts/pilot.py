"""An informed start for a large network with a few tied values: those that suit a patch of it."""

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order
from torch import Tensor

from lpctorch.inputs import Gaussian
from lpctorch.model.information import Infomax
from lpctorch.model.problem import Problem
from lpctorch.ties import Tie

PATCH = 200  # units, whose whole search costs less than one evaluation of a thousand
MOST_VALUES = 50


def pilot_patch(problem: Problem) -> np.ndarray | None:
    """The units round the best connected one. None if a pilot would not help."""
    sharing = problem.sharing
    if not sharing or sharing.count > MOST_VALUES or problem.units < 2 * PATCH or problem.functions:
        return None
    allowed = np.asarray(problem.mask)
    centre = int(allowed.sum(1).argmax())
    return np.sort(breadth_first_order(csr_array(allowed), centre, False, False)[:PATCH])


def pilot_problem(problem: Problem, patch: np.ndarray) -> Problem:
    """The problem on those units alone, with Gaussian input of the same covariance."""
    assert problem.tie is not None
    block = np.ix_(patch, patch)
    strengths = problem.tie.strengths
    signs = problem.signs
    goal = problem.infomax
    return Problem(
        Gaussian(problem.inputs.covariance[patch][:, patch]),
        problem.entropy and problem.entropy * len(patch) / problem.units,
        problem.r_min,
        np.asarray(problem.mask)[block],
        transient_time=problem.transient_time,
        signs=None if signs is None else signs.expand(problem.units, -1)[patch][:, patch],
        cost=problem.cost,
        objective=goal and Infomax(goal.input_noise[patch], goal.output_noise),
        tie=Tie(problem.tie.labels[block], None if strengths is None else strengths[block]),
    )


def widened(problem: Problem, patch: np.ndarray, weights: Tensor) -> Tensor:
    """The whole network with the values of the patch's `weights`, and 0 for any that it lacks."""
    assert problem.sharing is not None
    sharing = problem.sharing
    index = torch.from_numpy(patch)[:, None], torch.from_numpy(patch)
    known = torch.zeros(2, problem.units, problem.units, dtype=torch.float64)
    known[0][index] = weights.cpu()
    known[1][index] = 1
    return sharing.expand((sharing.reduce(known[0]) / sharing.reduce(known[1], 2)).nan_to_num(0))
