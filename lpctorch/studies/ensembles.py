"""Many independent optima of one problem, and what they have in common."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from lpctorch.arrays import as_count, as_number, generator, identity_like
from lpctorch.errors import ConvergenceWarning, InputError, TransientWarning
from lpctorch.inputs import Samples
from lpctorch.model.functions import Question
from lpctorch.model.measures import activity, measure_blocks
from lpctorch.model.objective import above
from lpctorch.model.problem import Problem, yielding
from lpctorch.notices import worded
from lpctorch.results.migrations import intact
from lpctorch.results.result import Result, Status
from lpctorch.results.storage import read_checkpoint, write_checkpoint
from lpctorch.results.verdicts import ringing
from lpctorch.runs.loading import as_stored
from lpctorch.solver.wiring.search import search_for
from lpctorch.studies.batches import BATCHES, FILE, Batching, check_members
from lpctorch.studies.jobs.store import open_store
from lpctorch.studies.members import INFORMED, Batches, Plan, Stored, members_of

FEWEST = 3  # members that a summary needs
MOST = 100_000  # members
WITHIN = 0.01
WITHIN_ON_DATA = 0.05  # where single trials end so far apart
RELIABLE = 0.9  # or more, where chance comes near that
ROTATIONS = 20  # random ones, whose matched correlations are chance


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
    _batches: Batches
    _activities: Tensor  # (K, N) on the problem's own inputs

    @cached_property
    def _states(self) -> tuple[Stored, ...]:
        return members_of(self._batches)

    @cached_property
    def results(self) -> tuple[Result, ...]:
        """Every member. If the rows were resampled, each one's problem has its own rows."""
        return tuple(self._plan.result_of(self.problem, *each) for each in enumerate(self._states))

    @cached_property
    def weights(self) -> Tensor:
        """(K, N, N) every member's W."""
        return torch.stack([_weights(self.problem, state) for state in self._states])

    @property
    def energies(self) -> Tensor:
        """(K,) every member's energy on the problem's own inputs."""
        return self._activities.sum(1)

    @property
    def merits(self) -> dict[str, Tensor]:
        """The "bits" or the "score" (K,) by which the members are ranked, if it is either.

        :meta private:
        """
        if self.problem.infomax is not None:
            return {"bits": -self.objectives}
        return {"score": self.objectives} if self.problem.minimised == "score" else {}

    @property
    def best(self) -> int:
        """The number of the kept member whose energy, or objective, is least."""
        return int(self.objectives.where(self.kept, math.inf).argmin())

    @property
    def excess(self) -> Tensor:
        """(K,) the share by which each member lies above the best.

        Resampled members are compared by how far each lies above informed starts on its own rows.
        """
        if "shortfall" in self._states[0]:
            shortfalls = self.objectives.new_tensor([each["shortfall"] for each in self._states])
            return shortfalls - shortfalls.min()
        return above(self.objectives, float(self.objectives.min()))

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

        A resampled member's activity is that on its own sample, as in any bootstrap.
        The spread shows where random starts lead. `lpctorch.extent` finds how far a value can go.
        """
        own = [each["activity"] for each in self._states if "activity" in each]
        activities = (torch.stack(own) if own else self._activities).to(self.weights)
        pairs = zip(self.weights[self.kept], activities[self.kept], strict=True)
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
            **{name: float(each[self.best]) for name, each in self.merits.items()},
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

    def save(self, path: str | Path, include_data: bool = False) -> None:
        """Write a checkpoint that `Ensemble.load` opens.

        Of recorded data it holds only figures and a digest, unless `include_data` keeps the rows.
        """
        batches = {
            first: [self._plan.with_figures(self.problem, first, each) for each in states]
            for first, states in self._batches.items()
        }
        contents = {
            "problem": self.problem.state(include_data),
            "plan": list(self._plan),
            "jobs": batches,
            "objectives": self.objectives,
            "within": self.within,
            "activities": self._activities,
        }
        write_checkpoint(path, "ensemble", contents)

    @classmethod
    def load(cls, path: str | Path, problem: Problem | None = None) -> "Ensemble":
        """Open a saved ensemble, or the folder of one. That runs no code.

        Pass its `problem`, unchanged, to have its rows and your functions back.
        """
        given = Path(path)
        path = given / FILE if given.is_dir() else given
        begun = not path.exists() and any(given.glob(BATCHES))
        stored = {} if begun else read_checkpoint(path, "ensemble")
        if "objectives" not in stored:
            raise InputError(f"{given} is not finished. Repeat the call that began it, to go on.")
        with intact(path):
            own = Problem.from_state(stored["problem"])
            plan = Plan(*stored["plan"])
            activities = stored.get("activities")  # which earlier releases left out
            activities = _activities(own, stored["jobs"]) if activities is None else activities
            group = cls(
                own, stored["objectives"], stored["within"], plan, stored["jobs"], activities
            )
            if activities.shape != (len(group.kept), own.units):
                raise ValueError("its members do not match")
        if problem is None:
            return group
        remedy = "Pass the problem as it was."
        problem = as_stored(problem, own, f"{path} holds the ensemble of another problem. {remedy}")
        check_members(problem, plan, group._batches, remedy)
        return replace(group, problem=problem, _activities=activities.to(problem.inputs.device))

    def __repr__(self) -> str:
        return (
            f"Ensemble({len(self._states)} members, {int(self.kept.sum())} within "
            f"{self.within:.2%} of the best, the worst {float(self.excess.max()):.2%} above it)"
        )


def _usual_share(problem: Problem, excess: Tensor) -> float:
    """On data, one lucky member would often leave no other within 1% to compare it with."""
    if not isinstance(problem.inputs, Samples):
        return WITHIN
    best = excess.sort().values[: max(FEWEST, len(excess) // 4)]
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
    overwrite: bool = False,
    scheduler: str | None = None,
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
        overwrite: replace the ensemble in that folder, once the new one has ended.
        scheduler: the address of a Dask scheduler to use in place of the workers.

    Example:
        >>> problem = lpc.Problem(lpc.inputs.Gaussian(np.eye(4)), entropy=-4)
        >>> group = lpc.ensemble(problem, 8)
        >>> shared = group.spread(lambda W, activity: activity[0])
        >>> round(float(shared.mean), 3), float(shared.deviation) < 0.001
        (0.294, True)
    """
    problem = yielding(problem, partial(_checked, seed=seed, polish=polish))
    if (size := as_count(size, "size", least=2)) > MOST:
        raise InputError(
            f"size is {size}, past the limit of {MOST} members. Use fewer, such as 32."
        )
    if within is not None and not as_number(within, "within") > 0:
        raise InputError(f"within is {within:g}. Pass a share above 0, such as 0.01.")
    if resample and not isinstance(problem.inputs, Samples):
        raise InputError("only recorded rows can be resampled. Give data, or leave resample out.")
    rows = getattr(problem.inputs, "count", 0)
    if as_count(block, "block") > (rows // 2 if resample else 1):
        raise InputError(f"block is {block}. It needs resample, and at most half of the rows.")
    plan = Plan(int(seed), int(block) * bool(resample), polish)
    plan.problem_of(problem, 0)  # which refuses rows that cannot be resampled
    with open_store(out, workers, scheduler) as store:
        batches = Batching(store, None if out is None else Path(out), plan, size, overwrite)
        problem, done = batches.solve(problem, progress)
        group = _gather(problem, plan, done, within)
        if out is not None:
            group.save(Path(out) / FILE)
            batches.clear()
    _warn(group)
    return group


def _checked(problem: Problem, seed: int, polish: bool | None) -> Problem:
    search_for(problem, seed, 1, "random", polish)  # which refuses what it cannot solve
    return problem


def _gather(problem: Problem, plan: Plan, batches: Batches, within: float | None) -> Ensemble:
    activities = _activities(problem, batches)
    weights = (_weights(problem, state) for state in members_of(batches))
    objectives = torch.stack(list(map(problem.objective_at, weights, activities))).detach().cpu()
    group = Ensemble(problem, objectives, WITHIN, plan, batches, activities)
    within = _usual_share(problem, group.excess) if within is None else float(within)
    return replace(group, within=within)


def _weights(problem: Problem, state: Stored) -> Tensor:
    return problem.mask.join(state["blocks"]).to(problem.inputs.device)


def _activities(problem: Problem, batches: Batches) -> Tensor:
    """One member at a time, since each needs its outputs for all the rows."""
    weights = (_weights(problem, state) for state in members_of(batches))
    return torch.stack([activity(each, problem.inputs, problem.cost) for each in weights])


def _warn(group: Ensemble) -> None:
    """Say why the members may not stand for the optima, or for fast networks."""
    doubt = partial(warnings.warn, category=ConvergenceWarning, stacklevel=3)
    problem = group.problem
    kept = [state for state, counts in zip(group._states, group.kept, strict=True) if counts]
    if len(kept) < min(FEWEST, len(group.kept)):
        doubt(
            f"only {len(kept)} of {len(group.kept)} members ended within {group.within:.2%} of "
            f"the best, which is too few to compare. Use more members, or a larger "
            f"{worded('within', '--within')}."
        )
    least = float(group.objectives.min())
    informed = (Result.from_state(problem, each) for each in group._batches.get(INFORMED, ()))
    gains = [-above(each.objective, least) for each in informed]
    if (gain := min(gains or [each.get("shortfall", 0) for each in kept])) > group.within:
        doubt(
            f"an informed start did {gain:.2%} better than the best member, so these members are "
            "not the best networks. Use more members, or see lpctorch.extent."
        )
    if group._states[group.best]["status"] != Status.CONVERGED:
        doubt("the best member is feasible, but was still improving. Loosen a limit.")
    if problem.has_yielded:
        message = "no members were found within the default limit on T, so that limit was lifted."
        warnings.warn(message, TransientWarning, stacklevel=3)
    if problem.transient_time is None:
        measures = (
            measure_blocks(problem.mask, each["blocks"], None, problem.cost) for each in kept
        )
        if rings := [said for each in measures if (said := ringing(each, problem.inputs))]:
            message = f"{len(rings)} of the {len(kept)} kept members ring. In the first, {rings[0]}"
            warnings.warn(message, TransientWarning, stacklevel=3)
