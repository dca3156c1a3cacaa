"""The trainable layer under Adam, beside the solver."""

import torch

import lpctorch as lpc
from bench.data import mixture, tables
from bench.tools import Row, timed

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
