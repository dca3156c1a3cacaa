"""The channels and rows of an MNE Raw, Epochs or Evoked, whether or not it came from a file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpctorch.errors import InputError
from lpctorch.messages import count, listing, quote
from lpctorch.notices import tell

_AUXILIARY = re.compile(
    r"eog|ecg|ekg|emg|trig|(?<![a-z])(?:resp(?:iration)?|temp(?:erature)?|s[ap]o2|gsr|eda|ppg|pleth"
    r"|pulse|airflow|snore|chin|photic|status|markers?|events?|sti|stim|acc(?:el)?[xyz]?|gyro[xyz]?)"
    r"(?![a-z])|^[lr]oc(?![a-z\d])",
    re.IGNORECASE,
)
# The prefix of a voltage in lower case. MNE reads a Shift JIS mu as two Latin letters.
_VOLTS = re.compile(r"(?:([uµμ]|\x83\xea|micro)|(m|milli)|(n|nano)|(p|pico)) ?(?:v|vol|volts?)")
_SLOW = 10  # channels this many times slower than others are never the main ones


@dataclass(frozen=True, eq=False)
class Recording:
    """Every channel, in SI units, and what MNE knows of it. Epochs follow one another."""

    values: NDArray[np.float64]  # (rows, channels)
    names: Sequence[str]
    kinds: Sequence[str]
    left_out: dict[int, str]  # the channels that are not data, and why
    rate: float  # of the rows, in Hz
    rates: NDArray[np.float64]  # at which each channel was sampled
    marked: NDArray[np.bool_]  # the rows that lie in a span marked bad
    starts: np.ndarray  # the first row of each epoch, and of each recording that was joined on
    projectors: Sequence[tuple[str, bool, Sequence[str]]]  # name, whether applied, and channels
    bad: Sequence[str]  # the channels that are marked so
    stated: set[int]  # of those left out, the ones that a mark or a type rules out

    @classmethod
    def of(cls, source: Any) -> "Recording":
        if hasattr(source, "freqs") or not hasattr(source, "times"):
            raise InputError(
                f"MNE's {type(source).__name__} holds no samples in time. Pass the Raw or Epochs "
                "that it came from, or an array with one column for each unit."
            )
        names = source.ch_names
        kinds = source.get_channel_types()
        data = source.get_data(picks=np.arange(len(names)))
        if np.iscomplexobj(data):
            raise InputError(
                "the recording is complex, as after apply_hilbert(). Use the signal itself, or its "
                "envelope from apply_hilbert(envelope=True)."
            )
        values = np.moveaxis(data, -2, -1).reshape(-1, len(names))
        if ((factors := _to_volts(source, values)) != 1).any():
            values = values * factors
        starts = np.union1d(np.arange(0, len(values), data.shape[-1]), _joins(source))
        stated, left_out = _not_data(source, kinds)
        rate = float(source.info["sfreq"])
        rates = _stated_rates(source)
        rates = np.full(len(names), rate) if rates is None else np.minimum(rates, rate)
        left_out |= _at_other_rates(rates, left_out)
        projectors = [
            (p["desc"], bool(p["active"]), p["data"]["col_names"]) for p in source.info["projs"]
        ]
        marked = _marked(source, len(values))
        known = source.info["bads"], stated
        return cls(values, names, kinds, left_out, rate, rates, marked, starts, projectors, *known)

    def unmarked(self) -> np.ndarray:
        """Which rows are not marked bad. The others get a notice."""
        bad = self.marked
        if bad.any():
            if bad.all():
                raise InputError("all of the recording is marked bad. Remove some marks in MNE.")
            spans = count(int(np.count_nonzero(np.diff(bad, prepend=False) & bad)), "span")
            tell(f"left out {bad.sum()} of {len(bad)} rows, in {spans} marked bad.")
        return ~bad

    def applied(self, chosen: Sequence[int], state: bool = True) -> list[str]:
        """The projectors of the chosen channels that are applied, or that are not."""
        names = {self.names[channel] for channel in chosen}
        return [
            name for name, on, own in self.projectors if on == state and names.intersection(own)
        ]

    def remarks(self, chosen: Sequence[int]) -> list[str]:
        """What has been done to the chosen channels: upsampling and projectors."""
        told = []
        slow = [channel for channel in chosen if self.rates[channel] != self.rate]
        if listed := listing([f"{quote(self.names[c])} at {self.rates[c]:g} Hz" for c in slow]):
            told.append(f"MNE upsampled to {self.rate:g} Hz what was sampled otherwise: {listed}.")
        if applied := len(self.applied(chosen)):
            told.append(
                f"the data is read with {count(applied, 'projector')} applied, as MNE has it."
            )
        if idle := len(self.applied(chosen, False)):
            told.append(
                f"the data is read with {count(idle, 'projector')} not applied. To change that, "
                "call apply_proj() in MNE."
            )
        return told


def _not_data(source: Any, kinds: Sequence[str]) -> tuple[set[int], dict[int, str]]:
    """The channels that their marks or types rule out; and why those go, with any that names do."""
    try:
        wanted = set(source.get_channel_types(only_data_chs=True)) - {"ref_meg"}
    except ValueError:  # there are none
        wanted = set()
    stated = {}
    auxiliary = {}  # most formats have no channel types, so MNE calls an ECG lead EEG
    for channel, (name, kind) in enumerate(zip(source.ch_names, kinds, strict=True)):
        if name in source.info["bads"]:
            stated[channel] = "it is marked bad"
        elif kind not in wanted:
            stated[channel] = f"its type is {kind}"
        elif kind == "eeg" and (word := _AUXILIARY.search(name)):
            auxiliary[channel] = f"its name marks it as {word[0]}"
    # With nothing else left, the auxiliary channels are what was recorded.
    return set(stated), stated | auxiliary if len(stated) + len(auxiliary) < len(kinds) else stated


def _stated_rates(source: Any) -> np.ndarray | None:
    """EDF and BDF give each channel its own rate. MNE keeps those only in a Raw, and privately."""
    try:
        header = source._raw_extras[0]
        samples = header["n_samps"][header["sel"]][source._read_picks[0]]
        return samples * header["record_length"][1] / header["record_length"][0]
    except (AttributeError, IndexError, KeyError, TypeError):
        return None


def _to_volts(source: Any, values: np.ndarray) -> np.ndarray:
    """What MNE omits for EDF and BDF, where it takes any unit but exactly uV or mV for volts."""
    factors = np.ones(values.shape[1])
    if _stated_rates(source) is None:
        return factors
    header = source._raw_extras[0]
    units = list(source._orig_units.values())  # which lack the spellings that MNE does not know
    if (path := source.filenames[0]) and Path(path).is_file():
        fields = np.fromfile(path, "S8", header["nchan"], offset=256 + 96 * header["nchan"])
        units = [unit.decode("latin-1") for unit in fields[header["sel"]][source._read_picks[0]]]
    for channel, (own, unit) in enumerate(zip(source._read_picks[0], units, strict=False)):
        prefix = _VOLTS.fullmatch(unit.strip().lower())
        # A channel that spans less than one step of its converter has been rescaled already.
        if (
            prefix
            and header["units"][own] == 1
            and np.ptp(values[:, channel]) >= header["cal"][own]
        ):
            factors[channel] = (1, 1e-6, 1e-3, 1e-9, 1e-12)[prefix.lastindex or 0]
    return factors


def _at_other_rates(rates: np.ndarray, left_out: dict[int, str]) -> dict[int, str]:
    """The remaining channels that lack the main rate, which is the commonest among the fast."""
    channels = [channel for channel in range(len(rates)) if channel not in left_out]
    tally = Counter(rates[channel] for channel in channels)
    shared = [rate for rate in tally if tally[rate] > 1] or list(tally)
    fast = [rate for rate in shared if _SLOW * rate > max(shared)]
    main = max(fast, key=lambda rate: (tally[rate], rate), default=0)
    others = [channel for channel in channels if rates[channel] != main]
    return {c: f"it was sampled at {rates[c]:g} Hz, not at {main:g} Hz" for c in others}


def _joins(source: Any) -> np.ndarray:
    """The rows of a Raw that follow a cut, as MNE, EEGLAB and BrainVision mark one."""
    if not hasattr(source, "n_times"):
        return np.zeros(0, int)
    marks = source.annotations
    cuts = [
        bool(re.search(r"(?i)^edge|boundary$|^new segment", text)) for text in marks.description
    ]
    # EEGLAB puts a cut half-way between two rows.
    return ((marks.onset[cuts] - source.first_time) * source.info["sfreq"] + 0.75).astype(int)


def _marked(source: Any, rows: int) -> np.ndarray:
    """Which rows of a Raw MNE would omit. Epochs have dropped theirs."""
    if not (hasattr(source, "n_times") and len(source.annotations)):
        return np.zeros(rows, bool)
    omit = {"reject_by_annotation": "omit", "return_times": True, "verbose": "error"}
    good = source.get_data([0], **omit)[1] * source.info["sfreq"]
    return ~np.isin(np.arange(rows), good.round().astype(int))
