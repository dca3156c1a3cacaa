"""The end of a run, whichever method made it."""

import shlex
from pathlib import Path
from typing import Any

from lpctorch.cli.printing import note, say, table, tell
from lpctorch.errors import SolveError
from lpctorch.inputs import Samples
from lpctorch.model.problem import SLOWEST
from lpctorch.plots.report import report
from lpctorch.plots.style import save
from lpctorch.results.result import Result, Status
from lpctorch.results.verdicts import binding
from lpctorch.results.view import NetworkView, displaced, main_inputs
from lpctorch.runs.folder import finished, write_config, write_result, write_table
from lpctorch.solver.search import Solver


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
    if sentence := _cost_of_speed(result):
        say(sentence)
    say(f"Saved in {folder}")
    return int(result.status is not Status.CONVERGED)


def _cost_of_speed(result: Result) -> str:
    """Under a tie it can be many times what the price suggests, so a second search measures it."""
    problem = result.problem
    slack = not any(result.prices.get(name, 0) != 0 for name in ("r_min", "transient_time"))
    if slack or not problem.extras or problem.r_min <= SLOWEST:
        return ""
    try:
        (slow,) = Solver(problem.unhurried(), result.seed, 1, start=result).every_result()
    except (SolveError, ValueError):
        return ""
    lost = max(0, result.objective - slow.objective)
    if problem.infomax:
        cost = f"{lost:.3g} bits"
        reached = f"{-slow.objective:#.6g} bits"
    else:
        cost = f"{lost / slow.objective:.1%} of the {result.minimised}"
        reached = f"{slow.objective:#.6g}"
    return f"Speed costs {cost}: with r_min {SLOWEST} and no limit on T, it goes on to {reached}."


def stopped(folder: Path, signal: int | None) -> int:
    """Say how to continue a run that did not reach its end, and return the exit code."""
    if finished(folder):
        note([f"{folder} keeps the result and config.yaml of its old run until this one ends."])
    reason = "stopped by a --trainer limit" if signal is None else "interrupted"
    last = shlex.quote(str(folder / "last.ckpt"))
    tell(f"{reason} before the end. Continue with: lpctorch fit --ckpt_path {last}")
    return 1 if signal is None else 128 + signal
