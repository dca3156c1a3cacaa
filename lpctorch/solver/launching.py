"""From waiting trials to a batch: their starts, and the space that suits each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import compress

import torch
from torch import Tensor

from lpctorch.arrays import generator, identity_like
from lpctorch.constraints.term import LARGE
from lpctorch.model.initial import MOST_MATCHED, SHALLOW
from lpctorch.model.measures import selectivity
from lpctorch.numerics.linalg import solve
from lpctorch.results.result import Status
from lpctorch.solver.descent.batch import Batch, Goal
from lpctorch.solver.descent.space import FAR, NEAR, Space
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.starts.proposals import Proposal, propose
from lpctorch.solver.trials import Phase, TrialRecord

FIRST, SECOND, SPARE = range(3)  # a trial's random streams
NEAR_BOUND = 0.02  # the excess within which a start of a large module may do without the limits
DETECTING = 0.5  # the sensitivity from which a start has a detector
DETECTOR_EXCESS = 1e-3  # is assumed of such a start, since a heavier barrier would erase it
FIRST_EXCESS = {Phase.FIRST: NEAR, Phase.EXACT: FAR, Phase.KINKED: FAR}  # of given weights
DETOUR = 0.01  # the entropy at which a trial begins, if its own is nearly 0


@dataclass(frozen=True)
class Launcher:
    seed: int
    two_starts: bool  # whether a trial from a random start tries two of them
    polish: bool  # whether the exact barrier follows the certificate
    note: Callable[[TrialRecord, str, Tensor], None]  # is told of a start while it is built

    def launch(self, waiting: dict[int, TrialRecord], space: Space) -> Batch | None:
        """Start these trials, which are keyed by their places in the list of trials.

        One that has no start ends here, and one that suits a quicker space waits for that.
        """
        group = space.group
        trials = list(waiting.values())
        module = group.places([trial.module for trial in trials])
        for trial in trials:
            if trial.start is None:
                trial.detour = _detour(trial, group)
        weights, arrived, most_excess = self._draw(trials, group, FIRST)
        if not arrived.all():
            for trial in compress(trials, ~arrived):
                trial.detour = None
            spare, usable, _ = self._draw(trials, group, SPARE)
            most_excess = most_excess.where(arrived, math.inf)
            weights = weights.where(arrived[:, None, None], spare)
            arrived |= usable
        entropy = group.tensor([trial.target for trial in trials])
        ideal = group.energy.ideal(module, entropy)
        known = [trial.excess for trial in trials if trial.excess is not None]
        if len(known) == len(trials):
            excess = group.tensor(known)
        elif group.free:
            excess = torch.full_like(ideal, FAR)
        else:
            excess = (group.energy(weights, module) / ideal).log()
        if group.irregular or group.sharing:  # the optimum may be far from the bound
            excess = excess.clamp(min=FAR)
        detects = _detects(weights, group, module)
        rivals = weights.clone()
        for row, trial in enumerate(trials):
            if trial.phase is Phase.CERTIFIED and detects[row]:
                most_excess[row] = DETECTOR_EXCESS
            far = bool(min(excess[row], most_excess[row]) > NEAR_BOUND)
            if arrived[row] and (rival := self._rival(trial, group, far)) is not None:
                rivals[row] = rival
            trial.started = True
            trial.start = trial.excess = None
            if not arrived[row]:
                trial.status = Status.NO_START
            elif trial.phase is not Phase.FIRST or group.units < LARGE:
                continue
            elif excess[row] < NEAR_BOUND and group.objective.bounded and not group.signed:
                trial.wait(Phase.FREE, weights[row], float(excess[row]))
            # The certificate wears a detector away, and the polish does not bring it back.
            elif group.certifiable and ((far and not detects[row]) or not self.polish):
                trial.wait(Phase.CERTIFIED, weights[row], float(excess[row]))

        rows = arrived & arrived.new_tensor([trial.started for trial in trials])
        if not rows.any():
            return None
        floor = (ideal * (1 + space.tolerances.gap) * group.objective.bounded).log()
        places = module.new_tensor(list(waiting))
        goal = Goal(places, module, entropy, floor)
        starts = [weights[rows]] if rivals.equal(weights) else [weights[rows], rivals[rows]]
        batch = Batch.open(space, goal[rows], starts, excess.minimum(most_excess)[rows])
        batch.evaluations = module.new_tensor([trial.evaluations for trial in trials])[rows]
        return batch

    def _draw(
        self, trials: list[TrialRecord], group: ModuleGroup, stream: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Starts at the trials' entropies, which arrived there, and the most excess of each."""
        proposals = [self._propose(trial, group, stream) for trial in trials]
        weights = torch.stack([each.weights for each in proposals])
        most_excess = group.tensor([each.excess for each in proposals])
        if trials[0].phase in (Phase.FREE, Phase.CERTIFIED):  # they have been projected already
            return weights, torch.ones_like(most_excess, dtype=torch.bool), most_excess
        module = group.places([trial.module for trial in trials])
        entropy = group.tensor([trial.target for trial in trials])
        moved, arrived = group.project(weights, module, entropy)
        moved = moved.where(arrived[:, None, None], 0)
        if stream == SPARE and group.spares is not None:
            spares = group.spares[group.defined(group.spares)]
            for row in (arrived & ~group.defined(moved)).nonzero()[:, 0] if len(spares) else ():
                spare = spares[trials[row].number % len(spares)]
                moved[row] = group.project(spare[None], module[:1], entropy[row, None])[0][0]
        return moved, arrived & group.defined(moved), most_excess

    def _propose(self, trial: TrialRecord, group: ModuleGroup, stream: int) -> Proposal:
        if stream == FIRST and trial.start is not None:
            excess = FIRST_EXCESS.get(trial.phase, math.inf)
            return Proposal(trial.start.to(group.device), excess)
        rank = trial.rank if stream == FIRST else None
        random = generator(self.seed, trial.module, trial.number, stream)
        note = partial(self.note, trial)
        module = group.places([trial.module])
        # The trials take turns, so that any two in a row cover both orientations.
        hand = (-1) ** int(generator(self.seed, trial.module).integers(2) + trial.number)
        proposal = propose(group, module, trial.target, rank, random, hand, trial.number == 0, note)
        note("building starts", proposal.weights)
        return proposal

    def _rival(self, trial: TrialRecord, group: ModuleGroup, far: bool) -> Tensor | None:
        """A second start, if the trial gets one.

        Under the certificate it has no pairs. Either start can lead a percent lower there.
        """
        certified = trial.phase is Phase.CERTIFIED
        if certified and not (far and group.units <= MOST_MATCHED):
            return None
        if not certified and not (self.two_starts and trial.start is None):
            return None
        module = group.places([trial.module])
        random = generator(self.seed, trial.module, trial.number, SECOND)
        noise = group.tensor(random.standard_normal((group.units, group.units)))
        rival = group.draw(module, trial.target, noise, paired=not certified)
        moved, arrived = group.project(rival[None], module, group.tensor([trial.target]))
        return moved[0] if arrived and group.defined(moved) else None


def _detour(trial: TrialRecord, group: ModuleGroup) -> float | None:
    """The entropy at which to solve first, if a start at the trial's own would be nearly W = 0.

    The entropy has no gradient there, so its surface ends in a point that descent cannot leave.
    """
    if abs(trial.entropy) >= -SHALLOW or group.parts is not None or group.free:
        return None
    least, most = group.entropy_range(trial.module)
    sides = [min(DETOUR, most / 2), max(-DETOUR, least / 2)]
    side = trial.entropy < 0 if trial.entropy else trial.number % 2
    return next((float(each) for each in sides[side::-1] if abs(each) > abs(trial.entropy)), None)


def _detects(weights: Tensor, group: ModuleGroup, module: Tensor) -> Tensor:
    """Whether each network that could be certified has a unit that singles out a feature."""
    if (loadings := group.marginals.loadings) is None or not group.certifiable:
        return torch.zeros_like(module, dtype=torch.bool)
    responses = solve(identity_like(weights) + weights, loadings[module].mT)
    return (selectivity(responses.mT) > DETECTING).any(1)
