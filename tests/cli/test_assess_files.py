"""Circuits, signs and classes as they are published, through the command line."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from oracle import gain

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.notices import gathering
from lpctorch.runs.problems import pose

pytestmark = pytest.mark.usefixtures("in_process")

CELLS = list("abcdef")
APART = abs(np.arange(6) - np.arange(6)[:, None])
ROWS = lpc.inputs.Gaussian(0.7**APART).sample(200).numpy()
COUNTS = 20 * (APART == 1) + 3 * np.eye(6, k=2, dtype=int)
LINES = [f"{CELLS[j]},{CELLS[i]},{COUNTS[i, j]}" for i, j in np.argwhere(COUNTS)]
KINDS = dict(zip(CELLS, ["deep cell"] * 3 + ["motor"] * 3, strict=True))
USUAL = "--data x.csv --signs signs.csv --draws 49 --optima false"


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def score(weights):
    filters = gain(weights)[:6, :6]
    energy = abs((ROWS - ROWS.mean(0)) @ filters.T).mean(0).sum()
    return energy / np.linalg.det(filters) ** (1 / 6)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(ROWS, columns=CELLS).to_csv("x.csv", index=False)
    write("edges.csv", "pre,post,weight", *LINES)
    write("signs.csv", "cell,sign", *(f"{cell},-1" for cell in CELLS))


@pytest.fixture
def run(capfd):
    """Without `refused`, check the score of `weights`. It gives the figures and the messages."""

    def command(line, weights=COUNTS, refused=False, usual=USUAL):
        assert main(["assess", "--json", *usual.split(), *line.split()]) == 2 * refused
        printed = capfd.readouterr()
        if refused:
            return printed.err
        found = json.loads(printed.out)
        assert found["score"] == pytest.approx(score(found["scale"] * weights), rel=1e-9)
        assert found["scale"] > 0 or not weights.any()
        return found, printed.err

    return command


def test_the_column_of_synapse_counts_is_found_or_asked_for(run):
    write("e.csv", "pre,post,nsyn", *LINES)
    assert "took the weights from 'nsyn'" in run("e.csv")[1]
    write("e.csv", "pre,post,nsyn,area", *(f"{line},0.5" for line in LINES))
    assert "--circuit_file.weight" in run("e.csv", refused=True)
    run("e.csv --circuit_file.weight nsyn")
    run("e.csv --circuit_file.weight false", weights=1 * (COUNTS > 0))
    assert "no option 'wieght'" in run("e.csv --circuit_file.wieght nsyn", refused=True)


def test_where_no_scale_helps_p_is_one(run):
    write("signs.csv", *(f"{cell},e" for cell in CELLS))
    found, _ = run("edges.csv", weights=0 * COUNTS)
    assert (found["p"], found["saved"]) == (1, 0)
    assert found["verdict"].startswith("No scale helps")


def test_types_of_line_are_chosen(run):
    back = ["{1},{0},{2},R".format(*line.split(",")) for line in LINES]
    sent = [f"{line},{'S' if k % 2 else 'Sp'}" for k, line in enumerate(LINES)]
    write("e.csv", "source,target,Nbr,Type", *sent, *back)
    assert "--circuit_file.lines" in run("e.csv", refused=True)
    run("e.csv --circuit_file.lines S,Sp")
    run("e.csv --circuit_file.lines all", weights=COUNTS + COUNTS.T)
    options = parse("fit", ["--data", "x.csv", "--mask", "e.csv", "--mask_file.lines", "R"])
    assert (np.asarray(pose(options)[0].mask) == (COUNTS.T > 0)).all()


def test_classes_are_found_spelled_one_way_and_counted(run):
    expected = lpc.assess(COUNTS, lpc.inputs.Samples(ROWS), 49, signs=[-1] * 6, classes=[*"000111"])
    spelled = KINDS | {"b": "Deep\xa0 Cell", "f": "MOTOR."}
    write("c.csv", "Cell types", "", "side,name,type", *(f"l,{k},{v}" for k, v in spelled.items()))
    found, told = run("edges.csv --classes c.csv")
    assert "'deep cell' (3), 'motor' (3)" in told
    assert (found["p"], found["least_p"]) == (expected.p, pytest.approx(1 / 36))
    write("c.csv", "name,pair,type", *(f"{k},{'pqr'[ord(k) % 3]},{v}" for k, v in KINDS.items()))
    assert "--classes_file.column" in run("edges.csv --classes c.csv", refused=True)
    assert run("edges.csv --classes c.csv --classes_file.column type")[0]["p"] == expected.p
    found, _ = run("edges.csv --classes c.csv --classes_file.column pair")
    assert "the least possible p is 0.125" in found["verdict"]


def test_other_cells_are_left_out_or_are_interneurons(run):
    write("e.csv", "pre,post,weight", *LINES, "a,LN1,9", "b,LN1,9", "LN1,c,4", "muscle,LN1,1")
    told = run("e.csv")[1]
    assert "left out 2 cells" in told
    assert "--interneurons" in told
    problem = pose(parse("fit", ["--data", "x.csv", "--mask", "e.csv"]))[0]
    assert (np.asarray(problem.mask) == (COUNTS > 0)).all()
    assert any("left out 2 cells" in notice for notice in problem.notices)

    assert "lacks or repeats 'LN1'" in run("e.csv --interneurons LN1", refused=True)
    write("signs.csv", *(f"{cell},i" for cell in CELLS), "LN1,e", "muscle,?")
    write("c.csv", *(f"{k},{v}" for k, v in KINDS.items()))
    whole = np.pad(COUNTS, (0, 1))
    whole[6, :2] = 9
    whole[2, 6] = -4
    told = run("e.csv --interneurons LN* --classes c.csv", weights=whole)[1]
    assert "left out 1 cell " in told
    assert "for 'muscle', is unknown" in run("e.csv --interneurons all", refused=True)
    assert "interneuron 'LN2'" in run("e.csv --interneurons LN1,LN2", refused=True)


@pytest.mark.parametrize("others", [[], ["a,x,1", "x,y,1"]])
def test_a_recorded_cell_that_is_never_mentioned_is_named(run, others):
    write("e.csv", "pre,post,weight", *(line for line in LINES if "f" not in line), *others)
    told = run("e.csv", weights=np.pad(COUNTS[:5, :5], (0, 1)))[1]
    assert "warning: the circuit mentions no connection of 'f'" in told


def test_a_cell_of_unknown_sign_is_named(run):
    write("signs.csv", "cell,sign", *(f"{cell},{-1 * (cell != 'c')}" for cell in CELLS))
    assert "the synapses from 'c' have no sign" in run("edges.csv", refused=True)


def test_each_file_has_its_own_sheet(run):
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("edges", "signs"):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=name, index=False)
        pd.Series(KINDS, name="type").to_excel(book, sheet_name="2024")
        pd.DataFrame({"cell": CELLS, "x": range(6)}).to_excel(book, sheet_name="soma", index=False)
    assert "--circuit_file.variable" in run("book.xlsx", refused=True)
    run("book.xlsx --variable edges")
    line = "book.xlsx --circuit_file.variable edges --signs book.xlsx"
    assert "--signs_file.variable" in run(line, refused=True)
    run(f"{line} --signs_file.variable signs --classes book.xlsx --classes_file.variable 2024")
    line = "--data x.csv --mask nearby --radius 1 --positions book.xlsx --signs book.xlsx"
    line += " --positions_file.variable soma --signs_file.variable signs --entropy 0.1"
    assert (np.asarray(pose(parse("fit", line.split()))[0].mask) == (APART == 1)).all()


def test_python_takes_the_same_files_and_choices():
    write("c.csv", "name,pair,type", *(f"{k},{'pqr'[ord(k) % 3]},{v}" for k, v in KINDS.items()))
    write("e.csv", "Neuron 1,Neuron 2,nsyn,area", *(f"{line},0.5" for line in LINES))
    inputs = lpc.inputs.Samples(pd.read_csv("x.csv"))
    options = {"source": "Neuron 1", "target": "Neuron 2", "weight": "nsyn"}
    options |= {"signs": Path("signs.csv"), "classes": "c.csv"}
    with pytest.raises(lpc.InputError, match=r"classes_file=\{'column': \.\.\.\}"):
        lpc.assess("e.csv", inputs, 19, **options)
    for circuit in ("e.csv", pd.read_csv("e.csv")):
        found = lpc.assess(circuit, inputs, 19, **options, classes_file={"column": "type"})
        assert found.score == pytest.approx(score(found.scale * COUNTS))
    with pytest.raises(TypeError, match="interneuron"):
        lpc.assess(COUNTS, inputs, interneuron="a")


def test_the_columns_of_an_nwb_series_are_its_rois(run):
    order = [3, 1, 0, 2, 5, 4]
    with h5py.File("x.nwb", "w") as file:
        table = file.create_group("processing/segmentation")
        table["id"] = np.arange(6)
        file["processing/dff/data"] = ROWS[:, order]
        file["processing/dff/rois"] = order
        file["processing/dff/rois"].attrs["table"] = table.ref
    write("e.csv", "pre,post,n", *(f"{j},{i},{COUNTS[i, j]}" for i, j in np.argwhere(COUNTS)))
    run("e.csv", usual="--data x.nwb --variable processing/dff --scale fit --optima false")


def test_json_that_is_no_network_gets_advice_that_works(run):
    pd.read_csv("edges.csv").to_json("e.json", orient="records")
    assert "pandas.read_json(path).to_csv" in run("e.json", refused=True)
    pd.read_json("e.json").to_csv("e.csv")
    run("e.csv")


def test_a_second_header_adds_no_unit_to_a_mask():
    write("e.csv", "Source,Target,Connection", "Neuron,Neuron,Edge weight", *LINES)
    with gathering():
        problem = pose(parse("fit", ["--mask", "e.csv", "--entropy", "-3"]))[0]
    assert problem.names == tuple(CELLS)
