"""The solver: trials in batches, advanced a step at a time, with a state that can be saved."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import torch

from lpctorch.arrays import as_count
from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, Status, Trial, nothing_feasible
from lpctorch.solver import lanes, schedule
from lpctorch.solver.allocation import Allocation
from lpctorch.solver.batch import Batch
from lpctorch.solver.landscape import Care, Landscape
from lpctorch.solver.launch import Plan, figures, launch, memory
from lpctorch.solver.waves import SAME, Waves

STARTS = ("informed", "random")
MOST_TRIALS = 100_000
CAPACITY = 2**23  # numbers in the L-BFGS histories of one batch
MOST_ROUNDS = 12  # of moving entropy between modules


def check_search(seed: int, trials: int | None, start: str) -> None:
    as_count(seed, "seed", least=0)
    if start not in STARTS:
        raise InputError(f"start {start!r} is unknown. Use {' or '.join(STARTS)}.")
    if trials is not None and as_count(trials, "trials") > MOST_TRIALS:
        raise InputError(f"{trials} trials are past the limit of {MOST_TRIALS}. Use fewer.")


class Solver:
    """Call `step` until `finished`, then `result`. See `solve` for the arguments."""

    def __init__(
        self, problem: Problem, seed: int = 0, trials: int | None = None, start: str = "informed"
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}. Pass an lpctorch.Problem.")
        check_search(seed, trials, start)
        self.problem, self.seed = problem, int(seed)
        self._racing, self._automatic = start == "random", trials is None
        # Just inside r*, so that another eigenvalue routine's rounding does not cross it.
        self._limit = problem.r_min * (1 - 1e-9)
        self._allocation = Allocation(problem)
        self._landscapes = [Landscape(problem, numbers) for numbers in problem.mask.by_size()]
        self._home = {number: each for each in self._landscapes for number in each.numbers}
        self._waves = Waves(self._home, trials, informed=start == "informed")

        self.plans: list[Plan] = []
        # For each module, its best feasible trial so far: weights, status and figures.
        self._best: dict[int, dict[str, Any]] = {}
        self._kept: dict[int, dict[str, Any]] = {}  # the same, for the best division of the entropy
        self._rounds, self._trust = 0, 1.0
        self._batch: Batch | None = None
        self._group = self._tick = 0
        self._begin()

    def _begin(self) -> None:
        volumes = np.empty(len(self._home))
        for landscape in self._landscapes:
            volumes[landscape.numbers] = landscape.volume.cpu().numpy()
        entropies = self.problem.module_entropies or self._allocation.first(volumes)
        for number, entropy in enumerate(map(float, entropies)):
            landscape = self._home[number]
            if landscape.units > 1:
                self.plans += self._waves.first(number, entropy)
                continue
            place, zero = torch.tensor([landscape.numbers.index(number)]), landscape.tensor([[[0]]])
            self._best[number] = {
                "weights": zero[0],
                "status": Status.CONVERGED.value,
                "energy": float(landscape.energy(zero, place.to(landscape.device))),
                "target": 0.0,
                "temperature": 0.0,
            }

    @property
    def finished(self) -> bool:
        return all(plan.status is not None for plan in self.plans)

    @property
    def completed(self) -> int:
        """The trials that have ended, out of `len(plans)` planned so far."""
        return sum(plan.status is not None for plan in self.plans)

    @property
    def evaluations(self) -> int:
        return sum(plan.evaluations for plan in self.plans)

    @property
    def energy(self) -> float | None:
        """The energy of the best network so far, once there is one."""
        best = self._kept or self._best
        return _total(best) if len(best) == len(self._home) else None

    def step(self) -> None:
        """Do a fraction of a second of work, or one evaluation if that takes longer."""
        with torch.inference_mode():
            self._admit()
            if self._batch is not None:
                self._advance(self._batch, self._landscapes[self._group])
            if self.finished:
                self._plan_more()

    def _admit(self) -> None:
        waiting = {k: plan for k, plan in enumerate(self.plans) if not plan.launched}
        if not waiting:
            return
        if self._batch is None:
            self._group = self._landscapes.index(self._home[next(iter(waiting.values())).module])
        landscape = self._landscapes[self._group]
        capacity = max(1, CAPACITY // (memory(landscape.units) * landscape.units**2))
        capacity = min(capacity, max(2, int(0.2 / landscape.cost(Care.BARRIER))))
        running = [] if self._batch is None else [self._batch]
        room = capacity - sum(map(len, running))
        chosen = [k for k, plan in waiting.items() if self._home[plan.module] is landscape][:room]
        if chosen and 4 * room >= capacity:
            plans = {k: waiting[k] for k in chosen}
            new = launch(
                plans, landscape, self._limit, self.seed, self._racing and not self._rounds
            )
            if new is not None:
                self._batch = Batch.join([*running, new])

    def _advance(self, batch: Batch, landscape: Landscape) -> None:
        seconds = len(batch) * landscape.cost(Care(int(batch.care.min())))
        ticks = range(self._tick, self._tick + max(1, min(20, int(1 / seconds))))
        self._tick = ticks.stop
        batch = lanes.run(
            batch,
            landscape,
            lambda lane, care: schedule.advance(lane, landscape, self._limit, care, ticks),
        )
        rows = zip(
            batch.trial.tolist(), batch.evaluations.tolist(), batch.energy.tolist(), strict=True
        )
        for trial, evaluations, energy in rows:
            plan = self.plans[trial]
            plan.evaluations = int(evaluations)
            if not plan.history or evaluations > 1.15 * plan.history[-1][0]:
                plan.history.append((plan.evaluations, energy))
        batch = self._retire(batch, batch.done, landscape)
        if len(batch):
            hopeless = self._compare(batch)
            batch = self._retire(batch, hopeless & self._automatic, landscape)
        self._batch = batch if len(batch) else None

    def _compare(self, batch: Batch) -> torch.Tensor:
        """Tell each trial its module's leader, and return those that cannot materially beat it."""
        modules = [self.plans[trial].module for trial in batch.trial.tolist()]
        leading = {k: self._best[k]["energy"] if k in self._best else math.inf for k in modules}
        finished = batch.energy.new_tensor([leading[number] for number in modules])
        feasible = (batch.threshold >= self._limit) & (batch.care > Care.NONE)
        energies = batch.energy.where(feasible, math.inf).tolist()
        for number, energy in zip(modules, energies, strict=True):
            leading[number] = min(leading[number], energy)
        batch.leader = batch.energy.new_tensor([leading[number] for number in modules])
        hope = batch.energy * torch.exp(-5 * batch.settled_weight)
        return (hope > batch.leader * (1 + SAME)) | (finished <= batch.enough * (1 + SAME))

    def _retire(self, batch: Batch, rows: torch.Tensor, landscape: Landscape) -> Batch:
        """Verify and record these rows, and return the others."""
        if not rows.any():
            return batch
        leaving = batch if rows.all() else batch[rows]
        found = figures(leaving, landscape, self.problem.inputs.directions)
        for row, trial in enumerate(leaving.trial.tolist()):
            plan, own = self.plans[trial], {name: values[row] for name, values in found.items()}
            feasible = own["r_min"] >= self.problem.r_min and math.isfinite(own["energy"])
            if not leaving.done[row]:
                status = Status.STOPPED
            elif feasible:
                status = Status.CONVERGED if leaving.converged[row] else Status.UNCONVERGED
            else:
                status = Status.TOO_SLOW
            plan.status, plan.figures = status.value, dict(own)
            plan.history.append((plan.evaluations, own["energy"]))
            entry = own | {"status": plan.status, "target": plan.entropy}
            best = self._best.get(plan.module)
            if feasible and leaving.done[row] and (best is None or _merit(entry) < _merit(best)):
                self._best[plan.module] = entry | {"weights": leaving.weights[row].clone()}
        return batch[~rows]

    def _plan_more(self) -> None:
        by_module = defaultdict(list)
        for plan in self.plans:
            by_module[plan.module].append(plan)
        if not self._rounds:
            for number, plans in by_module.items():
                energy = self._best.get(number, {}).get("energy")
                idle = self._tick * lanes.OVERHEAD / len(by_module)
                self.plans += self._waves.next(plans, energy, idle)
        if self.finished and self._allocation.adjustable:
            self._move_entropy(by_module)

    def _move_entropy(self, by_module: dict[int, list[Plan]]) -> None:
        """Keep the last division of the entropy if it was the best, and plan a better one."""
        complete = len(self._best) == len(self._home)
        if complete and (not self._kept or _total(self._best) < _total(self._kept)):
            self._kept = self._best
        else:
            self._trust /= 3
        if not self._kept or self._rounds == MOST_ROUNDS:
            return
        kept = [self._kept[number] for number in range(len(self._kept))]
        before, temperatures = np.array([(each["target"], each["temperature"]) for each in kept]).T
        after, saving = self._allocation.improved(before, temperatures, self._trust)
        if not saving > 0.1 * SAME * _total(self._kept):
            return
        self._rounds += 1
        self._best = {k: each for k, each in enumerate(kept) if after[k] == before[k]}
        for number in np.flatnonzero(after != before).tolist():
            # Weights at the other sign of the entropy are of no use as a start.
            start = kept[number]["weights"] if after[number] * before[number] > 0 else None
            self.plans.append(Plan(number, len(by_module[number]), float(after[number]), 0, start))

    def result(self) -> Result:
        """The best feasible network. Raises SolveError if there is none."""
        several, best = len(self._home) > 1, self._kept or self._best
        trials = [
            Trial(
                Status(plan.status or Status.STOPPED),
                plan.evaluations,
                module=plan.module if several else None,
                history=tuple(plan.history),
                **{name: value for name, value in plan.figures.items() if name != "temperature"},
            )
            for plan in self.plans
        ]
        if len(best) < len(self._home):
            raise nothing_feasible(self.problem, [t for t in trials if (t.module or 0) not in best])
        converged = all(each["status"] == Status.CONVERGED for each in best.values())
        status = Status.CONVERGED if converged else Status.UNCONVERGED
        blocks = tuple(best[number]["weights"].clone() for number in range(len(best)))
        return Result(self.problem, blocks, status, tuple(trials), "gradient", self.seed)

    def state_dict(self) -> dict[str, Any]:
        """Tensors and primitives from which the same search continues, bit for bit."""
        return {
            "plans": [vars(plan) for plan in self.plans],
            "batch": None if self._batch is None else vars(self._batch),
            **{name: getattr(self, f"_{name}") for name in _PLAIN_STATE},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.plans = [Plan(**plan) for plan in state["plans"]]
        self._batch = None if state["batch"] is None else Batch(**state["batch"])
        for name in _PLAIN_STATE:
            setattr(self, f"_{name}", state[name])


_PLAIN_STATE = ("best", "kept", "rounds", "trust", "group", "tick")


def _total(best: dict[int, dict[str, Any]]) -> float:
    return math.fsum(each["energy"] for each in best.values())


def _merit(entry: dict[str, Any]) -> float:
    """The energy, with a converged trial preferred to an unconverged one that is no better."""
    return entry["energy"] * (1 if entry["status"] == Status.CONVERGED else 1 + 10 * SAME)
