"""Many independent optima of one problem, and what they have in common."""

import math
import warnings
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import loky
import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from tqdm.auto import tqdm

from lpctorch.arrays import as_count, as_number, generator, identity_like
from lpctorch.errors import ConvergenceWarning, InputError
from lpctorch.inputs import Samples
from lpctorch.model.functions import Question, check_unchanged
from lpctorch.model.measures import activity
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result, Status
from lpctorch.results.storage import read_checkpoint, write_checkpoint
from lpctorch.runs.folder import writable
from lpctorch.runs.locking import locked
from lpctorch.solver.wiring.search import search_for
from lpctorch.studies.members import INFORMED, Plan, Stored, run

FILE = "ensemble.ckpt"
BATCHES = "ensemble-batch*.ckpt"  # beside it until the end; the star is each one's first member
FEWEST = 3  # members that a summary needs
WITHIN = 0.01
WITHIN_ON_DATA = 0.05  # where single trials end so far apart
RELIABLE = 0.9  # or more, where chance comes near that
ROTATIONS = 20  # random ones, whose matched correlations are chance
Jobs = dict[int, list[Stored]]  # the members of each batch, by the number of its first


class Spread(NamedTuple):
    """A function's values over the members that count, each of the function's own shape.

    Attributes:
        mean: their mean.
        deviation: their standard deviation.
        low: the least.
        high: the greatest.
        values: all of them, one member after another.
    """

    mean: Tensor
    deviation: Tensor
    low: Tensor
    high: Tensor
    values: Tensor


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """K optima from independent random starts. Its summaries leave out the members not `kept`.

    Attributes:
        problem: what was asked.
        objectives: (K,) each member's energy, or your objective, on the problem's own inputs.
        within: the share by which a member may lie above the best, and still be kept.
    """

    problem: Problem
    objectives: Tensor
    within: float
    _plan: Plan
    _states: tuple[Stored, ...]
    _activities: Tensor  # (K, N) on the problem's own inputs

    @cached_property
    def results(self) -> tuple[Result, ...]:
        """Every member. If the rows were resampled, each one's problem has its own rows."""
        return tuple(
            Result.from_state(self._plan.problem_of(self.problem, member), state)
            for member, state in enumerate(self._states)
        )

    @cached_property
    def weights(self) -> Tensor:
        """(K, N, N) every member's W."""
        return torch.stack([_weights(self.problem, state) for state in self._states])

    @property
    def energies(self) -> Tensor:
        """(K,) every member's energy on the problem's own inputs."""
        return self._activities.sum(1)

    @property
    def best(self) -> int:
        """The number of the best member."""
        return int(self.objectives.argmin())

    @property
    def excess(self) -> Tensor:
        """(K,) the share by which each member lies above the best."""
        return _excess(self.objectives)

    @property
    def kept(self) -> Tensor:
        """(K,) true for the members that count as optima."""
        return self.excess <= self.within

    @cached_property
    def reliability(self) -> Tensor:
        """(N,) how well each output of the best member correlates with its match in the others.

        Outputs are matched one to one, whatever their units and signs. It is NaN if no other member
        is kept. Compare it with `chance`.
        """
        everyone = torch.arange(self.problem.units, device=self.weights.device)
        root = torch.linalg.cholesky(self.problem.inputs.marginals(everyone[None]).covariance[0])
        filters = [torch.linalg.solve(identity_like(w) + w, root) for w in self.weights]
        filters = [each / each.norm(dim=1, keepdim=True) for each in filters]
        others = [k for k in self.kept.nonzero()[:, 0].tolist() if k != self.best]
        if not others:
            return torch.full_like(root[0], math.nan)
        matched = [_matched((filters[self.best] @ filters[k].T).cpu().numpy()) for k in others]
        return root.new_tensor(np.mean(matched, 0))

    @cached_property
    def chance(self) -> float:
        """The reliability of outputs that are mixed at random. With a few units it is high."""
        noise = generator(0).standard_normal((ROTATIONS, self.problem.units, self.problem.units))
        return float(np.mean([_matched(np.linalg.qr(each)[0]) for each in noise]))

    @property
    def usage(self) -> Tensor:
        """(N, N) the share of the kept members that use each connection, as under a budget."""
        return (self.weights[self.kept] != 0).double().mean(0)

    def spread(self, f: Question) -> Spread:
        """The values of f(W, activity), of any shape, over the kept members.

        That reflects where random starts lead. `lpctorch.extent` finds how far a value can go.
        """
        pairs = zip(self.weights[self.kept], self._activities[self.kept], strict=True)
        values = torch.stack([torch.as_tensor(f(*each), dtype=torch.float64) for each in pairs])
        deviation = values.std(0) if len(values) > 1 else values[0] * math.nan
        return Spread(values.mean(0), deviation, values.amin(0), values.amax(0), values)

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values. Those that compare members need at least three."""
        summary = {
            "members": len(self.kept),
            "kept": int(self.kept.sum()),
            "within": self.within,
            "energy": float(self.energies[self.best]),
            "worst_excess": float(self.excess.max()),
        }
        if summary["kept"] < FEWEST:
            return summary
        weights = self.weights[self.kept].cpu().numpy()
        allowed = np.asarray(self.problem.mask)
        systems = np.eye(len(allowed)) + weights
        lengths = np.linalg.norm(systems, axis=2, keepdims=True)
        overlaps = (systems / lengths @ (systems / lengths).mT).reshape(len(weights), -1)
        reciprocity = [_alike(np.stack([each[allowed], each.T[allowed]])) for each in weights]
        threshold = max(RELIABLE, 1 - (1 - self.chance) / 4)
        names = self.problem.names or range(self.problem.units)
        return summary | {
            "chance": self.chance,
            "reliable_above": threshold,
            "reliable_outputs": [names[k] for k in (self.reliability > threshold).nonzero()[:, 0]],
            "weight_correlation": _alike(weights[:, allowed]),
            "overlap_correlation": _alike(overlaps[:, ~np.eye(len(allowed), dtype=bool).ravel()]),
            "reciprocity": [min(reciprocity), max(reciprocity)],
        }

    def save(self, path: str | Path) -> None:
        """Write a checkpoint that `Ensemble.load` opens. It includes the problem and its data."""
        figures = {"objectives": self.objectives, "within": self.within}
        _write(Path(path), self.problem, self._plan, {0: list(self._states)}, figures)

    @classmethod
    def load(cls, path: str | Path) -> "Ensemble":
        """Open a saved ensemble, or the folder of one. That runs no code."""
        path = Path(path) / FILE if Path(path).is_dir() else Path(path)
        stored = read_checkpoint(path, "ensemble")
        if "objectives" not in stored:
            raise InputError(f"{path} is not finished. Repeat the call that began it, to go on.")
        try:
            problem = Problem.from_state(stored["problem"])
            plan = Plan(*stored["plan"])
            states = _all(stored["jobs"])
            activities = torch.stack([_activity(problem, state) for state in states])
            return cls(problem, stored["objectives"], stored["within"], plan, states, activities)
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged ({error}). Make the ensemble again.") from error

    def __repr__(self) -> str:
        return (
            f"Ensemble({len(self._states)} members, {int(self.kept.sum())} within "
            f"{self.within:.2%} of the best, the worst {float(self.excess.max()):.2%} above it)"
        )


def _excess(objectives: Tensor) -> Tensor:
    least = float(objectives.min())
    return (objectives - least) / (abs(least) or 1)


def _usual_share(problem: Problem, objectives: Tensor) -> float:
    """On data, one lucky member would often leave no other within 1% to compare it with."""
    if not isinstance(problem.inputs, Samples):
        return WITHIN
    best = _excess(objectives).sort().values[: max(FEWEST, len(objectives) // 4)]
    return float(best[-1].clamp(WITHIN, WITHIN_ON_DATA))


def _alike(rows: np.ndarray) -> float:
    """The mean correlation about 0 between two of the rows."""
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
    return float((rows @ rows.T)[np.triu_indices(len(rows), 1)].mean())


def _matched(correlations: np.ndarray) -> np.ndarray:
    """Each row's absolute correlation with its column, in the best pairing of the two."""
    sizes = np.abs(correlations)
    return sizes[linear_sum_assignment(sizes, maximize=True)]


