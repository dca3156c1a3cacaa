"""The paper's five figures, drawn from our runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lpctorch as lpc
from lpctorch.plots import plot_step_response, plot_weights
from lpctorch.plots.style import BLUE, GREY, RED, canvas
from paper.runs import WEAK, Runs, published, two_feature_inputs

LABELS = {
    "rank": "rank",
    "energy": "energy $E$",
    "speed": "$1 + r_{min}$",
    "sensitivity": "sensitivity $Q$",
}


def _trials(ax: Axes, runs: Runs, name: str, x: str, y: str) -> None:
    ranked = runs.ranked(name)
    ranked |= {"rank": 1 + np.arange(len(ranked["best"])), "speed": 1 + ranked["r_min"]}
    for chosen, colour, label in (
        (~ranked["best"], BLUE, "other minima"),
        (ranked["best"], RED, "least energy"),
    ):
        ax.scatter(
            ranked[x][chosen], ranked[y][chosen], 9, colour, label=f"{label} ({chosen.sum()})"
        )
    if y == "speed":
        ax.axhline(1 + runs[name].problem.r_min, color=GREY, linestyle="--", label="speed limit")
    ax.set(xlabel=LABELS[x], ylabel=LABELS[y])
    ax.locator_params(axis="x", nbins=5)


def weak_limit(runs: Runs) -> Figure:
    figure, axes = canvas(2, 3)
    panels = [("rank", y) for y in ("energy", "speed", "sensitivity")]
    for ax, (x, y) in zip(
        axes, [*panels, ("energy", "speed"), ("energy", "sensitivity")], strict=False
    ):
        _trials(ax, runs, "annealed", x, y)
    _trials(axes[5], runs, f"random{WEAK:g}", "energy", "speed")
    for ax, letter in zip(axes, "abcdef", strict=True):
        ax.set_title(f"({letter}) {'gradient solver' if letter == 'f' else 'reference annealer'}")
    for ax in axes[1], axes[3], axes[5]:
        ax.set(yscale="log", ylim=(3e-6, 2))
    axes[0].legend()
    axes[5].legend(loc="upper right", fontsize=8)
    figure.suptitle(f"{runs.trials} random starts with almost no speed limit (N = 10, S = $-$10)")
    return figure


def strong_limits(runs: Runs) -> Figure:
    figure, axes = canvas(2, 3)
    for row, limit in ((axes[:3], -0.1), (axes[3:], -0.01)):
        panels = (("rank", "energy"), ("energy", "speed"), ("energy", "sensitivity"))
        for ax, (x, y) in zip(row, panels, strict=True):
            _trials(ax, runs, f"random{limit:g}", x, y)
            ax.set_title(f"$r^* = {limit:g}$")
        row[0].legend()
    figure.suptitle(f"{runs.trials} random starts of the gradient solver (N = 10, S = $-$10)")
    return figure


def _response(
    ax: Axes, weights: Any, direction: Any, duration: float, units: Sequence[int] | None = None
) -> None:
    quiet, noisy = (lpc.simulate(weights, direction, duration=duration, noise=n) for n in (0, 1))
    plot_step_response(ax, quiet, units, noisy)


def slow_and_fast(runs: Runs) -> Figure:
    figure, axes = canvas(1, 3, 4, 3.3)
    networks = {
        "The paper's slow matrix": published("slow_n10"),
        "Our annealer, no speed limit": runs["annealed"].weights,
        "Our solver, $r^* = -0.1$": runs["random-0.1"].weights,
    }
    inputs = runs["annealed"].problem.inputs
    for ax, (name, weights) in zip(axes, networks.items(), strict=True):
        found = lpc.measure(weights, inputs)
        _response(ax, weights, inputs.directions, min(200, 8 + 2 * found.response_time))
        ax.set_title(f"{name}\n$E$ = {found.energy:.3f}, response time {found.response_time:.3g}")
        ax.set_ylim(0, 0.9)
    return figure


def two_features(runs: Runs) -> Figure:
    figure, axes = canvas(1, 3)
    result = runs["two-0.1"]
    for ax, (name, direction) in zip(axes, two_feature_inputs(result).items(), strict=False):
        _response(ax, result.weights, direction, 8, result.measures.sensitive_units)
        ax.set_title(f"Input along {name}")
    return figure


def wirings(runs: Runs) -> Figure:
    figure, axes = canvas(2, 3, 4, 3.2)
    names = {
        "n20-s40-0.1": "One module",
        "blocks-s40": "Independent modules",
        "overlapping": "Overlapping modules",
    }
    for top, bottom, (name, title) in zip(axes[:3], axes[3:], names.items(), strict=True):
        result = runs[name]
        plot_weights(top, result.weights)
        top.set_title(f"{title}, $E$ = {result.energy:.4f}")
        units = np.abs(np.asarray(result.measures.responses))[0].argsort()[:-3:-1].tolist()
        _response(bottom, result.weights, result.problem.inputs.directions, 8, units)
        bottom.set_title("The two most responsive units")
    return figure


FIGURES = {
    "figure1_weak_limit": weak_limit,
    "figure2_slow_and_fast": slow_and_fast,
    "figure3_strong_limits": strong_limits,
    "figure4_two_features": two_features,
    "figure5_wirings": wirings,
}
