"""EEG recordings, workbooks, HDF5, gzipped text, Parquet and Feather."""

import datetime
import gzip
import sys

import edfio
import h5py
import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from lpctorch.errors import InputError
from lpctorch.tables import read_table

pytestmark = pytest.mark.usefixtures("in_flags")
X = np.random.default_rng(0).laplace(scale=10, size=(60, 3)).round(2)
ABC = ("A", "B", "C")


def assert_read(table, scale=1e-6, error=1e-4):
    assert table.names == ABC
    assert table.values / scale == pytest.approx(X, abs=error)


@pytest.fixture
def brainvision(tmp_path):
    X.astype("<f4").tofile(tmp_path / "r.eeg")
    (tmp_path / "r.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=r.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        "SamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        "Ch1=A,,\nCh2=B,,\nCh3=C,,\n[Coordinates]\nCh1=1,-45,-60\nCh2=1,-8,-7\nCh3=1,29,46\n"
    )
    return tmp_path / "r.vhdr"


def test_brainvision_gives_samples_and_not_angles(brainvision, in_process):
    assert_read(read_table(brainvision))
    with pytest.raises(InputError, match=r"Name .*r\.vhdr"):
        read_table(brainvision.with_suffix(".eeg"))
    resaved = brainvision.with_name("wide.vhdr")
    resaved.write_text(brainvision.read_text(), encoding="utf-16")
    with pytest.raises(InputError, match="cannot read this recording"):
        read_table(resaved)
    brainvision.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"cannot read this recording.*r\.eeg"):
        read_table(brainvision)


def test_without_mne_the_format_and_the_command_are_named(brainvision, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(InputError, match=r"needs mne.*pip install.*\[eeg\]"):
        read_table(brainvision)


@pytest.mark.parametrize(
    ("file", "signal"), [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)]
)
@pytest.mark.slow
def test_edf_and_bdf_under_any_name_and_cut_short(tmp_path, file, signal):
    columns = np.column_stack([X, X[::-1, 0], np.arange(60) % 7 == 0]).T
    signals = [
        signal(np.r_[column, column[:10]], 10, label=name, physical_dimension="uV")
        for name, column in zip([*ABC, "ECG II", "Status"], columns, strict=True)
    ]
    (tmp_path / "r.rec").write_bytes(file(signals).to_bytes()[:-5])
    table = read_table(tmp_path / "r.rec")
    assert_read(table, error=0.01)
    assert all(word in "".join(table.notices) for word in ("ECG II", "Status", "file size"))


@pytest.mark.parametrize("trials", [1, 3])
def test_eeglab_with_its_samples_beside_it(tmp_path, trials, in_process):
    X.astype("<f4").tofile(tmp_path / "r.fdt")
    points = 60 // trials
    fields = {"nbchan": 3.0, "trials": float(trials), "pnts": float(points), "srate": 250.0}
    fields |= {"xmin": 0.0, "xmax": (points - 1) / 250, "times": 4.0 * np.arange(points)}
    fields |= {"data": "r.fdt", "event": [], "epoch": []}
    fields["chanlocs"] = np.array([(name,) for name in ABC], [("labels", object)])
    savemat(tmp_path / "r.set", {"EEG": fields})
    assert_read(read_table(tmp_path / "r.set"))


def test_fif_gives_the_good_data_channels_unless_others_are_named(tmp_path, in_process):
    info = mne.create_info(["S", "A", "B", "Z", "C"], 250, ["stim", "eeg", "eeg", "eeg", "eeg"])
    info["bads"] = ["Z"]
    data = 1e-6 * np.column_stack([np.zeros(60), X[:, :2], X[::-1, 0], X[:, 2]]).T
    mne.io.RawArray(data, info, verbose=False).save(tmp_path / "r_raw.fif.gz", verbose=False)
    table = read_table(tmp_path / "r_raw.fif.gz")
    assert_read(table)
    assert "column 4 ('Z'): it is marked bad" in table.notices[1]
    epochs = mne.EpochsArray(np.stack(np.split(data, 3, axis=1)), info, verbose=False)
    epochs.save(tmp_path / "r-epo.fif", verbose=False)
    table = read_table(tmp_path / "r-epo.fif", columns=["Z", "A"])
    assert table.values == pytest.approx(data[[3, 1]].T, abs=1e-10)


