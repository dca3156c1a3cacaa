"""Text of more than a block, which pandas opens itself if it holds only rows."""

import numpy as np
import pandas as pd
import pytest

from lpctorch.errors import InputError
from lpctorch.tables import read_table
from lpctorch.tables.text.frames import LARGEST_BLOCK

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]
VALUES = np.random.default_rng(0).normal(size=(14_000, 32))
TOP = ['A 5" probe', ";".join(f'"c{j}"' for j in range(32))]
LATE = 12_000
ROW = LATE + len(TOP) + 1


@pytest.fixture(scope="module")
def rows():
    return tuple(";".join(map(repr, row)).replace(".", ",") for row in VALUES.tolist())


@pytest.fixture
def read(tmp_path, rows):
    def read(late=None, top=TOP, below=(), end="\n", encoding="utf-8", **options):
        lines = [*top, *rows[:LATE], late or rows[LATE], *rows[LATE + 1 :], *below, ""]
        (path := tmp_path / "x.csv").write_bytes(end.join(lines).encode(encoding))
        assert path.stat().st_size > LARGEST_BLOCK
        return read_table(path, **options)

    return read


@pytest.fixture
def calls(monkeypatch):
    """The frames that pandas has parsed."""
    made, read_csv = [], pd.read_csv
    monkeypatch.setattr(pd, "read_csv", lambda *a, **k: made.append(read_csv(*a, **k)) or made[-1])
    return made


def test_a_blank_last_line_does_not_double_the_parsing(read, calls):
    np.testing.assert_array_equal(read(below=[""]).values, VALUES)
    assert sum(map(len, calls)) < 1.5 * len(VALUES)


@pytest.mark.parametrize(("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_plain_rows_take_one_call_of_pandas(read, calls, end, encoding):
    table = read(end=end, encoding=encoding)
    np.testing.assert_array_equal(table.values, VALUES)
    assert (table.names[-1], table.rows[LATE], len(calls)) == ("c31", ROW, 1)


@pytest.mark.parametrize("end", ["\r", "\r\n", "\n"])
def test_no_row_is_lost_to_a_blank_line_above_the_data(read, end):
    table = read(top=["Title", "", TOP[1], ""], end=end)
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("late", ["# paused", " ", "1;" * 31])
def test_a_late_line_that_is_no_sample_is_left_out(read, late):
    table = read(late, drop_missing=True)
    np.testing.assert_array_equal(table.values, np.delete(VALUES, LATE, 0))
    assert table.rows[LATE] == ROW + 1


@pytest.mark.parametrize(
    ("late", "cause"),
    [
        ("1;" * 30 + "1", " has 31 cells"),
        ("1;" * 32 + "1", " has 33"),
        ("1;" * 31 + "l", ", column 32"),
    ],
)
def test_a_late_fault_is_named_by_its_row(read, late, cause):
    with pytest.raises(InputError, match=f"row {ROW}{cause}"):
        read(late, drop_missing=True)
