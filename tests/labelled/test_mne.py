"""A recording's file, its Raw and its Epochs give the same channels and rows."""

import re

import edfio
import mne
import numpy as np
import pytest

import lpctorch as lpc
from lpctorch.inputs.named import table_of
from lpctorch.runs.problems import pose
from lpctorch.tables import read_table

pytestmark = pytest.mark.usefixtures("in_process")
Samples = lpc.inputs.Samples
RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(scale=10, size=(1000, 5))
EEG = ("Fz", "Cz", "Pz")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with mne.use_log_level("error"):
        yield


def raw(kinds="eeg", scale=1e-6):
    return mne.io.RawArray((X * scale).T, mne.create_info([*EEG, "C3", "C4"], 100, kinds))


def edf(**others):
    """Ten seconds of three channels at 100 Hz, beside others at the rates given."""
    series = dict(zip(EEG, X.T, strict=False))
    series |= {name: RANDOM.normal(size=10 * rate) for name, rate in others.items()}
    signals = [
        edfio.EdfSignal(each, len(each) / 10, label=name, physical_dimension="uV")
        for name, each in series.items()
    ]
    edfio.Edf(signals).write("x.edf")
    return mne.io.read_raw_edf("x.edf", preload=True)


def test_spans_marked_bad_are_left_out():
    marked = raw().set_annotations(mne.Annotations([3, 6], [0.5, 1], ["BAD_move", "stimulus"]))
    marked.crop(1).save("x_raw.fif")  # so that the rows do not start at time 0
    expected = np.delete(X, np.s_[300:350], 0)[100:]
    table = read_table("x_raw.fif")
    assert table.values * 1e6 == pytest.approx(expected, abs=1e-4)
    assert "left out 50 of 900 rows, in 1 span marked bad" in table.notices[-1]
    with pytest.warns(lpc.DataWarning, match="left out 50 of 900 rows"):
        assert Samples(marked, center=False).samples.numpy() * 1e6 == pytest.approx(expected)


def test_a_missing_value_is_named_unless_its_span_is_marked_bad():
    gapped = raw().set_annotations(mne.Annotations([3], [0.5], ["BAD_gap"]))
    gapped[1, 320] = np.nan
    with pytest.warns(lpc.DataWarning, match="left out 50 of 1000 rows"):
        assert Samples(gapped).count == 950
    gapped[2, 700] = np.nan
    with pytest.raises(lpc.InputError, match=r"1 missing .* channel 'Pz' at row 700"):
        Samples(gapped)


@pytest.mark.parametrize(
    ("others", "reason"),
    [
        ({"LEOG": 100, "VEOGu": 100, "DIG DTRIG": 100}, "its name marks it"),
        ({"Position": 1, "Light": 1}, "it was sampled at 1 Hz, not at 100 Hz"),
    ],
)
def test_a_file_its_raw_and_its_epochs_give_the_same_channels(others, reason):
    opened = edf(**others)
    table = read_table("x.edf")
    assert table.names == EEG and re.search(reason, table.notices[0])
    epochs = mne.make_fixed_length_epochs(opened, 2, preload=True)  # which forget the rates
    for source in [opened] if "sampled" in reason else [opened, epochs]:
        with pytest.warns(lpc.DataWarning, match=reason):
            inputs = Samples(source, center=False)
        assert (inputs.names, inputs.samples.tolist()) == (EEG, table.values.tolist())


def test_a_faster_channel_that_is_left_out_does_not_change_the_rows():
    edf(ECG=400, Mic=200)
    table = read_table("x.edf")
    assert table.values * 1e6 == pytest.approx(X[:, :3], abs=0.01)
    assert "samples at 100 Hz" in table.notices[-1]
    assert "upsampled to 400 Hz" in read_table("x.edf", columns=["Fz", "ECG"]).notices[-1]


def test_mixed_sensors_are_scaled_alike_from_a_file_and_from_memory():
    mixed = raw(["mag", "mag", "grad", "grad", "grad"], [1e-14, 1e-14, 3e-13, 3e-13, 3e-13])
    mixed.save("x_raw.fif")
    for inputs in (Samples(mixed), pose({"data": "x_raw.fif"})[0].inputs):
        for own in inputs.samples.split([2, 3], 1):
            assert float(own.square().mean()) == pytest.approx(1)


