"""Telling signals from the clocks, counters and markers that are recorded beside them."""

import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

_TIMES = re.compile(r"(?:date)?times?(?:stamps?)?|date")
# These name a clock beside any other word. "Time" does not, as in "reaction time".
_CLOCKS = re.compile(r"(?:date|unix)?timestamps?|unix(?:time)?|clock|elapsed|counter")
_TICKS = re.compile(
    r"t|ts|[mµun]?s|m?secs?|(?:milli)?seconds|millis|min|minutes|samples?|frames?|packets?|ticks?"
    r"|index|idx|stamps?"
)
_MARKERS = re.compile(
    r"(?:marker|trigger|trig|ttl|stimulus|stim|sti|event|epoch|trial|block|condition|cond|status)s?"
    r"|labels?|annotations?"
)
# Words that leave a marker a marker. Any other, as in "marker_x" or "event_rate", raises doubt.
_FILLERS = re.compile(
    r"id|index|idx|no|nr|num|number|code|type|value|int|ch|chan|channel|in|out|eeg|hardware"
)
_EPOCHS = re.compile(r"(?:epoch|trial|block|sweep|segment|run|session)s?")
_COUNTERS = re.compile(r"(?:sample|frame|packet|tick)s?|index|idx")  # which may wrap around
_FEWEST_STEPS = 9  # fewer fall in line by chance
_MOST_COLUMNS = 5000  # a wider table is refused anyway, and probably lies on its side


class Finding(NamedTuple):
    """Why a column may be no signal. It is left out only if that is `certain`."""

    reason: str
    certain: bool


def words(name: str) -> list[str]:
    """The words of a name in any style, such as MarkerValue, marker_value or Marker 2."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def find_non_signals(
    values: np.ndarray, names: Sequence[str] | None, gone: Container[int] = ()
) -> dict[int, Finding]:
    """The suspect columns of `values` (samples, columns), apart from those already `gone`."""
    columns = [column for column in range(values.shape[1]) if column not in gone]
    width = len(columns)
    if not 1 < width <= _MOST_COLUMNS:
        return {}
    names = names or [""] * values.shape[1]
    found: dict[int, Finding] = {}
    for column in columns:
        series = np.ascontiguousarray(values[:, column])
        name = names[column]
        with np.errstate(all="ignore"):
            findings = filter(None, (_clock(series, name, column == 0), _marker(series, name)))
            if finding := max(findings, key=lambda each: each.certain, default=None):
                found[column] = finding
    # They are the data if there is nothing else, or little but trial 1, trial 2 and so on.
    sure = {column: tuple(words(names[column])) for column in found if found[column].certain}
    family = Counter(sure.values())
    for column, stem in sure.items():
        if len(sure) == width or (stem and family[stem] > max(2, width - len(sure))):
            found[column] = found[column]._replace(certain=False)
    return found


def is_timing(name: str) -> bool:
    """Whether a column of that name says when a row was recorded, or in which epoch."""
    numbered = re.search(r"\d$", name)  # as the electrode T7 is
    return not numbered and (_is_only(name, _EPOCHS) or _is_only(name, _TIMES, _TICKS))


def epoch_starts(timing: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rows at which such columns show another epoch, or a time that goes back."""
    starts = [np.zeros(1, int)]
    for name, column in timing.items():
        if _is_only(name, _EPOCHS):
            rows = np.flatnonzero([str(cell) not in ("", "nan", "None", "<NA>") for cell in column])
            starts.append(rows[1:][column[rows[1:]] != column[rows[:-1]]])
        elif not _is_only(name, _COUNTERS):
            times = column if column.dtype.kind in "iufMm" else np.array([*map(_seconds, column)])
            rows = np.flatnonzero(np.isfinite(times))
            steps = np.diff(times[rows].astype(float))
            # Jitter goes back by a step or so. Signals, and times from the newest, often do.
            if len(steps) and (steps < 0).mean() < 1 / 3:
                starts.append(rows[1:][steps < -1.5 * np.median(steps)])
    return np.concatenate(starts)


