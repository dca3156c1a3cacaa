"""Refined sweeps and the free energy. Points are solved in this process, which is quicker."""

import csv
import shutil
from concurrent.futures import Future
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import ROOT, assert_feasible

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.studies.sweeps.curves import curves, disorder
from lpctorch.studies.sweeps.free_energy import phases

GRID = {"r_min": [-0.3, -0.7, -0.5]}
OPTIONS = {"units": 4, "entropy": -8, "trials": 1}


class Inline:
    """Workers that end their jobs at once. After `jobs` of them, the user presses Ctrl-C."""

    jobs = np.inf

    def __init__(self, count):
        self.capacity, self.share, self.close = (lambda: count), bytes, (lambda: None)

    def submit(self, job, handle):
        if (jobs := Inline.jobs - 1) < 0:
            raise KeyboardInterrupt
        Inline.jobs, future = jobs, Future()
        try:
            future.set_result(job(handle))
        except lpc.SolveError as error:
            future.set_exception(error)
        return future


@pytest.fixture(autouse=True)
def inline(monkeypatch):
    monkeypatch.setattr("lpctorch.studies.sweeps.running.LocalWorkers", Inline)
    monkeypatch.setattr("lpctorch.studies.sweeps.running.save", lambda *_: None)
    monkeypatch.setattr(Inline, "jobs", np.inf)


@pytest.mark.slow
def test_refining_mends_an_impossible_order_whatever_the_workers_and_kills(tmp_path):
    for row in lpc.sweep(GRID, tmp_path / "a", **OPTIONS)[1:]:  # as if these had missed the feature
        result = lpc.load(path := tmp_path / "a" / row["checkpoint"])
        turn = np.expm1(4) ** 0.5 * np.kron(np.eye(2), [[0, 1], [-1, 0]])
        replace(result, blocks=(torch.from_numpy(turn),)).save(path)
    notices = []
    before = lpc.sweep(GRID, tmp_path / "a", notify=notices.append, **OPTIONS)
    assert len(notices) == 1
    assert "--refine" in notices[0]
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    rows = lpc.sweep(GRID, tmp_path / "a", refine=True, workers=3, notify=notices.append, **OPTIONS)
    assert len(notices) == 1
    assert rows[0]["energy"] >= rows[2]["energy"] >= rows[1]["energy"]
    for old, new in zip(before, rows, strict=True):
        assert (new["status"], new["energy"] <= old["energy"]) == ("converged", True)
        result = lpc.load(tmp_path / "a" / new["checkpoint"])
        assert_feasible(result.weights, result.problem)

    for kills in range(20):
        Inline.jobs = 1
        try:
            assert lpc.sweep(GRID, tmp_path / "b", refine=True, workers=1, **OPTIONS) == rows
            break
        except KeyboardInterrupt:
            assert kills < 19
    assert kills > 1
    Inline.jobs = 0
    assert lpc.sweep(GRID, tmp_path / "b", refine=True, **OPTIONS) == rows
    assert lpc.sweep(GRID, tmp_path / "b", **OPTIONS) == rows


def test_a_point_that_failed_gets_another_chance(tmp_path):
    grid, options = {"r_min": [-0.3, -0.5]}, OPTIONS
    lost = tmp_path / lpc.sweep(grid, tmp_path, **options)[1]["checkpoint"]
    lost.unlink()
    lost.with_suffix(".failed").write_text("no trial reached it")
    notices = []
    assert lpc.sweep(grid, tmp_path, notify=notices.append, **options)[1]["status"] == "failed"
    assert "r_min -0.5 gave no network, unlike r_min -0.3" in notices[0]
    assert lpc.sweep(grid, tmp_path, refine=True, **options)[1]["status"] == "converged"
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
    assert disorder(settings, {0: 1.0, 1: 3.0, 2: 2.0, 3: 9.0}) is None
    assert "no transient_time gave 50% more" in disorder(settings, {0: 3.0, 1: 2.0, 2: 2.5})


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
