"""The free energy E - temperature x S of a sweep over the entropy.

At a temperature the best point is the one where a line of that slope touches E(S) from below. So
the points that any temperature chooses are the lower convex hull, and where that passes under other
points the network jumps.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lpctorch.plots.style import save
from lpctorch.plots.sweeps import curve_label, free_energy_figure
from lpctorch.runs.folder import write_rows
from lpctorch.studies.sweeps.curves import GAIN
from lpctorch.studies.sweeps.grid import Row

COLUMNS = (
    "lowest_temperature", "highest_temperature", "jump", "entropy", "cost", "energy", "sensitivity",
    "response_time", "seed", "checkpoint",
)  # fmt: skip


def write_free_energy(folder: Path, rows: Sequence[Row], varied: Sequence[str]) -> None:
    """The table and the figure, with a curve for each value of the other options that vary."""
    others = [name for name in varied if name != "entropy"]
    if len({row.get("problem_seed") for row in rows}) > 1:  # unlike seeds, these are other problems
        others.append("problem_seed")
    curves = defaultdict(list)
    for row in rows:
        if "entropy" in varied and row["energy"] is not None:
            curves[curve_label(row, others)].append(row)
    chosen = {label: own for label, each in curves.items() if len(own := phases(each)) > 1}
    table = folder / "free_energy.csv"
    figure = folder / "free_energy.png"
    if not chosen:  # those of an earlier grid would mislead
        table.unlink(missing_ok=True)
        figure.unlink(missing_ok=True)
        return
    columns = list(dict.fromkeys([*others, *COLUMNS]))
    write_rows(table, columns, (row for own in chosen.values() for row in own))
    save(free_energy_figure(chosen), figure)


def phases(rows: Sequence[Row]) -> list[Row]:
    """The rows that some temperature chooses, from the coldest, each with its range.

    `jump` says that on warming into this row, the network passes over points of the sweep.
    """
    best: dict[float, Row] = {}
    for row in sorted(rows, key=lambda row: row["energy"]):
        best.setdefault(round(row["achieved_entropy"], 8) + 0.0, row)
    entropies = np.array(sorted(best))
    energies = np.array([best[entropy]["energy"] for entropy in entropies])
    found = []
    at = int(energies.argmin())
    lowest = 0.0
    jump = False
    while True:
        rises = energies[at + 1 :] - energies[at]
        widths = entropies[at + 1 :] - entropies[at]
        highest = float((rises / widths).min(initial=math.inf))
        span = {"lowest_temperature": lowest, "highest_temperature": highest, "jump": jump}
        found.append(best[entropies[at]] | span | {"entropy": float(entropies[at])})
        if not len(rises):
            return found
        passed = int((rises / widths).argmin())
        jump = bool((rises - highest * widths)[:passed].max(initial=0) > GAIN * energies[at])
        at = at + 1 + passed
        lowest = highest
