"""EEG and MEG recordings, through MNE. A file and the objects made from it take the same path."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.messages import count, listing, quote
from lpctorch.tables.formats.isolation import isolated
from lpctorch.tables.grid import Grid, Recording

# MNE only warns of these. Its other remarks, on filters and positions, do not concern a fit.
_DAMAGE = re.compile("does not match the file|could not be read|corrupted|Invalid tag")
_AUXILIARY = re.compile(
    r"eog|ecg|ekg|emg|trig|(?<![a-z])(?:resp(?:iration)?|temp(?:erature)?|s[ap]o2|gsr|eda|ppg|pleth"
    r"|pulse|airflow|snore|chin|photic|status|markers?|events?|sti|stim|acc(?:el)?[xyz]?|gyro[xyz]?)"
    r"(?![a-z])|^[lr]oc(?![a-z\d])",
    re.IGNORECASE,
)
MARKED = "it is marked bad", "its type is"  # the reasons for leaving out that MNE itself gives
_SLOW = 10  # channels this many times slower than others are never the main ones
_EMPTY = 1e-9  # of the usual power at the top of the spectrum. Less is left only by upsampling


def read_recording(
    path: Path, notices: list[str], kind: str, variable: str | None, exclude: Sequence[str] = ()
) -> Grid:
    """Read a file of that format. It changes MNE's logging and the warning filters: isolate it."""
    import mne

    mne.set_log_level("warning")
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        try:
            grid = channels(_open(path, kind, variable, exclude, notices))
        except InputError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise InputError(
                f"MNE cannot read this {kind} recording: {reason}. Check that it is whole, and "
                "that the files which belong to it are in its folder."
            ) from None
    remarks = [" ".join(str(each.message).split()) for each in caught]
    notices += [f"MNE says: {text}" for text in remarks if _DAMAGE.search(text)]
    return grid


def _open(
    path: Path, kind: str, variable: str | None, exclude: Sequence[str], notices: list[str]
) -> Any:
    import mne

    if kind in ("EDF", "BDF"):
        read = mne.io.read_raw_edf if kind == "EDF" else mne.io.read_raw_bdf
        with path.open("rb") as file:  # given a path, MNE insists on the usual extension
            return read(
                file, preload=True, encoding="latin1", exclude=exclude, exclude_after_unique=True
            )
    if kind == "BrainVision":
        return mne.io.read_raw_brainvision(path)
    if kind == "EEGLAB":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
        return mne.read_epochs_eeglab(path)
    held = mne.what(path)
    if held == "evoked":
        return _evoked(mne.read_evokeds(path), variable)
    if held not in ("raw", "epochs", "unknown"):
        raise InputError(f"this FIF file holds MNE's {held!r}, and no samples. Name a recording.")
    if variable is not None:
        notices.append("--variable has no effect on this kind of file.")
    return (mne.read_epochs if held == "epochs" else mne.io.read_raw_fif)(path)


def _evoked(responses: list[Any], variable: str | None) -> Any:
    chosen = [each for each in responses if variable in (None, each.comment)]
    if len(chosen) != 1:
        held = listing([quote(each.comment or "") for each in responses])
        raise InputError(f"the file holds the evoked responses {held}. Choose one with --variable.")
    return chosen[0]


def channels(source: Any) -> Grid:
    """Every channel of an MNE Raw, Epochs or Evoked, in SI units. Epochs follow one another."""
    names, kinds = source.ch_names, source.get_channel_types()
    data = source.get_data(picks=np.arange(len(names)))
    values = np.moveaxis(data, -2, -1).reshape(-1, len(names))
    # Many formats store float32, which the scaling to volts hides.
    precision = np.full(len(names), np.finfo(np.float32).eps, dtype=float)
    grid = Grid(values, range(1, len(values) + 1), precision, names)
    try:
        wanted = set(source.get_channel_types(only_data_chs=True)) - {"ref_meg"}
    except ValueError:  # there are none
        wanted = set()
    for column, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if name in source.info["bads"]:
            grid.left_out[column] = MARKED[0]
        elif kind not in wanted:
            grid.left_out[column] = f"{MARKED[1]} {kind}"
    _mark_auxiliary(grid, kinds)
    rate, epoch = float(source.info["sfreq"]), data.shape[-1]
    rates = _stated_rates(source)
    if rates is None:
        rates = np.where(_upsampled(grid, epoch), np.nan, rate)
    _mark_rates(grid, rates := np.minimum(rates, rate))
    projectors = [(bool(p["active"]), p["data"]["col_names"]) for p in source.info["projs"]]
    grid.recording = Recording(kinds, rate, rates, marked(source, len(values)), epoch, projectors)
    return grid


