"""Only signals are fitted: the layouts of instruments, and choosing columns."""

import numpy as np
import pytest

from lpctorch.errors import InputError
from lpctorch.tables import read_table

pytestmark = pytest.mark.usefixtures("in_flags")
RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(scale=10, size=(300, 3)).round(2)
K = np.arange(300)
ABC = ("A", "B", "C")
STAMPS = [f"2024-01-02 10:{k // 60:02}:{k % 60:02}.000" for k in K]
CHART = (
    "Interval=\t0.01 s\nExcelDateTime=\t4.4e+04\t1/1/2020 10:00:00\nDateFormat=\t\n"
    "ChannelTitle=\tA\tB\tC\nRange=\t2.000 V\t5.000 V\t10.000 V\n"
)
CALIBRATION = "UnitName=\tmV\tmmHg\tl\nTopValue=\t5.0\t6.0\t20.0\nBottomValue=\t-5.0\t-6.0\t-20.0\n"


def lines(*columns, between=","):
    return [between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True)]


@pytest.fixture
def read(tmp_path):
    def call(*parts, **options):
        (tmp_path / "x.txt").write_text("".join("".join(part) for part in parts))
        return read_table(tmp_path / "x.txt", **options)

    return call


def assert_signals(table, names=ABC):
    assert table.values.tolist() == X.tolist()
    assert table.names == names
    assert table.notices


CLOCKS = {
    "rounded": (5000 + K / 256).round(3),
    "jitter": 4 * K + RANDOM.normal(size=300),
    "jitter that adds up": RANDOM.uniform(3, 5, 300).cumsum(),
    "wrapping": (K + 100) % 256,
    "lost packets": (1 + 7 * (K % 50 == 9)).cumsum() % 256,
    "two rows a tick": K // 2 % 100,
    "restarting": K % 20 * 4.0 - 20,
    "unix, in bursts": 1_700_000_000_000 + 20 * RANDOM.poisson(0.2, 300).cumsum(),
    "missing": np.where(RANDOM.random(300) < 0.2, np.nan, K / 100),
    "newest first": 900.5 - K,
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_clock_is_left_out_wherever_it_stands(read, tmp_path, kind):
    for at in (0, 1, 3):
        columns = np.insert(X, at, CLOCKS[kind], axis=1)
        assert_signals(read(lines(*columns.T), drop_missing=True), None)
    np.save(tmp_path / "x.npy", columns.T)
    assert_signals(read_table(tmp_path / "x.npy", transpose=True), None)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("timestamps", RANDOM.exponential(size=300).cumsum()),
        ("Time (ms)", np.where(K == 7, np.nan, RANDOM.exponential(size=300).cumsum() % 100)),
        ("Marker0", RANDOM.integers(3, size=300) * (K % 13 == 5)),
        ("EEG.MarkerValue", np.where(K % 40 == 0, 7, np.nan)),
        ("trigger", 0 * K),
        ("Epoch #", K // 100),
        ("condition", RANDOM.choice([0.25, 0.5], 300)),
    ],
)
def test_columns_named_as_times_and_events_are_left_out(read, name, column):
    body = f"A,B,{name},C\n", lines(*X.T[:2], column, X[:, 2])
    assert_signals(read(body[0], body[1]))
    asked = read(*body, columns=["A", name], drop_missing=True)
    assert asked.names == ("A", name)
    assert "kept column 3" in asked.notices[0]


