"""`lpctorch sweep`."""

from pathlib import Path
from typing import Any

from lpctorch.cli.printing import interactive, say, tell
from lpctorch.runs.options import DEFAULTS
from lpctorch.runs.sweep import sweep

MOST_ERRORS = 3


def run(values: dict[str, Any]) -> int:
    name = Path(str(values["config"][-1])).stem if values["config"] else "sweep"
    out = Path(values["out"] or Path("checkpoints") / name)
    rows = sweep(
        values["grid"] or {},
        out,
        x=values["x"],
        workers=values["workers"],
        scheduler=values["scheduler"],
        progress=interactive(),
        **{name: values[name] for name in DEFAULTS},
    )
    statuses = [row["status"] for row in rows]
    for error in list(dict.fromkeys(row["error"] for row in rows if row["error"]))[:MOST_ERRORS]:
        tell(f"failed: {error}")
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses)))
    say(f"{len(rows)} points: {counts}. See {out / 'results.csv'} and {out / 'sweep.png'}")
    return int(set(statuses) != {"converged"})
