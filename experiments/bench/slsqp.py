"""SciPy's SLSQP on the one-feature problem, with exact gradients, all in NumPy."""

import time
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import erf

import lpctorch as lpc

SMOOTHING = 1e-4  # of the kink; it moves the energy by far less than the race's margin
SLACK = 1e-6  # allowed in the constraints, which SLSQP meets only in the limit


def reaches(problem: lpc.Problem, start: np.ndarray, target: float, seconds: float) -> bool:
    """Whether an iterate is feasible with an energy of at most `target`. It stops there."""
    assert isinstance(problem.inputs, lpc.inputs.Features)
    feature, p0, n = problem.inputs.directions[0].numpy(), problem.inputs.p0, problem.units
    free, chances = ~np.eye(n, dtype=bool), np.array([p0, 1 - p0])
    levels, deadline = np.array([0, (1 - p0) ** -0.5]), time.perf_counter() + seconds

    @lru_cache(maxsize=1)
    def analyse(point: bytes) -> dict[str, Any]:
        system = np.eye(n)
        system[free] = np.frombuffer(point)
        gain = np.linalg.inv(system)
        response = gain @ feature
        noise = gain - np.outer(response, feature)
        spread = np.sqrt((noise**2).sum(1, keepdims=True) + SMOOTHING**2 * (target / n) ** 2)
        z = np.outer(response, levels) / spread
        height, slope = np.sqrt(2 / np.pi) * np.exp(-z * z / 2), erf(z / np.sqrt(2))
        rows = (
            np.outer(slope * levels @ chances, feature)
            + (height @ chances)[:, None] * noise / spread
        )
        values, right = np.linalg.eig(system)
        order = values.real.argsort()
        moves = np.einsum("ia,bi->iab", np.linalg.inv(right), right).real
        return {
            "energy": (spread * (height + z * slope) @ chances).sum(),
            "energy'": -(gain.T @ rows @ gain.T)[free],
            "entropy": np.linalg.slogdet(system)[1] + problem.entropy,
            "entropy'": gain.T[free],
            "speed": values.real[order] - 1 - problem.r_min,
            "speed'": moves[order][:, free],
        }

    def part(name: str) -> Any:
        return lambda point: analyse(point.tobytes())[name]

    def arrived(point: np.ndarray) -> bool:
        at = analyse(point.tobytes())
        return at["energy"] <= target and abs(at["entropy"]) <= SLACK and at["speed"][0] >= -SLACK

    def watch(point: np.ndarray) -> None:
        if arrived(point) or time.perf_counter() > deadline:
            raise StopIteration

    constraints = [
        {"type": kind, "fun": part(name), "jac": part(f"{name}'")}
        for kind, name in (("eq", "entropy"), ("ineq", "speed"))
    ]
    try:
        found = minimize(
            part("energy"),
            start[free],
            jac=part("energy'"),
            method="SLSQP",
            constraints=constraints,
            callback=watch,
            options={"maxiter": 2000, "ftol": 1e-10},
        )
    except np.linalg.LinAlgError:
        return False
    return arrived(found.x)
