"""The trainable layer under Adam, beside the solver."""

import contextlib
import io
import math
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from patches import image_patches

import lpctorch as lpc
from bench.data import mixture
from bench.tools import Row, isolated, peak_megabytes, timed
from lpctorch.cli import main
from lpctorch.training import MinibatchModule, SamplesModule

STEPS, BATCH, RATE = 3000, 256, 0.05


def _problem(samples: object, **more: Any) -> lpc.Problem:
    inputs = lpc.inputs.Samples(samples, standardize=False, drop_outliers=False)
    return lpc.Problem(inputs, -inputs.units, **more)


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


def _data_sets() -> dict[str, lpc.Problem]:
    random = np.random.default_rng(1)
    heavy = random.standard_t(3, (200_000, 8)) @ random.standard_normal((8, 8))
    weak = random.laplace(size=(50_000, 8)) * np.logspace(0, -4, 8) @ random.standard_normal((8, 8))
    return {
        "mixed sources": _problem(mixture(100_000, 16)),
        "image patches": _problem(image_patches(4, 100_000)),
        "heavy tails": _problem(heavy),
        "units up to 1,000 times apart": _problem(mixture(4000, 8) * np.logspace(0, 3, 8)),
        "a ring": _problem(mixture(50_000, 12), mask=lpc.masks.ring(12, 4)),
        "signs": _problem(mixture(50_000, 8), signs=[-1, 1] * 4),
        "sources up to 10,000 times apart, with no limit on T": _problem(weak, transient_time=None),
    }


def against_solve() -> list[Row]:
    rows = []
    for name, problem in _data_sets().items():
        assert isinstance(problem.inputs, lpc.inputs.Samples)
        module, data = MinibatchModule(problem), SamplesModule(problem.inputs, BATCH)
        with warnings.catch_warnings(action="ignore"):
            pl.Trainer(accelerator="cpu", max_steps=STEPS, barebones=True).fit(module, data)
            (seconds, result), best = timed(module.result), lpc.solve(problem).energy
        trained = result.trials[0].energy or math.nan
        found = (
            f"trained {trained / best - 1:+.1%}, polished {result.energy / best - 1:+.2%} in "
            f"{seconds:.0f} s, said to be left {result.remaining_gain:.2%}"
        )
        rows.append({"work": f"Minibatches against `solve`, {name}", "found": found})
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
