"""One page on a network."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure

from lpctorch.arrays import Array, identity_like
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs, Samples
from lpctorch.masks.wiring import Mask, Module
from lpctorch.model.dynamics import simulate_blocks
from lpctorch.plots import panels
from lpctorch.plots.style import canvas, literal
from lpctorch.plots.wiring import plot_sizes, plot_wiring
from lpctorch.results.result import Result
from lpctorch.results.subject import Subject

MOST_UNITS = 120  # of a modular network that the picture of W shows


def report(
    subject: Result | Subject | Array, inputs: Inputs | None = None, cost: str = "absolute"
) -> Figure:
    """W, its eigenvalues, the units' responses or filters, its settling, and the convergence.

    It takes a result, or else a layer or a matrix with its `inputs`, if they are known, and its
    `cost`. A learned wiring also gets its graph, and the energy at each size.
    """
    subject = Subject.of(subject, inputs, cost)
    result, mask = subject.result, subject.mask
    learned = result is not None and bool(result.sizes)
    figure, axes = canvas(2, 4 + learned, 4.3, 3.9)
    if result is not None and learned:
        plot_wiring(axes.pop(3), result)
        plot_sizes(axes.pop(7), result)
    weights, spectrum, responses, figures, step, settling, convergence, spare = axes
    spare.set_axis_off()

    shown, names, part = _shown(subject)
    panels.plot_weights(weights, shown, names)
    weights.set_title(weights.get_title() + part)
    panels.plot_settling(settling, subject)
    panels.plot_spectrum(spectrum, subject.measures, result.problem.r_min if result else None)

    stimuli, labels = subject.stimuli()
    steady = torch.empty_like(stimuli)
    for module, block in zip(mask.modules, subject.blocks, strict=True):
        solved = torch.linalg.solve_ex(identity_like(block) + block, stimuli[:, module.index].T)
        steady[:, module.index] = solved[0].T
    if isinstance(subject.inputs, Samples):
        panels.plot_filters(responses, shown, names)
        responses.set_title(responses.get_title() + part)
    else:
        panels.plot_responses(responses, steady.nan_to_num(0, 0, 0), labels, subject.names)

    # Only the module of the most responsive unit need be simulated.
    unit = int(steady[0].abs().argmax())
    number = next(k for k, module in enumerate(mask.modules) if unit in module.index)
    index, allowed = mask.modules[number].index, mask.modules[number].allowed
    alone = Mask([Module(np.arange(len(index)), allowed)])
    try:
        response = simulate_blocks(alone, [subject.blocks[number]], stimuli[0, index])
    except InputError:
        step.text(0.5, 0.5, "No step response:\nit does not settle in time", ha="center")
        step.set_axis_off()
    else:
        names = [str(k) if subject.names is None else subject.names[k] for k in index]
        panels.plot_step_response(step, response, names=names)
        step.set_title(f"Step response to {literal(labels[0])}")

    if result is None:
        convergence.set_axis_off()
    else:
        panels.plot_convergence(convergence, result)
    figures.set_axis_off()
    for line, (label, value) in enumerate(subject.lines()):
        figures.text(0.0, 0.98 - 0.065 * line, label, color="#555555")
        figures.text(0.6, 0.98 - 0.065 * line, literal(value))
    return figure


def _shown(subject: Subject) -> tuple[torch.Tensor, Sequence[str] | None, str]:
    """The weights that fit in a picture, their units' names, and what to add to its title."""
    modules, names = subject.mask.modules, subject.names
    if subject.mask.units <= MOST_UNITS or len(modules) == 1:
        return subject.mask.join(subject.blocks), names, ""
    count = max(1, int((np.cumsum([len(each.index) for each in modules]) <= MOST_UNITS).sum()))
    return (
        torch.block_diag(*subject.blocks[:count]),
        names and [names[unit] for module in modules[:count] for unit in module.index],
        f", {count} of {len(modules)} modules",
    )
