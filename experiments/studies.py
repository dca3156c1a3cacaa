"""Run the sweeps in configs/study_*.yaml, resumably, and draw a figure for each."""

import argparse
import csv
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure
from patches import image_patches

import lpctorch as lpc
from lpctorch.plots.style import BLUE, GREY, RED, canvas, save
from lpctorch.plots.sweeps import plot_sweep
from lpctorch.runs.folder import writable
from lpctorch.studies.sweeps.grid import Row

GAP = "$E$/bound $-$ 1, absolute cost"


def speed(rows: list[Row], folder: Path) -> Figure:
    figure, (features, gaussian) = canvas(1, 2, 5, 3.8)
    rows = [
        row | {"delay": 1 / (1 + row["r_min"]) - 1, "gap": max(row["gap"], 1e-8)} for row in rows
    ]
    hidden = [row for row in rows if row["correlation"] is None]
    plot_sweep(
        features, hidden, "delay", "gap", lambda row: f"N = {row['units']}, S = {row['entropy']}"
    )
    plot_sweep(
        gaussian, [row for row in rows if row not in hidden], "delay", "gap", lambda _: "any W"
    )
    gaussian.axvline(1.2426, color=RED, linestyle="--", label="fastest circulant at the bound")
    for ax, title in (
        (features, "One hidden feature"),
        (gaussian, "Gaussian input, N = 5, c = 0.4"),
    ):
        ax.set(
            xscale="log",
            yscale="log",
            xlabel="limit on the response time, minus 1",
            ylabel=GAP,
            title=title,
        )
        ax.legend(fontsize=8)
    return figure


def transient(rows: list[Row], folder: Path) -> Figure:
    figure, axes = canvas(1, 3, 4.3, 3.6)
    kinds = {
        "The paper's feature, N = 10": [r for r in rows if not r["correlation"] and not r["data"]],
        "Gaussian, N = 10, correlation 0.8": [row for row in rows if row["correlation"]],
        "Patches of 4 by 4 pixels": [row for row in rows if row["data"]],
    }
    for ax, (title, own) in zip(axes, kinds.items(), strict=True):
        free = [row for row in own if row["transient_time"] is None]
        least = np.median([row["energy"] for row in free])
        times, costs = np.array(
            [
                (row["achieved_transient_time"] - 1, 100 * (row["energy"] / least - 1))
                for row in free
            ]
        ).T
        limited = [
            row | {"limit": row["transient_time"] - 1, "cost": 100 * (row["energy"] / least - 1)}
            for row in own
            if row not in free
        ]
        plot_sweep(ax, limited, "limit", "cost", lambda _: "with that limit")
        ax.plot(times, costs, "x", color=RED, label="no limit, at its own T")
        ax.set(
            xscale="log",
            xlabel="transient time T, minus 1",
            ylabel="extra energy (%), absolute cost",
        )
        ax.set_title(title)
        ax.legend(fontsize=8)
    return figure


def wiring(rows: list[Row], folder: Path) -> Figure:
    figure, axes = canvas(1, 2, 5, 3.8)
    least = min(row["energy"] for row in rows if row["mask"] == "dense")
    rows = [row | {"cost": 100 * (row["energy"] / least - 1)} for row in rows]
    for ax, y, label in zip(
        axes,
        ("cost", "sensitivity"),
        ("energy above dense wiring (%), absolute cost", "sensitivity $Q$"),
        strict=True,
    ):
        plot_sweep(ax, rows, "connections", y, lambda row: row["mask"])
        ax.set(xscale="log", ylabel=label)
    axes[0].legend(fontsize=8)
    figure.suptitle("N = 60, S = $-$120, $r^* = -0.1$")
    return figure


def inhibition(rows: list[Row], folder: Path) -> Figure:
    figure, axes = canvas(1, 2, 5, 3.8)
    free = [row for row in rows if row["inhibitory"] is None]
    for ax, y, label in zip(
        axes,
        ("energy", "transient_time"),
        ("energy $E$, absolute cost", "transient time T"),
        strict=True,
    ):
        plot_sweep(
            ax, [row for row in rows if row not in free], "inhibitory", y, lambda _: "Dale's law"
        )
        ax.axhline(
            np.median([row[y] for row in free]), color=RED, linestyle="--", label="any signs"
        )
        ax.set(xlabel="fraction of inhibitory units", ylabel=label)
        ax.legend(fontsize=8)
    figure.suptitle("Gaussian input with correlation 0.4, N = 10, S = $-$10")
    return figure


