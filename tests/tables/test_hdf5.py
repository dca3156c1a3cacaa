"""HDF5 files as acquisition programs leave them."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest

import lpctorch as lpc
from lpctorch.tables import read_table

pytestmark = pytest.mark.usefixtures("in_process")
X = np.random.default_rng(0).laplace(size=(1000, 4))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("chunks", [None, (100, 4), (128, 2), (1500, 4)])
@pytest.mark.parametrize("matlab", [False, True])
def test_rows_that_were_never_written_are_not_fitted(chunks, matlab):
    with h5py.File("x.h5", "w", userblock_size=512) as file:
        if matlab:
            dataset = file.create_dataset("x", (4, 1500), float, chunks=chunks and chunks[::-1])
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
            dataset[:, :1000] = X.T
        else:
            file.create_dataset("x", (1500, 4), float, chunks=chunks)[:1000] = X
    if matlab:
        with Path("x.h5").open("r+b") as file:
            file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    with pytest.raises(lpc.InputError, match=r"500 of 1500 rows.*--drop_missing") as refusal:
        read_table("x.h5")
    assert "never to have been written" in refusal.value.__notes__[0]
    assert read_table("x.h5", drop_missing=True).values.tolist() == X.tolist()


def test_a_hole_is_missing_but_a_silence_is_not():
    spikes = (X > 4).astype(int)
    spikes[-30:] = 0
    with h5py.File("x.h5", "w") as file:
        file["spikes"] = spikes
        holed = file.create_dataset("holed", X.shape, float, chunks=(100, 4))
        holed[:300] = X[:300]
        holed[500:] = X[500:]
    assert read_table("x.h5", variable="spikes").values.tolist() == spikes.tolist()
    assert len(read_table("x.h5", variable="holed", drop_missing=True).values) == 800


def test_a_linked_recording_is_offered_beside_a_table():
    with h5py.File("raw.h5", "w") as file:
        file["series/data"] = X
    with h5py.File("x.h5", "w") as file:
        file["electrodes"] = X[:4]
        file["recording"] = h5py.ExternalLink("raw.h5", "series")
        file["top"] = h5py.SoftLink("/")
    with pytest.raises(lpc.InputError, match=r"'recording/data' .1000, 4., 'electrodes' .4, 4.\."):
        read_table("x.h5")
    assert read_table("x.h5", variable="recording").values.tolist() == X.tolist()
    Path("raw.h5").unlink()
    with pytest.raises(lpc.InputError, match="several arrays"):
        read_table("x.h5")
    with pytest.raises(lpc.InputError, match="links to something that is missing"):
        read_table("x.h5", variable="recording")


def test_a_plugins_filter_and_nifti_are_named():
    with h5py.File("x.h5", "w") as file:
        options = {"chunks": X.shape, "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("x", X.shape, float, **options).id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(lpc.InputError, match=r"filter 32015.*hdf5plugin"):
        read_table("x.h5")
    header = (348).to_bytes(4, "little").ljust(344, b"\0") + b"n+1\0"
    for content in (header, gzip.compress(header)):
        Path("x.nii").write_bytes(content)
        with pytest.raises(lpc.InputError, match=r"NIfTI.*nibabel"):
            read_table("x.nii")
