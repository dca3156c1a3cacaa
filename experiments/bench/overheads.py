"""What batching, threads, Lightning and worker processes cost or gain."""

import contextlib
import io
import tempfile
from statistics import median
from unittest import mock

import torch

import lpctorch as lpc
from bench.tools import Row, evaluations, isolated, paper_problem, timed, warm_up
from lpctorch.cli import main

TRIALS = 600


def _batch() -> tuple[float, int, int, float]:
    """Seconds, evaluations, trials at the minimum, and those evaluations' LAPACK seconds."""
    warm_up()
    seconds, result = timed(lpc.solve, paper_problem(), trials=TRIALS, start="random")
    hits = sum((trial.energy or 0) <= result.energy * (1 + 1e-5) for trial in result.trials)
    noise = torch.randn(TRIALS, 10, 10, dtype=torch.float64, generator=torch.Generator())
    weights = result.weights + 0.05 * noise
    system = weights + torch.eye(10)
    gramian = system @ system.mT

    def lapack() -> None:  # the factorisations that every evaluation needs
        torch.linalg.inv(torch.linalg.eig(weights)[1])
        torch.cholesky_solve(torch.linalg.inv(system), torch.linalg.cholesky(gramian))
        for _ in range(3):
            torch.logdet(system)

    bare = median(timed(lapack)[0] for _ in range(21)) / TRIALS * evaluations(result)
    return seconds, evaluations(result), hits, bare


def many_trials() -> list[Row]:
    runs = [isolated(_batch, threads=threads) for _ in range(3) for threads in (1, 2)]
    one, two = (median(run[0] for run in runs[k::2]) for k in (0, 1))
    ratio = median(seconds / bare for seconds, _, _, bare in runs[::2])
    _, count, hits, _ = runs[1]
    work = f"{TRIALS} random starts, N = 10"
    return [
        {"work": work, "found": f"{count / TRIALS:.0f} evaluations a trial; {hits} at the minimum"},
        {"work": f"{work}, one core", "found": f"{one:.1f} s, {ratio:.1f} times bare LAPACK"},
        {"work": f"{work}, two cores", "found": f"{two:.1f} s, {one / two:.2f} times one core"},
    ]


def fit_against_solve() -> list[Row]:
    def fit(trials: int) -> None:
        with (
            tempfile.TemporaryDirectory() as out,
            contextlib.redirect_stdout(io.StringIO()),
            mock.patch.multiple("lpctorch.cli.closing", report=mock.DEFAULT, save=mock.DEFAULT),
        ):
            assert main(["fit", f"--trials={trials}", "--start=random", f"--out={out}"]) == 0

    fit(1)
    pairs = [
        (timed(fit, TRIALS)[0], timed(lpc.solve, paper_problem(), trials=TRIALS, start="random")[0])
        for _ in range(3)
    ]
    excess, seconds = median(a / b - 1 for a, b in pairs), median(b for _, b in pairs)
    return [
        {"work": "`fit` against `solve`", "found": f"{excess:+.1%} on a run of {seconds:.1f} s"}
    ]


def sweep_workers() -> list[Row]:
    def sweep(workers: int) -> None:
        with tempfile.TemporaryDirectory() as out:
            lpc.sweep({"seed": range(24)}, out, workers=workers, trials=60, start="random")

    one, two = (timed(sweep, workers)[0] for workers in (1, 2))
    found = f"{two:.0f} s against {one:.0f} s: {one / two:.2f} times"
    return [{"work": "Sweep of 24 points, two workers against one", "found": found}]
