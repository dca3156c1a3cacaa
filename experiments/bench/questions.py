"""A user's own objective and limit, beside the plain problem and beside SLSQP; and ensembles."""

from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

import lpctorch as lpc
from bench.problems import chain, mixed
from bench.tools import Row, evaluations, isolated, timed, warm_up

PATIENCE = 300  # SLSQP's iterations


def _decay(weights: Tensor, activity: Tensor) -> Tensor:
    return activity.sum() + 0.02 * weights.square().sum()


def _fan_in(weights: Tensor, activity: Tensor) -> Tensor:
    return weights.square().sum(1)


QUESTIONS: dict[str, dict[str, Any]] = {
    "plain": {},
    "a penalty": {"objective": _decay},
    "a limit": {"at_most": {"fan_in": (_fan_in, 8)}},
}


def against_plain() -> list[Row]:
    return isolated(_against_plain, threads=1)


def against_slsqp() -> list[Row]:
    """On one core, since a second thread makes SLSQP several times slower."""
    return isolated(_against_slsqp, threads=1)


def _against_plain() -> list[Row]:
    warm_up()
    rows = []
    for name, inputs in (("100 units", chain(100)), ("32 columns", mixed(32, 30_000, 0))):
        for question, options in QUESTIONS.items():
            problem = lpc.Problem(inputs, -inputs.units, transient_time=None, **options)
            seconds, result = timed(lpc.solve, problem)
            found = f"{seconds:.2g} s, {evaluations(result)} evaluations"
            rows.append({"work": f"{name}, {question}", "found": found})
    return rows


def _against_slsqp() -> list[Row]:
    warm_up()
    rows = []
    for units in (10, 16):
        for question in ("a penalty", "a limit"):
            problem = lpc.Problem(chain(units), -units, **QUESTIONS[question])
            seconds, result = timed(lpc.solve, problem, trials=1)
            theirs, (value, excess) = timed(_slsqp, problem)
            found = (
                f"{result.objective:.5f} in {seconds:.2g} s; SLSQP {value:.5f} in {theirs:.2g} s, "
                f"{excess:.0e} outside its constraints"
            )
            rows.append({"work": f"{units} units, {question}", "found": found})
    return rows


def _slsqp(problem: lpc.Problem) -> tuple[float, float]:
    """From one random rotation, with autograd, and a constraint for each eigenvalue."""
    n = problem.units
    free = ~torch.eye(n, dtype=torch.bool)

    def figures(point: Tensor) -> Tensor:
        """The objective, the error in the entropy, and the slacks."""
        weights = point.new_zeros(n, n).masked_scatter(free, point)
        activity = lpc.activity(weights, problem.inputs)
        objective = problem.objective(weights, activity) if problem.objective else activity.sum()
        error = torch.logdet(torch.eye(n) + weights) + (problem.entropy or 0)
        slacks = [torch.linalg.eigvals(weights).real.sort()[0] - problem.r_min]
        slacks += [f.bound - f(weights, activity) for f in problem.functions if f.bound is not None]
        return torch.cat([torch.stack([objective, error]), *slacks])

    last: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def part(order: int, rows: int | slice) -> Any:
        def at(point: np.ndarray) -> np.ndarray:
            if (key := point.tobytes()) not in last:
                tensor = torch.tensor(point)
                jacobian = torch.autograd.functional.jacobian(figures, tensor, vectorize=True)
                last.clear()
                last[key] = figures(tensor).numpy(), jacobian.numpy()
            return last[key][order][rows].copy()

        return at

    noise = torch.tensor(np.random.default_rng(0).standard_normal((n, n)))
    start = lpc.project_entropy(noise - noise.T, problem.entropy or 0)[free].numpy()
    constraints = [
        {"type": kind, "fun": part(0, rows), "jac": part(1, rows)}
        for kind, rows in (("eq", slice(1, 2)), ("ineq", slice(2, None)))
    ]
    options = {"maxiter": PATIENCE, "ftol": 1e-9}
    end = minimize(
        part(0, 0), start, jac=part(1, 0), method="SLSQP", constraints=constraints, options=options
    )
    value, error, *slacks = part(0, slice(None))(end.x)
    return value, max(abs(error), -min(slacks))


def _members(workers: int) -> float:
    warm_up()
    problem = lpc.Problem(mixed(16, 4000, 0), -16)
    if workers:
        return timed(lpc.ensemble, problem, 32, workers=workers, within=0.05)[0]
    return sum(timed(lpc.solve, problem, seed, trials=1, start="random")[0] for seed in range(32))


def ensembles() -> list[Row]:
    """32 members on 16 columns by 4,000 rows."""
    works = ("32 single trials on one core", "An ensemble of 32 on one core", "The same on two")
    return [
        {"work": work, "found": f"{isolated(_members, workers, threads=1):.3g} s"}
        for workers, work in enumerate(works)
    ]