@pytest.mark.parametrize(
    ("name", "column", "doubted"),
    [
        ("unit 7", RANDOM.poisson(0.03, 300), False),
        ("spike_count", 1 * (K == 299), False),
        ("reaction_time", RANDOM.exponential(size=300), False),
        ("drift", K + RANDOM.normal(scale=2, size=300), False),
        ("biomarker", RANDOM.poisson(3, 300), False),
        ("wave", np.sin(K / 500), True),
        ("total", RANDOM.poisson(1, 300).cumsum(), True),
        ("part", K // 100, True),
        ("time", RANDOM.permutation(300), True),
        ("marker", RANDOM.normal(size=300), True),
        ("events_per_bin", RANDOM.poisson(0.1, 300), True),
    ],
)
def test_signals_stay_and_doubt_is_announced(read, name, column, doubted):
    table = read(f"A,B,C,{name}\n", lines(*X.T, column))
    assert table.names == (*ABC, name)
    assert ["kept column 4" in notice for notice in table.notices] == [True] * doubted


def test_a_table_of_trials_and_a_matrix_keep_their_columns(read):
    counts = RANDOM.poisson(2, (4, 300))
    assert read("trial1,trial2,trial3,trial4\n", lines(*counts)).values.shape == (300, 4)
    assert read(lines(*X.T, K), recording=False).values.shape == (300, 4)


def test_a_row_of_times_is_left_out_when_transposing(read):
    rows = [[" Time", *(7.8125 * K)], *([name, *x] for name, x in zip(ABC, X.T, strict=True))]
    table = read(lines(*zip(*rows, strict=True), between="\t"), transpose=True)
    assert_signals(table)
    assert table.positions == (2, 3, 4)


@pytest.mark.parametrize(
    ("top", "times"),
    [
        (CHART, [K / 100]),
        (CHART + CALIBRATION, [K / 100]),
        (CHART + CALIBRATION, []),
        (CHART, [K / 100, ["1/1/2020"] * 300]),
        ("Time\tA\tB\tC\ns\tmV\tmmHg\tbpm\n", [K / 100]),
        ("Time\tA\tB\tC\nGain\t1000\t500\t2\nOffset\t0\t0.5\t0\n", [K / 100]),
        ("Time\tA\tB\tC\nStatus\tGood\tBad\tOff\n", [K / 100]),
        ("min\tA\tB\tC\t\n\t300\t150\t300\t\n", [K / 100]),
        ("x.acq\n10 msec/sample\n3 channels\nEMG\nmV\nA\tB\tC\t\n300\t300\t300\t\n", []),
        ("x.acq\n3 channels\nA\nmV\nB\nmV\nC\nV\nCH1\tCH2\tCH5\t\n300\t300\t300\t\n", []),
        ("A\tB\tC\n90000\t90000\t90000\n", []),
        ("A\tB\tC\n300 samples\t300 samples\t300 samples\n", []),
    ],
)
def test_rows_of_settings_are_neither_samples_nor_names(read, top, times):
    assert_signals(read(top, lines(*times, *X.T, between="\t")))


def test_calibration_is_skipped_when_the_first_column_is_an_index(read):
    assert_signals(read(CHART, CALIBRATION, lines(K / 100, *X.T, between="\t"), index=True))


def test_remarks_and_further_blocks_of_a_chart(read):
    body = lines(K % 150 / 100, *X.T, between="\t")
    for row in range(0, 200):
        body[row] = body[row].replace("\n", "\t#* start\n")
    assert_signals(read(CHART, body[:150], CHART, body[150:]))
    with pytest.raises(InputError, match="row 159 starts other channels"):
        read(CHART, body[:150], CHART.replace("\tB", "\tZ"), body[150:])


@pytest.mark.parametrize("states", ["accepted, rejected, undecided", "good, mua, noise"])
def test_a_row_of_states_does_not_name_the_channels(read, states):
    assert_signals(read(f" , A, B, C\nTime(s)/Cell Status, {states}\n", lines(K / 20, *X.T)))


def test_a_row_of_counts_above_whole_numbers(read):
    whole = (100 * X).round()
    assert read("A,B,C\n300,300,300\n", lines(*whole.T)).values.tolist() == whole.tolist()


def test_a_first_row_that_may_be_a_sample_is_kept(read):
    for row in ("0,0,0", "5000,7000,9000", "32,32,32"):
        assert len(read(f"A,B,C\n{row}\n", lines(*X.T)).values) == 301


@pytest.mark.parametrize("times", [STAMPS, 1.7e9 + K])
@pytest.mark.parametrize("events", [[], [0, 9, 299]])
def test_a_column_that_only_events_fill(read, times, events):
    body = lines(times, *X.T)
    for row in events:
        body[row] = f"{times[row]},,,,/event/blink\n{body[row]}"
    assert_signals(read("TimeStamp,A,B,C,Elements\n", body))


def test_statistics_under_the_samples_are_refused(read):
    with pytest.raises(InputError, match="row 303 is labelled 'SD'"):
        read(" ,A,B,C\n", lines(K + 1, *X.T), "Mean,0,1,0\nSD,14,15,13\n")


@pytest.mark.parametrize(
    ("options", "positions"),
    [
        ({"columns": ["Mean*"]}, (3, 5, 7)),
        ({"columns": ["2-5"]}, (2, 3, 4, 5)),
        ({"columns": ["6-", "Area1"]}, (6, 7, 2)),
        ({"columns": ["Mean2", "*"]}, (5, 2, 3, 4, 6, 7)),
        ({"exclude": ["Area*", "7"]}, (3, 5)),
        ({"columns": ["*[12]"], "exclude": ["3-4"]}, (2, 5)),
    ],
)
def test_ranges_patterns_and_exclusions(read, options, positions):
    columns = np.column_stack([K + 1, X, X[::-1]])
    table = read(" ,Area1,Mean1,Area2,Mean2,Area3,Mean3\n", lines(*columns.T), **options)
    assert table.positions == positions
    assert table.values.tolist() == columns[:, np.array(positions) - 1].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["2-9"]}, "positions 1 to 3"),
        ({"exclude": ["Z*"]}, "--exclude takes 'A', 'B', 'C'"),
        ({"exclude": ["*"]}, "leaves no columns"),
    ],
)
def test_choices_that_fit_nothing(read, options, message):
    with pytest.raises(InputError, match=message):
        read("A,B,C\n", lines(*X.T), **options)
