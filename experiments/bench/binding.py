"""Model inputs on which a limit binds, and what an evaluation costs on a mask."""

from statistics import median

import numpy as np
import torch

import lpctorch as lpc
from bench.tools import Row, evaluations, hidden_features, timed, warm_up
from lpctorch.solver.search import Solver


def _chain(units: int) -> lpc.inputs.Gaussian:
    """Neighbours correlate by 0.7."""
    return lpc.inputs.Gaussian(0.7 ** np.abs(np.subtract.outer(range(units), range(units))))


def limited() -> list[Row]:
    warm_up()
    hubs = lpc.masks.overlapping(122, 10, 2)
    problems = {
        "One feature in 100 units, r* = -0.01": lpc.Problem(
            hidden_features(100, -100).inputs, -100, -0.01
        ),
        "A ring of 200, degree 6": lpc.Problem(_chain(200), -200, mask=lpc.masks.ring(200, 6)),
        "Ten modules of 12 with two hubs": lpc.Problem(_chain(122), -122, mask=hubs),
        "80 dense units under Dale's law": lpc.Problem(_chain(80), -80, signs=[-1] * 40 + [1] * 40),
        "The same, with a fifth inhibitory": lpc.Problem(
            _chain(80), -40, transient_time=2, signs=[-1, 1, 1, 1, 1] * 16
        ),
    }
    rows = []
    for work, problem in problems.items():
        seconds, result = timed(lpc.solve, problem)
        found = f"{seconds:.2g} s, {evaluations(result)} evaluations, E = {result.energy:.6g}"
        rows.append({"work": work, "found": found})
    return rows


def evaluation_cost() -> list[Row]:
    rows = []
    for units in (200, 300):
        masks = {
            "ring": lpc.masks.ring(units, 6),
            "hubs": lpc.masks.overlapping(units, units // 10, 4),
            "halves": lpc.masks.overlapping(units, 2, 2),
            "tree": lpc.masks.tree(units),
            "random, degree 40": lpc.masks.random(units, 40),
        }
        costs = {
            name: _cost(lpc.Problem(_chain(units), -units, mask=mask))
            for name, mask in masks.items()
        }
        signs = np.resize([1, -1], units)
        for name, mask in (("signed ring", masks["ring"]), ("signed dense", None)):
            costs[name] = _cost(lpc.Problem(_chain(units), -units / 2, mask=mask, signs=signs))
        found = "; ".join(f"{name} {cost:.1f}" for name, cost in costs.items())
        rows.append(
            {"work": f"An evaluation at N = {units}, in eigendecompositions", "found": found}
        )
    return rows


def _cost(problem: lpc.Problem) -> float:
    solver = Solver(problem, trials=1, polish=True)
    solver.step()
    while solver.pool.batch is None or not solver.pool.records[0].in_exact_space:
        solver.step()
    assert solver.pool.batch is not None
    weights = solver.pool.batch.descent.point.position[0]
    ratios: list[float] = []
    while len(ratios) < 3 and solver.pool.batch is not None:  # in turns, as speeds drift
        before = solver.evaluations
        seconds = timed(solver.step)[0] / (solver.evaluations - before)
        ratios.append(seconds / median(timed(torch.linalg.eig, weights)[0] for _ in range(5)))
    return median(ratios)
