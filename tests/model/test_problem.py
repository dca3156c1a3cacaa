import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import feature, gaussian

import lpctorch as lpc
from lpctorch.masks.wiring import Mask

F, G, P = lpc.inputs.Features, lpc.inputs.Gaussian, lpc.Problem
CYCLE = np.roll(np.eye(6), 1, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: P(feature(10), 3.0), r"the most is 0\.306\. Lower"),
        (lambda: P(feature(10), -500), "Raise the entropy to -120"),
        (lambda: P(feature(10), float("nan")), "NaN"),
        (lambda: P(feature(10), -10, 0), r"outside \(-1, 0\)"),
        (lambda: P(feature(10), -10, -1), r"outside \(-1, 0\)"),
        (lambda: P(feature(10), -10, float("nan")), "finite number"),
        (lambda: P(feature(10), -10, mask=np.ones((9, 9))), "10 by 10"),
        (lambda: P(feature(6), -1, mask=np.full((6, 6), 0.5)), "true and false"),
        (lambda: P(feature(6), -1, mask=np.triu(np.ones((6, 6)))), "no cycle"),
        (lambda: P(feature(6), -1, mask=CYCLE), "no two-way connection"),
        (lambda: P(feature(6), (-1, -1)), "1 independent module"),
        (lambda: P(feature(6), (-1, 1), mask=lpc.masks.blocks(6)), "in module 1"),
        (lambda: P(feature(5000), -1), "past the limit"),
        (lambda: P(np.eye(3), -1), "Wrap it"),
        (lambda: F([[1, 2, 3], [2, 4, 6]]), "linearly dependent"),
        (lambda: F([0, 0, 0]), "is zero"),
        (lambda: F([1, np.inf]), r"index \[1\]"),
        (lambda: F([[1, 2], [3]]), "rectangular"),
        (lambda: F([1, 0], "cauchy"), "three_point or laplace"),
        (lambda: F([1, 0], p0=1), "p0"),
        (lambda: F(np.eye(11)), "limit of 10"),
        (lambda: G([[1, 2], [2, 1]]), "not positive definite"),
        (lambda: G([[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: G(np.eye(2) * 1j), "real numbers"),
        (lambda: lpc.inputs.random_directions(5, 2, angle=45), "radians"),
        (lambda: lpc.masks.ring(10, 3), "even degree"),
        (lambda: lpc.masks.random(9, 3), "must be even"),
        (lambda: lpc.masks.random(10, 5, reciprocal=False), "at most 4"),
        (lambda: lpc.masks.hierarchical(6, 2, 3), "more units"),
        (lambda: lpc.solve(P(gaussian(4), -1), trials=0), "1 or more"),
        (lambda: lpc.solve(P(gaussian(4), -1), seed=-1), "0 or more"),
        (lambda: lpc.solve(P(gaussian(4), -1), start="warm"), "informed or random"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(lpc.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("r_min", -0.5),
        ("transient_time", 2),
        ("entropy", -1),
        ("module_entropies", (-1,)),
        ("signs", [1, -1, 1, -1]),
        ("cost", "squared"),
        ("connections", 6),
        ("wire", 3.0),
        ("budget", None),
        ("positions", np.arange(4)),
        ("mask", lpc.masks.ring(4, 2)),
        ("inputs", gaussian(7)),
        ("anything", 1),
    ],
)
def test_a_constraint_cannot_be_set_afterwards(name, value):
    made = P(gaussian(4), -2)
    for problem in (made, pickle.loads(pickle.dumps(made)), made.as_one_module()):
        with pytest.raises(lpc.InputError, match=f"{name} cannot be changed.*Make a new Problem"):
            setattr(problem, name, value)
        assert problem.fingerprint() == P(gaussian(4), -2).fingerprint()


def test_a_problem_takes_only_inputs_of_its_own_size():
    problem = P(gaussian(4), -2)
    assert problem.receiving(feature(4)).fingerprint() == P(feature(4), -2).fingerprint()
    with pytest.raises(lpc.InputError, match="7 units, and not 4"):
        problem.receiving(feature(7))
    with pytest.raises(lpc.InputError, match="inputs cannot be changed"):
        del problem.inputs


def test_lists_arrays_and_tensors_are_the_same_problem():
    forms = ([3, 4], np.array([3, 4], np.int8), torch.tensor([[3.0, 4.0]]))
    assert len({P(F(form), -1).fingerprint() for form in forms}) == 1
    assert P(F([3, 4]), -1).fingerprint() != P(F([4, 3]), -1).fingerprint()


def test_random_directions_have_the_angle():
    directions = lpc.inputs.random_directions(9, 3, angle=np.pi / 4).numpy()
    assert directions @ directions.T == pytest.approx(0.5**0.5 + (1 - 0.5**0.5) * np.eye(3))


def test_overlapping_is_the_papers_wiring():
    expected = np.zeros((20, 20), bool)
    expected[:11, :11] = expected[9:, 9:] = True
    assert (np.asarray(lpc.masks.overlapping(20, 2, 2)) == expected & ~np.eye(20, dtype=bool)).all()


def test_ring_reaches_its_neighbours():
    assert np.flatnonzero(np.asarray(lpc.masks.ring(10, 4))[0]).tolist() == [1, 2, 8, 9]


def test_hierarchical_modules_are_dense_inside_and_joined_by_hubs():
    mask = lpc.masks.hierarchical(16, modules=2, levels=2, shared=1)
    between = np.asarray(mask) & ~np.asarray(lpc.masks.blocks(16, 4))
    assert np.argwhere(np.triu(between)).tolist() == [[0, 4], [1, 9], [8, 12]]
    assert (mask.connections, len(mask.modules)) == (4 * 12 + 6, 1)


@given(st.integers(6, 15), st.integers(1, 5), st.booleans(), st.integers(0, 99))
def test_random_masks_are_regular(half, degree, reciprocal, seed):
    allowed = np.asarray(lpc.masks.random(2 * half, degree, reciprocal, seed))
    assert set(allowed.sum(0)) == set(allowed.sum(1)) == {degree}
    assert ((allowed & allowed.T) == (allowed & reciprocal)).all()
    assert (allowed != np.asarray(lpc.masks.random(2 * half, degree, reciprocal, seed + 1))).any()


@given(st.integers(0, 999))
def test_modules_partition_any_mask(seed):
    allowed = np.random.default_rng(seed).random((12, 12)) < 0.08
    mask = Mask.of(allowed)
    assert (np.asarray(mask) == allowed & ~np.eye(12, dtype=bool)).all()
    linked = np.linalg.matrix_power((allowed | allowed.T) + np.eye(12), 12) > 0
    for module in mask.modules:
        assert (np.flatnonzero(linked[module.index[0]]) == module.index).all()
