"""Finding the few rows that would rule a fit: rails, codes such as -9999, ids and artefacts.

Sparse signals are far from their median too, so distance alone proves nothing. What sets a signal
apart is that events of its size come again, at other times or in other channels. So a row is
judged against the *reach* of the recording: the size that its ordinary events attain.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lpctorch.arrays import blocks, scattered

SAMPLED = 20_000  # rows from which each column's centre and scale are taken
BULK = 0.8  # the quantile of a column's deviations that is its scale, so a fifth may be bad
STEPS = 8  # the least scale of numbers on a grid, so that no burst of under 80 spikes is far
QUIET = 30  # how many times its noise a quiet channel's scale may be raised towards the others'
FAR = 10  # in scales. A row with no value beyond this is never an outlier
STRETCHES = 12  # of the recording. An event that comes in half of them is a signal
MARGINS = 5, 20  # over the reach, for the lightest and the heaviest tails
SHOULDER = 1.5  # over the reach, for the rows next to an outlier
ALONE = 0.8  # of a row's size, from which one channel has an event by itself
LONE = 15, 80  # in scales: the largest event that vouches for itself, and if it decays as calcium
LOPSIDED = 2  # a transient's rise over its fall, and its height over the channel's depth
CHASM = 50  # rows this many times larger than all the others are outliers, however often they come
SHARE = 0.25  # of an average column's sum of squares, below which outliers do no harm

Read = Callable[[np.ndarray], np.ndarray]  # gives rows by their numbers, from 0


class Outliers(NamedTuple):
    """Their numbers, and the column and value of the farthest cell in them."""

    rows: np.ndarray = np.empty(0, int)
    column: int = 0
    value: float = 0.0


@np.errstate(over="ignore")  # a code may be the largest number that there is
def find_outliers(read: Read, count: int) -> Outliers:
    """The outliers among `count` rows. Rows with a missing value are passed over."""

    def complete(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = read(rows)
        whole = np.isfinite(block).all(1)
        return (rows, block) if whole.all() else (rows[whole], block[whole])

    sample = complete(scattered(count, SAMPLED))[1]
    if len(sample) < STRETCHES:
        return Outliers()
    low, high, decaying = _extremes(complete(rows)[1] for rows in blocks(count))
    centre = np.quantile(sample, 0.5, axis=0, method="lower")

    def unpinned(block: np.ndarray) -> np.ndarray:
        """Rails and codes are a column's extremes. They come again, but vouch for nothing."""
        return (low < block) & (block < high)

    scale, noisy = _scales(np.abs(sample - centre), unpinned(sample))
    if (np.maximum(high - centre, centre - low) <= FAR * scale).all():
        return Outliers()
    sizes, vouched = np.zeros((2, count), np.float32)
    far = np.zeros(count, bool)
    lone = np.zeros(len(centre))
    for rows, block in map(complete, blocks(count)):
        scores = np.minimum(np.abs(block - centre) / scale, 1e15)
        sizes[rows] = np.linalg.norm(scores, axis=1)
        far[rows] = (scores > FAR).any(1)
        scores *= unpinned(block)
        vouched[rows] = np.linalg.norm(scores, axis=1)
        alone = scores > ALONE * sizes[rows, None]
        lone = np.maximum(lone, (scores * alone).max(0, initial=0))
    # A cell's transients go upwards, and in its channel alone. Two such cells vouch for each other,
    # and one for itself unless it is far above its noise.
    lone *= high - centre > LOPSIDED * (centre - low)
    most = np.where(noisy, np.take(LONE, decaying), np.inf)
    transient = max(np.sort(np.r_[0, lone])[-2], np.minimum(lone, most).max())
    if not len(rows := _judged(sizes, vouched, far, transient, len(centre))):
        return Outliers()
    worst = read(rows[[sizes[rows].argmax()]])[0]
    column = int(np.argmax(np.abs(worst - centre) / scale))
    return Outliers(rows, column, float(worst[column]))


def _extremes(parts: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's least and greatest value, and whether it rises much faster than it falls."""
    lows = []
    highs = []
    last = None
    for part in filter(len, parts):
        steps = np.diff(part, axis=0, prepend=part[:1] if last is None else last)
        last = part[-1:]
        lows.append([part.min(0), steps.min(0)])
        highs.append([part.max(0), steps.max(0)])
    low, fall = np.min(lows, 0)
    high, rise = np.max(highs, 0)
    return low, high, rise > -LOPSIDED * fall


def _scales(deviations: np.ndarray, unpinned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of each column's ordinary values, and whether it has steady noise."""
    noise, bulk = np.quantile(deviations * unpinned, [BULK / 2, BULK], axis=0)
    noisy = bulk < QUIET * noise
    step = deviations.min(0, initial=np.inf, where=deviations > 0)
    # A unit that never fires has only the fault for its step, so it takes that of other such units.
    silent = (deviations == 0).mean(0) > 1 - BULK
    step[silent] = step[silent].clip(max=STEPS * step[silent].min(initial=np.inf))
    own = np.maximum(bulk, STEPS * step)
    if not (known := np.isfinite(own)).any():
        return own, noisy
    # A quiet column borrows the scale of the others, but one with noise may be in other units.
    usual = np.median(own[known])
    borrowed = np.where(noisy, np.minimum(usual, QUIET * bulk), max(usual, bulk.max() / QUIET))
    return np.maximum(np.where(known, own, 0), borrowed), noisy


def _judged(
    sizes: np.ndarray, vouched: np.ndarray, far: np.ndarray, transient: float, columns: int
) -> np.ndarray:
    """The outliers, from the size of each row with its pinned values and without."""
    present = vouched[sizes > 0]
    reach, lower = (max(1, _usual_peak(present, parts)) for parts in (STRETCHES, 8 * STRETCHES))
    # The faster the peaks grow with the length of a stretch, the heavier is the tail.
    limit = max(np.clip((reach / lower) ** 4, *MARGINS) * reach, MARGINS[0] * transient)
    ladder = np.sort(sizes)[int(BULK * len(sizes)) :].clip(min=1)
    gaps = (ladder[1:] > CHASM * ladder[:-1]) & (ladder[1:] > transient)
    if gaps.any():
        limit = min(limit, reach := ladder[gaps.argmax()])
    wild = far & (sizes > limit)
    squares = np.square(sizes, dtype=float)
    if squares[wild].sum() < SHARE * squares[~wild].sum() / columns:
        return np.empty(0, int)
    # An artefact rises and falls, so its shoulders go with it.
    raised = wild | (sizes > SHOULDER * max(reach, transient))
    episodes = np.cumsum(~raised)
    return np.flatnonzero(raised & np.isin(episodes, episodes[wild]))


def _usual_peak(sizes: np.ndarray, parts: int) -> float:
    """The median of the largest size in each of so many stretches."""
    starts = np.unique(np.arange(parts) * len(sizes) // parts)
    return float(np.median(np.maximum.reduceat(sizes, starts)))
