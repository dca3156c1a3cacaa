"""The panels of a report."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from lpctorch.arrays import Array, as_square, as_tensor
from lpctorch.model.dynamics import SETTLED, Response, settling
from lpctorch.model.measures import Measures
from lpctorch.plots.style import BLUE, COLOURS, GREY, RED, literal, series
from lpctorch.results.result import Result
from lpctorch.results.view import NetworkView

TIME = "time since the input was switched on"
MOST_NAMES = 64
MOST_CURVES = 60
DWARFING = 10  # the largest weights over the usual ones, which would then be nearly white


def plot_weights(ax: Axes, weights: Array, names: Sequence[str] | None = None) -> None:
    """W as an image, with zeros in grey. If a few weights dwarf the rest, it has a log scale."""
    matrix = as_square(weights, "weights").cpu().numpy()
    sizes = np.abs(matrix[matrix != 0]) if matrix.any() else np.ones(1)
    usual, limit = np.quantile(sizes, [0.7, 0.995])
    scale = Normalize(-limit, limit)
    if limit > DWARFING * usual:
        linear = 10 ** np.ceil(np.log10(max(usual, limit / 1e4)))
        scale = SymLogNorm(linear, linscale=2, vmin=-limit, vmax=limit)
    ax.set_facecolor("#dddddd")
    key = "$w_{ij}$: red inhibits, blue excites"
    _image(ax, np.ma.masked_equal(matrix, 0), names, key, cmap="RdBu_r", norm=scale)
    ax.set(xlabel="from unit $j$", ylabel="to unit $i$", title="Weights")


def plot_filters(ax: Axes, weights: Array, names: Sequence[str] | None = None) -> None:
    """What each output takes from each input: the rows of (I + W)^-1, scaled to a peak of 1."""
    matrix = as_square(weights, "weights").cpu().numpy()
    filters = np.linalg.inv(np.eye(len(matrix)) + matrix)
    filters /= np.abs(filters).max(1, keepdims=True)
    _image(ax, filters, names, "gain / the row's largest", cmap="PuOr_r", vmin=-1, vmax=1)
    ax.set(xlabel="input channel", ylabel="output unit", title="Learned filters")


def plot_correlations(ax: Axes, covariance: np.ndarray, names: Sequence[str] | None) -> None:
    sizes = np.sqrt(covariance.diagonal())
    with np.errstate(invalid="ignore"):  # a constant column has none
        correlations = covariance / np.outer(sizes, sizes)
    _image(ax, correlations, names, "correlation", cmap="RdBu_r", vmin=-1, vmax=1)


def plot_settling(ax: Axes, network: Result | NetworkView | Array) -> None:
    """The whole network's distance from its steady state, beside its slowest mode alone."""
    subject = NetworkView.of(network)
    response = subject.measures.response_time
    transient = subject.measures.transient_time
    # Ringing raises the distance by about a power of T, which then takes ln T longer to decay.
    duration = response * (6 + 2 * math.log(transient)) if transient < math.inf else 6
    times, distances = (each.cpu() for each in settling(subject.mask, subject.blocks, duration))
    ax.semilogy(times, distances, color=BLUE, label=f"network, transient time {transient:.3g}")
    slowest = f"slowest mode, response time {response:.3g}"
    ax.semilogy(times, (-times / response).exp(), color=RED, linestyle="--", label=slowest)
    ax.axhline(SETTLED, color=GREY, linewidth=0.5, label=f"settled: within {SETTLED:.0%}")
    ax.set(xlabel=TIME, ylabel="distance from the steady state", title="Settling, over all inputs")
    ax.set_ylim(SETTLED / 10, 4 * float(distances.nan_to_num(1, 1).max()))  # room for the legend
    ax.legend(fontsize=7, loc="upper right")


def plot_spectrum(ax: Axes, measures: Measures, threshold: float | None = None) -> None:
    """The eigenvalues of W, with the speed limit."""
    spectrum = measures.spectrum.cpu().numpy()
    size = 22 if len(spectrum) <= 100 else 6
    ax.scatter(spectrum.real, spectrum.imag, s=size, color=BLUE, zorder=3, label="eigenvalues")
    if threshold is not None:
        ax.axvline(threshold, color=RED, linestyle="--", label=f"limit $r^*$ = {threshold:g}")
    ax.axvline(0, color=GREY, linewidth=0.5)
    ax.margins(0.1, 0.25)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set(xlabel="real part $r$", ylabel=r"imaginary part $\omega$", title="Eigenvalues of W")
    ax.legend(fontsize=8, ncols=2, loc="upper center", framealpha=0.9)


