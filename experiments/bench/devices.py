"""The solver and the layer on a GPU, beside one core of the same machine."""

from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist

import lpctorch as lpc
from bench.retina import retina
from bench.tools import Row, evaluations, isolated, peak_megabytes, timed


def _feature(units: int, depth: int, device: str) -> lpc.Problem:
    directions = torch.as_tensor(lpc.inputs.random_directions(units), device=device)
    return lpc.Problem(lpc.inputs.Features(directions), -depth * units)


def _data(device: str) -> lpc.Problem:
    random = np.random.default_rng(0)
    rows = random.laplace(size=(100_000, 64)) @ random.normal(size=(64, 64))
    return lpc.Problem(lpc.inputs.Samples(torch.tensor(rows, device=device)), -64)


def _sheet(device: str) -> lpc.Problem:
    places = np.indices((16, 16)).reshape(2, -1).T
    inputs = lpc.inputs.Gaussian(torch.tensor(np.exp(-cdist(places, places) / 2), device=device))
    return lpc.Problem(inputs, -256, mask=lpc.masks.nearby(places, 1.5), transient_time=2)


PROBLEMS = {
    "one feature in 10 units": lambda device: _feature(10, 1, device),
    "one feature in 1,000 units": lambda device: _feature(1000, 3, device),
    "64 columns by 100,000 rows": _data,
    "a sheet of 256 units": _sheet,
    "a tied sheet of 1,024 units": lambda device: retina(32, device),
    "a tied sheet of 3,600 units": lambda device: retina(60, device),
}


def solving(name: str, device: str) -> str:
    lpc.solve(_feature(4, 1, device), trials=1)
    seconds, result = timed(lpc.solve, PROBLEMS[name](device))
    return (
        f"{seconds:.2f} s, {evaluations(result)} evaluations, objective {result.objective:.8g}, "
        f"{peak_megabytes():.0f} MB"
    )


def stepping(units: int, device: str) -> str:
    layer = lpc.LateralNetwork(units, entropy=-units, r_min=-0.1, device=device)
    optimiser = torch.optim.Adam(layer.parameters(), 0.01)
    rows = torch.tensor(np.random.default_rng(0).laplace(size=(256, units)), device=device)

    def step() -> float:
        optimiser.zero_grad()
        (loss := layer(rows).abs().mean()).backward()
        optimiser.step()
        return float(loss.detach())

    return f"{1e3 * np.median([timed(step)[0] for _ in range(20)]):.1f} ms"


def against_one_core() -> list[Row]:
    work: list[tuple[str, Any, Any]] = [(name, solving, name) for name in PROBLEMS]
    work += [(f"a step of the layer, {units} units", stepping, units) for units in (32, 512)]
    return [
        {"work": f"{name}, {device}", "found": isolated(run, which, device, threads=1)}
        for name, run, which in work
        for device in ("cpu", "cuda") * torch.cuda.is_available()
    ]
