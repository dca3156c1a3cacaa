"""Infomax on a sheet with six tied values, beside plain BFGS with autograd on those values."""

import time

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import lpctorch as lpc
from bench.tools import Row, evaluations, isolated, peak_megabytes, warm_up

NOISES = 0.2, 0.3
R_MIN = -0.9


def retina(side: int, device: str = "cpu") -> lpc.Problem:
    """One weight for each distance up to three spacings."""
    places = np.indices((side, side)).reshape(2, -1).T
    return lpc.Problem(
        lpc.inputs.Gaussian(torch.tensor(np.exp(-cdist(places, places) / 4), device=device)),
        None,
        R_MIN,
        lpc.masks.nearby(places, 3),
        tie=lpc.ties.by_distance(places),
        objective=lpc.Infomax(*NOISES),
    )


def _ours(side: int) -> str:
    warm_up()
    problem = retina(side)
    began = time.process_time()
    result = lpc.solve(problem)
    return (
        f"{time.process_time() - began:.1f} s, {evaluations(result)} evaluations, "
        f"{-result.objective:.4f} bits, {peak_megabytes():.0f} MB"
    )


def _peer(side: int) -> str:
    """It has no barrier, and only backs away from a network that is too slow."""
    problem = retina(side)
    allowed = torch.from_numpy(np.asarray(problem.mask))
    kinds, labels = torch.from_numpy(np.asarray(problem.tie))[allowed].unique(return_inverse=True)
    eye = torch.eye(problem.units, dtype=torch.float64)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        values = torch.tensor(point, requires_grad=True)
        weights = torch.zeros_like(eye).masked_scatter(allowed, values[labels])
        if torch.linalg.cholesky_ex(weights.detach() - R_MIN * eye).info:
            return 1e3, point
        lost = -lpc.information(weights, problem.inputs, *NOISES) / problem.units
        return float(lost.detach()), torch.autograd.grad(lost, values)[0].numpy()

    began = time.process_time()
    found = minimize(loss, np.zeros(len(kinds)), jac=True, method="BFGS", options={"gtol": 1e-4})
    return (
        f"{time.process_time() - began:.1f} s, {found.nfev} evaluations, "
        f"{-found.fun * problem.units:.4f} bits"
    )


def against_bfgs() -> list[Row]:
    return [
        {"work": "a tied sheet of 1,024 units", "found": isolated(_ours, 32, threads=1)},
        {"work": "the same by BFGS with autograd", "found": isolated(_peer, 32, threads=1)},
    ]


def large() -> list[Row]:
    return [{"work": "a tied sheet of 3,600 units", "found": isolated(_ours, 60, threads=1)}]