def plot_responses(
    ax: Axes, responses: Array, labels: Sequence[str], names: Sequence[str] | None = None
) -> None:
    """Each unit's steady response (K, N) to each of K inputs."""
    for number, row in enumerate(as_tensor(responses, "responses").cpu().numpy()):
        look = series(number)
        look["markersize"] = 2 if len(row) > 100 else 4
        ax.vlines(range(len(row)), 0, row, color=look["color"], linewidth=0.8)
        ax.plot(row, linestyle="", label=labels[number], **look)
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.set(xlabel="unit", ylabel="steady output", title="Responses of the units")
    label_units(ax.xaxis, names, rotation=90)
    ax.legend(fontsize=8, ncols=1 + len(labels) // 4)


def plot_step_response(
    ax: Axes,
    response: Response,
    units: Sequence[int] | None = None,
    noisy: Response | None = None,
    names: Sequence[str] | None = None,
) -> None:
    """The outputs of `units` over time, by default the most responsive, over a `noisy` run."""
    if units is None:
        units = [int(response.steady_state.abs().argmax())]
    times = response.times.cpu()
    width = 1.6 if times[-1] < 50 else 0.5
    for unit, colour in zip(units, cycle(COLOURS)):
        label = f"unit {unit if names is None else literal(names[unit])}"
        ax.plot(times, response.states[:, unit].cpu(), colour, lw=width, label=label, zorder=3)
    if noisy is not None:
        lines = ax.plot(noisy.times.cpu(), noisy.states[:, list(units)].cpu(), GREY, linewidth=0.5)
        lines[0].set_label("with noise")
    ax.set(xlabel=TIME, ylabel="output $x$", title="Step response")
    ax.legend(fontsize=8)


def plot_convergence(ax: Axes, result: Result) -> None:
    """How far each trial's energy lay above the bound, or above the lowest that is drawn."""
    trials = [trial for trial in result.trials if trial.history]
    trials = [trial for trial in trials if trial.module == trials[0].module]
    limit = result.problem.r_min
    trials.sort(key=lambda each: (each.r_min is None or each.r_min < limit, each.history[-1][1]))
    whole = bool(trials) and trials[0].module is None
    shown = trials[:: 1 + len(trials) // MOST_CURVES]
    floor = min((energy for t in shown for _, energy in t.history), default=1.0)
    name = "lowest"
    if whole and result.bound is not None:
        floor = result.objective / (1 + (result.gap or 0))  # of a score, too
        name = "bound"
    least = 1e-9 if name == "bound" else 0
    for place, trial in enumerate(shown):
        evaluations, energies = np.array(trial.history).T
        look: Any = {"color": GREY, "linewidth": 0.6, "label": "other trials" * (place == 1)}
        if place == 0:
            look = series(0) | {"zorder": 3, "label": "best trial"}
        ax.plot(evaluations, np.maximum((energies - floor) / (abs(floor) or 1), least), **look)
    title = "Convergence" if whole or not trials else f"Convergence of module {trials[0].module}"
    if least:
        ax.set_yscale("log")
    else:  # the lowest is 0 above itself, which is no sudden gain
        ax.set_yscale("symlog", linthresh=1e-4)
        ax.set_ylim(-1e-5, max(1e-3, ax.get_ylim()[1]))
    ax.set(xlabel="evaluations", title=title)
    ax.set_ylabel(f"{result.minimised} / {name} $-$ 1, {result.problem.cost} cost")
    if result.problem.infomax:
        ax.set_ylabel("1 $-$ bits / most")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if trials:
        ax.legend(fontsize=8)


def plot_baselines(ax: Axes, result: Result, baselines: Mapping[str, Sequence[float]]) -> None:
    """A fit's energy beside those of simpler codes, on its own rows and on any held-out ones."""
    codes = {"this network": [result.energy, result.held_out_energy or 0], **baselines}
    parts = list(zip(*codes.values(), strict=False))  # the baselines may lack held-out rows
    height = 0.8 / len(parts)
    for number, energies in enumerate(parts):
        places = np.arange(len(codes)) - 0.4 + (number + 0.5) * height
        label = "held-out rows" if number else "fitted rows"
        bars = ax.barh(places, energies, height, color=COLOURS[number], label=label)
        ax.bar_label(bars, fmt="%#.4g", fontsize=8, padding=2)
    ax.set_yticks(range(len(codes)), [name.replace(" ", "\n") for name in codes])
    ax.set(xlabel=result.problem.cost.label, title="Other codes of this entropy")
    ax.set_ylim(len(codes) - 0.5, -1)  # from the top down, with room for the legend
    ax.margins(x=0.35)
    ax.locator_params("x", nbins=4)
    ax.legend(fontsize=8, ncols=2, loc="upper center")


def plot_nulls(ax: Axes, nulls: np.ndarray, scores: Mapping[str, float | None], p: float) -> None:
    """A histogram of the stable nulls, with a line at each of the `scores`, the circuit's first."""
    known = {name: score for name, score in scores.items() if score is not None}
    span = np.nanquantile([*nulls, *known.values()], [0, 1]) * [0.99, 1.01]
    ax.hist(nulls, np.geomspace(span[0], span[1], 80).tolist(), color=GREY, label="stable nulls")
    for number, (name, score) in enumerate(known.items()):
        ax.axvline(score, color=COLOURS[number], linestyle="--" if number else "-", label=name)
    ax.set(xlabel="score: the energy at zero entropy", ylabel="nulls", title=f"p = {p:.3g}")
    ax.set_xscale("log" if span[1] > 10 * span[0] else "linear")
    ax.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def _image(ax: Axes, matrix: Any, names: Sequence[str] | None, key: str, **look: Any) -> None:
    ax.figure.colorbar(ax.imshow(matrix, **look), ax=ax, label=key, shrink=0.85)
    label_units(ax.xaxis, names, rotation=90)
    label_units(ax.yaxis, names)


def label_units(axis: Any, names: Sequence[str] | None, **look: Any) -> None:
    if names is None:
        axis.set_major_locator(MaxNLocator(6, integer=True))
        return
    shown = range(0, len(names), -(-len(names) // MOST_NAMES))
    size = min(7, 200 / len(shown))
    axis.set_ticks(shown, [literal(names[unit], 12) for unit in shown], fontsize=size, **look)
