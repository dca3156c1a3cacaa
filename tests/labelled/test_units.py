"""A table of the units gives the same as a file, and as any frame that is read from it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lpctorch as lpc
from lpctorch.tables.units import read_classes, read_positions, read_signs

NAMES = list("ABCD")
COUNTS = np.array([[0, 3, 1, 0], [2, 0, 0, 1], [1, 0, 0, 4], [0, 2, 2, 0]])
INPUTS = lpc.inputs.Gaussian(pd.DataFrame(np.diag([1, 2, 3, 4]) + 0.3, NAMES, NAMES))
SIGNS = np.array([-1, 1, 1, -1])
FRAMES = {
    "pandas": pd.read_csv,
    "indexed": lambda path: pd.read_csv(path, index_col=0),
    "polars": pl.read_csv,
}


@pytest.fixture(params=["file", *FRAMES])
def table(request, tmp_path):
    """From lines that are separated by blanks, and the reader of their file."""

    def make(lines, read=lambda path, names: path):
        (path := tmp_path / "t.csv").write_text("\n".join(lines.split()) + "\n")
        return FRAMES.get(request.param, lambda path: read(str(path), NAMES))(path)

    return make


@pytest.mark.parametrize(
    "lines",
    [
        "name,sign B,Excitatory A,inh C,E D,I",
        "name,transmitter,depth,sign B,ACh,1.5,1 A,GABA,2.5,-1 C,ACh,3.1,1 D,GABA,4.2,-1",
        "id,name,sign 11,B,e 12,A,i 13,C,e 14,D,i 15,Z,unknown",
        "unit,A,B,C,D A,0,e,e,i B,i,0,e,i C,i,e,0,i D,i,e,e,0",
    ],
)
def test_signs(table, lines):
    signs = lpc.Problem(INPUTS, -1, signs=table(lines, read_signs)).signs.numpy()
    assert (signs * COUNTS == SIGNS * COUNTS).all()
    found = lpc.assess(COUNTS, INPUTS, draws=3, signs=table(lines), scale=0.1)
    assert found.score == pytest.approx(lpc.assess(-0.1 * SIGNS * COUNTS, INPUTS, draws=3).score)


@pytest.mark.parametrize(
    "lines",
    [
        "name,type B,x A,y C,X. D,Y",
        "id,name,side,type 7,B,L,x 3,A,L,y 9,C,L,x 4,D,L,y",
        "name,layer B,2 A,4 C,2 D,4",
    ],
)
def test_classes(table, lines):
    options = {"draws": 9, "signs": SIGNS, "scale": 0.1}
    found = lpc.assess(COUNTS, INPUTS, classes=table(lines), **options)
    wanted = lpc.assess(COUNTS, INPUTS, classes=[1, 0, 0, 1], **options)
    assert found.null_scores.equal(wanted.null_scores)


def test_types_are_classes(table):
    tie = lpc.ties.by_type(table("name,type B,x A,y C,X. D,Y", read_classes))
    assert lpc.Problem(INPUTS, None, tie=tie).tie.labels[0].tolist() == [3, 2, 2, 3]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("name,type B,x A, C,x D,y", "there is no class for 'A'"),
        ("name,side,type B,L,x A,L,y C,R,x D,R,y", "the classes could be in 'side', 'type'"),
    ],
)
def test_unclear_classes_are_refused(table, lines, cause):
    with pytest.raises(lpc.InputError, match=cause):
        lpc.assess(COUNTS, INPUTS, signs=SIGNS, classes=table(lines))


@pytest.mark.parametrize(
    "lines",
    [
        "name,x,y,impedance B,0,1,5 A,1,2,4 C,2,0,3 D,3,3,1 REF,n/a,n/a,2",
        "name,area,row,col B,V1,0,1 A,V1,1,2 C,V2,2,0 D,V2,3,3",
        "id,name,ap,ml 7,B,0,1 9,A,1,2 12,C,2,0 15,D,3,3",
        ",name,ap,ml 0,B,0,1 1,A,1,2 2,C,2,0 3,D,3,3",
    ],
)
def test_positions(table, lines):
    problem = lpc.Problem(INPUTS, -1, positions=table(lines, read_positions))
    assert problem.positions.tolist() == [[1, 2], [0, 1], [2, 0], [3, 3]]


@pytest.mark.parametrize(
    "lines",
    [
        "unit,A,B,C,D,area A,,1,,,u B,2,,,,u C,,,,4,v D,,,,,v",
        "pre,post,n B,A,1 A,B,2 D,C,4",
    ],
)
def test_wirings(table, lines):
    mask = lpc.Problem(INPUTS, -1, mask=table(lines)).mask
    assert np.argwhere(np.asarray(mask)).tolist() == [[0, 1], [1, 0], [2, 3]]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_frame_may_have_a_column_for_each_unit(make):
    wide = make({"B": ["e"], "A": ["i"], "C": ["e"], "D": ["i"]})
    assert lpc.Problem(INPUTS, -1, signs=wide).signs.tolist() == SIGNS.tolist()
    assert lpc.ties.by_type(wide).names == tuple("BACD")
    assert lpc.inputs.Features(make({"head": [0.6], "body": [0.8]})).names == ("head", "body")
