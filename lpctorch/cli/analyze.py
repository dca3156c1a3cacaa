"""`lpctorch analyze`."""

import json
from dataclasses import replace
from typing import Any

from lpctorch.cli.printing import note, noting, say, table, tell
from lpctorch.errors import InputError
from lpctorch.inputs import Samples
from lpctorch.inputs.costs import Cost
from lpctorch.model.ica import ica_energy
from lpctorch.results.verdicts import binding, ringing
from lpctorch.results.view import LABELS, NetworkView
from lpctorch.runs.folder import writable
from lpctorch.runs.networks import is_fitted, open_network
from lpctorch.runs.options import InputOptions
from lpctorch.runs.problems import Sources


def run(values: dict[str, Any]) -> int:
    paths = values["paths"]
    sources = Sources(InputOptions.of(values))
    adapting = values["recenter"], values["rescale"]
    if any(adapting) and not (values["data"] and all(map(is_fitted, paths))):
        raise InputError("--recenter and --rescale need a stored fit and --data. Leave them out.")
    cost = values["cost"] or Cost.ABSOLUTE
    with noting():
        subjects = [open_network(path, sources, cost, *adapting) for path in paths]
    _check_costs(dict(zip(paths, subjects, strict=True)), values["cost"])
    for path, subject in zip(paths, subjects, strict=True):
        note(f"{path}: {each}" for each in (subject.result.notices if subject.result else ()))
        limited = subject.result is not None and subject.result.problem.transient_time
        if not limited and (message := ringing(subject.measures, subject.inputs)):
            tell(f"warning: {path}: {message}")
    if values["ica"]:
        subjects = [replace(subject, references=_ica(subject)) for subject in subjects]
        if all(subject.references["ica_energy"] is None for subject in subjects):
            raise InputError(
                "--ica needs a stable network with recorded data. Name a fit to data, or give "
                "--data with a matrix."
            )
    if values["json"]:
        summaries = [subject.summary() for subject in subjects]
        listed = [{"path": path} | each for path, each in zip(paths, summaries, strict=True)]
        say(json.dumps(summaries[0] if len(paths) == 1 else listed, indent=2))
    else:
        columns = [dict(subject.lines()) for subject in subjects]
        order = [label for label, _ in LABELS.values()] + [k for each in columns for k in each]
        labels = [k for k in dict.fromkeys(order) if any(k in column for column in columns)]
        header = [["", *paths]] if len(paths) > 1 else []
        table(header + [[k, *(column.get(k, "-") for column in columns)] for k in labels])
        for path, subject in zip(paths, subjects, strict=True):
            for sentence in binding(subject.result) if subject.result else ():
                say(f"{path}: " * (len(paths) > 1) + sentence)
        if any(subject.inputs is None for subject in subjects):
            note(["for a matrix's energy, name its inputs: --directions, --correlation or --data."])
    if values["out"] is not None:
        from lpctorch.plots.report import report
        from lpctorch.plots.style import save

        folder = writable(values["out"])
        for number, subject in enumerate(subjects, 1):
            path = folder / f"report{f'-{number}' * (len(paths) > 1)}.{values['format']}"
            save(report(subject), path)
            tell(f"Saved {path}")
    return 0


def _check_costs(subjects: dict[str, NetworkView], asked: str | None) -> None:
    costs = {path: each.measures.cost for path, each in subjects.items() if each.inputs is not None}
    if asked is not None:
        others = {path: cost for path, cost in costs.items() if cost is not Cost(asked)}
        note(f"{path} keeps its own cost, which is {cost}." for path, cost in others.items())
    if len(set(costs.values())) > 1:
        tell(
            "warning: these networks have different costs, so their energies cannot be compared. "
            "To score them alike, give their weights.csv with --cost and the options of the inputs."
        )


def _ica(subject: NetworkView) -> dict[str, float | None]:
    """ICA's energy and the network's relative excess; None where there is no data."""
    own = subject.measures
    if own.cost is not Cost.ABSOLUTE:
        raise InputError(
            "--ica is a reference for the absolute cost. Leave it out: the squared cost has a "
            "lower bound instead."
        )
    if not isinstance(subject.inputs, Samples) or own.energy is None or own.entropy is None:
        return {"ica_energy": None, "ica_excess": None}
    reference = ica_energy(subject.inputs, own.entropy)
    return {"ica_energy": reference, "ica_excess": own.energy / reference - 1}
