"""What the user is told at the end of a search, when all is not well."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import torch

from lpctorch.constraints.limit import Limit
from lpctorch.constraints.transient import time_bound
from lpctorch.diagnostics.drift import compare_held_out
from lpctorch.errors import (
    ConvergenceWarning,
    PolishWarning,
    SolveError,
    TransientWarning,
    WiringWarning,
)
from lpctorch.inputs import Inputs
from lpctorch.model.measures import Measures
from lpctorch.model.problem import Problem
from lpctorch.notices import option, worded
from lpctorch.results.result import Result, Status

LONGER = {"anneal": "moves"}
STOPPED_EARLY = "the search was stopped before it had a network to give. Let it run for longer."
RINGING = 3  # a transient time this many times the response time deserves a warning
MIXED_UNITS = 100  # the ratio of two inputs' sizes from which it is a likely cause


def announce(result: Result, polish: bool | None = None) -> Result:
    """Return a fresh result, with a warning if it is not converged, or not really fast.

    It also warns of a result that was not polished, unless the caller chose that.
    """
    for notice in result.notices:
        warnings.warn(f"{notice} A larger budget connects more.", WiringWarning, stacklevel=3)
    if not result.polished and polish is None:
        warnings.warn(_unpolished(), PolishWarning, stacklevel=3)
    if result.status is not Status.CONVERGED and result.method == "minibatch":
        warnings.warn(_left_to_gain(result), ConvergenceWarning, stacklevel=3)
    elif result.status is not Status.CONVERGED:
        warnings.warn(
            f"the best network is feasible, but its {result.minimised} ({result.objective:.6g}) "
            "was still falling when the budget ran out. Run more "
            f"{LONGER.get(result.method, 'trials')}, or lower r_min.",
            ConvergenceWarning,
            stacklevel=3,
        )
    if result.held_out_energy is not None:
        compare_held_out(result.held_out_energy, result.energy)
    problem = result.problem
    if problem.has_yielded:
        warnings.warn(_yielded(result), TransientWarning, stacklevel=3)
    elif (
        problem.transient_time is None
        and _may_ring(result)
        and (message := ringing(result.measures, problem.inputs))
    ):
        warnings.warn(message, TransientWarning, stacklevel=3)
    return result


def _unpolished() -> str:
    return (
        "the network holds every limit, but was not polished, which at this size takes more than a "
        f"few minutes and saves a little energy. To ask for it, add {option('polish', True)}; with "
        f"{option('start')} it goes on from this result."
    )


def _yielded(result: Result) -> str:
    return (
        "the search found no network within the default limit on the transient time, so that "
        f"limit was lifted. This network's transient time is {result.transient_time:.4g}. To hold "
        f"a limit of your own, set {option('transient_time')}."
    )


def _left_to_gain(result: Result) -> str:
    gain = result.remaining_gain
    share = "an unknown share" if gain is None else f"about {gain:.1%}"
    advice = worded("Use lpctorch.solve", "Fit without --batch_size")
    if not result.polished:
        advice = f"Run more epochs, or add {option('polish', True)}"
    return (
        "the network is feasible, but failed the solver's test of convergence on a sample of the "
        f"rows: {share} of its energy ({result.energy:.6g}) is left to gain. {advice}."
    )


def _may_ring(result: Result) -> bool:
    """A bound spares most large networks their exact measures. No response time is below 1."""
    stacks = result.problem.mask.stack(result.blocks)
    return any((time_bound(weights) > RINGING).any() for weights in stacks)


def ringing(measures: Measures, inputs: Inputs | None) -> str | None:
    """The warning for a network that is far slower than its response time says."""
    worst = max(measures.transient_times)
    if not worst > RINGING * measures.response_time:
        return None
    where = " in its slowest module" if len(measures.transient_times) > 1 else ""
    return (
        f"the network is slower than its response time of {measures.response_time:.3g} suggests: "
        f"its transient time is {worst:.4g}{where}, so it rings before it settles, and small "
        f"errors in its weights can make it unstable. Solve with {option('transient_time', 2)}, "
        f"which costs a few percent in energy.{_units_advice(inputs)}"
    )


def binding(result: Result) -> list[str]:
    """A sentence on the limits that bind and what loosening each would save, if any is known."""
    bounds = result.problem.bounds()
    prices = {name: price for name, price in result.prices.items() if name != "entropy"}
    said = []
    for name, price in prices.items():
        if price is None:
            said.append(f"the price of {name} is not known")
        elif slope := float(np.sum(np.asarray(price))):
            size = float(np.abs(np.asarray(bounds[name])).mean()) or 1
            step = 10 ** (math.floor(math.log10(size)) - 1)
            way = "lowering" if slope > 0 else "raising"
            gain = f"save about {abs(slope) * step:.2g} of the {result.minimised}"
            if result.problem.infomax:
                gain = f"add about {abs(slope) * step:.2g} bits"
            said.append(f"{name} binds, and {way} it by {step:g} would {gain}")
    return [f"Limits: {'; '.join(said) or 'none binds'}."] * bool(result.known_prices)


def check_minimum(figures: Sequence[Mapping[str, float]]) -> None:
    """Raise SolveError if, of trials with these figures, the lowest ran away with its weights."""
    lowest = min(filter(None, figures), key=lambda each: each.get("objective", 0), default={})
    if lowest.get("escape", 0) > 1:
        raise SolveError(
            f"the objective seems to have no minimum: it reached {lowest['objective']:.6g}, and "
            "was still falling when the weights or the energy had grown a hundredfold. Add "
            "activity.sum() to it, or limit them with at_most."
        )


def nothing_feasible(
    problem: Problem, figures: Sequence[Mapping[str, float]], limits: Sequence[Limit] = ()
) -> SolveError:
    """The error for a search whose trials all failed, with these figures for each."""
    near = [each for each in figures if each]  # the others found no start
    if near and all(each.get("undefined") for each in near):
        return SolveError(
            f"every trial met weights at which {' or '.join(map(str, problem.functions))} is NaN "
            "or infinite. Define it for any W, as clamp can, or give a start far from where it is "
            "not defined."
        )
    limits = list({limit.name: limit for limit in limits or problem.limits}.values())
    reason = None
    for limit in limits:  # the first limit that stops all the trials that got so far
        measured = [each[limit.name] for each in near]
        holds = limit.holds(torch.tensor(measured, dtype=torch.float64)).tolist()
        if near and not any(holds):
            reason = limit.shortfall(measured)
        near = [each for each, within in zip(near, holds, strict=True) if within]
    free = problem.entropy is None
    reason = (
        reason
        or f"none found a stable network{' with that entropy' * (not free)}. Loosen the limits"
    )
    remedies = [reason, *["move the entropy toward 0"] * (not free)]
    if problem.tie is not None:
        remedies.append("tie fewer weights")
    if problem.mask.modules[0].allowed.sum() < problem.units * (problem.units - 1):
        remedies.append("allow more two-way connections")
    if len(remedies) > 1:
        remedies[-1] = f"or {remedies[-1]}"
    goal = "a network" if free else f"entropy {problem.entropy:g}"
    return SolveError(
        f"no trial reached {goal} with {' and '.join(map(str, limits))} on this wiring: in "
        f"{len(figures)} trial(s), {', '.join(remedies)}.{_units_advice(problem.inputs)}"
    )


def _units_advice(inputs: Inputs | None) -> str:
    if inputs is None or inputs.directions is not None:  # features come in noise of one size
        return ""
    ratio = float(inputs.sizes.max() / inputs.sizes.min())
    if ratio < MIXED_UNITS:
        return ""
    return (
        f" The inputs differ in size by a factor of {ratio:.3g}: if they are in different units, "
        f"use {option('standardize', True)}."
    )
