"""Files of EEG and MEG recordings, through MNE."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.recordings import Recording
from lpctorch.messages import listing, quote
from lpctorch.notices import gathering, option, tell
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.isolation import isolated

# MNE only warns of these. Its other remarks, on filters and positions, do not concern a fit.
_DAMAGE = re.compile("does not match the file|could not be read|corrupted|Invalid tag")


def read_recording(file: TableFile, exclude: Sequence[str] = ()) -> Grid:
    """It changes MNE's logging and the warning filters: isolate it."""
    import mne

    mne.set_log_level("warning")
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught:
        try:
            recording = Recording.of(_open(file, exclude))
        except InputError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            if reason.startswith("Unsupported file type"):
                raise InputError(
                    "this is damaged text, or binary data in no format that its suffix names. "
                    "Give it its usual suffix, or open it with its own library and save it as CSV."
                ) from None
            raise InputError(
                f"MNE cannot read this recording: {reason}. Check that it is whole, and that the "
                "files which belong to it are in its folder."
            ) from None
    remarks = [" ".join(str(each.message).split()) for each in caught]
    tell(*(f"MNE says: {text}" for text in remarks if _DAMAGE.search(text)))
    return Grid.of(recording)


def _open(file: TableFile, exclude: Sequence[str]) -> Any:
    import mne

    path = file.path
    held = mne.what(path) if path.name.lower().endswith((".fif", ".fif.gz")) else "raw"
    if held == "evoked":
        return _evoked(mne.read_evokeds(path), file.variable)
    if held not in ("raw", "epochs", "unknown"):
        raise InputError(f"this FIF file holds MNE's {held!r}, and no samples. Name a recording.")
    file.ignore("variable")
    if path.suffix.lower() in (".edf", ".bdf", ".rec"):
        with path.open("rb") as opened:  # given a path, MNE refuses the older suffix
            read = mne.io.read_raw_bdf if opened.peek(1)[:1] == b"\xff" else mne.io.read_raw_edf
            return read(
                opened, preload=True, encoding="latin1", exclude=exclude, exclude_after_unique=True
            )
    try:
        return (mne.read_epochs if held == "epochs" else mne.io.read_raw)(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path)


def _evoked(responses: list[Any], variable: str | None) -> Any:
    chosen = [each for each in responses if variable in (None, each.comment)]
    # A standard error is stored under the name of its average.
    chosen = [each for each in chosen if each.kind == "average"] or chosen
    if len(chosen) != 1:
        held = listing([*dict.fromkeys(quote(each.comment or "") for each in responses)])
        raise InputError(
            f"the file holds the evoked responses {held}. Choose one with {option('variable')}."
        )
    return chosen[0]


def at_own_rate(file: TableFile, grid: Grid, chosen: list[int]) -> Grid:
    """A file's grid at the rate of the chosen channels. MNE brings all to that of the fastest."""
    if (known := grid.recording) is None:
        return grid
    if len(faster := np.flatnonzero(known.rates > known.rates[chosen].max())):
        with gathering():  # its notices have been given
            slow = isolated(
                read_recording, file, [known.names[c] for c in faster.tolist()]
            ).recording
        values = np.insert(slow.values, faster - np.arange(len(faster)), np.nan, axis=1)
        known = replace(
            known, values=values, rate=slow.rate, marked=slow.marked, starts=slow.starts
        )
    tell(f"the rows are samples at {known.rate:g} Hz.", *known.remarks(chosen))
    return Grid.of(known)