def test_a_workbook_is_read_as_its_text_would_be(tmp_path, in_process):
    book, path = openpyxl.Workbook(), tmp_path / "x.xlsx"
    book.active.append(["Session 3"])
    book.active.append(["when", *ABC])
    for minute, row in enumerate(X.tolist()):
        book.active.append([datetime.datetime(2024, 1, 2, 10, minute), *row])
    book.create_sheet("notes").append(["Recorded on Tuesday"])
    book.save(path)
    assert_read(read_table(path), 1, 0)
    book.create_sheet("second").append([1, 2.5])
    book["second"].append([3, "=A1"])  # never calculated, so it has no value
    book.save(path)
    with pytest.raises(InputError, match=r"'Sheet', 'second'.*--variable"):
        read_table(path)
    with pytest.raises(InputError, match=r"missing.*row 2, column 2"):
        read_table(path, variable="second")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_gzipped_text(tmp_path, encoding):
    text = "A,B,C\n" + "".join(",".join(map(str, row)) + "\n" for row in X)
    (path := tmp_path / "x.csv.gz").write_bytes(gzip.compress(text.encode(encoding)))
    assert_read(read_table(path), 1, 0)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_a_file_that_unpacks_too_far_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("lpctorch.tables.file.ALWAYS", 10**6)
    # The last member declares a small size.
    (path := tmp_path / "x.gz").write_bytes(gzip.compress(b"0,1\n" * 10**6) + gzip.compress(b"1,0"))
    with pytest.raises(InputError, match=r"more than 1 MB.*gunzip"):
        read_table(path)


@pytest.mark.parametrize(("cell", "message"), [("C400000", "row 400000"), ("CZ1048576", "limit")])
def test_a_stray_cell_far_down_a_sheet_is_refused(tmp_path, cell, message):
    book = openpyxl.Workbook()
    for row in X.tolist():
        book.active.append(row)
    book.active[cell] = 1
    book.save(tmp_path / "x.xlsx")
    with pytest.raises(InputError, match=f"{message}.*stray cell"):
        read_table(tmp_path / "x.xlsx")


def test_hdf5_by_the_path_of_a_dataset(tmp_path, in_process):
    series = "processing/ophys/Fluorescence/RoiResponseSeries"
    with h5py.File(path := tmp_path / "x.nwb", "w") as file:
        file["estimates/C"], file[f"{series}/data"], file["note"] = X.T, X, "text"
        file[f"{series}/data"].attrs["conversion"] = 1e-6
        file["link"] = h5py.SoftLink("/estimates/C")
        file.create_dataset("huge", (10**9, 100), "f8", chunks=True)
        file.create_dataset("unwritten", (60, 3), "f8")
    for variable in ("estimates/C", "/link"):
        assert read_table(path, variable=variable, transpose=True).values.tolist() == X.tolist()
    table = read_table(path, variable=series)
    assert table.values.tolist() == (X * 1e-6).tolist() and "conversion" in table.notices[0]
    refusals = {"huge": "too large", "unwritten": "nothing was", "note": "holds text"}
    refusals |= dict.fromkeys([None, "estimates"], rf"'{series}/data' \(60, 3\)")
    for variable, message in refusals.items():
        with pytest.raises(InputError, match=message):
            read_table(path, variable=variable)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"XDF:\x01\x3a\x01\x00", "binary data.*its own library"),
        (b'[{"pre": "a", "post": "b"}]', "JSON.*as CSV"),
        (b"graph [ node [ id 0 ] ]", "GML graph.*--mask"),
    ],
)
def test_other_formats_are_refused_with_the_way_in(tmp_path, start, message, in_process):
    (tmp_path / "x").write_bytes(start)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "x")


@pytest.mark.parametrize("name", ["x", "x.xls", "x.mat", "x.dat"])
def test_text_is_read_under_the_suffixes_that_programs_give_it(tmp_path, name):
    (tmp_path / name).write_text("PAR1\tPAR2\n1.5\t2.5\n")
    assert read_table(tmp_path / name).names == ("PAR1", "PAR2")


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_parquet_and_feather(tmp_path, kind, in_process):
    frame = pd.DataFrame(X, columns=ABC).astype("f4")
    frame = frame.assign(day=pd.date_range("2024", periods=60), site="Bern", count=np.arange(60))
    getattr(frame, f"to_{kind}")(path := tmp_path / f"x.{kind}")
    table = read_table(path)
    assert_read(table, 1, 1e-5)
    assert (table.precision, table.positions) == (2.0**-23, (1, 2, 3))


def test_a_damaged_parquet_file_is_an_error(tmp_path):
    (tmp_path / "x.parquet").write_bytes(pd.DataFrame(X, columns=ABC).to_parquet()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "x.parquet")


def test_any_recording_that_mne_opens(tmp_path, in_process):
    """eXimia's, for one, of which this package knows nothing."""
    np.random.default_rng(0).integers(-999, 999, (50, 64), "<i2").tofile(tmp_path / "r.nxe")
    expected = mne.io.read_raw_eximia(tmp_path / "r.nxe", verbose=False).get_data("eeg").T
    assert read_table(tmp_path / "r.nxe").values.tolist() == expected.tolist()
