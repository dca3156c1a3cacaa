"""Run the sweeps in configs/study_*.yaml, resumably, and draw a figure for each."""

import argparse
import math
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure
from patches import image_patches

import lpctorch as lpc
from lpctorch.plots.style import BLUE, GREY, RED, canvas, save
from lpctorch.plots.sweeps import plot_sweep
from lpctorch.runs.folder import writable
from lpctorch.sweeps.grid import Row

GAP = "energy above the bound, $E$/bound $-$ 1"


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
        ax.set(xscale="log", xlabel="transient time T, minus 1", ylabel="extra energy (%)")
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
        ("energy above dense wiring (%)", "sensitivity $Q$"),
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
        axes, ("energy", "transient_time"), ("energy $E$", "transient time T"), strict=True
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
    figure, (energy, gap, sensitivity, chosen, free, response) = canvas(2, 3)
    rows = [row | {"depth": -row["entropy"]} for row in rows]
    for ax, y, label in (
        (energy, "energy", "energy $E$"),
        (gap, "gap", GAP),
        (sensitivity, "sensitivity", "sensitivity $Q$"),
    ):
        plot_sweep(ax, rows, "depth", y, lambda _: "solver")
        ax.set(xlabel="$-S$", ylabel=label)
    best = {row["depth"]: row for row in sorted(rows, key=lambda row: -row["energy"])}
    depths, energies, bounds, qs = np.array(
        [(d, *(best[d][k] for k in ("energy", "bound", "sensitivity"))) for d in sorted(best)]
    ).T
    energy.plot(depths, bounds, color=RED, linestyle="--", label="lower bound")
    energy.legend()
    gap.set(yscale="log", ylabel="$E$/bound $-$ 1")
    sensitivity.set_xscale("symlog", linthresh=1)
    sensitivity.set_xlim(-0.5, None)

    # At a temperature the network takes the entropy that minimises E - temperature x S.
    temperatures = np.linspace(0.5, 1.9, 3000)
    free_energies = energies + temperatures[:, None] * depths
    taken = free_energies.argmin(1)
    free.plot(temperatures, free_energies.min(1), color=BLUE)
    chosen.plot(temperatures, -depths[taken], ".", color=BLUE, markersize=2)
    response.plot(temperatures, qs[taken], ".", color=BLUE, markersize=2)
    for ax, label in (
        (free, r"free energy $E - \Theta S$"),
        (chosen, r"entropy that minimises $E - \Theta S$"),
        (response, "its sensitivity $Q$"),
    ):
        ax.set(xlabel=r"temperature $\Theta$", ylabel=label)
    for k in np.flatnonzero(np.diff(taken) < -1):
        before, after = taken[k], taken[k + 1]
        for ax in (free, chosen, response):
            ax.axvline(temperatures[k], color=RED, linestyle="--", linewidth=0.8)
        print(
            f"At {temperatures[k]:.3f}, S jumps from {-depths[after]:zg} to "
            f"{-depths[before]:g} and Q from {qs[after]:.2f} to {qs[before]:.2f}"
        )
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
    study.__name__: study for study in (speed, transient, wiring, inhibition, entropy, frequencies)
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
