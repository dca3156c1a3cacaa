"""EEG recordings, workbooks and gzipped text."""

import datetime
import gzip
import sys

import edfio
import mne
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from lpctorch.errors import InputError
from lpctorch.tables import read_table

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


def test_brainvision_gives_samples_and_not_angles(brainvision):
    assert_read(read_table(brainvision))
    with pytest.raises(InputError, match=r"Name .*r\.vhdr"):
        read_table(brainvision.with_suffix(".eeg"))
    resaved = brainvision.with_name("wide.vhdr")
    resaved.write_text(brainvision.read_text(), encoding="utf-16")
    with pytest.raises(InputError, match="cannot read this BrainVision"):
        read_table(resaved)
    brainvision.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"cannot read this BrainVision.*r\.eeg"):
        read_table(brainvision)


def test_without_mne_the_format_and_the_command_are_named(brainvision, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(InputError, match=r"BrainVision recording needs mne.*pip install.*\[eeg\]"):
        read_table(brainvision)


@pytest.mark.parametrize(
    ("file", "signal"), [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)]
)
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
def test_eeglab_with_its_samples_beside_it(tmp_path, trials):
    X.astype("<f4").tofile(tmp_path / "r.fdt")
    points = 60 // trials
    fields = {"nbchan": 3.0, "trials": float(trials), "pnts": float(points), "srate": 250.0}
    fields |= {"xmin": 0.0, "xmax": (points - 1) / 250, "times": 4.0 * np.arange(points)}
    fields |= {"data": "r.fdt", "event": [], "epoch": []}
    fields["chanlocs"] = np.array([(name,) for name in ABC], [("labels", object)])
    savemat(tmp_path / "r.set", {"EEG": fields})
    assert_read(read_table(tmp_path / "r.set"))


def test_fif_gives_the_good_data_channels_unless_others_are_named(tmp_path):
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


def test_a_workbook_is_read_as_its_text_would_be(tmp_path):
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
