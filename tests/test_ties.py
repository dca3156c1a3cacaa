import numpy as np
import pandas as pd
import pytest
import torch
from oracle import gaussian, lattice

import lpctorch as lpc


def alike(tie):
    labels = np.asarray(tie).ravel()
    return labels[:, None] == labels


def test_a_distance_is_one_label_whatever_the_rounding():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 2)))[0]
    squares = np.square(lattice(4)[:, None] - lattice(4)).sum(2)
    tie = lpc.ties.by_distance((0.1 * lattice(4) @ turn).astype(np.float32))
    assert (alike(tie) == alike(squares)).all()


@pytest.mark.parametrize("sides", [(3, 4), (4, 4)])
def test_offsets_on_a_torus_are_those_of_a_convolution(sides):
    points = np.indices(sides).reshape(2, -1).T
    offsets = (points[:, None] - points) % sides
    tie = lpc.ties.by_offset(points * 0.7, period=np.array(sides) * 0.7)
    assert (alike(tie) == alike(offsets @ [10, 1])).all()


def test_labels_follow_the_names_of_the_inputs():
    names = list("abcd")
    inputs = lpc.inputs.Gaussian(pd.DataFrame(np.eye(4) + 0.3, names, names))
    counts = pd.DataFrame(np.arange(16.0).reshape(4, 4), names, names)
    types = pd.Series(list("eeii"), names)
    order = list("cadb")
    plain = lpc.Problem(inputs, None, tie=lpc.ties.by_type(types, counts)).tie
    mixed = lpc.ties.by_type(types[order], counts.loc[order[::-1], order])
    placed = lpc.Problem(inputs, None, tie=mixed).tie
    assert (alike(placed) == alike(plain)).all()
    assert (placed.strengths == counts.to_numpy()).all()
    frame = pd.DataFrame(plain.labels, names, names).loc[order, order[::-1]]
    assert (alike(lpc.Problem(inputs, None, tie=frame).tie) == alike(plain)).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"entropy": -1, "tie": lpc.ties.symmetric(4)}, "S >= 0"),
        ({"entropy": -1, "tie": lpc.ties.by_distance(range(4))}, "S >= 0"),
        ({"tie": lpc.ties.symmetric(5)}, "4 by 4|5"),
        ({"tie": np.full((4, 4), 0.5)}, "whole numbers"),
        ({"tie": np.zeros((4, 4)), "signs": [1, 1, -1, -1]}, "no weight free"),
        ({"tie": lpc.ties.symmetric(4), "connections": 4}, "cannot honour"),
        (
            {"entropy": 0.01, "tie": lpc.ties.symmetric(4), "connections": 4},
            "cannot honour the tie",
        ),
    ],
)
def test_an_impossible_request_is_refused_with_its_reason(arguments, words):
    with pytest.raises(lpc.InputError, match=words):
        lpc.Problem(gaussian(4), **{"entropy": None} | arguments)


def test_bad_ties_are_refused():
    with pytest.raises(lpc.InputError, match="period"):
        lpc.ties.by_distance(range(8), period=7)
    with pytest.raises(lpc.InputError, match="no class for unit 1"):
        lpc.ties.by_type(["e", None, "i"])
    with pytest.raises(lpc.InputError, match="past the limit"):
        lpc.ties.symmetric(10**6)


def test_rounding_in_a_sum_of_many_weights_does_not_break_a_tie():
    sharing = lpc.Problem(gaussian(400), None, tie=np.zeros((400, 400))).sharing
    tied = (1 - torch.eye(400).double()) * torch.tensor([0.1, 0.37, 0.0123]).double()[:, None, None]
    assert sharing.holds(tied).all()
    tied[:, 0, 1] *= 1 + 1e-11
    assert not sharing.holds(tied).any()
