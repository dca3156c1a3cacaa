"""Text tables as people and programs write them."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lpctorch.errors import InputError
from lpctorch.tables import read_table

pytestmark = pytest.mark.usefixtures("in_flags")
VALUES = [[0.5, -1250.25], [2.0, 3.5], [-0.125, 4.0]]
BODY = "0.5,-1250.25\n2,3.5\n-0.125,4\n"
MASK = [[0, 1, 1], [1, 0, 0], [1, 1, 0]]
AB = ("a", "b")
EPS = np.finfo(np.float64).eps
quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (BODY, None),
        (BODY.rstrip(), None),
        ("a,b\n" + BODY, AB),
        (("a,b\n" + BODY).replace("\n", "\r\n"), AB),
        (("a,b\n" + BODY).replace("\n", "\r"), AB),
        (("a,b\n" + BODY).replace(",", "\t"), AB),
        (("a,b\n" + BODY).replace(",", "   "), AB),
        (("a,b\n" + BODY).replace(",", " | "), AB),
        (("a,b\n" + BODY).replace(",", ",\t"), AB),
        (("a,b\n" + BODY).replace("\n", ",\n"), AB),
        (("a,b\n" + BODY).replace("\n", "\n\n,\n"), AB),
        ("a,b\n" + BODY.replace("\n", ",\n"), AB),
        ("a;b\n0,5;-1.250,25\n2;3,5\n-0,125;4\n", AB),
        ("0,5 -1250,25\n2 3,5\n-0,125 4\n", None),
        ("sep=;\na;b\n" + BODY.replace(",", ";"), AB),
        ('"a","b"\n"0.5","-1,250.25"\n"2","3.5"\n"-0.125","4"\n', AB),
        ('a,b\n"0,5","-1250,25"\n2,"3,5"\n"-0,125",4\n', AB),
        ("5.0D-01 -1.25025d+03\n2 0.35+001\n\N{MINUS SIGN}.125 +4.\n", None),
        ("Session 3, left eye, raw\n\na,b\n" + BODY, AB),
        ("Recording,\na,b\n" + BODY, AB),
        ("Recording\n" + BODY, None),
        ("rate,250\ngain,2\na,b\n" + BODY, AB),
        ("a,b\nmV,mV\n" + BODY, AB),
        ("# made today by a script\n# a b\n" + BODY + "# end\n", AB),
        ('"left\neye",b\n' + BODY, ("left eye", "b")),
        ("0,1\n" + BODY, ("0", "1")),
        (",a,b\n7,0.5,-1250.25\n3,2,3.5\n9,-0.125,4\n", AB),
        (",0,1\n0,0.5,-1250.25\n1,2,3.5\n2,-0.125,4\n", ("0", "1")),
        ('"a" "b"\n"1" 0.5 -1250.25\n"2" 2 3.5\n"3" -0.125 4\n', AB),
        ('"a" "b" "c"\n"1" 0.5 -1250.25 "x y"\n"2" 2 3.5 "x"\n"3" -0.125 4 "z"\n', AB),
        ("1,0.5,-1250.25\n2,2,3.5\n3,-0.125,4\n", None),
        ("Time (s),a,b\n0.1,0.5,-1250.25\n0.2,2,3.5\n0.4,-0.125,4\n", AB),
        ("trial 1\t0.5\t-1250.25\ntrial 2\t2\t3.5\ntrial 3\t-0.125\t4\n", None),
        ("a,day,b\n0.5,2024-01-02,-1250.25\n2,2024-01-03,3.5\n-0.125,2024-01-04,4\n", AB),
        ("a,b,note\n0.5,-1250.25,\n2,3.5,\n-0.125,4,\n", AB),
    ],
)
def test_spellings_of_one_table(read, content, names):
    table = read(content)
    assert table.values.tolist() == VALUES
    assert table.names == names


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    table = read(("Température,µV\n" + BODY).encode(encoding))
    assert table.values.tolist() == VALUES
    assert table.names == ("Température", "µV")
    assert bool(table.notices) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("0.6,0.8", [[0.6, 0.8]]),
        ("3,4", [[3, 4]]),
        ("0 1 2\n", [[0, 1, 2]]),
        ("0.6\n0.8\n", [[0.6], [0.8]]),
        ("0,1\n1,0\n", [[0, 1], [1, 0]]),
        ("0 1 1\n1 0 0\n1 1 0\n", MASK),
        ("False,TRUE,true\nTrue,False,False\nTrue,True,False\n", MASK),
        ("0,1,2\n0,1,1\n1,0,0\n1,1,0\n", MASK),
        (",x,y,z\nx,0,1,1\ny,1,0,0\nz,1,1,0\n", MASK),
        ("unit,1,2,3\n1,0,1,1\n2,1,0,0\n3,1,1,0\n", MASK),
        (",10,20,40\n10,0,1,1\n20,1,0,0\n40,1,1,0\n", MASK),
    ],
)
def test_vectors_and_masks(read, content, values):
    assert read(content).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("1,5\n2,25\n", "two numbers or one", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", "--decimal", {"decimal": "."}, [[1, 5], [2, 25]]),
        ("1,234;2\n5,678;3\n", "1234 or 1.234", {"decimal": ","}, [[1.234, 2], [5.678, 3]]),
        ("1.234;2\n5.678;3\n", "1.234 or 1234", {"decimal": ","}, [[1234, 2], [5678, 3]]),
        ("0,1,2\n7,4,5\n", "--header", {"header": True}, [[7, 4, 5]]),
        ("0,1,2\n7,4,5\n", "--header", {"header": False}, [[0, 1, 2], [7, 4, 5]]),
        ("dark,450,600\n.5,.25,2\n", "--header true", {"header": True}, [[0.5, 0.25, 2]]),
        ("a,b\n1,\n2,3\n", r"row 2, column 2 \('b'\).*--drop_m", {"drop_missing": True}, [[2, 3]]),
        ("a,b\n1,x\n2,3\n", "--columns", {"columns": ["a"]}, [[1], [2]]),
    ],
)
def test_the_named_flag_settles_it(read, content, message, options, values):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("(1+2j) (3+0j)\n", "real numbers"),
        (bytes(range(256)), "binary"),
        (b"1 2\n" * 2000 + b"\0\0\0\0", "row 2001 on, this is binary"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        ((200 * BODY).encode("utf-16")[:-1], "cut short"),
        (BODY + "7", "row 4 has 1 cell where the table has 2"),
        (BODY + "7,8,9\n", "row 4 has 3 cells"),
        ("7.5\n" + BODY, "row 1 has 1 cell"),
        ("d,a,b\nx,1\ny,2,3\nz,4,5\n", "row 2 has 2 cells"),
        ("d,a,b\nx,,\ny,2,3\nz,4,5\n", "row 2, column 2"),
        ("a,b\n\n" + BODY.replace("3.5", "3.5x"), r"row 4, column 2 \('b'\) holds '3.5x'"),
        (BODY.replace("3.5", "3_5"), "holds '3_5'"),
        (BODY.replace("0.5", "O.5"), "'O.5' in row 1"),
        ("0.5x\n0.25\n0.75\n", "'0.5x' in row 1"),
        ("0.1,0.2x,0.3\n", "holds '0.2x'"),
        ("0.1,,0.3\n", "row 1, column 2"),
        (",1,1\n1,0,0\n1,1,0\n", "row 1, column 1"),
        ("NaN,NaN\n" + BODY, "row 1, column 1"),
        (BODY + "#N/A,1\n", "row 4, column 1"),
        (BODY + "1,inf\n", "row 4, column 2"),
        ("1.5;2.5;1,5\n3.5;4.5;2,5\n", "holds '1,5'.*--decimal"),
        ('a,b\n1,"x\n2,y\n3,"z"\n', "row 2 opens a quote"),
        ("x,1\ny,2\nTotal,3\n", "row 3 is labelled 'Total'"),
        ("# name: a\n1 2\n# name: b\n3 4\n", "Octave"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("site,a\nBern,1\nKöln,2\n", "left out column 1 ('site'): it holds text, such as 'Bern'"),
        ("Title\na,b\n" + BODY, "skipped 1 row above the data, from row 1: 'Title'"),
        ("0.1,5\n0.2,3\n0.3,4\n", "--exclude"),
        ("400,410\n" + BODY, "--header true"),
        ("1.5,2\n,\n3,4\n", "1 row of empty cells, from row 2"),
        ("x,1\n% fat,2\ny,3\n", "1 row marked as a comment, from row 2"),
        ('1.5,"1,234"\n', "read '1,234' in row 1 as 1234"),
        ("1.25e-05\n" * 6 + "1.25", "cut short"),
    ],
)
def test_assumptions_are_announced(read, content, notice):
    assert notice in "\n".join(read(content).notices)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match=r"absent\.csv: there is no such file"):
        read_table(tmp_path / "absent.csv")


def test_index_overrides(read):
    content = "".join(f"{i},{i * i}\n" for i in range(1, 6)).replace(",", " ")
    assert read(content).values.T.tolist() == [[1, 4, 9, 16, 25]]
    assert read(content, index=False).values[:, 0].tolist() == [1, 2, 3, 4, 5]
    assert read(BODY, index=True).values.T.tolist() == [[-1250.25, 3.5, 4]]


def test_columns_by_name_or_position(read):
    table = read("a,b,c\n1,NA,3\n4,5,6\n", columns=["c", "1"])
    assert (table.values.tolist(), table.names) == ([[3, 1], [6, 4]], ("c", "a"))
    assert read("0,1\n" + BODY, columns=["1"]).values.T.tolist() == [[-1250.25, 3.5, 4]]
    for columns, message in [(["z"], "'a', 'b'"), (["0"], "1 to 2"), (["a", "1"], "twice")]:
        with pytest.raises(InputError, match=message):
            read("a,b\n" + BODY, columns=columns)


def test_transpose_names_columns_by_row_label_and_points_into_the_file(read):
    content = "Fz,1.5,2,3\nCz,4,NaN,6\nPz,7,8,9\n"
    with pytest.raises(InputError, match="row 2, column 3"):
        read(content, transpose=True)
    table = read(content, transpose=True, drop_missing=True, columns=["Cz", "Fz"])
    assert (table.values.tolist(), table.names) == ([[4, 1.5], [6, 3]], ("Cz", "Fz"))


@pytest.mark.parametrize(
    ("dtype", "style", "precision"),
    [
        (np.float64, "%.18e", EPS),
        (np.float64, "%.5g", 1e-4),
        (np.float64, "%.3f", 1e-5),
        (np.float64, "%d", EPS),
        (np.float32, "%.18e", 2.0**-23),
        (np.float32, "%s", 2.0**-23),
    ],
)
def test_precision_follows_the_digits_written(tmp_path, dtype, style, precision):
    values = np.random.default_rng(0).uniform(-900, 900, (50, 3)).astype(dtype)
    np.savetxt(tmp_path / "x.txt", values, fmt=style)
    assert read_table(tmp_path / "x.txt").precision == pytest.approx(precision, rel=1e-9, abs=0)


@pytest.mark.slow
def test_a_long_file_is_streamed_and_checked_to_the_end(tmp_path):
    path, values = tmp_path / "x.csv", np.random.default_rng(0).normal(size=(5000, 32))
    np.savetxt(path, values, delimiter=",")
    read_table(path)  # so that no import is counted
    tracemalloc.start()
    table = read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(table.values, values)
    assert peak < 4 * values.nbytes
    path.write_text(path.read_text() + "1," * 31 + "l\n")
    with pytest.raises(InputError, match="row 5001, column 32"):
        read_table(path)


def test_rows_keep_their_numbers_across_blocks_that_hold_remarks(read):
    values = np.random.default_rng(0).normal(size=(30_000, 2))
    lines = [f"{a!r},{b!r},x" for a, b in values.tolist()]
    lines[9000] += "\n# paused\n"
    lines[20_000] = lines[20_000].replace("x", '"two\nlines"')
    table = read("\n".join(["a,b,note", *lines]))
    assert table.values.tolist() == values.tolist()
    assert [table.rows[k] for k in (9000, 9001, 20_000, -1)] == [9002, 9005, 20_004, 30_004]


@quick
@given(
    values=arrays(
        float,
        st.tuples(st.integers(1, 4), st.integers(2, 4)),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    header=st.booleans(),
    labels=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_written_tables_read_back_exactly(read, values, marks, header, labels, encoding):
    delimiter, decimal = marks
    names = tuple("abcd"[: values.shape[1]]) if header else None
    rows = [list(names)] if header else []
    rows += [[f"{value:.16e}".replace(".", decimal) for value in row] for row in values]
    lines = [delimiter.join([f"r{i}"] * labels + row) for i, row in enumerate(rows)]
    table = read("\n".join(lines).encode(encoding))
    np.testing.assert_array_equal(table.values, values)
    assert table.names == names


@quick
@given(st.lists(st.sampled_from([*'012.,; \t\n\n"#a-', "nan", "1.5"]), max_size=25))
def test_any_text_gives_finite_numbers_or_an_input_error(read, pieces):
    try:
        table = read("".join(pieces))
    except InputError:
        return
    assert table.values.size and np.isfinite(table.values).all()
    assert table.names is None or len(table.names) == table.values.shape[1]


def test_the_readers_import_neither_torch_nor_pandas_beforehand():
    code = "import sys, lpctorch.tables; sys.exit(bool({'torch', 'pandas'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_space_after_the_commas_of_whole_numbers(tmp_path):
    (tmp_path / "x.csv").write_text("a, b\n50, 1\n70, -1\n")
    table = read_table(tmp_path / "x.csv")
    assert (table.names, table.values.tolist()) == (("a", "b"), [[50, 1], [70, -1]])


@pytest.mark.parametrize("mark", ["?", "Missing"])
def test_decimal_commas_keep_their_values_when_a_later_block_holds_a_word(read, mark):
    values = np.random.default_rng(0).uniform(1, 9, (30_000, 2)).round(3)
    lines = [f"{a:.3f};{b:.5f}\n".replace(".", ",") for a, b in values]
    table = read("".join(["a;b\n", *lines, f"{mark};1,5\n"]), drop_missing=True)
    assert table.values.tolist() == values.tolist()


@pytest.mark.parametrize("header", ["AVAL,€", "ch1,時間", "Ω,±", "t,µV"])
def test_a_short_header_in_utf_8_keeps_its_names(read, header):
    assert read(f"{header}\n0.5,1.5\n2.5,0.25\n").names == tuple(header.split(","))


def test_another_code_page_gives_its_numbers_under_distinct_names(read):
    table = read("左,右,時間\n0.5,1.5,2\n2.5,0.25,1\n".encode("cp932"))
    assert table.values.tolist() == [[0.5, 1.5, 2], [2.5, 0.25, 1]]
    assert len(set(table.names)) == 3
    assert "save the file as UTF-8" in table.notices[0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("shift", range(4))
def test_an_accent_far_down_the_file_tells_the_encoding(read, encoding, shift):
    labels = [*(f"cell{k}" for k in range(600)), "x" * shift + "é" * 3000, "(µV) ±"]
    content = "".join(f"{label},0.5,2.5\n" for label in labels).encode(encoding)
    assert read(content, transpose=True, recording=False).names == tuple(labels)
