"""Labels count on every route: permuting them changes nothing, or is refused."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
import xarray as xr
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from oracle import circuit_weights
from scipy.sparse import coo_array
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.estimator import LateralCoder
from lpctorch.labelled.frames import per_unit
from lpctorch.notices import gathering
from lpctorch.plots.wiring import plot_wiring
from lpctorch.runs.folder import write_result
from lpctorch.runs.networks import open_start
from lpctorch.runs.problems import pose
from lpctorch.solver.starts.warm import WarmStart

Samples = lpc.inputs.Samples
RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(size=(120, 4)) @ (np.eye(4) + 0.3) * [1, 2, 3, 4]
W = np.array([[0, 0.5, 0, -0.25], [-0.75, 0, 0, 0], [0, 0.125, 0, 1], [0, 0, -0.5, 0]])
SIGNS = np.array([1, -1, 1, 0])
POINTS = RANDOM.random((4, 2))
VECTOR = np.array([0.5, -1.5, 2.5, 1.25])
ABCD = list("abcd")
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fitted(names, **options):
    problem = lpc.Problem(Samples(X, standardize=True, names=names), -1, **options)
    return lpc.Result(problem, (torch.tensor(W),), lpc.Status.CONVERGED, (), "gradient", 0)


def in_polars(frame):
    """It has no index, and its columns are named by text."""
    return pl.from_pandas(frame.rename(columns=str))


def saved(frame, name="table.csv", **options):
    frame.to_csv(name, **options)
    return name


@pytest.mark.parametrize("labels", [ABCD, [17, 5, 42, 9], [2, 0, 3, 1], [0, 1, 2, 3]])
@settings(in_one_folder, max_examples=3)
@given(st.permutations(range(4)), st.permutations(range(4)))
def test_permuted_labels_give_the_same_answer_on_every_route(labels, down, across):
    def matrix(values):
        return pd.DataFrame(values, labels, labels).iloc[down, across]

    def same(found, expected):
        assert np.asarray(found, float) == pytest.approx(np.asarray(expected, float))

    def problem(**options):
        return lpc.Problem(inputs, -1, **options)

    inputs = Samples(pd.DataFrame(X, columns=labels))
    names = inputs.names
    result = fitted(names)
    rows = pd.DataFrame(X, columns=labels).iloc[:, across]
    for form in (rows, xr.DataArray(rows), in_polars(rows)):
        same(result.transform(form), result.transform(X))
        same(result.inverse_transform(form), result.inverse_transform(X))
        same(result.with_held_out(form).held_out_energy, result.energy)
        same(result.network()(form).detach(), result.network()(X).detach())

    graph = nx.from_pandas_adjacency(matrix(W).T, nx.DiGraph)
    for form in (graph, nx.to_pandas_edgelist(graph), in_polars(nx.to_pandas_edgelist(graph))):
        same(problem(mask=form).mask, W != 0)
        same(circuit_weights(form, names, 4), W)
    for form in (
        lambda m: m,
        xr.DataArray,
        lambda m: in_polars(m.rename_axis("unit").reset_index()),
    ):
        same(problem(mask=form(matrix(1 * (W != 0)))).mask, W != 0)
        same(problem(signs=form(matrix(-np.sign(W)))).signs, -np.sign(W))
        same(circuit_weights(form(matrix(W)), names, 4), W)
    same(lpc.measure(matrix(W), inputs).energy, lpc.measure(W, inputs).energy)
    same(lpc.activity(matrix(W), inputs), lpc.activity(W, inputs))
    same(problem(at_most={"cap": (lambda W, _: W, matrix(W))}).bounds()["cap"], W)

    signs = pd.Series(SIGNS, labels, name="sign").iloc[down]
    for form in (signs, signs.to_dict(), signs.to_frame(), signs.rename_axis("id").reset_index()):
        same(problem(signs=form).signs, SIGNS)
    classes = pd.Series(list("EIEI"), labels).iloc[down]
    assert list(per_unit(classes, names, 4, "the classes")[0]) == list("EIEI")
    points = pd.DataFrame(POINTS, labels, ["x", "y"]).iloc[down]
    for form in (points, points.T.to_dict("list"), points.rename_axis("id").reset_index()):
        same(problem(positions=form).positions, POINTS)
    vector = pd.Series(VECTOR, labels).iloc[down]
    same(problem(at_most={"cap": (lambda _, activity: activity, vector)}).bounds()["cap"], VECTOR)
    same(
        lpc.simulate(result, vector, duration=0.01).steady_state,
        np.linalg.solve(np.eye(4) + W, VECTOR),
    )

    covariance = np.cov(X.T)
    gaussian = lpc.inputs.Gaussian(matrix(covariance))
    same(
        lpc.measure(matrix(W), gaussian).energy,
        lpc.measure(W, lpc.inputs.Gaussian(covariance)).energy,
    )
    feature = lpc.inputs.Features(vector)
    same(lpc.Problem(feature, -1, mask=graph, signs=signs).signs, SIGNS[down])
    assert lpc.inputs.Inputs.from_state(feature.state()).names == feature.names

    files = {
        "data": saved(pd.DataFrame(X, columns=labels), "x.csv", index=False),
        "header": True,
        "mask": saved(nx.to_pandas_edgelist(graph), "mask.csv", index=False),
        "signs": saved(signs, "signs.csv", index_label="unit"),
        "positions": saved(points, "positions.csv", index_label="unit"),
    }
    posed = pose(files | {"connections": 6})[0]
    same(posed.mask, W != 0)
    same(posed.signs, SIGNS)
    same(posed.positions, POINTS)
    same(circuit_weights(saved(matrix(W)), names, 4), W)
    same(open_start(saved(matrix(W)), result.problem), W)


def test_a_layer_matches_its_signs_and_mask_to_its_weights():
    weights = pd.DataFrame(W, ABCD, ABCD)
    signs = pd.Series([1, -1, 1, 0], ABCD)[::-1]
    layer = lpc.LateralNetwork((weights != 0).iloc[::-1, ::-1], weights[::-1], signs=signs)
    assert layer.weights.detach().numpy() == pytest.approx(W, abs=1e-3)


def test_position_is_told_of_and_strange_labels_are_refused():
    with pytest.warns(lpc.DataWarning, match="taken to be, in order, 'a', 'b'"):
        fitted(None).transform(pd.DataFrame(X, columns=ABCD))
    assert "signs has no labels" in fitted(ABCD, signs=SIGNS).problem.notices[0]
    with pytest.raises(lpc.InputError, match="lacks or repeats 'd'"):
        fitted(ABCD, signs=pd.Series(SIGNS, list("abce")))
    with pytest.raises(lpc.InputError, match="lacks or repeats '17'"):
        fitted(["17", "2", "3", "4"]).transform(pd.DataFrame(X, columns=[1, 2, 3, 4]))
    with pytest.raises(lpc.InputError, match="to_dense"):
        fitted(ABCD, mask=torch.ones(4, 4).to_sparse())


@pytest.mark.parametrize(
    "call",
    [
        lambda frame: lpc.measure(frame, Samples(X)),
        lambda frame: lpc.measure(fitted(ABCD), Samples(X)),
        lambda frame: lpc.measure(fitted(ABCD), Samples(X, names=list("dcbe"))),
        lambda frame: lpc.measure(frame.set_axis(list("wxyz"))),
        lambda frame: lpc.inputs.Gaussian(pd.DataFrame(np.eye(4), list("wxyz"), ABCD)),
        lambda frame: WarmStart(frame, fitted(None).problem),
        lambda frame: WarmStart(fitted(ABCD), fitted(list("dcbe")).problem),
        lambda frame: open_start(saved(frame), fitted(None).problem),
        lambda frame: lpc.simulate(W, frame["a"], duration=0.01),
        lambda frame: lpc.LateralNetwork(4, signs=pd.Series(SIGNS, ABCD)),
        lambda frame: lpc.LateralNetwork(frame != 0, W),
        lambda frame: plot_wiring(Figure().subplots(), W, frame[["a", "b"]]),
    ],
)
def test_labels_that_do_not_decide_get_a_warning(call):
    with pytest.warns(lpc.DataWarning, match="in order") as caught:
        call(pd.DataFrame(W, ABCD, ABCD))
    assert len(caught) == 1


def test_labels_that_name_the_units_get_no_warning():
    frame = pd.DataFrame(W, ABCD, ABCD)
    lpc.measure(frame)
    lpc.measure(W, Samples(X, names=ABCD))
    lpc.LateralNetwork(frame != 0, signs=pd.Series(SIGNS, ABCD))
    named_by_mask = fitted(None, mask=frame != 0)
    lpc.measure(named_by_mask, Samples(X))
    named_by_mask.network()


def test_a_drawing_heeds_the_labels_of_weights_and_positions():
    def lines(weights, positions):
        plot_wiring(ax := Figure().subplots(), weights, positions)
        return [np.array(each.get_segments()).tolist() for each in ax.collections[:2]]

    points = pd.DataFrame(POINTS, ABCD, ["x", "y"])
    assert lines(pd.DataFrame(W, ABCD, ABCD)[::-1], points[::-1]) == lines(W, POINTS)


def test_the_commands_say_that_position_decided(capfd):
    np.save("x.npy", X)
    np.save("w.npy", W)
    np.save("d.npy", VECTOR)
    named = saved(pd.DataFrame(W, ABCD, ABCD), "w.csv")
    data = saved(pd.DataFrame(X, columns=ABCD), "x.csv")
    for line, notice in (
        (f"analyze {named} --data x.npy", "taken to be, in order, 'a'"),
        (f"analyze w.npy --data {data}", "w.npy has no labels"),
        (f"simulate {named} --direction d.npy --eta 0 --duration 1", "direction has no labels"),
    ):
        assert main(line.split()) == 0
        assert notice in capfd.readouterr().err


def test_the_estimator_heeds_ids_and_masks_and_forgets_a_failed_fit():
    frame = pd.DataFrame(X, columns=[17, 5, 42, 9])
    graph = nx.Graph([(17, 42), (9, 5)])
    coder = LateralCoder(-1, r_min=-0.9, transient_time=None, mask=graph, trials=1)
    assert np.argwhere(coder.fit(frame).weights_).tolist() == [[0, 2], [1, 3], [2, 0], [3, 1]]
    with pytest.raises(ValueError, match="same order"):
        coder.transform(frame[[5, 17, 42, 9]])
    masked = np.ma.masked_greater(X, 5)
    for call in (coder.transform, coder.inverse_transform, coder.fit):
        with pytest.raises(ValueError, match=r"masked|NaN"):
            call(masked)
    with pytest.raises(NotFittedError):
        coder.transform(frame)
    with pytest.warns(lpc.DataWarning, match="set_output"):
        make_pipeline(StandardScaler(), coder).fit(frame)
    with pytest.warns(lpc.DataWarning, match="in order, '17', '5'"):
        coder.transform(frame / frame.std())
    with pytest.raises(lpc.InputError, match="r_min"):
        coder.set_params(r_min=-2, mask=None).fit(X)
    with pytest.raises(NotFittedError):
        coder.transform(X)


@pytest.mark.parametrize(
    "text", ["d,a,c,b\n1.25,0.5,2.5,-1.5\n", "name,value\nb,-1.5\na,.5\nd,1.25\nc,2.5\n"]
)
def test_a_direction_is_matched_and_in_the_units_of_the_data(text, capfd, monkeypatch):
    monkeypatch.setattr("lpctorch.plots.style.save", lambda *_: None)
    fitted(ABCD).save("run/result.ckpt")
    Path("d.csv").write_text(text)
    assert (
        main(["simulate", "run", "--direction", "d.csv", "--eta", "0", "--json", "--out", "out"])
        == 0
    )
    steady = np.linalg.solve(np.eye(4) + W, VECTOR / X.std(0))
    assert json.loads(capfd.readouterr().out)["steady_output"] == pytest.approx(
        max(steady, key=abs)
    )
    assert list(pd.read_csv("out/response.csv")) == ["time", *ABCD]


ODD = ["=1+1", "'=1+1", "-1", "#c", "% x", "//d", "source", "target", "weight", "nan", "7", "1.5"]
ODD += ["a,b", "a;b", 'a"b', "time", "index", "µ V", "'q", "@", "a|b", "true", "sep=;", "0"]
ODD += ["1,5", "two  blanks", "graph ["]
ANY_NAME = st.sampled_from(ODD) | st.text(st.characters(categories="LNPS"), min_size=1, max_size=4)


@settings(in_one_folder, max_examples=8)
@pytest.mark.filterwarnings("ignore:the labels .* differ only in case")
@given(st.lists(ANY_NAME, min_size=4, max_size=4, unique=True))
@example(["=1+1", "-1", "'=1+1", "two  blanks"])
@pytest.mark.slow
def test_what_is_written_is_read_back_for_any_names(names):
    result = fitted(names, connections=6)
    write_result(Path("run"), result)
    assert circuit_weights("run/wiring.csv", names, 4).tolist() == W.tolist()
    assert sorted(lpc.masks.read("run/wiring.csv").names) == sorted(
        n.replace("  ", " ") for n in names
    )
    np.save("x.npy", X[:8])
    assert main(["transform", "run", "--data", "x.npy", "--out", "y.csv", "--overwrite"]) == 0
    assert main(["transform", "run", "--data", "y.csv", "--out", "z.npy", "--overwrite"]) == 0
    assert np.load("z.npy") == pytest.approx(result.transform(result.transform(X[:8])).numpy())


def test_names_that_begin_like_a_comment_are_units():
    Path("m.csv").write_text(
        "source,target,weight\n%dF/F,a,-1\na,%dF/F,1\n#c,a,-1\n#a,#c,1\n# a,b,1\n"
    )
    mask = lpc.Problem(lpc.inputs.Gaussian(np.eye(3)), -1, mask=Path("m.csv")).mask
    assert (mask.names, mask.connections) == (("#c", "%dF/F", "a"), 3)
    Path("m.csv").write_text(",a,#b,%c\na,0,1,\n#b,1,0,1\n%c,,1,0\n")
    assert circuit_weights("m.csv", ["a", "#b", "%c"], 3).sum(1).tolist() == [1, 2, 1]


COUNTS = np.array([[0, 1, np.nan], [2, 0, 3], [np.nan, 4, 0]])
EDGES = pd.DataFrame(
    [("abc"[j], "abc"[i], COUNTS[i, j]) for i in range(3) for j in range(3)],
    columns=["source", "target", "weight"],
)
GRAPH = nx.from_pandas_edgelist(EDGES, edge_attr=True, create_using=nx.DiGraph)


def stored(write):
    def make():
        write("m.npy")
        return "m.npy"

    return make


@pytest.mark.parametrize(
    "make",
    [
        lambda: COUNTS,
        lambda: np.ma.masked_equal(np.nan_to_num(COUNTS, nan=9), 9),
        lambda: torch.tensor(COUNTS),
        lambda: coo_array(COUNTS),
        lambda: pd.DataFrame(COUNTS).astype("Int64"),
        lambda: EDGES,
        lambda: GRAPH,
        lambda: saved(EDGES, index=False, na_rep="NaN"),
        lambda: saved(EDGES, index=False),
        lambda: saved(EDGES.rename(columns={"weight": "value"}), sep=";", decimal=","),
        stored(lambda path: np.save(path, COUNTS)),
        stored(lambda path: nx.write_graphml(GRAPH, path)),
        stored(lambda path: nx.write_gml(GRAPH, path)),
    ],
)
def test_unknown_and_zero_weights_connect_nothing(make):
    circuit = make()
    problem = lpc.Problem(lpc.inputs.Gaussian(np.eye(3)), -1, mask=circuit)
    assert np.asarray(problem.mask).tolist() == (COUNTS > 0).tolist()
    assert any("2 connections of unknown weight" in notice for notice in problem.notices)
    assert problem.notices[0] in lpc.LateralNetwork(circuit).notices
    with gathering():
        assert circuit_weights(circuit, None, 3).tolist() == np.nan_to_num(COUNTS).tolist()


@pytest.mark.parametrize("layout", ["pre;post;n\na;b;{}\nb;a;7\n", "pre;a;b\na;0;{}\nb;7;0\n"])
@pytest.mark.parametrize("cell, thousand, one", [("1.500", ",", "."), ("1,500", ".", ",")])
def test_a_weight_that_may_be_a_thousand_times_larger_is_not_guessed(layout, cell, thousand, one):
    Path("c.csv").write_text(layout.format(cell))
    assert np.asarray(lpc.masks.read("c.csv")).sum() == 2
    with gathering():
        with pytest.raises(lpc.InputError, match=f"'{cell}' in row 2 could be"):
            circuit_weights("c.csv", None, 2)
        for mark, weight in ((thousand, 1500), (one, 1.5)):
            assert circuit_weights("c.csv", None, 2, decimal=mark).tolist() == [[0, 7], [weight, 0]]
        Path("c.csv").write_text(layout.replace(";", ",").format('"1,500"'))
        assert circuit_weights("c.csv", None, 2).tolist() == [[0, 7], [1500, 0]]


def test_a_weight_that_is_assumed_gets_a_notice():
    graph = nx.DiGraph([("a", "b", {"weight": 2}), ("b", "a", {})])
    blank = nx.to_pandas_edgelist(graph).assign(weight=np.nan)
    for circuit, weight, notice in ((graph, 2, "1 edge with none"), (blank, 1, "is all blank")):
        with gathering() as notices:
            assert circuit_weights(circuit, None, 2).tolist() == [[0, 1], [weight, 0]]
        assert notice in " ".join(notices)


def graphml(key, data, inner=""):
    return (
        f'<graphml><key id="w" for="edge" attr.name="weight" {key}</key>'
        f'<graph edgedefault="directed"><node id="a">{inner}</node><node id="b"/>'
        '<edge source="a" target="b"><data key="w">2</data></edge>'
        f'<edge source="b" target="a">{data}</edge></graph></graphml>'
    )


@pytest.mark.parametrize(
    "text",
    [
        graphml('attr.type="double"><default>0</default>', ""),
        graphml('attr.type="string">', '<data key="w">0.0</data>'),
        "graph [ directed 1 node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 value 2 ] "
        "edge [ source 1 target 0 value 0 ] ]",
        "pre,post,weight\na,b,1\nb,a,3\nb,a,-3\na,b,1\n",
    ],
)
def test_a_zero_is_one_however_it_is_written(text):
    Path("m").write_text(text)
    with gathering():
        assert circuit_weights("m", None, 2).tolist() == [[0, 0], [2, 0]]
    assert lpc.masks.read("m").connections == 1


def test_sparse_entries_that_cancel_connect_nothing():
    matrix = coo_array(([1, 3, -3], ([1, 0, 0], [0, 1, 1])))
    assert lpc.LateralNetwork(matrix).mask.tolist() == [[False, False], [True, False]]


def test_what_cannot_be_a_wiring_is_explained():
    nested = '<graph><node id="c"/><edge source="c" target="b"/></graph>'
    Path("m").write_text(graphml('attr.type="int">', "", nested))
    with pytest.raises(lpc.InputError, match="nested"):
        lpc.masks.read("m")
    Path("m").write_text("pre,post,weight\na,b,2\nb,a,(3)\n")
    assert lpc.masks.read("m").connections == 2
    with pytest.raises(lpc.InputError, match=r"weight '\(3\)' is not a number"):
        circuit_weights("m", None, 2)
    np.save("d.npy", [1, np.nan, 0])
    with pytest.raises(lpc.InputError, match=r"missing or infinite value. Fill it in.$"):
        pose({"directions": "d.npy"})
    np.savetxt("m.csv", np.triu(np.arange(16).reshape(4, 4)), delimiter=",", header="tck2")
    with pytest.raises(lpc.InputError, match=r"triangular.*A \+ A.T"):
        pose({"mask": "m.csv"})
    assert pose({"mask": "m.csv", "entropy": 0})[0].mask.connections == 6
