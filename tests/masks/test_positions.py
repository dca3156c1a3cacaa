import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import lattice
from scipy.spatial.distance import cdist

import lpctorch as lpc
from lpctorch.runs.problems import pose

ELECTRODES = (
    "name\tx\ty\tz\timpedance\nc\t2\t0\t0\t5\nREF\tn/a\tn/a\tn/a\t9\na\t0\t0\t0\t7\nb\t1\t0\t0\t3\n"
)
CHAIN = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
ROWS = np.random.default_rng(0).laplace(size=(50, 3))


@given(st.integers(5, 40), st.integers(1, 3), st.integers(0, 99))
def test_nearby_connects_the_pairs_within_the_radius(units, axes, seed):
    points = np.random.default_rng(seed).random((units, axes))
    radius = np.median(apart := cdist(points, points)) * 1.001
    expected = (apart <= radius) & ~np.eye(units, dtype=bool)
    assert (np.asarray(lpc.masks.nearby(points, radius)) == expected).all()


def test_neighbours_on_the_radius_survive_rounding():
    assert lpc.masks.nearby(0.1 * lattice(9), 0.1).connections == 4 * 9 * 8


def test_labelled_positions_are_matched_to_the_inputs():
    inputs, places = lpc.inputs.Samples(ROWS, names="abc"), {"b": [1, 0], "c": [2, 0], "a": [0, 0]}
    for positions in (places, pd.DataFrame(places).T):
        problem = lpc.Problem(inputs, -1, mask=lpc.masks.nearby(positions, 1))
        assert np.asarray(problem.mask).tolist() == CHAIN


@pytest.mark.parametrize(
    ("positions", "radius", "message"),
    [
        ([0, 2, 5], 1, "nearest two are 2 apart. From 3 every"),
        ([0, 1, 2], -1, "connects no units"),
        ([0, np.nan, 2], 1, "missing for unit 1"),
        ([["a", 1]], 1, "only coordinates"),
        (np.zeros((2, 2, 2)), 1, "one row for each unit"),
    ],
)
def test_bad_positions_are_refused(positions, radius, message):
    with pytest.raises(lpc.InputError, match=message):
        lpc.masks.nearby(positions, radius)


@pytest.fixture
def posed(tmp_path):
    def call(text, data=True, **options):
        (tmp_path / "places.txt").write_text(text)
        np.savetxt(tmp_path / "data.csv", ROWS, delimiter=",", header="a,b,c", comments="")
        files = {
            "positions": str(tmp_path / "places.txt"),
            "data": data and str(tmp_path / "data.csv"),
        }
        return pose({"mask": "nearby", "radius": 1} | files | options)

    return call


@pytest.mark.parametrize(
    "text",
    [ELECTRODES, "c,2.5\na,0.5\nb,1.5\n", "0 0\n1 0\n2 0\n", "X (mm);Label\n1;b\n0;a\n2;c\n"],
)
def test_a_file_of_positions_is_matched_to_the_columns(posed, text):
    assert np.asarray(posed(text)[0].mask).tolist() == CHAIN


def test_positions_give_model_inputs_their_size_and_names(posed):
    problem, _ = posed("unit,x\nleft,0.5\nmiddle,1.5\nright,2.5\n", data=None)
    assert problem.names == ("left", "middle", "right")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ELECTRODES.replace("\nb", "\nB"), {}, "lacks or repeats 'b'"),
        (ELECTRODES.replace("REF", "a"), {}, "lacks or repeats 'a'"),
        (ELECTRODES.replace("a\t0", "a\tn/a"), {}, "missing for unit 'a'"),
        ("0.5 1\n1.5 3\n", {}, "2 positions but 3 units"),
        (ELECTRODES, {"radius": None}, "needs --radius"),
        (ELECTRODES, {"positions": None}, "needs --positions"),
    ],
)
def test_positions_that_do_not_fit_are_refused(posed, text, options, message):
    with pytest.raises(lpc.InputError, match=message):
        posed(text, **options)
