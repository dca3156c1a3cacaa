"""Telling formats apart by their first bytes, since extensions are often wrong."""

import zipfile
from pathlib import Path

from lpctorch.errors import InputError
from lpctorch.tables.arrays import Loader, load_npy, load_npz
from lpctorch.tables.matlab import load_hdf5_mat, load_mat

_ADVICE = "Save the table as CSV, NPY, NPZ or MAT."
_REFUSED = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed. Unpack it first.",
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): f"a pickle, which can run code. {_ADVICE}",
    (b"\xd0\xcf\x11\xe0",): f"an Excel workbook or another Office file. {_ADVICE}",
    (b"\x89HDF",): f"HDF5, but not a MATLAB v7.3 file. {_ADVICE}",
    (b"PAR1",): f"a Parquet file. {_ADVICE}",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the data with `git lfs pull`.",
}


def array_loader(path: Path) -> Loader | None:
    """The loader for a binary file, or None for text."""
    if path.is_dir():
        raise InputError("this is a folder. Name a file in it.")
    if not path.exists():
        raise InputError("there is no such file. Check the path.")
    if not path.is_file():
        raise InputError("this is a pipe or a device. Save the table to a file first.")
    with path.open("rb") as file:
        start = file.read(128)
    if not start:
        raise InputError("the file is empty.")
    if start.startswith(b"\x93NUMPY"):
        return load_npy
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        _check_npz(path)
        return load_npz
    # A text file may have a title that starts with "MATLAB"; only the binary header has a NUL.
    if start.startswith(b"MATLAB") and (b"\0" in start or path.suffix.lower() == ".mat"):
        return load_hdf5_mat if start[124:] in (b"\0\2IM", b"\2\0MI") else load_mat  # the version
    for marks, what in _REFUSED.items():
        if start.startswith(marks):
            raise InputError(f"this file is {what}")
    if path.suffix.lower() == ".mat" and b"\0" in start[:4]:  # version 4 has no signature
        return load_mat
    return None


def _check_npz(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError("this archive is damaged or cut short. Save or copy it again.") from error
    if not all(member.endswith(".npy") for member in members):
        raise InputError(
            f"this is a workbook, a checkpoint or another zip archive, not an NPZ file. {_ADVICE}"
        )
