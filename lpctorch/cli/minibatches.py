"""`lpctorch fit --batch_size`. With several devices each process runs this, and one writes."""

from pathlib import Path
from typing import Any

from lpctorch.cli.closing import close, stopped
from lpctorch.cli.printing import note
from lpctorch.cli.resuming import Earlier
from lpctorch.errors import InputError
from lpctorch.runs.folder import claim
from lpctorch.runs.networks import open_start
from lpctorch.runs.problems import pose


def run(values: dict[str, Any], earlier: Earlier | None) -> int:
    if values["data"] is None:
        raise InputError("--batch_size needs rows to draw from. Give --data, or leave it out.")
    if values["trials"] is not None:
        raise InputError("--trials has no effect with --batch_size. Repeat with another --seed.")
    problem, sources = pose(values, streamed=True)
    start = open_start(values["start"], problem)

    from lpctorch.cli.lightning import TrainerOptions, train
    from lpctorch.training.minibatch import MinibatchModule
    from lpctorch.training.rows import SamplesModule

    options = TrainerOptions(values["arguments"], minibatches=True)
    module = MinibatchModule(problem, values["seed"], None if isinstance(start, str) else start)
    held_out = sources.held_out_inputs(module.inputs)
    data = SamplesModule(module.inputs, values["batch_size"], held_out, values["seed"])
    folder = Path(values["out"] or ".")
    if not options.writes:
        train(options, module, values, folder, earlier, data)
        return 0
    note(sources.notices)
    # A run that has reached its last epoch can be given more.
    values["overwrite"] |= earlier is not None and earlier.path.parent.resolve() == folder.resolve()
    with claim(values["out"], values["overwrite"], earlier.path if earlier else None) as folder:
        config, ending = train(options, module, values, folder, earlier, data)
        if ending.cut_short or ending.signal is not None:
            return stopped(folder, ending.signal)
        result = module.result(held_out, values["polish"], options.shows_progress)
        trained = result.trials[0].energy
        if trained is not None and trained > result.energy:
            said = (
                f"training ended at an energy of {trained:.6g}. The result is the solver's "
                f"network, which is {1 - result.energy / trained:.2%} lower; --polish false keeps "
                "the trained one."
            )
            note([said])
        return close(result, folder, config)
