"""`lpctorch assess`."""

import json
from pathlib import Path
from typing import Any

from lpctorch.cli.printing import note, noting, say, table, tell
from lpctorch.errors import InputError
from lpctorch.labelled.edges import EDGE_OPTIONS
from lpctorch.plots.panels import plot_nulls
from lpctorch.plots.style import canvas, save
from lpctorch.results.baselines import simple_scores
from lpctorch.runs.folder import writable, write_table, write_text
from lpctorch.runs.networks import is_fitted, open_fitted
from lpctorch.runs.options import InputOptions
from lpctorch.runs.problems import Sources, as_items
from lpctorch.studies.assessing import Assessment, assess, percent
from lpctorch.studies.baselines import FREE
from lpctorch.tables.file import file_options

MOST_SOLVED = 32  # units, above which the optima take minutes
TEXT = (".csv", ".tsv", ".txt")
FIGURES = ("score", "p", "least_p", "saved", "unstable", "scale", "verdict")


def run(values: dict[str, Any]) -> int:
    reading = file_options("circuit_file", values["circuit_file"], *EDGE_OPTIONS)
    if values["variable"] and Path(values["data"] or "").suffix.lower() in TEXT:
        reading = {"variable": values["variable"]} | reading  # no other file can be meant
        values = values | {"variable": None}
    sources = Sources(InputOptions.of(values))
    if not sources.options.changed("features", "directions", "correlation", "data"):
        raise InputError("name the circuit's inputs, with --data, --directions or --correlation.")
    folder = None if values["out"] is None else writable(values["out"])
    (path,) = values["paths"]
    options = {name: values[name] for name in ("null", "draws", "seed", "cost", "scale")}
    files = {name: values[name] for name in ("signs", "signs_file", "classes", "classes_file")}
    with noting():
        inputs = sources.inputs()
        circuit = open_fitted(path) if _is_network(path) else path
        reading = reading if circuit is path else {}
        interneurons = as_items(values["interneurons"])
        found = assess(circuit, inputs, interneurons=interneurons, **reading, **files, **options)
    solving = inputs.units <= MOST_SOLVED if values["optima"] is None else values["optima"]
    if values["optima"] is None and not solving:
        note(["the optima were not solved for. --optima true asks for them."])
    baselines = found.baselines if solving else simple_scores(inputs, values["cost"])
    scores = {"this circuit": found.score, **baselines}
    figures = {name: getattr(found, name) for name in FIGURES}
    figures["toward_optimum"] = found.toward(baselines.get(FREE))
    record = json.dumps(options | figures | {"baselines": baselines}, indent=2)
    if values["json"]:
        say(record)
    else:
        _report(found, scores)
    if folder is not None:
        write_text(folder / "assessment.json", record + "\n")
        write_table(folder / "assessment.csv", ["network", "score"], scores.items())
        write_table(folder / "nulls.csv", ["draw", "score"], enumerate(found.null_scores.tolist()))
        figure, (ax,) = canvas(1, 1, 7, 3.6)
        finite = found.null_scores[found.null_scores.isfinite()]
        plot_nulls(ax, finite.numpy(), scores, found.p)
        save(figure, folder / f"assessment.{values['format']}")
        tell(f"Saved in {folder}")
    return 0


def _is_network(path: str) -> bool:
    """Other JSON goes to the reader of tables, which says what to do with it."""
    file = Path(path).expanduser()
    is_json = file.suffix.lower() == ".json" and file.is_file()
    return b'"format_version"' in file.read_bytes() if is_json else is_fitted(path)


def _report(found: Assessment, scores: dict[str, float | None]) -> None:
    table([["", "score"], *([k, f"{v:#.6g}" if v else "-"] for k, v in scores.items())])
    say(found.verdict)
    goal = FREE if scores.get(FREE) else "symmetric whitening"
    if (way := found.toward(scores[goal])) and way > 0:
        say(f"That is {percent(way)} of the way to {'the ' * (goal == FREE)}{goal}.")
    if found.unstable:
        draws = len(found.null_scores)
        say(f"Of {draws} nulls, {percent(found.unstable)} were unstable and do not count.")
    scaled = f"The weights were scaled by {found.scale:.3g}. " * bool(found.scale)
    say(f"{scaled}A lower score is better.")
