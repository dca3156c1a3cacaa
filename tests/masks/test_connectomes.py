"""Wirings as people hold them."""

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch
import xarray as xr
from scipy.sparse import coo_array, csr_array, save_npz

import lpctorch as lpc
from lpctorch.masks.placing import placed_signs
from lpctorch.masks.wiring import Mask
from lpctorch.results.view import NetworkView
from lpctorch.runs.problems import pose
from lpctorch.tables import read_table
from lpctorch.tables.units import read_labelled, read_positions

ABCD = tuple("ABCD")
EDGES = ["AB", "BA", "BC", "CD", "DC", "DA"]
ALLOWED = np.array([[source + target in EDGES for source in ABCD] for target in ABCD])
ROWS = np.random.default_rng(0).laplace(size=(80, 5))
DATA = lpc.inputs.Samples(ROWS[:, :4], names=ABCD)


def listed(header, line):
    return header + "".join(line.format(*edge) for edge in EDGES)


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "m.csv").write_text(text)
        return lpc.masks.read(tmp_path / "m.csv")

    return call


@pytest.mark.parametrize(
    "text",
    [
        listed("Source,Target,Weight,Type\n", "{},{},3,chemical\n") + "A,C,0,chemical\n",
        listed("type;post;pre\n", "x; {1} ;{0}  \n") + "y;B;A\ny;C;C\n",
        listed("From sender to receiver\n\npre_root_id\tpost_root_id\n", "{}\t{}\n"),
        listed("# source target\n", "{} {}\n"),
        ",A,B,C,D\nA,0,3,0,1\nB,2,0,0,0\nC,0,1,0,7\nD,0,0,2,0\n",
        ",D,B,A,C\nD,0,0,0,1\nB,0,0,1,0\nA,1,1,0,0\nC,1,1,0,0\n",
        ",A,B,C,D\nD,0,0,1,0\nA,0,1,0,1\nC,0,1,0,1\nB,1,0,0,0\n",
        "pre\\post,A,B,C,D\nA,0,1,0,0\nB,1,0,1,0\nC,0,0,0,1\nD,1,0,1,0\n",
        "Synapses,,,,\n,A,B,C,D\nA,,3,,1\nB,2,,,\nC,,1,,7\nD,,,2,\n",
        "D,C,B,A,\n1,0,3,0,A\n0,0,0,2,B\n7,0,1,0,C\n0,2,0,0,D\n",
        ",A,B,C,D\nd,0,0,1,0\na,0,1,0,1\nc,0,1,0,1\nb,1,0,0,0\n",
        "A,B,C,D\n,3,,1\n2,,,\n,1,,7\n,,2,\n",
        ",3,,1\n2,,,\n,1,,7\n,,2,\n",
        "0,1,0,1,\n1,0,0,0,\n0,1,0,1,\n0,0,1,0,\n",
        ",0,1,2,3\n0,,1,,1\n1,1,,,\n2,,1,,1\n3,,,1,\n",
        listed("type_pre,type_post,weight\n", "{},{},7\n"),
        listed("type_post,type_pre,bodyId_pre,bodyId_post\n", "t,u,{},{}\n"),
        "type_pre,A,B,C,D\nA,0,1,0,0\nB,1,0,1,0\nC,0,0,0,1\nD,1,0,1,0\n",
        "type_post,A,B,C,D\ntype_pre,,,,\nA,0,1,0,0\nB,1,0,1,0\nC,0,0,0,1\nD,1,0,1,0\n",
        "type_post,A,B,C,D\nA,0,3,0,1\nB,2,0,0,0\nC,0,1,0,7\nD,0,0,2,0\n",
        "\n".join(nx.generate_graphml(nx.DiGraph(map(tuple, EDGES[::-1])))),
        "\n".join(nx.generate_gml(nx.DiGraph(map(tuple, EDGES[::-1])))),
        "source,target\n1,2\n2,1\n2,3\n3,4\n4,3\n4,1\n",
    ],
)
def test_files_of_one_wiring(read, text):
    problem = lpc.Problem(DATA, -1, mask=read(text))
    assert np.asarray(problem.mask).tolist() == ALLOWED.tolist()
    assert problem.fingerprint() == lpc.Problem(DATA, -1, mask=ALLOWED).fingerprint()
    assert any("connection from " in notice for notice in problem.notices)


def test_the_notices_of_a_file_go_to_the_problem_and_not_to_its_mask(read):
    problem = lpc.Problem(DATA, -1, mask=read(listed("pre,post\n", "{},{}\n")))
    assert "m.csv: read an edge list" in problem.notices[0]
    assert lpc.Problem(DATA, -1, mask=problem.mask).notices == ()


@pytest.mark.parametrize("zero", ["0", "0.00", "-0,0", ".0", "0E+00", "0d0", "FALSE"])
def test_a_line_of_weight_zero_connects_nothing(read, zero):
    assert read(f"pre;post;weight\nA;B;0.01\nB;A;{zero}\nB;C;10\n").connections == 2


