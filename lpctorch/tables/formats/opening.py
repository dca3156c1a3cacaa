"""Telling formats apart by their first bytes, since extensions are often wrong."""

import re
import zipfile
from pathlib import Path

from lpctorch.errors import InputError, missing_extra
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.arrays import read_numpy
from lpctorch.tables.formats.foreign import ADVICE, refuse_foreign
from lpctorch.tables.formats.graphs import graph_format
from lpctorch.tables.formats.hdf5 import is_hdf5, read_hdf5
from lpctorch.tables.formats.isolation import isolated
from lpctorch.tables.formats.matlab import read_hdf5_mat, read_mat
from lpctorch.tables.formats.packing import unpacked
from lpctorch.tables.formats.recordings import read_recording
from lpctorch.tables.formats.workbooks import CRASH, read_sheet
from lpctorch.tables.grid import Grid
from lpctorch.tables.text.lines import Text, open_text

_RECORDINGS = {
    "BrainVision": rb".{0,3}Brain ?Vision[^\n]*Header File",
    "EDF": rb"0 {7}[^\n]{160}[ \d]\d\D[ \d]\d\D",  # its version, two names and a date
    "BDF": rb"\xffBIOSEMI",
}
_FIF = rb"\0\0\0\x64\0\0\0\x1f"
_HEADERS = {".eeg": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}  # of files that hold bare samples
_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_file(file: TableFile) -> Grid | Text:
    """An array's cells, or the lines of a text file or a sheet."""
    path = file.path
    start = _first_bytes(path)
    suffix = path.suffix.lower()
    members = _members(path) if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) else None
    if start.startswith(b"\xd0\xcf\x11\xe0") or _WORKBOOKS.intersection(members or ()):
        return Text(line for line in isolated(read_sheet, file, crash=CRASH))
    if members is not None and not all(member.endswith(".npy") for member in members):
        raise InputError(f"this is a checkpoint or another zip archive, not a table. {ADVICE}")
    if members is not None or start.startswith(b"\x93NUMPY"):
        return read_numpy(file)
    # A text file may have a title that starts with "MATLAB"; only the binary header has a NUL.
    if start.startswith(b"MATLAB") and (b"\0" in start or suffix == ".mat"):
        if suffix == ".set" and file.variable is None:
            return _recording(file, "EEGLAB")
        read = read_hdf5_mat if start[124:128] in (b"\0\2IM", b"\2\0MI") else read_mat
        return isolated(read, file)
    if suffix == ".mat" and b"\0" in start[:4]:  # version 4 has no signature
        return isolated(read_mat, file)
    if is_hdf5(path):
        return isolated(read_hdf5, file)
    if re.match(_FIF, start) or path.name.lower().endswith(".fif.gz"):
        return _recording(file, "FIF")

    file.ignore("variable")
    for kind, mark in _RECORDINGS.items():
        if re.match(mark, start):
            return _recording(file, kind)
    if suffix == ".vhdr":  # however it was saved, since as text its angles would pass for data
        return _recording(file, "BrainVision")
    if suffix in _HEADERS and (header := path.with_suffix(_HEADERS[suffix])).exists():
        raise InputError(f"this file holds only the samples of a recording. Name {header}.")
    with unpacked(path) as opened:
        refuse_foreign(opened.read(256))
    if graph := graph_format(path):
        raise InputError(f"this file is a {graph} graph, not a table. Give it to --mask.")
    return open_text(path, file.notices)


def _first_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError("this is a folder. Name a file in it.")
    if not path.exists():
        raise InputError("there is no such file. Check the path.")
    if not path.is_file():
        raise InputError("this is a pipe or a device. Save the table to a file first.")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise InputError("the file is empty.")
    return start


def _members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError("this archive is damaged or cut short. Save or copy it again.") from error


def _recording(file: TableFile, kind: str) -> Grid:
    try:
        import mne  # noqa: F401
    except ImportError:
        raise missing_extra(f"reading this {kind} recording", "mne", "eeg") from None
    return isolated(read_recording, file, kind)
