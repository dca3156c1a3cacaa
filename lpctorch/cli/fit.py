"""`lpctorch fit`. The problem is checked first, since importing Lightning takes seconds."""

import shlex
from pathlib import Path
from typing import Any

from lpctorch.cli.parsing import as_yaml, parse, problem_options
from lpctorch.cli.printing import note, tell
from lpctorch.errors import InputError, SolveError
from lpctorch.results.storage import read_checkpoint
from lpctorch.runs.folder import claim, write_text
from lpctorch.runs.options import SearchOptions
from lpctorch.runs.posing import pose
from lpctorch.solver.search import check_search


def run(values: dict[str, Any]) -> int:
    if any(each.startswith(("--print_config", "--trainer.help")) for each in values["arguments"]):
        from lpctorch.cli.lightning import FitCLI

        FitCLI(values["arguments"], None, {})  # prints, and exits
    resuming = None if values["ckpt_path"] is None else Path(values["ckpt_path"])
    if resuming is not None:
        resuming = resuming / "last.ckpt" if resuming.is_dir() else resuming
        values = _resumed(values, resuming)
    search = SearchOptions.of(values)
    check_search(search.seed, search.trials, search.start)
    problem, sources = pose(values)
    note(sources.notices)
    folder = claim(values["out"], values["overwrite"], resuming)

    from lpctorch.cli.closing import close
    from lpctorch.cli.lightning import train

    options, last = problem_options(values), folder / "last.ckpt"

    def record(trainer: dict[str, Any]) -> None:
        write_text(
            folder / "config.yaml", as_yaml(options | ({"trainer": trainer} if trainer else {}))
        )

    module, signal = train(values["arguments"], problem, options, last, resuming, record)
    if signal is not None or not module.solver.finished:
        reason = "stopped by a --trainer limit" if signal is None else "interrupted"
        tell(
            f"{reason} before the end. Continue with: lpctorch fit --ckpt_path "
            f"{shlex.quote(str(last))}"
        )
        return 1 if signal is None else 128 + signal
    try:
        return close(sources.scored(module.result()), folder)
    except SolveError:
        last.unlink()  # there is nothing to continue, and it would block the next attempt
        raise


def _resumed(values: dict[str, Any], checkpoint: Path) -> dict[str, Any]:
    """The options of the run being continued. Others given beside them must agree."""
    stored = read_checkpoint(checkpoint, "progress")["options"]
    values = parse("fit", values["arguments"], defaults=stored)
    for name, value in problem_options(values).items():
        # A file may have moved. Its contents are compared when the checkpoint is loaded.
        if name not in ("data", "directions", "mask") and value != stored.get(name, value):
            raise InputError(
                f"--{name} is {value}, but the run in {checkpoint} has {stored[name]}. Leave it "
                "out to continue that run, or leave out --ckpt_path to start a new one."
            )
    return values | {"out": values["out"] or str(checkpoint.parent)}