def test_blank_rows_and_rectangles(read):
    assert np.argwhere(read(",1,\n1,,\n,,\n")).tolist() == [[0, 1], [1, 0]]
    mask = read(",A,B,M\nA,,1,\nB,1,,4\nS,,,\nT,2,,\n")
    assert mask.names == ("A", "B", "M", "S", "T")
    assert np.argwhere(mask).tolist() == [[0, 1], [1, 0], [1, 2], [4, 0]]


def test_workbooks(tmp_path, in_process):
    book = openpyxl.Workbook()
    for row in [["pre", "post"], *map(list, EDGES)]:
        book.active.append(row)
    matrix = book.create_sheet("matrix")
    matrix.append([None, None, *ABCD])
    for name, row in zip(ABCD, ALLOWED, strict=True):
        matrix.append([None, name, *(2 if allowed else None for allowed in row)])
    book.save(tmp_path / "m.xlsx")
    for sheet in book.sheetnames:
        problem = pose({"mask": str(tmp_path / "m.xlsx"), "variable": sheet})[0]
        assert (np.asarray(problem.mask).tolist(), problem.names) == (ALLOWED.tolist(), ABCD)


GRAPH = nx.DiGraph(map(tuple, reversed(EDGES)))


@pytest.mark.parametrize(
    "mask",
    [
        3 * ALLOWED,
        GRAPH,
        nx.MultiDiGraph([*GRAPH.edges, ("A", "B")]),
        nx.relabel_nodes(GRAPH, ABCD.index),
        nx.to_scipy_sparse_array(GRAPH, ABCD).T,
        nx.to_pandas_edgelist(GRAPH),
        pd.DataFrame(np.where(ALLOWED, 2, np.nan), ABCD, ABCD).iloc[::-1, [2, 0, 1, 3]],
        pd.DataFrame(ALLOWED),
        pd.DataFrame(ALLOWED.T, ABCD, ABCD).rename_axis(index="bodyId_pre"),
        pd.DataFrame(ALLOWED.T, ABCD, ABCD).rename_axis(columns="type_post"),
        xr.DataArray(ALLOWED.T, dims=("pre", "post")),
        xr.DataArray(ALLOWED, dims=("post", "pre")),
        xr.DataArray(ALLOWED),
    ],
)
def test_objects_of_one_wiring(mask):
    assert np.asarray(lpc.Problem(DATA, -1, mask=mask).mask).tolist() == ALLOWED.tolist()


def test_a_pivot_of_ids_need_not_be_square(read):
    mask = read("bodyId_pre,5813001,1190055,7240022\n7240022,0,4,0\n9110033,2,0,1\n")
    pairs = {(mask.names[j][:2], mask.names[i][:2]) for i, j in np.argwhere(mask)}
    assert pairs == {("72", "11"), ("91", "58"), ("91", "72")}


def test_a_graph_whose_ids_only_count_takes_its_names(read):
    graph = nx.convert_node_labels_to_integers(GRAPH, label_attribute="name")
    mask = read("\n".join(nx.generate_graphml(nx.relabel_nodes(graph, "n{}".format))))
    assert np.asarray(mask.matched(ABCD, 4)).tolist() == ALLOWED.tolist()


def test_a_sparse_file_is_read_like_w_and_checked(tmp_path):
    save_npz(path := tmp_path / "m.npz", matrix := csr_array(ALLOWED))
    assert np.asarray(lpc.masks.read(path)).tolist() == ALLOWED.tolist()
    assert read_table(path).values.tolist() == ALLOWED.tolist()
    matrix.indices[0] = 10**6
    save_npz(path, matrix)
    with pytest.raises(lpc.InputError, match="damaged"):
        lpc.masks.read(path)


@pytest.mark.parametrize("twins", [("AVAL", "aval"), ("caf\xe9", "cafe\u0301")])
def test_labels_that_may_be_one_unit_get_a_warning(read, twins):
    for build in (
        lambda: read("pre,post\n{},B\nB,{}\n".format(*twins)),
        lambda: Mask.of(nx.Graph([twins])),
    ):
        with pytest.warns(lpc.DataWarning, match="differ only in case or Unicode form"):
            assert set(twins) <= set(build().names)


def test_ids_that_a_workbook_rounded_are_refused(tmp_path, in_process):
    ids = [720575940621039145 + k for k in (0, 1, 10**6)]
    for kind in (str, int):
        book = openpyxl.Workbook()
        for row in [["pre", "post"], map(kind, ids[:2]), map(kind, ids[1:])]:
            book.active.append(list(row))
        book.save(tmp_path / f"{kind.__name__}.xlsx")
    assert lpc.masks.read(tmp_path / "str.xlsx").units == 3
    with pytest.raises(lpc.InputError, match="have been rounded"):
        lpc.masks.read(tmp_path / "int.xlsx")