def _seconds(cell: object) -> float:
    """A number, or a time of day with an ISO date or without. NaN for anything else."""
    text = str(cell)
    try:
        if ":" not in text:
            return float(text)
        moment = datetime.fromisoformat(text if "-" in text[:5] else f"2000-01-01 {text}")
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _is_only(name: str, *kinds: re.Pattern[str]) -> bool:
    """Whether the name has a word of these kinds, and otherwise only fillers and a unit."""
    spelled = words(re.sub(r"[(\[].*", "", name))
    others = [word for word in spelled if not any(kind.fullmatch(word) for kind in kinds)]
    return len(others) < len(spelled) and all(map(_FILLERS.fullmatch, others))


def _marker(series: np.ndarray, name: str) -> Finding | None:
    if not any(map(_MARKERS.fullmatch, words(name))):
        return None
    named = _is_only(name, _MARKERS)
    series = series[np.isfinite(series)]
    coded = bool((series == series.round()).all()) or 5 * len(np.unique(series)) <= len(series)
    if named or coded:
        return Finding("its name marks it as events or conditions", named and coded)
    return None


def _clock(series: np.ndarray, name: str, first: bool) -> Finding | None:
    finite = np.isfinite(series)
    series = series[finite]
    if len(series) < 3:
        return None
    steps = np.diff(series)
    if not (steps > 0).any():  # the newest row may come first
        steps = -steps
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    # A number makes it one of a family of channels, as in "sample 2" or "Min1".
    called = _is_only(name, _TIMES, _TICKS) and not re.search(r"\d$", name)
    timed = _is_only(name, _TIMES, _TICKS) and any(map(_TIMES.fullmatch, words(name)))
    timed = timed or any(map(_CLOCKS.fullmatch, words(name)))
    # Signals, sparse counts included, fall about as often as they rise. Clocks only restart.
    if rises == 0 or rises < 2 * falls:
        return Finding("it is named like a time", False) if timed and rises else None
    steady = rises >= _FEWEST_STEPS and rises >= 9 * falls
    if (timed and (falls == 0 or steady)) or (called and steady):
        return Finding("it holds times or counts the samples", True)
    if len(steps) >= _FEWEST_STEPS and _is_unix_time(series):
        return Finding("it holds Unix times", True)
    # A clock never rests for long. A sparse cell does, however evenly its responses build up.
    if not timed and falls and 2 * np.count_nonzero(series == np.median(series)) > len(series):
        return None
    steps = steps / np.diff(np.flatnonzero(finite))
    if rises >= _FEWEST_STEPS and _is_regular(steps):
        return Finding("it moves in even steps, like a clock or a counter", True)
    stairs = falls == 0 and rises > 1 and len(steps) > 3 * _FEWEST_STEPS
    if steady or stairs or timed or (first and steps.max() < 1.2 * steps.min()):
        return Finding("it mostly moves one way, like a clock or a counter", False)
    return None


def _is_unix_time(series: np.ndarray) -> bool:
    """Whether it lies between the years 2001 and 2096, in s, ms, microseconds or ns."""
    low = series.min()
    high = series.max()
    return any(1e9 * unit <= low and high < 4e9 * unit for unit in (1, 1e3, 1e6, 1e9))


def _is_regular(steps: np.ndarray) -> bool:
    """Whether it keeps one pace between restarts: with jitter, gaps, or several rows a tick."""
    rising = np.flatnonzero(steps > 0)
    size = np.median(steps[rising])
    restarts = steps < -1.5 * size
    within = steps[~restarts & (steps <= 5 * size)]
    # A short piece of a slow wave is straight too, but its pace changes smoothly.
    if within.std() > max(1e-6 * size, np.diff(within).std() * 1.5):
        return False
    if _mostly(within, size, 0.55 * size, 0.9) and len(within) >= 0.7 * len(steps):
        return True
    waits = np.diff(rising) - np.diff(np.cumsum(restarts)[rising])
    ticks = _mostly(steps[rising], size, size / 50) and _mostly(
        waits, np.median(waits), np.median(waits) / 5
    )
    if ticks and (within >= 0).all():
        return True
    # Jitter does not add up, so a clock keeps its pace over any stretch. A running total strays.
    lag = min(len(within) // 2, 64)
    if lag < 4 or len(within) < 0.9 * len(steps) or (within < 0).mean() > 0.1:
        return False
    track = np.cumsum(within)
    spans = track[lag:] - track[:-lag]
    pace = np.median(spans)
    return pace > 0 and _mostly(spans, pace, min(size, pace / 10))


def _mostly(values: np.ndarray, usual: float, within: float, share: float = 0.8) -> bool:
    return bool(np.mean(np.abs(values - usual) <= within) >= share)
