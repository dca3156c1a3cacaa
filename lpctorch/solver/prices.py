"""What each limit costs: the slope of the least objective in it, from the course of a trial.

A term's pull on its limit at the barrier weight w is that slope, plus a part that falls with w. So
each two stages give an estimate. Early ones are biased and late ones noisy, and a price counts as
known only where two in a row agree.
"""

import math

import torch
from torch import Tensor

from lpctorch.constraints.feasibility import apart
from lpctorch.model.problem import Problem
from lpctorch.solver.descent.batch import Batch
from lpctorch.solver.descent.space import SCORE, Space
from lpctorch.solver.trials import Solution

AGREEMENT = 0.1  # between the slopes that successive stages give
SLACK = 0.2  # of the last pull: a limit whose estimate is less than this does not bind


def prices_of(trial: Batch, space: Space, objective: float) -> dict[str, Tensor]:
    """For a batch of one trial that has ended, by name. A price that is not known is NaN."""
    group = space.group
    point = trial.descent.point
    temperature = group.objective.temperature(objective)
    slopes = -space.layout.along(point.normal, point.gradient).flatten()
    if group.parts is not None:
        slopes = torch.stack([slopes[group.parts == k][0] for k in group.parts.unique()])
    course = trial.stage.course[0]
    course = course[course[:, 0].isfinite()]
    # On a kink of a user's function the gradient is anything between those of its two sides.
    # Where the entropy leaves the limits no room, it is mostly the barriers'.
    recent = course[-3 if group.irregular else -2 :, 1]
    if ((recent - recent[-1:]).abs() > AGREEMENT / 2 * recent.abs()).any():
        slopes = slopes * math.nan
    prices = {"entropy": temperature * slopes}
    # At the lower bound, or where the limits were never needed, none of them binds.
    slack = not space.limits or bool(point.figures[0, SCORE] <= trial.goal.floor)
    for k, limit in enumerate(group.limits):
        price = point.value.new_zeros(limit.value.numel() if limit.width else 1)
        if not slack:
            pulls = limit.by_bound(apart(group.limits, course[:, 2:])[k])
            price = temperature * _extrapolated(course[:, 0], pulls)
        prices[limit.name] = prices.get(limit.name, 0) + price
    return prices


def _extrapolated(barriers: Tensor, pulls: Tensor) -> Tensor:
    """From the barrier weights (K,) of the stages that settled, and the pulls (K, m) there."""
    if (unknown := (~pulls.isfinite().all(1)).nonzero()).numel():
        barriers, pulls = (each[int(unknown[-1]) + 1 :] for each in (barriers, pulls))
    idle = ~pulls[-2:].any(0)  # one stage can end a little inside a limit that binds
    if len(pulls) and idle.all():
        return pulls[-1].abs()
    if len(pulls) < 2:
        return pulls.new_full(pulls.shape[1:], math.nan)
    fall = (barriers[1:] / barriers[:-1])[:, None]
    estimates = pulls.clone()
    estimates[1:] = (pulls[1:] - fall * pulls[:-1]) / (1 - fall)
    sizes = estimates.abs().sum(1)
    slack = sizes < SLACK * pulls.abs().sum(1)
    changes = estimates.diff(dim=0).abs().sum(1).minimum(pulls.diff(dim=0).abs().sum(1))
    doubts = (changes / sizes[1:]).nan_to_num(1).masked_fill(slack[1:], 1)
    doubt, stage = doubts.min(0)
    # A trial can rest for some stages and then move on, and late ones can agree by chance.
    others = estimates[1:][doubts < AGREEMENT / 2]
    if ((others - estimates[stage + 1]).abs().sum(1) > AGREEMENT * sizes[stage + 1]).any():
        return pulls.new_full(pulls.shape[1:], math.nan)
    # A trial that has stopped moving feels its pull fall with w too, as if the limit were slack.
    if bool(slack[-1]) == bool(doubt < AGREEMENT):
        return pulls.new_full(pulls.shape[1:], math.nan)
    if slack[-1]:
        return 0 * pulls[-1].abs()
    # One of several bounds that is slack in the end has no price, whatever it had on the way.
    return estimates[stage + 1].masked_fill(idle, 0)


def total_prices(problem: Problem, solutions: dict[int, Solution]) -> dict[str, Tensor]:
    """The prices of a whole network, from those of its modules. Each has the shape of its limit."""
    wired = [each for _, each in sorted(solutions.items()) if len(each.weights) > 1]
    if not wired or not all(each.prices for each in wired):
        return {}
    names = [name for name in wired[0].prices if all(name in each.prices for each in wired)]
    prices = {name: torch.stack([each.prices[name] for each in wired]) for name in names}
    temperatures = prices.pop("entropy")
    found = {name: each.sum(0).cpu() for name, each in prices.items()}
    for function in problem.functions:
        if function.bound is not None:
            found[function.name] = found[function.name].view(function.bound.shape)
    if problem.entropy is None:
        return found
    if problem.module_entropies is None:  # the modules that carry it are at about one temperature
        shares = temperatures.new_tensor([abs(each.entropy) + 1e-300 for each in wired])
        return found | {"entropy": (shares / shares.sum() @ temperatures).cpu()}
    listed = [
        solutions[k].prices.get("entropy", temperatures[0] * math.nan) for k in sorted(solutions)
    ]
    return found | {"entropy": torch.cat(listed).cpu()}
