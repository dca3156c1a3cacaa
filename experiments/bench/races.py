"""The time to a feasible W within 1e-4 of the best energy, restarting until there is one."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

import loky
import numpy as np

import lpctorch as lpc
from bench import slsqp
from bench.tools import Row, hidden_features, paper_problem, timed, warm_up
from lpctorch.arrays import generator
from lpctorch.solver.descent.space import LIMITS, OBJECTIVE
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.search import Solver
from lpctorch.solver.starts.proposals import propose

MARGIN = 1e-4
Attempt = Callable[[int], bool]


def _cases() -> Iterator[tuple[str, lpc.Problem, float]]:
    warm_up()
    for name, problem in (("N = 10", paper_problem()), ("N = 20", hidden_features(20, -40))):
        yield name, problem, lpc.solve(problem, trials=8).energy * (1 + MARGIN)


def _median_time(attempt: Attempt, repeats: int, patience: float) -> float:
    """Each repeat makes attempts with new seeds until one succeeds; infinite if it gives up."""
    seeds, times = itertools.count(), []
    for _ in range(repeats):
        began = time.perf_counter()
        while not (success := attempt(next(seeds))) and time.perf_counter() < began + patience:
            pass
        times.append(time.perf_counter() - began if success else math.inf)
    return median(times)


def _gradient(problem: lpc.Problem, target: float, start: str, seed: int) -> bool:
    solver = Solver(problem, seed, start=start)
    while not solver.finished:
        solver.step()
        # Every iterate holds the entropy, and its smoothed energy is above its true one.
        if (batch := solver.pool.batch) is not None:
            figures = batch.descent.point.figures
            if ((figures[:, OBJECTIVE] <= target) & (figures[:, LIMITS] >= problem.r_min)).any():
                return True
        if (solver.objective or math.inf) <= target:
            return True
    return False


def _annealer(problem: lpc.Problem, target: float, seed: int) -> bool:
    return lpc.anneal(problem, seed, trials=loky.cpu_count()).energy <= target


def _slsqp(problem: lpc.Problem, target: float, start: str, seed: int) -> bool:
    group, rank = ModuleGroup(problem, [0]), 0 if start == "informed" else None
    random = generator(seed, 0, 0, 0)
    proposal = propose(group, group.places([0]), problem.entropy or 0, rank, random).weights
    return slsqp.reaches(
        problem, np.asarray(lpc.project_entropy(proposal, problem.entropy or 0)), target, 10
    )


def _row(work: str, ours: float, theirs: float, patience: float) -> Row:
    if math.isinf(theirs):
        return {"work": work, "found": f"{ours:.2g} s; the other found nothing in {patience:g} s"}
    return {
        "work": work,
        "found": f"{ours:.2g} s against {theirs:.3g} s: {theirs / ours:.3g} times",
    }


def against_annealer() -> list[Row]:
    lpc.anneal(paper_problem(), trials=1, moves=100_000)  # compiles it
    rows = []
    for name, problem, target in _cases():
        theirs = _median_time(
            partial(_annealer, problem, target), 9 if problem.units < 20 else 3, 90
        )
        for start in ("informed", "random"):
            ours = _median_time(partial(_gradient, problem, target, start), 9, 90)
            rows.append(_row(f"Annealer, {name}, {start} starts", ours, theirs, 90))
    whole = median(timed(lpc.solve, paper_problem(), seed)[0] for seed in range(9))
    return [
        *rows,
        _row(
            "Annealer, N = 10, whole default runs", whole, timed(lpc.anneal, paper_problem())[0], 0
        ),
    ]


def against_slsqp() -> list[Row]:
    return [
        _row(
            f"SLSQP, {name}, {start} starts",
            _median_time(partial(_gradient, problem, target, start), 5, 20),
            _median_time(partial(_slsqp, problem, target, start), 5, 20),
            20,
        )
        for name, problem, target in _cases()
        for start in ("informed", "random")
    ]
