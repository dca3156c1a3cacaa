"""`lpctorch crosscheck`."""

import json
from dataclasses import asdict
from typing import Any

from lpctorch.cli.printing import interactive, note, say, table
from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.reference.budget import plan
from lpctorch.reference.parts import divide
from lpctorch.results.result import Result
from lpctorch.runs.crosscheck import Scores, crosscheck
from lpctorch.runs.folder import writable, write_text
from lpctorch.runs.loading import load
from lpctorch.runs.networks import open_start
from lpctorch.runs.options import DEFAULTS, SearchOptions
from lpctorch.runs.problems import pose
from lpctorch.solver.running import solve

COLUMNS = "E (solver's code)", "E (annealer's code)", "E (Monte Carlo)", "S", "r_min", "T"


def run(values: dict[str, Any]) -> int:
    subject: Problem | Result
    if values["paths"] is None:
        subject, sources = pose(values)
        note(sources.notices)
    else:
        for name in DEFAULTS.keys() - {"trials", "seed"}:
            if values[name] != DEFAULTS[name]:
                raise InputError(f"a checkpoint has its own problem. Leave --{name} out.")
        subject = load(values["paths"])
    problem = subject.problem if isinstance(subject, Result) else subject
    problem.refuse_extras("the annealer", problem.functions)
    unsearched = problem.extras and f"it cannot honour {' or '.join(problem.extras)}"
    for name in ("moves", *["trials"] * bool(values["paths"])):
        if unsearched and values[name] is not None:
            raise InputError(f"--{name} is for the annealer, and {unsearched}. Leave it out.")
    folder = None if values["out"] is None else writable(values["out"])
    search = SearchOptions.of(values)
    if isinstance(subject, Problem) and (unsearched or search.changed("start", "polish")):
        if not unsearched:
            plan(divide(subject), search.trials, values["moves"])  # the annealer's refusals first
        subject = solve(
            subject,
            search.seed,
            trials=search.trials if unsearched else None,
            start=open_start(search.start, subject),
            polish=search.polish,
            progress=interactive(),
        )
    found = crosscheck(
        subject,
        values["seed"],
        trials=values["trials"],
        moves=values["moves"],
        progress=interactive(),
    )
    candidate = _row("checkpoint" if values["paths"] else "gradient solver", found.candidate)
    rivals = [_row("annealer", found.reference)] if found.reference else []
    table([[f"network ({problem.cost} cost)", *COLUMNS], candidate, *rivals])
    if found.candidate.bits is not None:
        say(f"By the annealer's code it carries {found.candidate.bits:#.10g} bits.")
    elif problem.entropy is None:
        say(f"By the annealer's code its score is {found.candidate.score:#.10g}.")
    if folder is not None:
        record = {"cost": problem.cost} | asdict(found)
        write_text(folder / "crosscheck.json", json.dumps(record, indent=2) + "\n")
    for failure in found.failures:
        say(f"FAILED: {failure}.")
    if found.passed and not unsearched:
        say("PASSED: the scores agree, and the annealer found nothing materially better.")
    elif found.passed:
        say("PASSED: the scores agree, and the network holds its constraints.")
    if unsearched:
        say(f"The annealer did not search, since {unsearched}. A better network may exist.")
    return int(not found.passed)


def _row(name: str, scores: Scores) -> list[str]:
    return [
        name,
        f"{scores.solver_energy:#.10g}",
        f"{scores.annealer_energy:#.10g}",
        f"{scores.sampled_energy:#.5g} +- {scores.standard_error:.1g}",
        f"{scores.entropy:.9g}",
        f"{scores.r_min:.5f}",
        f"{scores.transient_time:#.5g}",
    ]
