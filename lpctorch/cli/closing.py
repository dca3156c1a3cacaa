"""The end of a run, whichever method made it."""

from pathlib import Path

from lpctorch.cli.printing import say, table
from lpctorch.plots.report import report
from lpctorch.plots.style import save
from lpctorch.results.result import Result, Status
from lpctorch.results.subject import Subject
from lpctorch.runs.folder import write_result


def close(result: Result, folder: Path) -> int:
    """Write the run folder, print the summary, and return the exit code."""
    write_result(folder, result)
    subject = Subject.of(result)
    table(subject.lines())
    save(report(subject), folder / "report.png")
    say(f"Saved in {folder}")
    return int(result.status is not Status.CONVERGED)
