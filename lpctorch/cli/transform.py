"""`lpctorch transform`."""

from pathlib import Path
from typing import Any

from lpctorch.cli.printing import note, noting, say, table
from lpctorch.errors import InputError
from lpctorch.messages import count, listing, quote
from lpctorch.results.result import Result
from lpctorch.results.view import displaced
from lpctorch.runs.networks import open_data, open_fitted
from lpctorch.runs.outputs import check_target, keeps_timing, write_outputs


def run(values: dict[str, Any]) -> int:
    for name in (name for name in ("data", "out") if values[name] is None):
        raise InputError(f"--{name} is missing. Use: lpctorch transform RUN --data FILE --out FILE")
    out = Path(values["out"]).expanduser()
    check_target(out, Path(values["data"]).expanduser(), values["overwrite"])
    found = open_fitted(values["paths"][0])
    network = found.portable if isinstance(found, Result) else found
    with noting():
        rows = open_data(values["paths"][0], network, values)
        network = network.adapted(rows, values["recenter"], values["rescale"])
        written = write_outputs(network, rows, out, values["step"])
    notices = []
    if missing := rows.length - written.rows:
        afresh = " The dynamics start afresh after them." * (values["step"] is not None)
        notices.append(
            f"the outputs are NaN in {count(missing, 'row')} with missing values.{afresh}"
        )
    if rows.timing and not keeps_timing(out, values["step"]):
        listed = listing([quote(name) for name in rows.timing])
        notices.append(f"the outputs lack {listed}. A CSV file written with --step keeps that.")
    if values["step"] is not None and (epochs := len(rows.starts())) > 1:
        notices.append(f"the dynamics start afresh in each of {epochs} epochs.")
    note([*notices, *displaced(network)])

    lines = [("rows", str(rows.length)), ("steady-state energy", f"{written.energy:#.6g}")]
    if fitted := found if isinstance(found, Result) else found.baseline:
        lines.insert(1, ("fitted energy", f"{fitted.energy:#.6g}"))
    if written.activity is not None:
        times = f" ({written.activity / written.energy:#.3g} times that)" if written.energy else ""
        lines.append(("real activity", f"{written.activity:#.6g}{times}"))
    table(lines)
    say(f"Saved {out}")
    return 0
