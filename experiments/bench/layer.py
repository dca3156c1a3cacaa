"""The trainable layer under Adam, beside the solver."""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import torch

import lpctorch as lpc
from bench.data import mixture, tables
from bench.tools import Row, isolated, peak_megabytes, timed
from lpctorch.cli import main

STEPS, BATCH, RATE = 3000, 256, 0.05


def _problem(samples: object) -> lpc.Problem:
    inputs = lpc.inputs.Samples(samples)
    return lpc.Problem(inputs, -inputs.units, transient_time=2)


def _train(problem: lpc.Problem, seed: int, steps: int = STEPS) -> lpc.LateralNetwork:
    torch.manual_seed(seed)
    layer = lpc.LateralNetwork(problem.mask, **problem.constraints())
    optimiser = torch.optim.Adam(layer.parameters(), RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for batch in problem.inputs.sample(steps * BATCH, seed).split(BATCH):
        optimiser.zero_grad()
        layer(batch).abs().sum(1).mean().backward()
        optimiser.step()
        schedule.step()
    return layer


def against_solve() -> list[Row]:
    rows = []
    for name, samples in tables().items():
        problem = _problem(samples)
        best = lpc.solve(problem).energy
        energies = [
            float(lpc.energy(_train(problem, k).weights.detach(), problem.inputs)) for k in range(3)
        ]
        found = ", ".join(f"{energy / best - 1:+.1%}" for energy in energies)
        rows.append({"work": f"The layer against `solve`, {name}", "found": found})
    return rows


def step_time() -> list[Row]:
    problem, steps = _problem(mixture(4000, 32)), 1000
    _train(problem, 0, 10)
    seconds = timed(_train, problem, 0, steps)[0]
    return [{"work": "A step of the layer, 32 units", "found": f"{1e3 * seconds / steps:.1f} ms"}]


def _fit_file(path: str) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        main(
            [
                "fit",
                f"--data={path}",
                "--batch_size=4096",
                "--holdout=0.1",
                "--transient_time=2",
                f"--out={out}",
                "--trainer.max_epochs=1",
            ]
        )
        return peak_megabytes(), sum(each.stat().st_size for each in Path(out).glob("*.ckpt"))


def memory() -> list[Row]:
    rows, million = [], mixture(1_000_000, 8)
    for millions in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            with Path(path := f"{folder}/x.npy").open("wb") as file:  # never whole in memory
                header = {"descr": "<f8", "fortran_order": False, "shape": (millions * 10**6, 8)}
                np.lib.format.write_array_header_1_0(file, header)
                for _ in range(millions):
                    million.tofile(file)
            peak, stored = isolated(_fit_file, path)
        work = f"One epoch of {millions} million rows of 8 columns, {64 * millions} MB"
        rows.append({"work": work, "found": f"{peak:.0f} MB, checkpoints {stored / 1000:.0f} kB"})
    return rows
