"""One page on a network."""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpctorch.arrays import Array, identity_like
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs, Samples
from lpctorch.masks.wiring import Mask, Module
from lpctorch.model.dynamics import simulate_blocks
from lpctorch.plots import panels
from lpctorch.plots.fields import plot_profile, plot_receptive_fields
from lpctorch.plots.style import canvas, literal
from lpctorch.plots.wiring import plot_sizes, plot_wiring
from lpctorch.results.result import Result
from lpctorch.results.view import NetworkView

MOST_UNITS = 120  # of a modular network that the picture of W shows
NOT_UNIQUE = "These weights need not be unique: others can be as good. See docs/predictions.md."


def report(
    subject: Result | NetworkView | Array, inputs: Inputs | None = None, cost: str = "absolute"
) -> Figure:
    """W, its eigenvalues, the units' responses or filters, its settling, and the convergence.

    It takes a result, or else a layer or a matrix with its `inputs`, if they are known, and its
    `cost`. Data gets the correlations of its inputs and outputs in place of a step response, and
    none of its rows is drawn. A fit to data gets its `lpctorch.baselines`. A learned wiring also
    gets its graph, and the energy at each size. With positions, it draws receptive fields.
    """
    subject = NetworkView.of(subject, inputs, cost)
    result = subject.result
    learned = result is not None and bool(result.sizes)
    covariance = None
    if isinstance(subject.inputs, Samples):
        with suppress(InputError):  # an old checkpoint has none, if its file has gone
            covariance = subject.inputs.covariance
    shape = (2, 4) if covariance is None or result is None else (3, 3)
    placed = result is not None and result.problem.positions is not None
    figure, axes = canvas(shape[0], shape[1] + learned + placed, 4.3, 3.9)
    figure.supxlabel(NOT_UNIQUE, color="#555555", fontsize=10)
    figures = axes.pop(4 if shape[0] == 2 else -1)
    weights, spectrum, responses, settling, *rest = axes

    shown, units, part = _shown(subject)
    names = subject.names and [subject.names[unit] for unit in units]
    panels.plot_weights(weights, shown, names)
    weights.set_title(weights.get_title() + part)
    panels.plot_spectrum(spectrum, subject.measures, result.problem.r_min if result else None)
    panels.plot_settling(settling, subject)
    if covariance is not None:
        panels.plot_filters(responses, shown, names)
        responses.set_title(responses.get_title() + part)
        before = covariance[units][:, units].to(shown)
        gain = torch.linalg.inv(identity_like(shown) + shown)
        for side, own in (("Input", before), ("Output", gain @ before @ gain.T)):
            panels.plot_correlations(rest[0], own.cpu().numpy(), names)
            rest.pop(0).set_title(f"{side} correlations{part}")
    else:
        _plot_stimuli(responses, rest.pop(0), subject)
    if result is not None:
        if placed:
            plot_receptive_fields(rest.pop(0), result)
            plot_profile(rest.pop(0), result)
        if subject.baselines:
            panels.plot_baselines(rest.pop(0), result, subject.baselines)
        if learned:
            plot_wiring(rest.pop(0), result)
            plot_sizes(rest.pop(0), result)
        panels.plot_convergence(rest.pop(0), result)
    for ax in (figures, *rest):
        ax.set_axis_off()
    lines = [line for line in subject.lines() if not line[0].startswith("baseline")]
    for place, (label, value) in enumerate(lines):
        height = 1 - place / max(15, len(lines))
        figures.text(0.45, height, label, color="#555555", fontsize=9, ha="right")
        figures.text(0.5, height, literal(value, 34), fontsize=9)
    return figure


def _plot_stimuli(responses: Axes, step: Axes, subject: NetworkView) -> None:
    """Each unit's steady response, and the most responsive unit's in time."""
    mask = subject.mask
    stimuli, labels = subject.stimuli()
    steady = torch.empty_like(stimuli)
    for module, block in zip(mask.modules, subject.blocks, strict=True):
        solved = torch.linalg.solve_ex(identity_like(block) + block, stimuli[:, module.index].T)
        steady[:, module.index] = solved[0].T
    panels.plot_responses(responses, steady.nan_to_num(0, 0, 0), labels, subject.names)

    # Only the module of that unit need be simulated.
    unit = int(steady[0].abs().argmax())
    number = next(k for k, module in enumerate(mask.modules) if unit in module.index)
    index = mask.modules[number].index
    alone = Mask([Module(np.arange(len(index)), mask.modules[number].allowed)])
    try:
        response = simulate_blocks(alone, [subject.blocks[number]], stimuli[0, index])
    except InputError:
        step.text(0.5, 0.5, "No step response:\nit does not settle in time", ha="center")
        step.set_axis_off()
    else:
        names = [str(k) if subject.names is None else subject.names[k] for k in index]
        panels.plot_step_response(step, response, names=names)
        step.set_title(f"Step response to {literal(labels[0])}")


def _shown(subject: NetworkView) -> tuple[torch.Tensor, list[Any], str]:
    """The weights that fit in a picture, their units, and what to add to its title."""
    modules = subject.mask.modules
    if subject.mask.units <= MOST_UNITS or len(modules) == 1:
        return subject.mask.join(subject.blocks), list(range(subject.mask.units)), ""
    count = max(1, int((np.cumsum([len(each.index) for each in modules]) <= MOST_UNITS).sum()))
    units = [unit for module in modules[:count] for unit in module.index]
    return torch.block_diag(*subject.blocks[:count]), units, f", {count} of {len(modules)} modules"
