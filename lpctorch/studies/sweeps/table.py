"""A sweep's results.csv, and its figures."""

import csv
import itertools
from collections.abc import Sequence
from pathlib import Path

from lpctorch.notices import Notice
from lpctorch.plots.style import save
from lpctorch.plots.sweeps import sweep_figure
from lpctorch.results.result import Result
from lpctorch.runs.folder import write_rows
from lpctorch.studies.sweeps.free_energy import write_free_energy
from lpctorch.studies.sweeps.grid import Row, value_counts

FIGURES = (
    "energy", "bound", "gap", "uniform_gain_energy", "held_out_energy", "sensitivity",
    "response_time", "connections", "evaluations", "objective", "score", "bits",
)  # fmt: skip
TABLE = "results.csv"
FILES = (TABLE, "sweep.png", "free_energy.csv", "free_energy.png")


def figures_of(
    result: Result | None = None, checkpoint: str | None = None, error: str | None = None
) -> Row:
    summary = {} if result is None else result.summary()
    if result is not None:  # it compares points of different entropies, whatever their aim
        gain = result.problem.cost.under_gain(result.entropy, result.problem.units)
        summary["score"] = result.energy / gain
    return {
        "status": summary.get("status", "failed"),
        "cost": summary.get("cost"),
        **{name: summary.get(name) for name in FIGURES},
        "achieved_connections": summary.get("connections"),
        "achieved_entropy": summary.get("entropy"),
        "achieved_r_min": summary.get("r_min"),
        "achieved_transient_time": summary.get("transient_time"),
        "noise_tolerance": summary.get("noise_tolerance"),
        "polished": summary.get("polished"),
        "checkpoint": checkpoint,
        "error": error,
        **{f"price_of_{name}": price for name, price in summary.get("prices", {}).items()},
    }


class Table:
    """Each point's options and figures.

    An argument of the user's own may have the name of a figure, and then takes its column.
    """

    def __init__(
        self, points: list[Row], settings: list[Row], figures: list[Row], own_arguments: bool
    ) -> None:
        varied = dict.fromkeys([*(name for point in points for name in point), "seed"])
        if "transient_time" not in varied:  # the name is free for the measure
            figures = [row | {"transient_time": row["achieved_transient_time"]} for row in figures]
        shadowing = [name for name in varied if own_arguments and name in figures[0]]
        self._points = points
        self._figures = figures
        self._asked = [{name: each.get(name) for name in varied} for each in settings]
        self._labels = {name: f"given_{name}" if name in shadowing else name for name in varied}
        rows = [
            own | row | own | {f"achieved_{name}": row[name] for name in shadowing}
            for own, row in zip(self._asked, figures, strict=True)
        ]
        blank = dict.fromkeys(name for row in rows for name in row)
        self.rows = [blank | row for row in rows]

    def set_aside(self, folder: Path) -> list[Notice]:
        """Give a number to the files in the folder, unless this table has all of their points."""
        if self._covers(folder / TABLE):
            return []
        for number in itertools.count(1):
            moves = {folder / name: folder / name.replace(".", f"-{number}.") for name in FILES}
            if not any(path.exists() for path in moves.values()):
                break
        kept = ", ".join(old.rename(new).name for old, new in moves.items() if old.exists())
        return [Notice(f"{folder} held the results of another sweep. They are now {kept}.")]

    def _covers(self, path: Path) -> bool:
        """A point that failed has no checkpoint, and nothing to lose."""
        try:
            with path.open(newline="", encoding="utf-8") as file:
                before = {row["checkpoint"] for row in csv.DictReader(file)}
        except (csv.Error, KeyError, OSError, UnicodeError):  # none, or one that is not a sweep's
            return not path.exists()
        return before <= {"", *(str(row["checkpoint"]) for row in self.rows)}

    def write(self, folder: Path, x: str, ys: Sequence[str]) -> None:
        write_rows(folder / TABLE, list(self.rows[0]), self.rows)
        label = self._labels
        varying = [label[name] for name, count in value_counts(self._points).items() if count > 1]
        x = label.get(x, x)
        others = [name for name in varying if name != x]
        drawn = []
        for row, own, point in zip(self._figures, self._asked, self._points, strict=True):
            whole = row | {label[name]: value for name, value in own.items()}
            # A point is labelled only with its cost and the options of its own grid.
            foreign = {*others} - {"cost", *map(label.get, point)}
            drawn.append({name: value for name, value in whole.items() if name not in foreign})
        save(sweep_figure(drawn, x, others, ys), folder / "sweep.png")
        pairs = zip(drawn, self._figures, strict=True)
        write_free_energy(folder, [row for row, own in pairs if own["objective"] is None], varying)
