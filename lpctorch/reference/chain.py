"""One annealing run: its schedule, its best verified network, and its verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lpctorch.reference.budget import FEWEST_MOVES, move_seconds
from lpctorch.reference.energy import table_energy
from lpctorch.reference.moves import State, walk
from lpctorch.reference.parts import Part
from lpctorch.reference.scoring import Score, score_blocks
from lpctorch.reference.starts import random_start
from lpctorch.results.result import Status

# beta E / (number of weights) in each stage. At equilibrium E is 1 / (2 coldness) above a minimum.
COLDNESS = np.geomspace(3, 1e6, 30)
QUIET_STAGES, QUIET_FALL = 5, 2e-5
ENTROPY_TOLERANCE = 5e-10
MOST_BURST, BURST_SECONDS = 5000, 0.1


@dataclass(frozen=True)
class Outcome:
    """How a chain ended. `best` scores `blocks`, and is None if it found no network."""

    status: Status
    moves: int
    blocks: list[np.ndarray]
    best: Score | None
    history: tuple[tuple[int, float], ...] = ()


class Chain:
    """A walk over the weights of one part. It calls `report` with each burst's number of moves."""

    def __init__(
        self, part: Part, random: np.random.Generator, report: Callable[[int], None]
    ) -> None:
        self.part, self.random, self.report = part, random, report
        self.moves = 0
        start, self.deficit = random_start(part, random)
        edges, width = part.layout.edges, part.width
        self.rows = list(map(slice, edges[:-1], edges[1:]))
        weights = np.vstack([np.pad(block, ((0, 0), (0, width - len(block)))) for block in start])
        self.blocks = [weights[rows, : rows.stop - rows.start] for rows in self.rows]  # views
        table = np.zeros((len(weights), 2 * width + part.source.signal[0].shape[1]))
        self.state = State(weights, table, np.zeros(len(start)), np.full((3, 2 * len(table)), 0.05))
        self.burst = max(1, min(MOST_BURST, int(BURST_SECONDS / move_seconds(part))))
        self._refresh()

    def run(self, moves: int) -> Outcome:
        """Reach the entropy, then cool over `moves` moves."""
        part = self.part
        # Temperatures follow the least energy so far: any scale of data works, and none runs away.
        scale = float(self.state.energies.sum())
        while self.deficit and self.moves < max(moves, FEWEST_MOVES):
            self.advance(min(self.burst, 500), scale / (part.connections * COLDNESS[0]))
        if self.deficit:
            return Outcome(Status.NO_START, self.moves, [], None)
        best, blocks = self._verified(), [block.copy() for block in self.blocks]
        if not part.connections:
            return Outcome(Status.CONVERGED, 0, blocks, best)
        scale = float(self.state.energies.sum())
        history, energies, accepted = [], [], []
        lengths = np.diff(np.linspace(0, moves, len(COLDNESS) + 1).round().astype(int)).tolist()
        for coldness, length in zip(COLDNESS, lengths, strict=True):
            accepted.append(self.advance(length, scale / (part.connections * coldness)))
            found = self._verified()
            energies.append(found.energy if found else math.inf)
            scale = min(scale, float(self.state.energies.sum()))
            if found and (best is None or found.energy < best.energy):
                best, blocks = found, [block.copy() for block in self.blocks]
            if best and length:
                history.append((self.moves, best.energy))
        if best is None:
            return Outcome(Status.NO_START, self.moves, [], None)
        quiet = max(energies[-QUIET_STAGES - 1 :]) <= best.energy * (1 + QUIET_FALL)
        moving = sum(accepted[-QUIET_STAGES:]) >= 10 * part.connections
        status = Status.CONVERGED if quiet and moving else Status.UNCONVERGED
        return Outcome(status, self.moves, blocks, best, tuple(history))

    def advance(self, moves: int, temperature: float) -> int:
        """Make moves at one temperature, and count those accepted."""
        part, total = self.part, 0
        for done in range(0, moves, self.burst):
            count = min(self.burst, moves - done)
            accepted, self.deficit = walk(
                self.state,
                part.layout,
                part.source.chances,
                part.problem.r_min,
                float(temperature),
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
        source, width = self.part.source, self.part.width
        for m, block in enumerate(self.blocks):
            n, table = len(block), self.state.table[self.rows[m]]
            gain = np.linalg.inv(np.eye(n) + block)
            table[:, :n] = gain
            table[:, width : width + n] = gain @ source.noise[m]
            table[:, 2 * width :] = gain @ source.signal[m]
            self.state.energies[m] = table_energy(table, width, source.chances)

    def _verified(self) -> Score | None:
        """The present network's score, if LAPACK agrees that it meets both constraints."""
        found = score_blocks(self.part.source, self.blocks)
        held = abs(found.entropy - self.part.entropy) <= ENTROPY_TOLERANCE
        return found if held and found.r_min >= self.part.problem.r_min else None
