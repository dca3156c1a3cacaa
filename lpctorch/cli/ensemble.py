"""`lpctorch ensemble`."""

import json
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.cli.parsing import problem_options
from lpctorch.cli.printing import interactive, note, say, tell
from lpctorch.errors import InputError
from lpctorch.messages import count, listing
from lpctorch.plots.ensembles import ensemble_figure
from lpctorch.plots.style import save
from lpctorch.runs.folder import claim, write_config, write_table, write_text
from lpctorch.runs.problems import pose
from lpctorch.studies.ensembles import FEWEST, Ensemble, ensemble

ALIKE = 0.9  # a correlation above which the members agree
PARTLY = 0.3  # and one above which they have something in common


def run(values: dict[str, Any]) -> int:
    if values["trials"] is not None or values["start"] not in ("informed", "random"):
        raise InputError(
            "each member is one trial from a random start. Leave out --trials and --start, and "
            "choose their number with --size."
        )
    problem, sources = pose(values)
    note(sources.notices)
    with claim(values["out"], overwrite=True) as folder:  # its files are none of a fit's
        pass
    keys = ("size", "seed", "resample", "workers", "block", "within", "polish")
    options = {key: values[key] for key in keys}
    running = {key: values[key] for key in ("overwrite", "scheduler")}  # no part of its config
    try:
        group = ensemble(problem, **options, **running, out=folder, progress=interactive())
    except KeyboardInterrupt:
        tell(f"interrupted. To go on, repeat the command with --out {shlex.quote(str(folder))}")
        return 130
    summary = group.summary()
    write_config(folder, problem_options(values) | options, "ensemble.yaml")
    write_text(folder / "ensemble.json", json.dumps(summary, indent=2) + "\n")
    _write_tables(folder, group)
    if summary["kept"] >= FEWEST:
        save(ensemble_figure(group), folder / "ensemble.png")
    else:  # that of an earlier ensemble would mislead
        (folder / "ensemble.png").unlink(missing_ok=True)
    for sentence in _sentences(summary, values["resample"]):
        say(sentence)
    say(f"Saved in {folder}")
    return int(summary["kept"] < FEWEST)


def _write_tables(folder: Path, group: Ensemble) -> None:
    def table(name: str, columns: dict[str, Any]) -> None:
        rows = zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
        write_table(folder / name, list(columns), rows)

    names = np.array(group.problem.names or range(group.problem.units), object)
    members = {"energy": group.energies, **group.merits}
    members |= {"above_best": group.excess, "kept": group.kept}
    table("members.csv", {"member": range(len(group.kept))} | members)
    table("reliability.csv", {"output": names, "reliability": group.reliability})
    targets, sources = np.asarray(group.problem.mask).nonzero()
    spread = group.spread(lambda weights, _: weights[targets, sources])._asdict()
    del spread["values"]
    ends = {"source": names[sources], "target": names[targets]}
    table("spread.csv", ends | spread | {"usage": group.usage[targets, sources]})


def _sentences(summary: dict[str, Any], resampled: bool = False) -> list[str]:
    ranks = {
        "bits": "information, {:.6g} bits",
        "score": "score, {:.6g}",
        "energy": "energy, {:.6g}",
    }
    best = next(words.format(summary[name]) for name, words in ranks.items() if name in summary)
    best = "member, each on its own sample" if resampled else best
    said = [
        f"{summary['kept']} of {summary['members']} members ended within {summary['within']:.2%} "
        f"of the best {best}, and only they count below. The worst "
        f"ended {summary['worst_excess']:.2%} {'below' if 'bits' in summary else 'above'} it."
    ]
    if summary["kept"] < FEWEST:
        return [*said, "That is too few to compare. Raise --size or --within."]
    reliable = summary["reliable_outputs"]
    found = "No output is reliable"
    if reliable:
        found = f"The best member has {count(len(reliable), 'reliable output')}: "
        found += listing([str(each) for each in reliable])
    said.append(
        f"{found}. An output is reliable if it correlates with its match in the other members by "
        f"over {summary['reliable_above']:.2f}; chance gives {summary['chance']:.2f}. It is named "
        "after its unit, and may carry another unit's input."
    )
    weights = summary["weight_correlation"]
    verdict = _by_likeness(
        weights,
        "agree",
        "agree only in part, so see each one's range in spread.csv before you interpret it",
        "are mostly accidents of the start, so do not interpret them",
    )
    said.append(f"Single weights {verdict}: two members' weights correlate by {weights:.2f}.")
    overlaps = summary["overlap_correlation"]
    verdict = _by_likeness(overlaps, "share", "share only in part", "differ even in")
    least, most = summary["reciprocity"]
    said.append(
        f"The members {verdict} (I+W)(I+W)', the overlap between two units' incoming weights, "
        f"which correlates by {overlaps:.2f}. Their reciprocity, the correlation of a weight with "
        f"its reverse, runs from {least:.2f} to {most:.2f}."
    )
    return said


def _by_likeness(correlation: float, alike: str, partly: str, unlike: str) -> str:
    if correlation > ALIKE:
        return alike
    return partly if correlation > PARTLY else unlike
