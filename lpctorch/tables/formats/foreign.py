"""Formats that are recognised but not read, each with the way in."""

import re

from lpctorch.errors import InputError

ADVICE = "Save the table as CSV, NPY, NPZ or MAT."
_REFUSED = {
    rb"BZh9|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, and not with gzip. Unpack it first.",
    rb"\x80[\x02-\x05]": f"a pickle, which can run code. {ADVICE}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`.",
    rb".{0,3}Brain ?Vision[^\n]*Marker File": "BrainVision's list of markers. Name the .vhdr file.",
    rb'\{\s*"format": ?"lpctorch network"': "a fitted network. Give it to transform or analyze.",
    rb"(?s)\s*<.*<gexf": "a GEXF graph. In Python, pass networkx.read_gexf(path) as the mask.",
}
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
)
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")


def refuse_foreign(start: bytes) -> None:
    """`start` holds the file's first bytes."""
    for mark, what in _REFUSED.items():
        if re.match(mark, start):
            raise InputError(f"this file is {what}")
    if _BINARY.search(start):
        for name, mark, library in _LIBRARIES:
            if re.match(mark, start):
                raise _through_python(f"this file is in the {name} format", library)
    if start.startswith(b"######## Neuralynx"):
        raise _through_python("this file is in the Neuralynx format", "neo.io.NeuralynxIO")


def _through_python(what: str, library: str) -> InputError:
    return InputError(
        f"{what}, which is not read directly. In Python, open it with {library}. Then pass the "
        "samples, one row for each, to lpctorch.inputs.Samples, or save them with numpy.save."
    )
