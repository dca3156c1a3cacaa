"""Refined sweeps and the free energy. Points are solved in this process, which is quicker."""

import csv
import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, assert_feasible, feature, gaussian

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.studies.sweeps.curves import curves
from lpctorch.studies.sweeps.free_energy import phases

GRID = {"r_min": [-0.3, -0.7, -0.5]}
OPTIONS = {"units": 4, "entropy": -8, "trials": 1}


pytestmark = pytest.mark.usefixtures("inline")


def spoil(folder, rows):
    """As if these points had missed the feature."""
    for row in rows:
        result = lpc.load(path := folder / row["checkpoint"])
        turn = np.expm1(4) ** 0.5 * np.kron(np.eye(2), [[0, 1], [-1, 0]])
        replace(result, blocks=(torch.from_numpy(turn),)).save(path)


def with_delay(delay):
    return lpc.Problem(feature(4), -8, r_min=1 / delay - 1)


def with_haste(haste):
    return with_delay(1 / haste)


@pytest.mark.parametrize(
    ("grid", "options"),
    [
        (GRID, OPTIONS),
        ({"delay": [1.4, 3, 2]}, {"problem": with_delay, "trials": 1}),
        ({"haste": [0.7, 0.3, 0.5]}, {"problem": with_haste, "trials": 1}),
    ],
)
def test_an_impossible_order_is_mended_by_default(grid, options, tmp_path, inline):
    right = lpc.sweep(grid, tmp_path, **options)
    spoil(tmp_path, right[1:2])
    inline.done = 0
    told = []
    for _ in range(2):
        rows = lpc.sweep(grid, tmp_path, notify=told.append, **options)
        assert rows[1]["energy"] == pytest.approx(right[1]["energy"], rel=1e-4)
        assert (rows[::2], inline.done, told) == (right[::2], 1, [])


def test_an_order_that_cannot_be_mended_is_told(tmp_path):
    def make(delay):  # a looser limit, but a higher objective
        return lpc.Problem(gaussian(2), -2, 1 / delay - 1, objective=lambda W, a: delay * a.sum())

    told = []
    rows = lpc.sweep({"delay": [2, 3]}, tmp_path, problem=make, trials=1, notify=told.append)
    assert [rows[1]["checkpoint"] in notice for notice in told] == [True]


def test_what_a_point_has_tried_holds_only_for_the_same_functions(tmp_path, inline):
    def jobs(cap):
        def make(price):
            def objective(weights, activity):  # the cap changes it only beside the answer
                return price * activity.sum() + (weights.abs() - cap).relu().sum()

            return lpc.Problem(gaussian(2), -4, objective=objective)

        inline.done = 0
        lpc.sweep({"price": [1, 2]}, tmp_path, problem=make, trials=1, refine=True)
        return inline.done

    assert [jobs(8), jobs(8), jobs(7.7), jobs(7.7)] == [4, 0, 2, 0]


@pytest.mark.slow
def test_refining_lowers_a_curve_whatever_the_workers_and_kills(tmp_path, inline):
    before = lpc.sweep(GRID, tmp_path / "a", **OPTIONS)
    spoil(tmp_path / "a", before[:1])  # the tightest, so the order is possible
    assert lpc.sweep(GRID, tmp_path / "a", **OPTIONS)[0]["energy"] > 1.05 * before[0]["energy"]
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    rows = lpc.sweep(GRID, tmp_path / "a", refine=True, workers=3, **OPTIONS)
    assert rows[0]["energy"] >= rows[2]["energy"] >= rows[1]["energy"]
    for old, new in zip(before, rows, strict=True):
        assert (new["status"], new["energy"] <= 1.0001 * old["energy"]) == ("converged", True)
        result = lpc.load(tmp_path / "a" / new["checkpoint"])
        assert_feasible(result.weights, result.problem)

    for kills in range(20):
        inline.left = 1
        try:
            assert lpc.sweep(GRID, tmp_path / "b", refine=True, workers=1, **OPTIONS) == rows
            break
        except KeyboardInterrupt:
            assert kills < 19
    assert kills > 1
    inline.left = 0
    assert lpc.sweep(GRID, tmp_path / "b", refine=True, **OPTIONS) == rows
    assert lpc.sweep(GRID, tmp_path / "b", **OPTIONS) == rows


