"""Time and memory against the number of units."""

from statistics import median

import torch
from matplotlib.axes import Axes

import lpctorch as lpc
from bench.tools import Row, evaluations, hidden_features, isolated, peak_megabytes, timed, warm_up
from lpctorch.plots.style import GREY, series


def _solve(units: int, depth: float, features: int, modules: int) -> Row:
    warm_up()
    before = peak_megabytes()
    problem = hidden_features(units, -depth * units, features, lpc.masks.blocks(units, modules))
    seconds, result = timed(lpc.solve, problem)
    row = {"units": units, "features": features, "seconds": seconds}
    found = f"{seconds:.2g} s, {evaluations(result)} evaluations, gap {result.gap:.1e}"
    if modules > 1:
        return row | {
            "work": f"N = {units:,} in modules of {units // modules}",
            "found": f"{found}, {peak_megabytes() - before:.0f} MB more than at the start",
        }
    found += f", {peak_megabytes():.0f} MB in all"
    eig = median(timed(torch.linalg.eig, result.weights)[0] for _ in range(3))
    if features > 1:
        found += f", {len(set(result.measures.sensitive_units))} sensitive units"
    return row | {
        "work": f"Dense N = {units:,}, S = {problem.entropy:,.0f}, {features} "
        f"feature{'s' * (features > 1)}",
        "found": f"{found}, Q = {result.sensitivity:.5f}; the time of {seconds / eig:.0f} "
        "eigendecompositions",
    }


def dense() -> list[Row]:
    cases = ((100, 2, 1), (300, 3, 1), (1000, 3, 1), (300, 3, 5))
    return [isolated(_solve, *case, 1) for case in cases]


def modular() -> list[Row]:
    return [isolated(_solve, units, 2, 1, units // 20) for units in (1000, 3000, 10_000)]


def plot(ax: Axes, dense: list[Row], modular: list[Row]) -> None:
    curves = {"dense": [row for row in dense if row["features"] == 1], "modules of 20": modular}
    for number, (label, rows) in enumerate(curves.items()):
        units, seconds = ([row[key] for row in rows] for key in ("units", "seconds"))
        ax.loglog(units, seconds, label=label, **series(number))
    linear = [seconds[0] * each / units[0] for each in units]
    ax.loglog(units, linear, color=GREY, linestyle=":", label="linear growth")
    ax.set(
        xlabel="units $N$", ylabel="seconds to solve", title="One hidden feature, default settings"
    )
    ax.legend()
