"""`lpctorch fit`. The problem is checked first, since importing Lightning takes seconds."""

from typing import Any

from lpctorch.cli.printing import note
from lpctorch.cli.resuming import resume
from lpctorch.errors import InputError, SolveError
from lpctorch.runs.folder import claim
from lpctorch.runs.networks import open_start
from lpctorch.runs.options import SearchOptions
from lpctorch.runs.problems import pose
from lpctorch.solver.search import check_search


def run(values: dict[str, Any]) -> int:
    if any(each.startswith(("--print_config", "--trainer.help")) for each in values["arguments"]):
        from lpctorch.cli.lightning import TrainerOptions

        TrainerOptions(values["arguments"], values["batch_size"] is not None)  # prints, and exits
    earlier = None
    if values["ckpt_path"] is not None:
        values, earlier = resume(values)
    if values["batch_size"] is not None:
        from lpctorch.cli import minibatches

        return minibatches.run(values, earlier)
    search = SearchOptions.of(values)
    problem, sources = pose(values)
    solver = search.seed, search.trials, open_start(search.start, problem), search.polish
    check_search(*solver)
    note(sources.notices)
    with claim(values["out"], values["overwrite"], earlier.path if earlier else None) as folder:
        from lpctorch.cli.closing import close, stopped
        from lpctorch.cli.lightning import TrainerOptions, train
        from lpctorch.training import AnnealingModule

        module = AnnealingModule(problem, *solver)
        config, ending = train(TrainerOptions(values["arguments"]), module, values, folder, earlier)
        if ending.signal is not None:
            return stopped(folder, ending.signal)
        if not module.solver.finished:
            if earlier and module.global_step == earlier.checkpoint["global_step"]:
                raise InputError(
                    f"the --trainer limits allow no step beyond the {module.global_step} that the "
                    "run has made. Raise them or leave them out: max_steps and max_epochs count "
                    "from its start."
                )
            return stopped(folder, None)
        try:
            return close(sources.scored(module.result()), folder, config)
        except SolveError:
            ending.path.unlink()  # it has nothing to continue, and would block the next attempt
            raise
