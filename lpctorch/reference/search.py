"""Many chains on all cores, gathered into a Result."""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait

import numpy as np
import torch
from loky import cpu_count
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from lpctorch.arrays import as_count, generator
from lpctorch.model.problem import Problem, yielding
from lpctorch.reference.budget import plan
from lpctorch.reference.chain import Chain, Outcome
from lpctorch.reference.parts import Part, divide
from lpctorch.results.result import Result, Status, Trial
from lpctorch.results.verdicts import announce, nothing_feasible


def anneal(
    problem: Problem,
    seed: int = 0,
    *,
    trials: int | None = None,
    moves: int | None = None,
    progress: bool = False,
) -> Result:
    """Solve a problem by the paper's stochastic annealing, with no gradients.

    Args:
        seed: fixes the result, whatever the number of cores.
        trials: independent chains; 64 by default, and fewer where they are slow. A module whose
            entropy is fixed gets this many of its own.
        moves: proposals in each chain; by default 4000 for each allowed weight.
        progress: show a progress bar.
    """
    return announce(yielding(problem, lambda each: _anneal(each, seed, trials, moves, progress)))


def _anneal(
    problem: Problem, seed: int, trials: int | None, moves: int | None, progress: bool
) -> Result:
    seed = as_count(seed, "seed", least=0)
    parts = divide(problem)
    trials, lengths = plan(
        parts,
        None if trials is None else as_count(trials, "trials"),
        None if moves is None else as_count(moves, "moves"),
    )
    outcomes = _run(parts, lengths, trials, seed, progress)
    records: list[Trial] = []
    blocks: dict[int, np.ndarray] = {}
    status = Status.CONVERGED
    for part, chains in zip(parts, outcomes, strict=True):
        winner = min(chains, key=lambda each: each.trial.energy or np.inf)
        if winner.trial.energy is None:
            raise nothing_feasible(problem, [{} for _ in chains])
        if winner.trial.status is not Status.CONVERGED:
            status = Status.UNCONVERGED
        blocks.update(zip(part.numbers, winner.blocks, strict=True))
        records += [each.trial for each in chains]
    tensors = tuple(torch.from_numpy(blocks[k]).to(problem.inputs.device) for k in sorted(blocks))
    return Result(problem, tensors, status, tuple(records), "anneal", seed)


def _run(
    parts: Sequence[Part], lengths: Sequence[int], trials: int, seed: int, progress: bool
) -> list[list[Outcome]]:
    """Each part's outcomes, in the order of their seeds."""
    stop = threading.Event()
    lock = threading.Lock()

    def run(number: int, trial: int) -> Outcome:
        left = lengths[number]

        def report(count: int) -> None:
            nonlocal left
            if stop.is_set():
                raise CancelledError
            with lock:  # the walk to the entropy is extra, and must not overfill the bar
                bar.update(min(count, left))
            left = max(0, left - count)

        return Chain(parts[number], generator(seed, number, trial), report).run(lengths[number])

    total = trials * sum(lengths)
    with (
        tqdm(
            total=total, desc="annealing", unit=" moves", unit_scale=True, disable=not progress
        ) as bar,
        threadpool_limits(1, user_api="blas"),
        ThreadPoolExecutor(cpu_count()) as pool,
    ):
        try:
            # Compile in this thread, where Ctrl-C can interrupt it.
            for part in [part for part in parts if part.connections][:1]:
                Chain(part, generator(seed), lambda count: None).advance(1, 1.0)
            futures = [
                [pool.submit(run, number, trial) for trial in range(trials if length else 1)]
                for number, length in enumerate(lengths)
            ]
            for future in (future for group in futures for future in group):
                while not future.done():
                    wait([future], timeout=0.2)  # Windows delivers Ctrl-C only between waits
                future.result()
            return [[future.result() for future in group] for group in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