def test_projectors_are_told_of():
    referenced = raw().set_eeg_reference(projection=True)
    referenced.save("x_raw.fif")
    assert "1 projector not applied" in read_table("x_raw.fif").notices[-1]
    with pytest.warns(lpc.DataWarning, match="1 projector applied"):
        Samples(mne.make_fixed_length_epochs(referenced, 2, preload=True), noise=0.01)


def test_an_evoked_response_is_read_by_its_name():
    left, right = (mne.EvokedArray(k * X.T, raw().info, comment=f"side {k}") for k in (1, 2))
    left.save("one-ave.fif")
    assert read_table("one-ave.fif").values == pytest.approx(X, abs=1e-4)
    mne.write_evokeds("two-ave.fif", [left, right])
    with pytest.raises(lpc.InputError, match=r"'side 1', 'side 2'.*variable="):
        read_table("two-ave.fif")
    assert read_table("two-ave.fif", variable="side 2").values == pytest.approx(2 * X, abs=1e-4)


def test_an_average_is_read_and_not_its_standard_error():
    epochs = mne.make_fixed_length_epochs(raw(), 2, preload=True)
    mne.write_evokeds("x-ave.fif", [epochs.standard_error(), epochs.average()])
    expected = X.reshape(5, 200, 5).mean(0)
    assert read_table("x-ave.fif").values * 1e6 == pytest.approx(expected, abs=1e-4)


def test_filtered_channels_are_kept_beside_unfiltered_ones():
    mixed = raw(["eeg", "eeg", "seeg", "seeg", "seeg"])
    mixed.filter(1, 4, picks="eeg", method="iir")
    assert Samples(mixed, standardize=True).units == 5


@pytest.mark.parametrize(
    ("unit", "volts"),
    [("uv", 1e-6), ("UV", 1e-6), ("nV", 1e-9), ("mv", 1e-3), ("microV", 1e-6), ("uVolt", 1e-6)],
)
def test_any_spelling_of_a_voltage_becomes_volts(unit, volts):
    signals = [
        edfio.EdfSignal(series, 100, label=name, physical_dimension=own)
        for name, series, own in zip(EEG, X.T, ["uV", unit, "V"], strict=False)
    ]
    edfio.Edf(signals).write("x.edf")
    assert read_table("x.edf").values / [1e-6, volts, 1] == pytest.approx(X[:, :3], abs=0.01)
    picked = mne.io.read_raw_edf("x.edf", preload=True).pick(["Pz", "Cz"])
    assert table_of(picked).values / [1, volts] == pytest.approx(X[:, [2, 1]], abs=0.01)
    if volts < 1e-3:  # one that the user has converted is not converted again
        picked.apply_function(lambda series: series * volts, "Cz")
        assert table_of(picked).values / [1, volts] == pytest.approx(X[:, [2, 1]], abs=0.01)


def test_what_is_no_recording_is_refused_with_the_way_in():
    with pytest.raises(lpc.InputError, match="Spectrum holds no samples in time"):
        Samples(raw().compute_psd())
    with pytest.raises(lpc.InputError, match=r"complex.*envelope"):
        Samples(raw().apply_hilbert())
    with pytest.raises(lpc.InputError, match=r"AnnData. Pass its to_df"):
        Samples(type("AnnData", (), {"var_names": EEG})())
    with pytest.raises(lpc.InputError, match=r"lazy frame. Pass its collect"):
        Samples(type("LazyFrame", (), {"columns": EEG})())


def test_a_file_and_its_raw_get_the_same_doubts_and_refusals():
    odd = raw()
    odd[1, :] = 1e-6 * np.cumsum(X[:, 1] ** 2) / 1e4
    odd[2, :] = 1e-7 * np.arange(1000)
    odd.save("x_raw.fif")
    table = read_table("x_raw.fif")
    with pytest.warns(lpc.DataWarning) as caught:
        assert table_of(odd).names == table.names == ("Fz", "Cz", "C3", "C4")
    for told in (table.notices, [str(each.message) for each in caught]):
        assert re.search("left out .*'Pz'.* even steps", told[0])
        assert re.search("'Cz'.* although it mostly moves one way", told[1])

    (unusable := raw("misc")).save("misc_raw.fif")
    with pytest.raises(lpc.InputError, match=r"no good data channels.* misc.* use columns="):
        read_table("misc_raw.fif")
    with pytest.raises(lpc.InputError, match=r"no good data channels.* misc.* pass get_data"):
        Samples(unusable)