def entropy(rows: list[Row], folder: Path) -> Figure:
    figure, (gap, sensitivity) = canvas(1, 2, 5, 3.8)
    for ax, y, label in ((gap, "gap", GAP), (sensitivity, "sensitivity", "sensitivity $Q$")):
        plot_sweep(ax, rows, "entropy", y, lambda _: "solver")
        ax.set_xscale("symlog", linthresh=1)
        ax.set(xlabel="entropy $S$", ylabel=label)
        ax.set_xticks(ticks := [-20, -10, -5, -2, -1, -0.5, 0], [f"${tick}$" for tick in ticks])
    gap.set_yscale("log")
    figure.suptitle("The paper's feature, N = 10, $r^* = -0.1$")
    return figure


def phases(rows: list[Row], folder: Path) -> Figure:
    figure, axes = canvas(2, 3, 4.3, 3.3)
    for row in rows:
        weights = lpc.load(folder / row["checkpoint"]).weights
        row["asymmetry"] = float((weights - weights.T).norm() / (2 * weights.norm()))
        row["inhibition"] = float(weights.clamp(min=0).sum() / weights.abs().sum())
    labels = {
        "gap": "$E$/bound $-$ 1",
        "sensitivity": "sensitivity $Q$",
        "response_time": "response time",
        "asymmetry": r"asymmetry, $\|W - W'\|\ /\ 2\|W\|$",
        "inhibition": "inhibitory share of the weights",
    }
    for cost, title, shown, own in (
        ("absolute", "The paper's feature", ("gap", "sensitivity", "response_time"), axes[:3]),
        ("squared", "Correlation 0.8, N = 5", ("gap", "asymmetry", "inhibition"), axes[3:]),
    ):
        with (folder / "free_energy.csv").open() as file:
            chosen = [row for row in csv.DictReader(file) if row["cost"] == cost]
        jumps = [(a["entropy"], b["entropy"]) for a, b in pairwise(chosen) if b["jump"] == "True"]
        for ax, y in zip(own, shown, strict=True):
            plot_sweep(ax, [row for row in rows if row["cost"] == cost], "entropy", y, lambda _: "")
            ax.set(xlabel="entropy $S$", ylabel=labels[y])
            for ends in jumps:
                ax.axvspan(*map(float, ends), color=GREY, alpha=0.25, linewidth=0)
        own[1].set_title(f"{title}, {cost} cost")
    return figure


def frequencies(rows: list[Row], folder: Path) -> Figure:
    sizes = sorted({row["units"] for row in rows})
    figure, axes = canvas(1, len(sizes), 5, 3.8)
    for ax, units in zip(axes, sizes, strict=True):
        own = [row for row in rows if row["units"] == units]
        for row in own:
            omega = lpc.load(folder / row["checkpoint"]).measures.spectrum.imag
            omega = omega[omega >= 0]
            ax.plot(
                [-row["r_min"] * 1.15 ** (row["seed"] - 1)] * len(omega), omega, "_", color=BLUE
            )
        ideal = math.sqrt(math.expm1(-2 * own[0]["entropy"] / units))
        ax.axhline(ideal, color=GREY, linestyle="--", zorder=0, label=r"$\sqrt{e^{-2S/N} - 1}$")
        ax.set(
            xscale="log",
            xlabel="$|r^*|$ (three seeds side by side)",
            ylabel=r"angular frequency $\omega$",
            title=f"N = {units}, S = {own[0]['entropy']}",
        )
        ax.invert_xaxis()
    axes[-1].legend(loc="center left")
    return figure


STUDIES = {
    study.__name__: study
    for study in (speed, transient, wiring, inhibition, entropy, phases, frequencies)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    names = parser.parse_args().studies or list(STUDIES)
    if unknown := set(names) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}")
    np.save(writable("checkpoints") / "patches.npy", image_patches(4, 4000))
    for name in names:
        config = yaml.safe_load(
            (Path(__file__).parent / "configs" / f"study_{name}.yaml").read_text()
        )
        folder = Path("checkpoints") / f"study_{name}"
        rows = lpc.sweep(out=folder, progress=True, **config)
        solved = [row for row in rows if row["status"] == "converged"]
        save(STUDIES[name](solved, folder), path := folder / f"study_{name}.png")
        print(f"{len(solved)} of {len(rows)} points converged, and are drawn in {path}")


if __name__ == "__main__":
    main()
