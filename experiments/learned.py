"""Learned wirings: how few connections keep a feature, whether modules appear, how seeds agree.

It takes about 25 minutes on one core, and keeps its networks, so a second run only draws.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import lpctorch as lpc
from lpctorch.plots import plot_wiring
from lpctorch.plots.style import GREY, canvas, save, series
from lpctorch.runs.folder import writable
from lpctorch.runs.problems import pose

SEEDS, SIZES, PER_UNIT = (0, 1, 2), (16, 32, 64), (2, 3, 4, 6, 8, 12)
GROUPS, MEMBERS = 4, 8
UNITS = GROUPS * MEMBERS
GROUP = np.arange(UNITS) // MEMBERS
TOGETHER = GROUP[:, None] == GROUP
FAST = {"r_min": -0.1, "transient_time": 2}
CONDITIONS: dict[str, dict[str, Any]] = {
    "S = -N, fast": {"entropy": -UNITS, "connections": 3 * UNITS, **FAST},
    "S = -N, slow allowed": {"entropy": -UNITS, "connections": 3 * UNITS, "r_min": -0.99},
    "S = 0, fast": {"entropy": 0, "connections": 3 * UNITS, **FAST},
    "S = 0, slow allowed": {"entropy": 0, "connections": 3 * UNITS, "r_min": -0.99},
    "S = -N, fast, 7N connections": {"entropy": -UNITS, "connections": 7 * UNITS, **FAST},
    "S = -N, fast, wire of 3N": {"entropy": -UNITS, "wire": 3 * UNITS, **FAST},
}


def solved(problem: lpc.Problem, folder: Path) -> list[lpc.Result]:
    paths = [folder / f"{problem.fingerprint()[:16]}-{seed}.ckpt" for seed in SEEDS]
    for seed, path in zip(SEEDS, paths, strict=True):
        if not path.exists():
            with warnings.catch_warnings(action="ignore", category=lpc.TransientWarning):
                lpc.solve(problem, seed).save(path)
    return [lpc.load(path) for path in paths]


def span(values: Any, style: str) -> str:
    return " to ".join(dict.fromkeys(format(each(values), style) for each in (min, max)))


def shared(results: list[lpc.Result]) -> str:
    """The share of a wiring's connections that another seed has too."""
    used = [result.weights.numpy() != 0 for result in results]
    return span([(a & b).sum() / a.sum() for a, b in itertools.combinations(used, 2)], ".0%")


def feature(ax: Any, folder: Path) -> None:
    print("| N | Connections | Q | Gap | Shared by two seeds |\n|--:|--:|--:|--:|--:|")
    for number, units in enumerate(SIZES):
        options, medians = {"units": units, "entropy": -2 * units}, []
        for count in (share * units for share in PER_UNIT):
            results = solved(pose(options | {"connections": count})[0], folder)
            found: Any = [(result.sensitivity, result.gap) for result in results]
            sensitivities, gaps = np.array(found).T
            figures = f"{span(sensitivities, '.3f')} | {span(gaps, '.1e')} | {shared(results)}"
            print(f"| {units} | {count} | {figures} |", flush=True)
            medians.append(np.quantile(sensitivities, [0, 0.5, 1]))
        low, middle, high = np.array(medians).T
        bars = [middle - low, high - middle]
        ax.errorbar(PER_UNIT, middle, bars, label=f"learned, N = {units}", **series(number))
        for mask, marker in (("tree", "*"), ("overlapping", "P"), ("blocks", "X")):
            problem = pose(options | {"mask": mask})[0]
            result, count = lpc.solve(problem, trials=4), problem.mask.connections
            print(f"| {units} | {mask}, {count} | {result.sensitivity:.3f} | {result.gap:.1e} | |")
            ax.plot(count / units, result.sensitivity, marker, color=series(number)["color"])
            if units == SIZES[-1]:
                ax.plot([], [], marker, color=GREY, label=mask)
    ticks = [2, 3, 4, 6, 8, 12, 20, 30]
    ax.set(xscale="log", xlabel="connections for each unit", ylabel="sensitivity $Q$")
    ax.set(title="One hidden feature, S = -2N")
    ax.set_xticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.legend(fontsize=7, loc="lower center")


def groups(axes: list[Any], folder: Path) -> None:
    """Inputs correlate by 0.6 within a group and 0.1 between. Each group lies on a circle."""
    inputs = lpc.inputs.Gaussian(0.1 + 0.5 * TOGETHER + 0.4 * np.eye(UNITS))
    places = 2 * np.exp(2j * np.pi * (GROUP + 0.5) / GROUPS)
    places += 0.7 * np.exp(2j * np.pi * np.arange(UNITS) / MEMBERS)
    positions = np.column_stack([places.real, places.imag])
    print("\n| Condition | Gap | Two-way pairs | In a group | One-way | In a group | Shared |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, options in CONDITIONS.items():
        results = solved(lpc.Problem(inputs, positions=positions, **options), folder)
        used = np.array([result.weights.numpy() != 0 for result in results])
        cells = [span([result.gap for result in results], ".1%")]
        for kind in (np.triu(used & used.mT), used & ~used.mT):
            counts = kind.sum((1, 2))
            cells += [
                span(counts, "d"),
                span((kind & TOGETHER).sum((1, 2)) / counts.clip(1), ".0%"),
            ]
        print(f"| {name} | {' | '.join(cells)} | {shared(results)} |", flush=True)
        if name in (shown := [next(iter(CONDITIONS)), list(CONDITIONS)[-1]]):
            plot_wiring(ax := axes[shown.index(name)], results[0])
            ax.set_title(f"Four groups: {name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default="checkpoints/learned")
    folder = writable(parser.parse_args().out)
    figure, axes = canvas(1, 3, 4.3, 4)
    groups(axes[1:], folder)
    feature(axes[0], folder)
    save(figure, folder / "study_learned.png")


if __name__ == "__main__":
    main()
