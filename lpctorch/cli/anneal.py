"""`lpctorch anneal`."""

from typing import Any

from lpctorch.cli.closing import close
from lpctorch.cli.parsing import as_yaml, problem_options
from lpctorch.cli.printing import interactive, note
from lpctorch.reference import anneal
from lpctorch.runs.folder import claim, write_text
from lpctorch.runs.posing import pose


def run(values: dict[str, Any]) -> int:
    problem, sources = pose(values)
    note(sources.notices)
    folder, moves = claim(values["out"], values["overwrite"]), values["moves"]
    result = anneal(
        problem, values["seed"], trials=values["trials"], moves=moves, progress=interactive()
    )
    options = problem_options(values) | ({} if moves is None else {"moves": moves})
    write_text(folder / "config.yaml", as_yaml(options))
    (folder / "last.ckpt").unlink(missing_ok=True)  # it would belong to the run just overwritten
    return close(sources.scored(result), folder)
