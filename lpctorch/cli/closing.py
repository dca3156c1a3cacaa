"""The end of a run, whichever method made it."""

import shlex
from pathlib import Path
from typing import Any

from lpctorch.cli.printing import note, say, table, tell
from lpctorch.inputs import Samples
from lpctorch.plots.report import report
from lpctorch.plots.style import save
from lpctorch.results.result import Result, Status
from lpctorch.results.verdicts import binding
from lpctorch.results.view import NetworkView, displaced, main_inputs
from lpctorch.runs.folder import finished, write_config, write_result, write_table


def close(result: Result, folder: Path, config: dict[str, Any]) -> int:
    """Write the run folder, print the summary, and return the exit code."""
    write_result(folder, result)
    write_config(folder, config)
    subject = NetworkView.of(result)
    for name in ("baselines.csv", "units.csv"):  # of a run that is being overwritten
        (folder / name).unlink(missing_ok=True)
    if isinstance(subject.inputs, Samples):
        rows: list[Any] = [["this network", result.energy, result.held_out_energy]]
        rows += [[name, *energies, None][:3] for name, energies in subject.baselines.items()]
        write_table(folder / "baselines.csv", ["code", "energy", "held_out_energy"], rows)
        columns = "unit", "rank", "input", "gain"
        write_table(folder / "units.csv", columns, main_inputs(result.portable))
        note(displaced(result.portable))
    table(subject.lines())
    for sentence in binding(result):
        say(sentence)
    save(report(subject), folder / "report.png")
    say(f"Saved in {folder}")
    return int(result.status is not Status.CONVERGED)


def stopped(folder: Path, signal: int | None) -> int:
    """Say how to continue a run that did not reach its end, and return the exit code."""
    if finished(folder):
        note([f"{folder} keeps the result and config.yaml of its old run until this one ends."])
    reason = "stopped by a --trainer limit" if signal is None else "interrupted"
    last = shlex.quote(str(folder / "last.ckpt"))
    tell(f"{reason} before the end. Continue with: lpctorch fit --ckpt_path {last}")
    return 1 if signal is None else 128 + signal
