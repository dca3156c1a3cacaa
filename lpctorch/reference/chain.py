"""One annealing run: its start, its schedule, its best verified network, and its verdict."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from lpctorch.reference.budget import FEWEST_MOVES, move_seconds
from lpctorch.reference.energy import table_energy
from lpctorch.reference.moves import State, walk
from lpctorch.reference.parts import LOOSE, Part
from lpctorch.reference.scoring import Score, longest_transient, score_blocks
from lpctorch.results.result import Status, Trial

# beta E / (number of weights) in each stage. At equilibrium E is 1 / (2 coldness) above a minimum.
COLDNESS = np.geomspace(8, 1e6, 30)
LAST_STAGES = 5
LAST_FALL = 2e-5
QUIET = 0.1  # a unit is quiet below this share of the largest output noise in its module
FIRST_STEP = 0.05
WARM_STAGES = 9
# Every moves / RISES moves the threshold closes this share of its slack. Faster rises jam.
RISES = 1500
RISE = 0.15
PATIENCE = 100  # it is jammed if this many rises leave the next share of the threshold
STALL = 0.95
ENTROPY_TOLERANCE = 5e-10
INSIDE = 1e-10  # a margin on the transient time, for the rounding of other routines
MOST_BURST = 5000
BURST_SECONDS = 0.1


class Outcome(NamedTuple):
    """How a chain ended, and the weights of its best network if it found any."""

    trial: Trial
    blocks: list[np.ndarray]


class Chain:
    """A walk over the weights of one part. It calls `report` with each burst's number of moves."""

    def __init__(
        self, part: Part, random: np.random.Generator, report: Callable[[int], None]
    ) -> None:
        self.part = part
        self.random = random
        self.report = report
        self.moves = 0
        self.threshold = part.problem.r_min
        self.scale = math.inf
        self.best: Score | None = None
        self.best_blocks: list[np.ndarray] = []
        self.history: dict[int, float] = {}
        start, self.deficit = _random_start(part, random)
        edges = part.layout.edges
        width = part.width
        self.rows = list(map(slice, edges[:-1], edges[1:]))
        weights = np.vstack([np.pad(block, ((0, 0), (0, width - len(block)))) for block in start])
        self.blocks = [weights[rows, : rows.stop - rows.start] for rows in self.rows]  # views
        table = np.zeros((len(weights), 2 * width + part.source.signal[0].shape[1]))
        quiet = np.zeros(len(table), bool)
        steps = np.full((4, 2 * len(table)), FIRST_STEP)
        self.state = State(weights, table, np.zeros(len(start)), quiet, steps)
        self.burst = max(1, min(MOST_BURST, int(BURST_SECONDS / move_seconds(part))))
        self._refresh()

    def run(self, moves: int) -> Outcome:
        """Reach the entropy, then cool over `moves` moves."""
        part = self.part
        while self.deficit and self.moves < max(moves, FEWEST_MOVES):
            self.advance(500, COLDNESS[0])
        if self.deficit:
            return self._outcome(Status.NO_START)
        self.scale = float(self.state.energies.sum())
        self._record()
        if not part.connections:
            self.history.clear()
            return self._outcome(Status.CONVERGED)
        lengths = np.diff(np.linspace(0, moves, len(COLDNESS) + 1).round().astype(int)).tolist()
        stages = list(zip(lengths, COLDNESS.tolist(), strict=True))
        if self.best and part.relaxed and self._approach(stages[:WARM_STAGES], moves):
            stages = stages[WARM_STAGES:]
        accepted = []
        energies = []
        for stage in stages:
            accepted.append(self.advance(*stage))
            energies.append(self._record())
        if self.best is None:
            return self._outcome(Status.NO_START)
        # The best energy was all but reached before the last stages, which then moved and held it.
        before = min(energies[:-LAST_STAGES])
        after = min(energies[-LAST_STAGES:])
        settled = max(before, after) <= self.best.energy * (1 + LAST_FALL)
        moving = sum(accepted[-LAST_STAGES:]) >= 10 * part.connections
        return self._outcome(Status.CONVERGED if settled and moving else Status.UNCONVERGED)

    def _outcome(self, status: Status) -> Outcome:
        part = self.part
        module = None if len(part.numbers) == len(part.problem.mask.modules) else part.numbers[0]
        if self.best is None:
            return Outcome(Trial(status, self.moves, module=module), [])
        sensitivity = _sensitivity(part, self.best_blocks)
        transient = part.problem.transient_time and longest_transient(self.best_blocks)
        history = tuple(self.history.items())
        trial = Trial(status, self.moves, *self.best, sensitivity, module, history, transient)
        return Outcome(trial, self.best_blocks)

    def _approach(self, stages: list[tuple[int, float]], moves: int) -> bool:
        """Run the warm stages under a looser limit, then raise it to r* behind the chain.

        A chain that jams on the way goes back to its best feasible network, and False is returned.
        """
        r_min = self.threshold
        self.threshold = LOOSE
        for stage in stages:
            self.advance(*stage)
            self._record()
        trail = [self.threshold]
        while self.threshold < r_min:
            if len(trail) > PATIENCE and trail[-1] < STALL * trail[-PATIENCE]:
                for block, best in zip(self.blocks, self.best_blocks, strict=True):
                    block[:] = best
                self.threshold = r_min
                self.scale = math.inf
                self.state.steps[:] = FIRST_STEP
                self._refresh()
                return False
            slowest = min(float(np.linalg.eigvals(block).real.min()) for block in self.blocks)
            self.threshold = min(r_min, self.threshold + RISE * (slowest - self.threshold))
            trail.append(self.threshold)
            self.advance(math.ceil(moves / RISES), stages[-1][1])
        return True

    def advance(self, moves: int, coldness: float) -> int:
        """Make moves at one coldness, and count those accepted."""
        part = self.part
        total = 0
        for done in range(0, moves, self.burst):
            count = min(self.burst, moves - done)
            accepted, self.deficit = walk(
                self.state,
                part.layout,
                part.source.chances,
                part.source.power,
                self.threshold,
                (part.problem.transient_time or math.inf) * (1 - INSIDE),
                self.scale / (part.connections * coldness),
                self.deficit,
                count,
                self.random,
            )
            total += accepted
            self.moves += count
            self._refresh()
            self.report(count)
        return total

    def _refresh(self) -> None:
        """Rebuild the table from the weights, before rounding in the updates can gather."""
        source = self.part.source
        width = self.part.width
        for m, block in enumerate(self.blocks):
            n = len(block)
            table = self.state.table[self.rows[m]]
            gain = np.linalg.inv(np.eye(n) + block)
            table[:, :n] = gain
            table[:, width : width + n] = gain @ source.noise[m]
            table[:, 2 * width :] = gain @ source.signal[m]
            self.state.energies[m] = table_energy(table, width, source.chances, source.power)
            spreads = np.linalg.norm(table[:, width : 2 * width], axis=1)
            self.state.quiet[self.rows[m]] = spreads < QUIET * spreads.max()
        # Temperatures follow the least energy so far: any scale of data works, and none runs away.
        self.scale = min(self.scale, float(self.state.energies.sum()))

    def _record(self) -> float:
        """Keep the best network. Return this one's energy, or infinity if LAPACK rejects it."""
        found = score_blocks(self.part.source, self.blocks)
        held = abs(found.entropy - self.part.entropy) <= ENTROPY_TOLERANCE
        pairs = zip(self.part.signs, self.blocks, strict=True)
        held &= all((signs * block >= 0).all() for signs, block in pairs)
        if limit := self.part.problem.transient_time:
            held &= longest_transient(self.blocks) <= limit
        energy = found.energy if held and found.r_min >= self.part.problem.r_min else math.inf
        if energy < (self.best.energy if self.best else math.inf):
            self.best = found
            self.best_blocks = [block.copy() for block in self.blocks]
        if self.best:
            self.history[self.moves] = self.best.energy
        return energy


