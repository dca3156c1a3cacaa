"""`lpctorch transform`."""

from pathlib import Path
from typing import Any

import yaml

from lpctorch.cli.printing import note, say, table, tell
from lpctorch.errors import InputError, explained
from lpctorch.inputs import Samples
from lpctorch.inputs.doubts import HELD_OUT
from lpctorch.messages import count
from lpctorch.results.result import load
from lpctorch.runs.outputs import check_target, write_outputs
from lpctorch.runs.posing import as_items
from lpctorch.tables.aligned import Choice, Wanted, open_rows

LAYOUT = ("transpose", "variable", "header", "index", "decimal")
FAINT = 100  # rows this many times cheaper than the fitted ones are probably in other units


def run(values: dict[str, Any]) -> int:
    for name in (name for name in ("data", "out") if values[name] is None):
        raise InputError(f"--{name} is missing. Use: lpctorch transform RUN --data FILE --out FILE")
    path, data, out = (
        Path(p).expanduser() for p in (*values["paths"], values["data"], values["out"])
    )
    check_target(out, data, values["overwrite"])
    result, fit = load(path), _options_of(path)
    problem, notices = result.problem, list[str]()

    layout = {name: values[name] for name in LAYOUT}
    if fit.get("data") == str(data.resolve()):
        layout = {name: fit.get(name) if own is None else own for name, own in layout.items()}
    wanted = Wanted(problem.units, problem.names, _choice(fit))
    turned = bool(layout.pop("transpose"))
    with explained(notices):
        rows = open_rows(values["data"], wanted, _choice(values), turned, notices, **layout)
        written = write_outputs(result, rows, out, values["step"])
    if missing := rows.length - written.rows:
        afresh = " The dynamics start afresh after them." * (values["step"] is not None)
        notices.append(
            f"the outputs are NaN in {count(missing, 'row')} with missing values.{afresh}"
        )
    note(notices)

    ratio = written.energy / result.energy
    if isinstance(problem.inputs, Samples) and not 1 / FAINT < ratio <= HELD_OUT:
        tell(
            f"warning: the energy of these rows is {ratio:.3g} times the fitted one. Check that "
            "they have the fitted channels and units, and look for drift or artefacts."
        )
    lines = [
        ("rows", str(rows.length)),
        ("fitted energy", f"{result.energy:#.6g}"),
        ("steady-state energy", f"{written.energy:#.6g}"),
    ]
    if written.activity is not None:
        times = f" ({written.activity / written.energy:#.3g} times that)" if written.energy else ""
        lines.append(("real activity", f"{written.activity:#.6g}{times}"))
    table(lines)
    say(f"Saved {out}")
    return 0


def _options_of(path: Path) -> dict[str, Any]:
    """The options of the fit, if this is its run folder or that folder's result."""
    folder = path.parent if path.name == "result.ckpt" else path
    try:
        return dict(yaml.safe_load((folder / "config.yaml").read_bytes()))
    except (OSError, TypeError, ValueError, yaml.YAMLError):
        return {}


def _choice(options: dict[str, Any]) -> Choice:
    return as_items(options.get("columns")), as_items(options.get("exclude"))
