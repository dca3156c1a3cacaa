"""Telling formats apart by their first bytes, since extensions are often wrong."""

import re
import zipfile
from pathlib import Path

import h5py

from lpctorch.errors import InputError, missing_extra
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.arrays import read_numpy
from lpctorch.tables.formats.graphs import graph_format
from lpctorch.tables.formats.hdf5 import read_hdf5
from lpctorch.tables.formats.isolation import isolated
from lpctorch.tables.formats.matlab import read_hdf5_mat, read_mat
from lpctorch.tables.formats.packing import unpacked
from lpctorch.tables.formats.recordings import read_recording
from lpctorch.tables.formats.workbooks import CRASH, read_sheet
from lpctorch.tables.grid import Grid
from lpctorch.tables.text.lines import CONTROL, Text, open_text

_RECORDINGS = {
    "BrainVision": rb".{0,3}Brain ?Vision[^\n]*Header File",
    "EDF": rb"0 {7}[^\n]{160}[ \d]\d\D[ \d]\d\D",  # its version, two names and a date
    "BDF": rb"\xffBIOSEMI",
}
_FIF = rb"\0\0\0\x64\0\0\0\x1f"
_HEADERS = {".eeg": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}  # of files that hold bare samples
_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_ADVICE = "Save the table as CSV, NPY, NPZ or MAT."
# Formats that are recognised but not read, each with the way in.
_REFUSED = {
    rb"BZh9|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, and not with gzip. Unpack it first.",
    rb"\x80[\x02-\x05]": f"a pickle, which can run code. {_ADVICE}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`.",
    rb".{0,3}Brain ?Vision[^\n]*Marker File": "BrainVision's list of markers. Name the .vhdr file.",
    rb'\{\s*"format": ?"lpctorch network"': "a fitted network. Give it to transform or analyze.",
    rb"(?s)\s*<.*<gexf": "a GEXF graph. In Python, pass networkx.read_gexf(path) as the mask.",
}
_NEURALYNX = b"######## Neuralynx"  # whose header is text
# The name, how it begins, and what reads it. Letters count only where binary data follows them.
_LIBRARIES = (
    ("XDF", rb"XDF:", "pyxdf.load_xdf"),
    ("Parquet", rb"PAR1", "pandas.read_parquet"),
    ("Feather", rb"ARROW1|FEA1", "pandas.read_feather"),
    ("SQLite", rb"SQLite format 3", "pandas.read_sql"),
    ("NetCDF", rb"CDF[\1\2\5]", "scipy.io.netcdf_file"),
    ("TDMS", rb"TDSm", "nptdms.TdmsFile"),
    ("WAV", rb"(?s)RIFF....WAVE", "scipy.io.wavfile.read"),
    ("TIFF", rb"II[*+]\0|MM\0[*+]", "tifffile.imread"),
    ("NIfTI", rb"(?s)\x5c\x01\0\0|\0\0\x01\x5c|....n[+i]2\0", "nibabel.load"),
    ("GDF", rb"GDF \d", "mne.io.read_raw_gdf"),
    ("Neuroscan", rb"Version 3\.0\0", "mne.io.read_raw_cnt"),
    ("Axon ABF", rb"ABF[ 2]", "neo.io.AxonIO"),
    ("Blackrock", rb"NEURAL(?:CD|SG|EV)|BRSMPGRP|BREVENTS", "neo.io.BlackrockIO"),
    ("Plexon", rb"PLEX", "neo.io.PlexonIO"),
    ("Intan", rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6", "neo.io.IntanIO"),
    ("Spike2", rb"(?s)..\(C\) CED", "neo.io.Spike2IO"),
    ("Neuralynx", _NEURALYNX, "neo.io.NeuralynxIO"),
)


def open_file(file: TableFile) -> Grid | Text:
    """An array's cells, or the lines of a text file or a sheet."""
    path = file.path
    start = _first_bytes(path)
    suffix = path.suffix.lower()
    members = _members(path) if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) else None
    if start.startswith(b"\xd0\xcf\x11\xe0") or _WORKBOOKS.intersection(members or ()):
        return Text(line for line in isolated(read_sheet, file, crash=CRASH))
    if members is not None and not all(member.endswith(".npy") for member in members):
        raise InputError(f"this is a checkpoint or another zip archive, not a table. {_ADVICE}")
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
    if h5py.is_hdf5(path):  # which only looks for the signature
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
        _refuse_foreign(opened.read(256))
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


def _refuse_foreign(start: bytes) -> None:
    """`start` holds the file's first bytes."""
    for mark, what in _REFUSED.items():
        if re.match(mark, start):
            raise InputError(f"this file is {what}")
    if CONTROL.search(start.decode("latin-1")) or start.startswith(_NEURALYNX):
        for name, mark, library in _LIBRARIES:
            if re.match(mark, start):
                raise InputError(
                    f"this file is in the {name} format, which is not read directly. In Python, "
                    f"open it with {library}. Then pass the samples, one row for each, to "
                    "lpctorch.inputs.Samples, or save them with numpy.save."
                )
