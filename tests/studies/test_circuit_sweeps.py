"""Sweeps with a free entropy, ties and Infomax."""

import csv
import math

import numpy as np
import pytest
from oracle import gaussian

import lpctorch as lpc
from lpctorch.studies.sweeps.curves import Limits, is_limit

SMALL = {"units": 3, "correlation": 0.5, "trials": 1, "notify": lambda _: None}


def test_bits_fall_with_the_noise_and_the_speed(tmp_path, inline):
    grid = {"input_noise": [0.1, 1], "r_min": [-0.9, -0.05]}
    rows = lpc.sweep(grid, tmp_path, tie="symmetric", refine=True, **SMALL)
    bits = np.reshape([row["bits"] for row in rows], (2, 2))
    assert (bits[0] > bits[1]).all()
    assert bits[0, 0] > bits[0, 1]
    for row in rows:
        weights = lpc.load(tmp_path / row["checkpoint"]).weights
        told = lpc.information(weights, gaussian(3, 0.5), row["input_noise"])
        assert (row["status"], row["bits"]) == ("converged", pytest.approx(float(told)))
    assert inline.figures[0].axes[0].get_ylabel() == "bits"
    done = inline.done
    assert lpc.sweep(grid, tmp_path, tie="symmetric", refine=True, **SMALL) == rows
    assert inline.done == done


def test_a_point_without_the_tie_is_free_too(tmp_path, inline):
    loose, tied = lpc.sweep({"tie": [None, "symmetric"]}, tmp_path, **SMALL)
    assert loose["score"] == pytest.approx(loose["objective"])
    assert loose["score"] < tied["score"]
    assert inline.figures[0].axes[0].get_ylabel() == "score"


def test_a_free_entropy_is_scored_beside_given_ones(tmp_path, inline):
    rows = lpc.sweep({"entropy": [-3, "free", -1]}, tmp_path, refine=True, **SMALL)
    for row in rows:
        assert row["score"] == pytest.approx(row["energy"] * math.exp(-row["achieved_entropy"] / 3))
        assert rows[1]["score"] <= row["score"] * (1 + 1e-6)
    phases = csv.DictReader((tmp_path / "free_energy.csv").read_text().splitlines())
    assert [float(row["entropy"]) for row in phases] == [-3, -1]


def test_points_with_other_ties_or_noises_are_not_in_order():
    def limits(r_min, noise=0.1, tie=None):
        goal = lpc.Infomax(noise)
        return Limits.of(lpc.Problem(gaussian(3, 0.5), None, r_min, objective=goal, tie=tie))

    assert limits(-0.1).tighter_than(limits(-0.5))
    assert not limits(-0.1).tighter_than(limits(-0.5, noise=1))
    assert not limits(-0.1).tighter_than(limits(-0.5, tie=lpc.ties.symmetric(3)))
    assert is_limit("radius", {"tie": "distance"})
    assert not is_limit("radius", {"tie": "type"})