def test_a_point_that_failed_gets_another_chance(tmp_path):
    grid, options = {"r_min": [-0.3, -0.5]}, OPTIONS
    lost = tmp_path / lpc.sweep(grid, tmp_path, **options)[1]["checkpoint"]
    lost.unlink()
    lost.with_suffix(".failed").write_text("no trial reached it")
    assert lpc.sweep(grid, tmp_path, **options)[1]["status"] == "converged"
    assert not lost.with_suffix(".failed").exists()


@pytest.mark.parametrize("release", ["format1", "format2"])
def test_a_folder_of_an_earlier_release_is_refined(release, tmp_path, capfd):
    fixtures = ROOT / "tests" / "fixtures" / release
    folder = shutil.copytree(fixtures / "sweep", tmp_path / "sweep")

    def energies():
        rows = csv.DictReader((folder / "results.csv").read_text().splitlines())
        return np.array([float(row["energy"] or "inf") for row in rows])

    before = energies()
    code = main(["sweep", f"--config={fixtures / 'sweep.yaml'}", f"--out={folder}", "--refine"])
    assert code == 1  # its last point is out of reach
    assert "3 points: 2 converged, 1 failed" in capfd.readouterr().out
    assert (energies() <= before * (1 + 1e-12)).all()
    assert any(folder.glob("refining/*.json"))


def test_curves_run_from_the_tightest_limit_and_never_across_seeds_or_kinds():
    settings = [
        {"transient_time": limit, "seed": seed, "mask": mask}
        for seed, mask in ((0, "ring"), (1, "ring"), (0, "dense"))
        for limit in (None, 1.5, 3)
    ]
    assert [curve.places for curve in curves(settings)] == [[1, 2, 0], [4, 5, 3], [7, 8, 6]]


@given(st.integers(0, 999))
def test_each_temperature_gets_the_point_of_least_free_energy(seed):
    random = np.random.default_rng(seed)
    entropies = random.integers(-6, 6, 15).astype(float)
    energies = np.exp(entropies / 5) + 0.2 * random.random(15)
    found = phases(
        [{"achieved_entropy": s, "energy": e} for s, e in zip(entropies, energies, strict=True)]
    )
    for heat in random.uniform(0, 1, 20):
        (row,) = (r for r in found if r["lowest_temperature"] <= heat < r["highest_temperature"])
        assert row["energy"] - heat * row["entropy"] == (energies - heat * entropies).min()
    for cold, warm in pairwise(found):
        assert warm["jump"] == ((cold["entropy"] < entropies) & (entropies < warm["entropy"])).any()


@pytest.mark.slow
def test_an_ideal_gas_has_its_temperatures_and_no_jump(tmp_path):
    options = {"units": 2, "correlation": 0.0, "cost": "squared", "trials": 1}
    lpc.sweep({"entropy": [-1, -2, -3]}, tmp_path, **options)
    rows = list(csv.DictReader((tmp_path / "free_energy.csv").read_text().splitlines()))
    assert [(row["jump"], row["cost"]) for row in rows] == [("False", "squared")] * 3
    changes = [float(row["lowest_temperature"]) for row in rows[1:]]
    assert changes == pytest.approx(np.diff(2 * np.exp([-3, -2, -1])), rel=1e-5)
    assert (tmp_path / "free_energy.png").exists()
    mixed = [{"entropy": [-1, -2]}, {"entropy": [-1, -2], "cost": ["absolute"]}]
    lpc.sweep(mixed, tmp_path, **options)
    rows = csv.DictReader((tmp_path / "free_energy.csv").read_text().splitlines())
    assert [row["cost"] for row in rows] == ["squared"] * 2 + ["absolute"] * 2
    lpc.sweep({"entropy": [-1]}, tmp_path, **options)
    assert not any(tmp_path.glob("free_energy.*"))
