"""The end of a run, whichever method made it."""

from pathlib import Path
from typing import Any

from lpctorch.cli.parsing import as_yaml
from lpctorch.cli.printing import say, table
from lpctorch.plots.report import report
from lpctorch.plots.style import save
from lpctorch.results.result import Result, Status
from lpctorch.results.subject import Subject
from lpctorch.runs.folder import write_result, write_text


def write_config(folder: Path, config: dict[str, Any]) -> None:
    write_text(folder / "config.yaml", as_yaml(config))


def close(result: Result, folder: Path, config: dict[str, Any]) -> int:
    """Write the run folder, print the summary, and return the exit code."""
    write_result(folder, result)
    write_config(folder, config)
    subject = Subject.of(result)
    table(subject.lines())
    save(report(subject), folder / "report.png")
    say(f"Saved in {folder}")
    return int(result.status is not Status.CONVERGED)
