"""EEG and MEG recordings, through MNE."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.tables.grid import Grid, count

# MNE only warns of these. Its other remarks, on filters and positions, do not concern a fit.
_DAMAGE = re.compile("does not match the file|could not be read|corrupted|Invalid tag")
_AUXILIARY = re.compile(r"(?:[hv]?eog|ecg|ekg|emg|resp|temp|s[ap]o2)(?![a-z])", re.IGNORECASE)


def read_recording(path: Path, kind: str | None, notices: list[str]) -> Grid:
    """Read a file of that format. It changes MNE's logging and the warning filters: isolate it."""
    import mne

    mne.set_log_level("warning")
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        try:
            recording = _open(path, kind)
            grid = channels(recording)
        except Exception as error:
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise InputError(
                f"MNE cannot read this {kind} recording: {reason}. Check that it is whole, and "
                "that the files which belong to it are in its folder."
            ) from None
    if kind != "FIF":
        _mark_auxiliary(grid)
    remarks = [" ".join(str(each.message).split()) for each in caught]
    notices += [f"MNE says: {text}" for text in remarks if _DAMAGE.search(text)]
    marked = sum(text.lower().startswith("bad") for text in _annotations(recording))
    if marked:
        notices.append(f"kept {count(marked, 'span')} of time marked bad. Crop them in MNE.")
    return grid


def channels(recording: Any) -> Grid:
    """Every channel of an MNE Raw, Epochs or Evoked, in SI units. Epochs follow one another."""
    names, kinds = recording.ch_names, recording.get_channel_types()
    data = recording.get_data(picks=np.arange(len(names)))
    values = np.moveaxis(data, -2, -1).reshape(-1, len(names))
    # Many formats store float32, which the scaling to volts hides.
    precision = np.full(len(names), np.finfo(np.float32).eps, dtype=float)
    grid = Grid(values, range(1, len(values) + 1), precision, names)
    try:
        wanted = set(recording.get_channel_types(only_data_chs=True)) - {"ref_meg"}
    except ValueError:  # there are none
        wanted = set()
    for column, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if name in recording.info["bads"]:
            grid.left_out[column] = "it is marked bad"
        elif kind not in wanted:
            grid.left_out[column] = f"its type is {kind}"
    return grid


def _open(path: Path, kind: str | None) -> Any:
    import mne

    if kind in ("EDF", "BDF"):
        read = mne.io.read_raw_edf if kind == "EDF" else mne.io.read_raw_bdf
        with path.open("rb") as file:  # given a path, MNE insists on the usual extension
            return read(file, preload=True, encoding="latin1")
    if kind == "BrainVision":
        return mne.io.read_raw_brainvision(path)
    try:
        return (mne.io.read_raw_fif if kind == "FIF" else mne.io.read_raw_eeglab)(path)
    except (TypeError, ValueError) as error:
        if not re.search("number of trials|No raw data", str(error)):
            raise
    return (mne.read_epochs if kind == "FIF" else mne.read_epochs_eeglab)(path)


def _mark_auxiliary(grid: Grid) -> None:
    """Most formats have no channel types, so MNE calls an ECG lead EEG."""
    names = enumerate(grid.column_names or ())
    found = {column: match[0] for column, name in names if (match := _AUXILIARY.match(name))}
    if len(found | grid.left_out) < grid.values.shape[1]:  # else they are what was recorded
        for column, word in found.items():
            grid.left_out.setdefault(column, f"its name marks it as {word}")


def _annotations(recording: Any) -> list[str]:
    return [] if recording.annotations is None else list(recording.annotations.description)
