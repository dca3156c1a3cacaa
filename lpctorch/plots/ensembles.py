"""One figure of an ensemble."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lpctorch.plots.panels import label_units
from lpctorch.plots.style import BLUE, GREY, RED, canvas


def ensemble_figure(group: Any) -> Figure:
    """How far the members ended apart, which outputs recur, and whether the weights do."""
    figure, (energies, outputs, weights) = canvas(1, 3, 4.3, 3.7)
    excess = 100 * np.sort(group.excess.numpy())
    energies.plot(1 + np.arange(len(excess)), excess, "o", color=BLUE, markersize=4)
    energies.axhline(100 * group.within, color=RED, linestyle="--", label="left out above this")
    title = next(iter(group.merits), "objective" if group.problem.objective else "energy").title()
    energies.set(xlabel="members, from the best", ylabel="worse than the best (%)", title=title)
    energies.legend(fontsize=8)

    outputs.bar(range(group.problem.units), group.reliability.tolist(), color=BLUE)
    outputs.axhline(group.chance, color=GREY, linestyle="--", label="chance")
    outputs.axhline(group.summary()["reliable_above"], color=RED, label="reliable above this")
    outputs.set(xlabel="output of the best member", ylabel="correlation with its match")
    outputs.set(ylim=(0, 1.15), title="Reliability")
    label_units(outputs.xaxis, group.problem.names, rotation=90)
    outputs.legend(fontsize=8, ncols=2, loc="upper center")

    allowed = np.asarray(group.problem.mask)
    ranked = group.objectives.where(group.kept, np.inf).argsort()
    best, second = (group.weights[k].cpu().numpy()[allowed] for k in ranked[:2])
    weights.plot(best, second, ".", color=BLUE, markersize=3)
    weights.axline((0, 0), slope=1, color=GREY, linestyle="--", label="equal weights")
    weights.set(xlabel="in the best member", ylabel="in the second best", title="Single weights")
    weights.legend(fontsize=8)
    return figure
