"""`lpctorch fit`. The problem is checked first, since importing Lightning takes seconds."""

import shlex
from typing import Any

from lpctorch.cli.printing import note, tell
from lpctorch.cli.resuming import resume
from lpctorch.errors import SolveError
from lpctorch.runs.folder import claim, finished
from lpctorch.runs.opening import open_start
from lpctorch.runs.options import SearchOptions
from lpctorch.runs.posing import pose
from lpctorch.solver.search import check_search


def run(values: dict[str, Any]) -> int:
    if any(each.startswith(("--print_config", "--trainer.help")) for each in values["arguments"]):
        from lpctorch.cli.lightning import FitCLI

        FitCLI(values["arguments"])  # prints, and exits
    values, earlier = (values, None) if values["ckpt_path"] is None else resume(values)
    search = SearchOptions.of(values)
    problem, sources = pose(values)
    solver = search.seed, search.trials, open_start(search.start, problem)
    check_search(*solver)
    note(sources.notices)
    folder = claim(values["out"], values["overwrite"], earlier.path if earlier else None)

    from lpctorch.cli.closing import close
    from lpctorch.cli.lightning import train
    from lpctorch.training import AnnealingModule

    module = AnnealingModule(problem, *solver)
    last = folder / "last.ckpt"
    config, signal = train(module, values, last, earlier)
    if signal is not None or not module.solver.finished:
        if finished(folder):
            note([f"{folder} keeps the result and config.yaml of its old run until this one ends."])
        reason = "stopped by a --trainer limit" if signal is None else "interrupted"
        tell(
            f"{reason} before the end. Continue with: lpctorch fit --ckpt_path "
            f"{shlex.quote(str(last))}"
        )
        return 1 if signal is None else 128 + signal
    try:
        return close(sources.scored(module.result()), folder, config)
    except SolveError:
        last.unlink()  # there is nothing to continue, and it would block the next attempt
        raise
