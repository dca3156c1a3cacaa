"""A stored answer is reused only while it is the answer for today's functions."""

import subprocess
import sys
from dataclasses import replace

import pytest
from oracle import UNEVEN, hinge

import lpctorch as lpc
from lpctorch.solver.reuse import check_still_solved
from lpctorch.solver.search import Solver


@pytest.fixture(scope="module")
def on_the_knee():
    return lpc.solve(hinge(3), trials=2)


@pytest.mark.parametrize("old_format", [False, True])
def test_a_function_with_the_same_value_and_another_minimum_is_noticed(on_the_knee, old_format):
    stored = replace(on_the_knee, surroundings=None) if old_format else on_the_knee
    assert float(hinge(20).values_at(stored.weights)["objective"]) == pytest.approx(
        stored.objective
    )
    check_still_solved(hinge(3), stored, "")
    with pytest.raises(lpc.InputError, match="no longer a minimum"):
        check_still_solved(hinge(20), stored, "")


def test_an_unchanged_function_needs_no_search(on_the_knee):
    calls = []
    objective = hinge(3).objective.code
    counted = lpc.Problem(UNEVEN, -2, objective=lambda *x: calls.append(1) or objective(*x))
    check_still_solved(counted, on_the_knee, "")
    assert len(calls) < 12


def test_a_search_does_not_resume_with_a_knee_that_has_moved():
    solver = Solver(hinge(3), trials=1)
    while not solver.finished:
        solver.step()
    with pytest.raises(lpc.InputError, match="has changed"):
        Solver(hinge(20), trials=1).load_state_dict(solver.state_dict())


def test_load_refuses_a_function_with_the_same_value_and_another_minimum(on_the_knee, tmp_path):
    on_the_knee.save(path := tmp_path / "knee.ckpt")
    assert lpc.load(path, hinge(3)).weights.equal(on_the_knee.weights)
    with pytest.raises(lpc.InputError, match="no longer a minimum"):
        lpc.load(path, hinge(20))
    code = (
        "import sys, lpctorch; lpctorch.load(sys.argv[1]); print('lpctorch.solver' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "False\n"
