"""Any file as a grid. Its suffix chooses the reader, and what has none of those is text."""

import io
from importlib.util import find_spec

import h5py

from lpctorch.errors import InputError, missing_extra
from lpctorch.labelled.grid import Grid
from lpctorch.notices import option, worded
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.arrays import read_arrow, read_matlab, read_numpy
from lpctorch.tables.formats.graphs import graph_format
from lpctorch.tables.formats.hdf5 import read_hdf5
from lpctorch.tables.formats.isolation import isolated
from lpctorch.tables.formats.recordings import read_recording
from lpctorch.tables.formats.workbooks import read_sheet
from lpctorch.tables.text.layout import Expected
from lpctorch.tables.text.lines import opened_text, opening
from lpctorch.tables.text.parsing import read_text

# Other recordings are binary, and go to MNE for that. These are text, HDF5 or folders.
_RECORDINGS = ".vhdr .ahdr .edf .bdf .rec .set .hdr .lay .dap .rs3 .cef .dpa .snirf .ds .mff .mefd"
_READERS = {
    suffix: read
    for suffixes, read in {
        ".npy .npz": read_numpy,
        ".mat": read_matlab,
        ".parquet .pq .feather .arrow": read_arrow,
        ".xlsx .xlsm .xlsb .xls .ods": read_sheet,
        _RECORDINGS: read_recording,
    }.items()
    for suffix in suffixes.split()
}
_EXTRAS = {read_arrow: ("pyarrow", "parquet"), read_recording: ("mne", "eeg")}
_HEADERS = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def open_grid(file: TableFile, expected: Expected) -> Grid:
    if file.decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal', file.decimal)} is no decimal mark. Use '.' or ','.")
    path = file.path
    suffix = path.suffix.lower()
    read = _READERS.get(suffix)
    if not path.exists():
        raise InputError("there is no such file. Check the path.")
    if not path.is_file() and read is not read_recording:
        raise InputError("this is a folder, a pipe or a device. Name a file that holds the table.")
    if suffix in _HEADERS and (header := path.with_suffix(_HEADERS[suffix])).exists():
        raise InputError(f"this file is only a part of a recording. Name {header}.")
    # Instruments often give their text the suffix of a workbook, and FSL gives its own MATLAB's.
    if read in (None, read_matlab, read_sheet) and (top := opening(file)) is not None:
        _refuse_other_text(top)
        file.ignore("variable")
        with opened_text(file) as text:
            return read_text(text, file, expected)
    if read is read_sheet:
        return read_text(io.StringIO(isolated(read_sheet, file)), file, expected, "\t")
    if suffix == ".set" and file.variable is not None:
        read = read_matlab
    read = read or (read_hdf5 if h5py.is_hdf5(path) else read_recording)
    if read in _EXTRAS and not find_spec(_EXTRAS[read][0]):
        raise missing_extra("reading such a file, which is not text,", *_EXTRAS[read])
    file.ignore("header", "index", "decimal")
    return read_numpy(file) if read is read_numpy else isolated(read, file)


def _refuse_other_text(top: str) -> None:
    if not top:
        raise InputError("the file is empty.")
    if graph := graph_format(top):
        way = worded("mask=", "--mask")
        raise InputError(f"this file is a {graph} graph, not a table. Give it to {way}.")
    if top.startswith("version https://git-lfs"):
        raise InputError("this file is a Git LFS pointer. Fetch the data with `git lfs pull`.")
    if '"lpctorch network"' in top:
        raise InputError("this file is a fitted network. Give it to transform or analyze.")
    if "".join(top.split()).startswith(('{"', "[{", "[[", "<?xml", "<gexf")):
        raise InputError(
            "this file is JSON or XML, which is not read. Save its table as CSV, as with "
            "pandas.read_json(path).to_csv(...), or its graph as GraphML."
        )
