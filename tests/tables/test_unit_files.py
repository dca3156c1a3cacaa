"""Edge lists, signs, classes and positions are read by their contents."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from oracle import circuit_weights

from lpctorch.errors import InputError
from lpctorch.labelled.frames import per_unit
from lpctorch.notices import gathering
from lpctorch.tables.connections import read_mask
from lpctorch.tables.units import read_classes, read_positions, read_signs

ABC = ("a", "b", "c")
COUNTS = [[0, 7, 0], [40, 0, 0], [0, 3, 0]]
LINES = ("a,b,40", "b,a,7", "b,c,3")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(*lines):
    Path("t.csv").write_text("\n".join(lines) + "\n")
    return "t.csv"


def circuit(*lines, **options):
    return circuit_weights(file(*lines), ABC, 3, **options).tolist()


def placed(table):
    return per_unit(table, ABC, 3, "the table", spare=True)[0].tolist()


@pytest.mark.parametrize("heading", ["weights", "nsyn", "Edge weight", "Anzahl"])
def test_a_lone_column_of_numbers_is_the_weight(heading):
    with gathering() as told:
        assert circuit(f"pre,post,{heading}", *LINES) == COUNTS
    assert f"t.csv: took the weights from '{heading}'." in told
    frame = pd.read_csv("t.csv")
    frame.to_csv("t.csv")
    assert circuit_weights("t.csv", ABC, 3).tolist() == COUNTS
    assert circuit_weights(frame, ABC, 3).tolist() == COUNTS


def test_several_columns_of_numbers_are_a_question():
    lines = ["pre,post,nsyn,area", *(f"{line},0.5" for line in LINES)]
    with pytest.raises(InputError, match=r"could be in 'nsyn', 'area'.*weight="):
        circuit(*lines)
    assert circuit(*lines, weight="nsyn") == COUNTS
    assert circuit(*lines, weight=False) == [[0, 1, 0], [1, 0, 0], [0, 1, 0]]
    assert read_mask("t.csv").connections == 3
    assert circuit("pre,post,weight,area", *lines[1:]) == COUNTS


def test_the_ends_are_the_columns_with_the_units_names():
    lines = (f"{k},{k + 9},{line}" for k, line in enumerate(LINES))
    assert circuit("pre_id,post_id,type_pre,type_post,n", *lines) == COUNTS
    with pytest.raises(InputError, match="source= and target="):
        circuit("Neuron 1,Neuron 2,Nbr", *LINES)
    assert circuit("Neuron 1,Neuron 2,Nbr", *LINES, source="Neuron 1", target="neuron 2") == COUNTS


def test_lines_of_several_types_are_a_question():
    lines = ["pre,post,n,Type", *(f"{line},S" for line in LINES), "c,b,3,R", "a,b,7,R", "b,a,40,R"]
    with pytest.raises(InputError, match=r"into 'R', 'S'.*lines="):
        circuit(*lines)
    assert circuit(*lines, lines="s") == COUNTS
    assert circuit(*lines, lines="all") == circuit(*lines, lines=["S", "R"]) != COUNTS
    assert read_mask("t.csv", lines="S").connections == 3
    with pytest.raises(InputError, match="no line is of the type 'q'"):
        circuit(*lines, lines="Q")


def test_a_second_or_repeated_header_is_no_connection():
    header = "Source,Target,Connection"
    assert circuit(header, "Neuron,Neuron,Edge weight", *LINES[:2], header, LINES[2]) == COUNTS
    assert read_mask("t.csv").names == ABC


def test_cells_that_were_not_recorded_are_left_out_but_a_slip_is_not():
    with gathering() as told:
        assert circuit("pre,post,n", *LINES, "a,x,5", "x,y,2") == COUNTS
    assert "left out 2 cells of the circuit with no input: 'y', 'x'." in told[-1]
    assert "interneurons" in told[-1]
    with gathering():
        assert circuit("pre,post,n", *LINES, "a,a',5") == COUNTS
    with pytest.raises(InputError, match=r"no unit is named 'c\.'"):
        circuit("pre,post,n", *LINES, "c.,a,5")
    with pytest.raises(InputError, match="lacks or repeats 'c'; no unit is named 'see'"):
        circuit("pre,post,n", *LINES[:2], "b,see,3")
    with pytest.raises(InputError, match="no unit is named 'w', 'x', 'y', 'z'"):
        circuit("pre,post,n", "w,x,1", "y,z,1")


def test_each_file_has_its_own_sheet(in_process):
    book = openpyxl.Workbook()
    for title, lines in {"edges": ["pre,post,n", *LINES], "signs": ["a,e", "b,i", "c,e"]}.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line.split(","))
    book.save("t.xlsx")
    assert circuit_weights("t.xlsx", ABC, 3, variable="edges").tolist() == COUNTS
    assert placed(read_signs("t.xlsx", ABC, variable="signs")) == [1, -1, 1]


@pytest.mark.parametrize(
    "lines",
    [
        ["cell,type", "c,E", "a,e", "b,i"],
        ["Signs", "", "kind;cell", "inhibitory;b", "exc;a", "exc;c", "?;other"],
        ["cell,depth,type,sign", "c,250,e,1", "a,120,e,1", "b,80,i,-1"],
        ["a,e", "b,-1", "c,+1", "x,unknown", "y,?", "z,Glu"],
        ["e", "i", "e"],
        ["1,-1,1"],
        ["b,a,c", "i,e,e"],
    ],
)
def test_spellings_of_signs(lines):
    assert placed(read_signs(file(*lines), ABC)) == [1, -1, 1]


@pytest.mark.parametrize("lines", [["A,E", "E,I", "I,E"], ["id,sign", "E,I", "I,E", "A,E"]])
def test_units_may_be_named_like_signs(lines):
    table = read_signs(file(*lines), ("A", "E", "I"))
    assert dict(zip(table.rows, table.values[:, 0], strict=True)) == {"A": 1, "E": -1, "I": 1}


@pytest.mark.parametrize("top", [[], ["cell,sign"], ["Signs", "cell,sign"]])
def test_the_first_unit_is_no_header_if_its_sign_is_a_word_or_a_typo(top):
    table = read_signs(file(*top, "a,e", "b,-1", "c,1"), ABC)
    assert (tuple(table.rows), table.values[:, 0].tolist()) == (ABC, [1, -1, 1])
    cause = f"row {len(top) + 1}, for 'a', is unknown" if top else "'about 1' in row 1 could be"
    with pytest.raises(InputError, match=cause):
        read_signs(file(*top, "a,about 1", "b,-1", "c,1"), ABC)


def test_an_unknown_sign_is_named_and_two_columns_are_a_question():
    with pytest.raises(InputError, match=r"row 3, for 'b', is unknown. Write 1 or e"):
        read_signs(file("cell,sign", "a,1", "b,", "c,1"), ABC)
    path = file("cell,old,new", "a,1,1", "b,1,-1", "c,1,1")
    with pytest.raises(InputError, match=r"could be in 'old', 'new'.*column="):
        read_signs(path, ABC)
    assert placed(read_signs(path, ABC, column="new")) == [1, -1, 1]


def test_classes_are_found_under_a_title_and_before_their_units():
    lines = ["Cell types", "class,cell", "Deep  cell,a", "motor,b", "deep,c", ",other"]
    assert placed(read_classes(file(*lines), ABC)) == ["Deep cell", "motor", "deep"]


@pytest.mark.parametrize("header", [[], ["cell,cluster"]])
def test_numbered_units_may_have_numbered_classes(header):
    table = read_classes(file(*header, "2,1", "0,1", "1,2"), ("0", "1", "2"))
    assert dict(zip(table.columns, table.values, strict=True)) == {"2": "1", "0": "1", "1": "2"}


def test_several_columns_of_classes_are_a_question():
    path = file("name,layer,type", "a,4,PV", "b,2/3,PV", "c,4,SST")
    with pytest.raises(InputError, match="column="):
        read_classes(path, ABC)
    assert placed(read_classes(path, ABC, column="layer")) == ["4", "2/3", "4"]


def test_labels_stay_as_they_are_written():
    names = ("007", "NA", "null")
    path = file("pre,post,n", "007,NA,40", "NA,007,7", "NA,null,3")
    assert circuit_weights(path, names, 3).tolist() == COUNTS


def test_long_ids_keep_every_digit_in_any_column():
    ids = [str(600000000000000001 + k) for k in range(3)]
    path = file("id,soma,x,y", *(f"{k + 5},{ids[k]},{k},0.5" for k in (2, 0, 1)))
    table = read_positions(path, ids)
    assert (table.rows, table.values[:, 0].tolist()) == ([ids[2], *ids[:2]], [2, 0, 1])
