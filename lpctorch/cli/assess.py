"""`lpctorch assess`."""

import json
from typing import Any

from lpctorch.cli.printing import note, noting, say, table, tell
from lpctorch.errors import InputError
from lpctorch.plots.panels import plot_nulls
from lpctorch.plots.style import canvas, save
from lpctorch.results.codes import simple_scores
from lpctorch.runs.folder import writable, write_table, write_text
from lpctorch.runs.opening import is_fitted, open_fitted
from lpctorch.runs.options import InputOptions
from lpctorch.runs.posing import Sources
from lpctorch.studies.assessing import assess
from lpctorch.tables.units import read_classes, read_signs

MOST_SOLVED = 32  # units, above which the optima take minutes
BETTER = {"relabel": "suits these inputs better", "pairs": "is better arranged"}


def run(values: dict[str, Any]) -> int:
    sources = Sources(InputOptions.of(values))
    if not sources.options.changed("features", "directions", "correlation", "data"):
        raise InputError("name the circuit's inputs, with --data, --directions or --correlation.")
    folder = None if values["out"] is None else writable(values["out"])
    (path,) = values["paths"]
    options = {name: values[name] for name in ("null", "draws", "seed", "cost", "scale")}
    with noting():
        inputs = sources.inputs()
        signs = values["signs"] and read_signs(values["signs"], inputs.names)
        classes = values["classes"] and read_classes(values["classes"], inputs.names)
        circuit = open_fitted(path) if is_fitted(path) else path
        found = assess(circuit, inputs, signs=signs, classes=classes, **options)
    solving = inputs.units <= MOST_SOLVED if values["optima"] is None else values["optima"]
    skipped = [] if solving else ["the optima were not solved for. --optima true asks for them."]
    note([*found.notices, *skipped])
    baselines = found.baselines if solving else simple_scores(inputs, values["cost"])
    scores = {"this circuit": found.score, **baselines}
    figures = {name: getattr(found, name) for name in ("score", "p", "unstable", "scale")}
    record = json.dumps(options | figures | {"baselines": baselines}, indent=2)
    if values["json"]:
        say(record)
    else:
        table([["", "score"], *([k, f"{v:#.6g}" if v else "-"] for k, v in scores.items())])
        verdict = "The circuit" if found.p <= 0.05 else "There is no evidence that the circuit"
        say(f"{verdict} {BETTER[values['null']]} than chance: p = {found.p:.3g}.")
        say(f"Of {values['draws']} nulls, {found.unstable:.0%} were unstable and do not count.")
        say(f"The weights were scaled by {found.scale:.3g}. A lower score is better.")
    if folder is not None:
        write_text(folder / "assessment.json", record + "\n")
        write_table(folder / "assessment.csv", ["network", "score"], scores.items())
        write_table(folder / "nulls.csv", ["draw", "score"], enumerate(found.null_scores.tolist()))
        figure, (ax,) = canvas(1, 1, 7, 3.6)
        plot_nulls(ax, found.null_scores.numpy(), scores, found.p)
        save(figure, folder / f"assessment.{values['format']}")
        tell(f"Saved in {folder}")
    return 0
