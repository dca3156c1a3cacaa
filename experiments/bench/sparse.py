"""Locally wired units in a plane, whose inputs correlate over two spacings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

import lpctorch as lpc
from bench.tools import Row, evaluations, isolated, peak_megabytes, timed, warm_up
from lpctorch.plots.style import GREY, series

SIDES, POLISHED_SIDES = (10, 16, 24, 32, 45, 60), (10, 16, 24)
# The radius, in spacings, that gives scattered units about as many neighbours as a sheet has.
SCATTERED_RADIUS = 1.7


def _problem(side: int, kind: str) -> lpc.Problem:
    random, units, radius = np.random.default_rng(0), side**2, 1.5
    points: Any = np.indices((side, side)).reshape(2, -1).T
    limits: dict[str, Any] = {"transient_time": 1.05 if kind == "T <= 1.05" else 2}
    if kind == "signs":
        limits["signs"] = np.where(points.sum(1) % 2, 1, -1)
    if kind == "scattered":
        points, radius = side * random.random((units, 2)), SCATTERED_RADIUS
    apart = cdist(points, points)
    inputs: lpc.inputs.Inputs = lpc.inputs.Gaussian(np.exp(-apart / 2))
    if kind == "10,000 rows of data":
        inputs = lpc.inputs.Samples(random.laplace(size=(10_000, units)) @ np.exp(-apart))
    return lpc.Problem(inputs, -units, mask=lpc.masks.nearby(points, radius), **limits)


def _solve(side: int, kind: str, polish: bool) -> Row:
    warm_up()
    seconds, result = timed(lpc.solve, _problem(side, kind), polish=polish)
    found = f"{seconds:.3g} s, {evaluations(result)} evaluations, {peak_megabytes():.0f} MB, "
    found += f"E = {result.energy:.6g}, T = {result.transient_time:.3g}, "
    found += f"noise tolerance {result.measures.noise_tolerance:.1%}"
    work = f"{side**2:,} units, {kind}, {'polished' if polish else 'not polished'}"
    return {"work": work, "found": found, "units": side**2, "seconds": seconds, "polish": polish}


def sheets() -> list[Row]:
    cases = [(side, False) for side in SIDES] + [(side, True) for side in POLISHED_SIDES]
    return [isolated(_solve, side, "a sheet", polish, threads=1) for side, polish in cases]


def variants() -> list[Row]:
    kinds = "scattered", "signs", "T <= 1.05", "10,000 rows of data"
    sizes = (14, False), (14, True), (32, False)
    return [isolated(_solve, s, kind, polish, threads=1) for kind in kinds for s, polish in sizes]


def plot(ax: Axes, rows: list[Row]) -> None:
    for number, (polish, label) in enumerate(
        ((True, "polished"), (False, "the certificate alone"))
    ):
        own = [row for row in rows if row["polish"] == polish]
        units, seconds = ([row[key] for row in own] for key in ("units", "seconds"))
        ax.loglog(units, seconds, label=label, **series(number))
    square = [seconds[-1] * (each / units[-1]) ** 2 for each in units]
    ax.loglog(units[1:], square[1:], color=GREY, linestyle=":", label="growth as $N^2$")
    ax.set(xlabel="units $N$", ylabel="seconds to solve", title="A sheet with eight neighbours")
    ax.legend()


def _learn(side: int, budget: str) -> Row:
    warm_up()
    fixed, points = _problem(side, "a sheet"), np.indices((side, side)).reshape(2, -1).T
    lengths = cdist(points, points)[np.asarray(fixed.mask)]
    amount: dict[str, Any] = {budget: len(lengths) if budget == "connections" else lengths.sum()}
    problem = lpc.Problem(fixed.inputs, fixed.entropy, transient_time=2, positions=points, **amount)
    seconds, result = timed(lpc.solve, problem)
    guessed, dense = lpc.solve(fixed).energy, result.sizes[0].energy
    found = f"{seconds:.0f} s, {evaluations(result)} evaluations, {result.energy / dense - 1:.1%} "
    found += f"above dense wiring; the eight neighbours are {guessed / dense - 1:.1%} above"
    return {"work": f"{side**2} units, the {budget} of a sheet, learned", "found": found}


def learned() -> list[Row]:
    cases = (6, "connections"), (6, "wire"), (10, "connections")
    return [isolated(_learn, *case, threads=1) for case in cases]