def ensemble(
    problem: Problem,
    size: int,
    seed: int = 0,
    resample: bool = False,
    workers: int | None = None,
    *,
    block: int = 1,
    within: float | None = None,
    polish: bool | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Ensemble:
    """Solve a problem `size` times, from independent random starts.

    Args:
        seed: the same seed gives the same members, for any number of workers.
        resample: fit each member to rows that are drawn with replacement, as in a bootstrap.
        workers: processes on this machine; by default one for each core.
        block: the neighbouring rows that are drawn together. For a time series, make it longer
            than the signal's memory.
        within: the share by which a member may lie above the best and still count in summaries.
            By default 1%. On data that grows, up to 5%, until a quarter of the members count.
        polish: as for `solve`.
        out: a folder that keeps the members as they end. The same call then goes on after a kill.

    Example:
        >>> problem = lpc.Problem(lpc.inputs.Gaussian(np.eye(4)), entropy=-4)
        >>> group = lpc.ensemble(problem, 8)
        >>> shared = group.spread(lambda W, activity: activity[0])
        >>> round(float(shared.mean), 3), float(shared.deviation) < 0.001
        (0.294, True)
    """
    search_for(problem, seed, 1, "random", polish)  # which refuses what it cannot solve
    size = as_count(size, "size", least=2)
    workers = loky.cpu_count() if workers is None else as_count(workers, "workers")
    if within is not None and not as_number(within, "within") > 0:
        raise InputError(f"within is {within:g}. Pass a share above 0, such as 0.01.")
    if resample and not isinstance(problem.inputs, Samples):
        raise InputError("only recorded rows can be resampled. Give data, or leave resample out.")
    rows = getattr(problem.inputs, "count", 0)
    if as_count(block, "block") > (rows // 2 if resample else 1):
        raise InputError(f"block is {block}. It needs resample, and at most half of the rows.")
    plan = Plan(int(seed), int(block) * bool(resample), polish)
    wanted = plan.jobs(problem, size)
    path = None if out is None else writable(out) / FILE
    with nullcontext() if path is None else locked(path.parent):
        done = {} if path is None else _begin(path, problem, plan, wanted)
        jobs = {k: partial(plan.solve, k, count) for k, count in wanted.items() if k not in done}
        with tqdm(total=size, initial=len(_all(done)), unit="member", disable=not progress) as bar:
            for first, states in run(jobs, problem, workers):
                done[first] = states
                bar.update(len(states) * (first != INFORMED))
                if path is not None:
                    batch = path.with_name(BATCHES.replace("*", str(first)))
                    write_checkpoint(batch, "ensemble", {"jobs": {first: states}})
        members = _all(done)
        activities = torch.stack([_activity(problem, state) for state in members])
        weights = (_weights(problem, state) for state in members)
        found = map(problem.objective_at, weights, activities)
        objectives = torch.stack(list(found)).detach().cpu()
        within = _usual_share(problem, objectives) if within is None else float(within)
        if path is not None:
            _write(path, problem, plan, done, {"objectives": objectives, "within": within})
            _remove_batches(path)
    group = Ensemble(problem, objectives, within, plan, members, activities)
    for doubt in _doubts(group, done[INFORMED]):
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return group


def _all(jobs: Jobs) -> tuple[Stored, ...]:
    return tuple(state for first in sorted(jobs.keys() - {INFORMED}) for state in jobs[first])


def _weights(problem: Problem, state: Stored) -> Tensor:
    return problem.mask.join(state["blocks"]).to(problem.inputs.device)


def _activity(problem: Problem, state: Stored) -> Tensor:
    """One member at a time, since each needs its outputs for all the rows."""
    return activity(_weights(problem, state), problem.inputs, problem.cost)


def _write(path: Path, problem: Problem, plan: Plan, jobs: Jobs, more: dict[str, Any]) -> None:
    contents = {"problem": problem.state(), "plan": list(plan), "jobs": jobs}
    write_checkpoint(path, "ensemble", contents | more)


def _remove_batches(path: Path) -> None:
    for batch in path.parent.glob(BATCHES):
        batch.unlink()


def _begin(path: Path, problem: Problem, plan: Plan, wanted: dict[int, int]) -> Jobs:
    """The jobs that an earlier call finished. The first call records what they all belong to."""
    if not path.exists():
        _remove_batches(path)
        _write(path, problem, plan, {}, {})
        return {}
    stored = read_checkpoint(path, "ensemble")
    remedy = "Choose another folder, or delete that file."
    earlier = Problem.from_state(stored["problem"]).fingerprint(code=False)
    if (earlier, stored["plan"]) != (problem.fingerprint(code=False), list(plan)):
        raise InputError(f"{path} holds the ensemble of another problem, or seed. {remedy}")
    for batch in path.parent.glob(BATCHES):
        with suppress(InputError):  # a damaged one is solved again
            stored["jobs"] |= read_checkpoint(batch, "ensemble")["jobs"]
    if len(_all(stored["jobs"])) > sum(wanted.values()) - 1:
        raise InputError(f"{path} holds a larger ensemble, which this would replace. {remedy}")
    jobs = {k: states for k, states in stored["jobs"].items() if len(states) == wanted.get(k)}
    for first, states in jobs.items() if problem.functions else ():
        asked = problem if first == INFORMED else plan.problem_of(problem, first)
        check_unchanged(asked.values_at(_weights(problem, states[0])), states[0]["values"], remedy)
    return jobs


def _doubts(group: Ensemble, informed: list[Stored]) -> list[str]:
    """Why the members may not stand for the optima."""
    doubts = []
    least = float(group.objectives.min())
    if (kept := int(group.kept.sum())) < min(FEWEST, len(group.objectives)):
        doubts.append(
            f"only {kept} of {len(group.objectives)} members ended within {group.within:.2%} of "
            "the best, which is too few to compare. Use more members, or a larger within."
        )
    reached = Result.from_state(group.problem, informed[0]).objective if informed else math.inf
    if reached < least - group.within * abs(least):
        doubts.append(
            f"an informed start reached {reached:.6g} and the best member only {least:.6g}, so "
            "these members are not the best networks. Use more members, or see lpctorch.extent."
        )
    if group._states[group.best]["status"] != Status.CONVERGED:
        doubts.append("the best member is feasible, but was still improving. Loosen a limit.")
    return doubts