def _mark_auxiliary(grid: Grid, kinds: Sequence[str]) -> None:
    """Most formats have no channel types, so MNE calls an ECG lead EEG."""
    names = (each for each in enumerate(grid.column_names or ()) if kinds[each[0]] == "eeg")
    found = {column: match[0] for column, name in names if (match := _AUXILIARY.search(name))}
    if len(found | grid.left_out) < len(kinds):  # else they are what was recorded
        for column, word in found.items():
            grid.left_out.setdefault(column, f"its name marks it as {word}")


def _stated_rates(source: Any) -> np.ndarray | None:
    """EDF and BDF give each channel its own rate. MNE keeps those only in a Raw, and privately."""
    try:
        header = source._raw_extras[0]
        samples = header["n_samps"][header["sel"]][source._read_picks[0]]
        return samples * header["record_length"][1] / header["record_length"][0]
    except (AttributeError, IndexError, KeyError, TypeError):
        return None


def _upsampled(grid: Grid, epoch: int) -> np.ndarray:
    """The channels that lack the highest frequencies, which most of the others have."""
    length, width = min(epoch, 256), grid.values.shape[1]
    if length < 32 or len(grid.left_out) == width or not len(grid.values):
        return np.zeros(width, bool)
    starts = np.linspace(0, len(grid.values) - 1, 16).astype(int)
    starts -= np.maximum(0, starts % epoch + length - epoch)
    pieces = grid.values[starts[:, None] + np.arange(length)]
    with np.errstate(all="ignore"):
        spectra = np.fft.rfft((pieces - pieces[:, :1]) * np.kaiser(length, 20)[:, None], axis=1)
        power = np.square(np.abs(spectra)).sum(0)
        share = power[int(0.3 * length) :].sum(0) / power.sum(0)
    usual = np.median(np.nan_to_num(np.delete(share, list(grid.left_out))))
    return share < _EMPTY * usual


def _mark_rates(grid: Grid, rates: np.ndarray) -> None:
    """Keep the channels of one rate: the commonest among the fast."""
    columns = [column for column in range(len(rates)) if column not in grid.left_out]
    tally = Counter(rates[column] for column in columns if rates[column] > 0)
    shared = [rate for rate in tally if tally[rate] > 1] or list(tally)
    fast = [rate for rate in shared if _SLOW * rate > max(shared)]
    main = max(fast, key=lambda rate: (tally[rate], rate), default=0)
    for column in columns:
        if rates[column] != main:
            grid.left_out[column] = f"it was sampled {_at(rates[column])}, not at {main:g} Hz"


def _at(rate: float) -> str:
    return "more slowly" if np.isnan(rate) else f"at {rate:g} Hz"


def marked(source: Any, rows: int) -> np.ndarray:
    """Which rows of a Raw MNE would omit. Epochs have dropped theirs."""
    if not (hasattr(source, "n_times") and len(source.annotations)):
        return np.zeros(rows, bool)
    omit = {"reject_by_annotation": "omit", "return_times": True, "verbose": "error"}
    good = source.get_data([0], **omit)[1] * source.info["sfreq"]
    return ~np.isin(np.arange(rows), good.round().astype(int))


def at_own_rate(
    path: Path, grid: Grid, chosen: list[int], transpose: bool, notices: list[str]
) -> Grid:
    """A file's grid at the rate of the chosen channels. MNE brings all to that of the fastest."""
    if (known := grid.recording) is None:
        return grid
    if transpose:
        raise InputError("a recording is read with a column for each channel. Drop --transpose.")
    if len(faster := np.flatnonzero(known.rates > known.rates[chosen].max())):
        with path.open("rb") as file:
            kind = "BDF" if file.read(1) == b"\xff" else "EDF"
        names = [(grid.column_names or ())[column] for column in faster.tolist()]
        slow = isolated(read_recording, path, [], kind, None, names)
        assert slow.recording is not None
        values = np.insert(slow.values, faster - np.arange(len(faster)), np.nan, axis=1)
        known = replace(slow.recording, kinds=known.kinds, rates=known.rates)
        grid = replace(grid, values=values, row_numbers=slow.row_numbers, recording=known)
    notices += [f"the rows are samples at {known.rate:g} Hz.", *remarks(grid, chosen)]
    return grid


def remarks(grid: Grid, chosen: list[int]) -> list[str]:
    """What has been done to the chosen channels: upsampling, and projectors."""
    assert grid.recording is not None and grid.column_names is not None
    known, told = grid.recording, []
    names = {column: grid.column_names[column] for column in chosen}
    if slow := [
        f"{quote(names[c])} {_at(known.rates[c])}" for c in names if known.rates[c] != known.rate
    ]:
        told.append(
            f"MNE upsampled to {known.rate:g} Hz what was sampled otherwise: {listing(slow)}."
        )
    states = [applied for applied, own in known.projectors if set(own) & set(names.values())]
    if applied := sum(states):
        told.append(f"the data is read with {count(applied, 'projector')} applied, as MNE has it.")
    if idle := len(states) - applied:
        told.append(
            f"the data is read with {count(idle, 'projector')} not applied. To change that, call "
            "apply_proj() in MNE."
        )
    return told
