"""The paper's five figures, drawn from our runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lpctorch as lpc
from lpctorch.plots import plot_step_response, plot_weights
from lpctorch.plots.style import BLUE, GREY, RED, canvas
from paper.runs import WEAK, Runs, two_feature_inputs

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
        ax.axhline(1 + runs[name].problem.r_min, color=GREY, linestyle="--")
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
    axes[5].legend(loc="center right")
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
    ax: Axes,
    result: lpc.Result,
    title: str,
    duration: float,
    direction: Any = None,
    units: Sequence[int] | None = None,
) -> None:
    direction = result.problem.inputs.directions if direction is None else direction
    quiet, noisy = (
        lpc.simulate(result.weights, direction, duration=duration, noise=eta) for eta in (0, 1)
    )
    plot_step_response(ax, quiet, units, noisy)
    ax.set_title(title)


def slow_and_fast(runs: Runs) -> Figure:
    figure, axes = canvas(1, 2, 5.5, 3.3)
    for ax, name, duration in zip(axes, ("annealed", "random-0.1"), (200, 10), strict=True):
        result = runs[name]
        method = (
            "annealer, no speed limit" if name == "annealed" else "gradient solver, $r^* = -0.1$"
        )
        title = f"{method}\n$E$ = {result.energy:.4f}, response time {result.response_time:.3g}"
        _response(ax, result, title, duration)
    axes[1].sharey(axes[0])
    return figure


def two_features(runs: Runs) -> Figure:
    figure, axes = canvas(1, 3)
    result = runs["two-0.1"]
    for ax, (name, direction) in zip(axes, two_feature_inputs(result).items(), strict=False):
        _response(ax, result, f"Input along {name}", 8, direction, result.measures.sensitive_units)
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
        _response(bottom, result, "The two most responsive units", 8, units=units)
    return figure


FIGURES = {
    "figure1_weak_limit": weak_limit,
    "figure2_slow_and_fast": slow_and_fast,
    "figure3_strong_limits": strong_limits,
    "figure4_two_features": two_features,
    "figure5_wirings": wirings,
}