def _sensitivity(part: Part, blocks: list[np.ndarray]) -> float | None:
    """The least Q among the features that reach this part."""
    if (directions := part.problem.inputs.directions) is None:
        return None
    responses = [
        np.linalg.solve(np.eye(len(block)) + block, directions[:, module.index].cpu().numpy().T)
        for module, block in zip(part.modules, blocks, strict=True)
    ]
    reached = (mu for mu in np.vstack(responses).T if mu.any())
    return min((float(np.abs(mu).max() / np.linalg.norm(mu)) for mu in reached), default=None)


def _random_start(part: Part, random: np.random.Generator) -> tuple[list[np.ndarray], float]:
    """Blocks with r_min = 0, and how much their ln det(I + W) must still rise.

    Skew-symmetric weights on the two-way connections reach any negative entropy. Otherwise the
    chain starts at W = 0 and walks to its entropy.
    """
    blocks = [
        _skew(module.allowed & module.allowed.T & (signs * signs.T <= 0), signs, random)
        for module, signs in zip(part.modules, part.signs, strict=True)
    ]
    if part.entropy >= 0 or not any(block.any() for block in blocks):
        return [np.zeros_like(block) for block in blocks], -part.entropy
    # Each singular value f of a skew matrix adds ln(1 + f^2) / 2 to ln det(I + W).
    values = np.concatenate([np.linalg.svd(block, compute_uv=False) for block in blocks])
    logs = 2 * np.log(values[values > 1e-12 * values.max()])

    def excess(log_scale: float) -> float:
        return np.logaddexp(0, logs + 2 * log_scale).sum() / 2 + part.entropy

    scale = math.exp(brentq(excess, -1000, 50 - part.entropy, xtol=1e-15))
    return [scale * block for block in blocks], 0.0


def _skew(allowed: np.ndarray, signs: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A masked skew rotation. Its gains are even: under a tight limit they level out slowly."""
    draw = random.standard_normal(allowed.shape)
    left, values, right = np.linalg.svd(np.where(allowed, draw - draw.T, 0.0))
    rotation = (left * (values > 1e-9 * values[0])) @ right
    skew = np.where(allowed, rotation - rotation.T, 0.0)
    way = np.sign(signs - signs.T)
    return np.where(way == 0, skew, way * np.abs(skew))
