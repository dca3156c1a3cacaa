"""HDF5 files as acquisition programs leave them."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import lpctorch as lpc
from lpctorch.tables import read_table

pytestmark = pytest.mark.usefixtures("in_process", "in_flags")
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


def test_a_plugins_filter_is_named():
    with h5py.File("x.h5", "w") as file:
        options = {"chunks": X.shape, "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("x", X.shape, float, **options).id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(lpc.InputError, match=r"filter 32015.*hdf5plugin"):
        read_table("x.h5")


def test_an_nwb_series_is_in_its_unit_and_named_by_its_electrodes():
    counts = (100 * X).astype("i2")
    with h5py.File("x.nwb", "w") as file:
        file["electrodes/id"] = [10, 11, 12, 13, 14]
        file["lfp/data"] = counts
        file["lfp/data"].attrs.update(conversion=0.25, offset=-3.0)
        file["lfp/channel_conversion"] = [1, 2, 4, 0.5]
        file["lfp/electrodes"] = [4, 0, 2, 1]
        file["lfp/electrodes"].attrs["table"] = file["electrodes"].ref
        file["units/spike_times"] = [0.5, 0.7, 0.2]
        file["units/spike_times_index"] = [2, 3]
    table = read_table("x.nwb", variable="lfp")
    assert table.values.tolist() == (counts * [0.25, 0.5, 1, 0.125] - 3).tolist()
    assert table.names == ("14", "10", "12", "11")
    for variable in ("units", "units/spike_times"):
        with pytest.raises(lpc.InputError, match=r"times of spikes.*bins"):
            read_table("x.nwb", variable=variable)
