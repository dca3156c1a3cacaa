"""`lpctorch anneal`."""

from typing import Any

from lpctorch.cli.closing import close
from lpctorch.cli.parsing import problem_options
from lpctorch.cli.printing import interactive, note
from lpctorch.errors import InputError
from lpctorch.reference import anneal
from lpctorch.runs.folder import claim
from lpctorch.runs.problems import pose


def run(values: dict[str, Any]) -> int:
    # Every config.yaml holds the default, "informed", so that is refused only as a flag.
    if values["start"] not in ("random", "informed") or "--start=informed" in values["arguments"]:
        raise InputError(
            f"--start {values['start']} has no effect on the annealer, whose starts are always "
            "random. Leave it out, or use lpctorch fit."
        )
    if values["polish"] is not None:
        raise InputError("--polish has no effect on the annealer. Leave it out.")
    problem, sources = pose(values)
    note(sources.notices)
    moves = values["moves"]
    options = problem_options(values) | ({} if moves is None else {"moves": moves})
    with claim(values["out"], values["overwrite"]) as folder:
        result = anneal(
            problem, values["seed"], trials=values["trials"], moves=moves, progress=interactive()
        )
        (folder / "last.ckpt").unlink(missing_ok=True)  # it belongs to the run just overwritten
        return close(sources.scored(result), folder, options)
