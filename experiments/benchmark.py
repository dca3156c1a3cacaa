"""Measure the solver's speed and memory. Run it on an otherwise idle machine.

Each part runs in a fresh process. The table, and the scaling plot, go to checkpoints/benchmark.
"""

import argparse
import json
from pathlib import Path

from bench import binding, data, devices, layer, overheads, questions, races, retina, scale, sparse
from bench.tools import isolated

from lpctorch.plots.style import canvas, save
from lpctorch.runs.folder import writable, write_text

PARTS = {
    "annealer": races.against_annealer,
    "slsqp": races.against_slsqp,
    "batch": overheads.many_trials,
    "dense": scale.dense,
    "modules": scale.modular,
    "sheets": sparse.sheets,
    "sheet-variants": sparse.variants,
    "learned": sparse.learned,
    "retina": retina.against_bfgs,
    "big-retina": retina.large,
    "gpu": devices.against_one_core,
    "fit": overheads.fit_against_solve,
    "sweep": overheads.sweep_workers,
    "binding": binding.limited,
    "evaluation": binding.evaluation_cost,
    "questions": questions.against_plain,
    "questions-slsqp": questions.against_slsqp,
    "ensembles": questions.ensembles,
    "data": data.seeds,
    "ica": data.against_ica,
    "big-data": data.large,
    "layer": layer.against_solve,
    "layer-step": layer.step_time,
    "minibatch-memory": layer.memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--out", type=Path, default="checkpoints/benchmark")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    out = writable(options.out)
    for name in options.parts or PARTS:
        rows = isolated(PARTS[name])
        write_text(out / f"{name}.json", json.dumps(rows))
        for row in rows:
            print(f"{row['work']}: {row['found']}", flush=True)
    paths = {name: out / f"{name}.json" for name in PARTS}
    stored = {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}
    lines = [f"| {row['work']} | {row['found']} |" for rows in stored.values() for row in rows]
    write_text(out / "table.md", "\n".join(["| Work | Measured |", "|---|---|", *lines, ""]))
    if {"dense", "modules", "sheets"} <= set(stored):
        figure, (left, right) = canvas(1, 2, 5, 3.8)
        scale.plot(left, stored["dense"], stored["modules"])
        sparse.plot(right, stored["sheets"])
        save(figure, out / "scaling.png")


if __name__ == "__main__":
    main()
