"""How many chains and moves to run, and the sizes that are refused.

Times here come from a fixed formula, never from a clock, so that a seed always gives one result.
"""

from collections.abc import Sequence

from lpctorch.errors import InputError
from lpctorch.reference.parts import Part

MOVES_PER_WEIGHT = 4000
FEWEST_MOVES = 30_000
MOST_TRIALS = 64
FEWEST_TRIALS = 4
MOST_CHAINS = 100_000  # on request, over all parts; each is kept in memory
AIM_SECONDS = 400  # of one core; the default number of chains falls to fit
MOST_CHAIN_SECONDS = 900
MOST_MOVE_SECONDS = 0.2  # a move cannot be interrupted
MOST_CONNECTED = 128
MOST_UNITS = 2000


def move_seconds(part: Part) -> float:
    """Roughly one move's time on one core: the update, the energy and the speed test."""
    n = part.width
    source = part.source
    columns = source.signal[0].shape[1]
    if len(source.chances):
        energy = columns * (20 if any(noise.any() for noise in source.noise) else 0.3)
    else:
        energy = 40 if columns == 1 else 600 + 100 * columns
    transient = 0 if part.problem.transient_time is None else 2000 + n**3
    return 1e-9 * (300 + transient + n * (2 * n + 0.7 * columns + energy) + 0.3 * n**3)


def plan(parts: Sequence[Part], trials: int | None, moves: int | None) -> tuple[int, list[int]]:
    """The number of chains for every part, and the moves of a chain in each."""
    widest = max(part.width for part in parts)
    units = parts[0].problem.units
    if widest > MOST_CONNECTED or units > MOST_UNITS:
        raise InputError(
            f"{units} units, {widest} of them in one module, are past the annealer's limit of "
            f"{MOST_UNITS}, and {MOST_CONNECTED} in a module. Use the gradient solver "
            "(lpctorch fit; in Python, solve), or a smaller network."
        )
    lengths = [
        (moves or max(FEWEST_MOVES, MOVES_PER_WEIGHT * part.connections)) if part.connections else 0
        for part in parts
    ]
    most = MOST_CHAINS // max(1, sum(map(bool, lengths)))
    if trials is not None and trials > most:
        raise InputError(f"{trials} trials are past the limit of {most}. Use fewer.")
    costs = [move_seconds(part) for part in parts]
    if max(costs) > MOST_MOVE_SECONDS:
        raise InputError(
            f"one annealing move would take about {max(costs):.1f} s, past the limit of "
            f"{MOST_MOVE_SECONDS} s. Use fewer samples, or the gradient solver."
        )
    seconds = sum(
        length * cost * (2 if part.relaxed else 1)  # raising the threshold takes extra moves
        for part, length, cost in zip(parts, lengths, costs, strict=True)
    )
    if moves is None and seconds > MOST_CHAIN_SECONDS:
        raise InputError(
            f"one annealing chain of {sum(lengths):,} moves would take about {seconds / 60:,.0f} "
            f"minutes, past the limit of {MOST_CHAIN_SECONDS // 60}. Use fewer units, samples or "
            "features, or the gradient solver; or set moves, which lifts this limit."
        )
    affordable = int(AIM_SECONDS / seconds) if seconds else 1
    return trials or min(MOST_TRIALS, max(FEWEST_TRIALS, affordable)), lengths