def test_signs_and_positions_are_matched_by_ids(tmp_path):
    def read_signs(path, names):
        return placed_signs(read_labelled(path, names), names, len(names or "012"))

    ids, path = [str(720575940621039145 + k) for k in range(3)], tmp_path / "s.csv"
    for header in ("root_id,sign\n", ""):
        path.write_text(f"{header}{ids[2]},1\n{ids[0]},-1\n{ids[1]},0\n")
        assert read_signs(path, ids).tolist() == [-1, 0, 1]
    path.write_text("sign,bodyId\n1,70\n-1,90\n")
    with pytest.raises(lpc.InputError, match="lacks or repeats '5'"):
        read_signs(path, ["70", "5"])
    assert read_signs(path, ["90", "70"]).tolist() == [-1, 1]
    path.write_text("unit,sign\n2,1\n0,-1\n1,0\n")
    assert read_signs(path, None).tolist() == [-1, 0, 1]
    path.write_text("type_pre,a,b\na,0,1\nb,-1,0\n")
    assert read_signs(path, ["a", "b"]).tolist() == [[0, -1], [1, 0]]
    path.write_text(f"root_id,x,y\n{ids[1]},1,2\n{ids[0]},3,4\n")
    assert read_positions(path, ids[:2]).rows == [ids[1], ids[0]]


def test_an_undirected_graph_connects_both_ways():
    mask = lpc.Problem(DATA, -1, mask=GRAPH.to_undirected()).mask
    assert np.asarray(mask).tolist() == (ALLOWED | ALLOWED.T).tolist()


def test_a_sparse_mask_is_never_made_dense():
    units = np.arange(200_000)
    with pytest.raises(lpc.InputError, match="200000 connected units"):
        lpc.Problem(DATA, -1, mask=coo_array((units + 1, (units, np.roll(units, 1)))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pre,post\nA,B\nB,A\nC,X\n", "lacks or repeats 'D'; no unit is named 'X'"),
        (",A,B,C\nA,0,1,1\nB,1,0,1\nC,1,1,0\n", "lacks or repeats 'D'"),
        (",A,B,C\nA,0,1,1\nB,1,0,1\nX,1,1,0\n", "only a row or only a column is labelled 'C', 'X'"),
        (",A,B\n,-,-\nA,0,1\nB,1,0\n", "a row has no label"),
        (",A,B,B\nA,0,1,1\nB,1,0,1\nB,1,1,0\n", "several units are labelled 'B'"),
        ("pre,post\nA,B\nB,\n", "row 3 does not hold"),
        ("pre,post\n", "no lines"),
        ("pre,post\n1,2\n2,1\n2,3\n", "from 0 or from 1"),
        ("1 3\n3 2\n2 1\n", "header source,target"),
        ("A,B\nB,C\nC,A\n", "header source,target"),
        ("0,-1\n1,0\n", "negative"),
        ("pre,post\n7.20576E+17,7.20575E+17\n", "have been rounded"),
        ("pre,post\na,B\nB,C\n", "differ only in case"),
        ("graph [ node [ id 0 ] edge [ source 0 target 5 ] ]", "cannot read this GML"),
        ("<graphml><graph><node id='a'>", "cannot read this GraphML"),
        (",A,B\nA,0,l\nB,1,0\n", "'l'"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(lpc.InputError, match=message):
        lpc.Problem(DATA, -1, mask=read(text))


def test_the_command_line_matches_labels_and_tells_of_unconnected_units(tmp_path):
    (tmp_path / "m.csv").write_text(listed("pre,post\n", "{},{}\n"))
    np.savetxt(tmp_path / "x.csv", ROWS, delimiter=",", header="D,Z,C,B,A", comments="")
    for source in ("data", "directions"):
        if source == "directions":
            (tmp_path / "x.csv").write_text("D,Z,C,B,A\n1.5,2,3,4,5\n")
        problem, sources = pose({source: str(tmp_path / "x.csv"), "mask": str(tmp_path / "m.csv")})
        order = [4, 3, 2, 0]
        assert np.asarray(problem.mask)[np.ix_(order, order)].tolist() == ALLOWED.tolist()
        assert "1 unit with no connections: 'Z'" in sources.notices[-1]


def test_labels_are_stored_and_reach_the_summary(tmp_path):
    graph = nx.Graph([("b", "a")])
    graph.add_node("lone")
    graph.add_edge("c", "a")
    feature = lpc.inputs.Features([0.1, 0.1, 1, 0.1])
    lpc.solve(lpc.Problem(feature, -1, mask=graph), trials=1).save(tmp_path / "r.ckpt")
    subject = NetworkView.of(lpc.load(tmp_path / "r.ckpt"))
    assert subject.names == ("b", "a", "lone", "c")
    assert "2 (lone) (it has no connections" in dict(subject.lines())["sensitive units"]
    assert all(isinstance(v, torch.Tensor) for v in lpc.masks.dense(3).state()[0].values())
