"""Sweeps and their folders. Points are solved in this process, which is quicker."""

import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from oracle import GAUSS, ROOT, UNEVEN, feature, hinge

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.runs.locking import locked
from lpctorch.studies.sweeps.grid import expand

pytestmark = pytest.mark.usefixtures("inline")
PAIR = {"units": 2, "correlation": 0.5, "trials": 1}


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_point_has_a_row_and_a_rerun_does_only_what_is_missing(tmp_path, inline):
    grid = "--grid={entropy: [-3, -4, 5], seed: [0, 1]}"
    command = ["sweep", "--units=4", "--trials=1", "--start=random", grid, f"--out={tmp_path}"]
    assert main([*command, "--workers=2"]) == 1
    rows = table(tmp_path / "results.csv")
    assert [row["status"] for row in rows] == ["converged"] * 4 + ["failed"] * 2
    assert "out of reach" in rows[-1]["error"]
    alone = lpc.solve(lpc.Problem(feature(4), -3), seed=1, trials=1, start="random")
    assert float(rows[1]["energy"]) == pytest.approx(alone.energy, rel=1e-9)
    assert lpc.load(tmp_path / rows[1]["checkpoint"]).seed == 1

    lost, cut, *_ = sorted((tmp_path / "points").iterdir())
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    main([*command, "--workers=1"])
    assert (table(tmp_path / "results.csv"), inline.done) == (rows, 4 + 2)


def test_python_sweeps_take_a_list_of_grids(tmp_path, inline):
    grids = [
        {"mask": ["ring"], "degree": [2]},
        {"mask": ["random"], "degree": [1], "reciprocal": [False]},
    ]
    rows = lpc.sweep(grids, tmp_path, units=6, entropy=-0.1, trials=1, workers=1)
    assert [(row["status"], row["connections"]) for row in rows] == [
        ("converged", 12),
        ("failed", None),
    ]
    assert "no trial reached" in rows[1]["error"]
    assert [text.get_text() for text in inline.figures[0].legends[0].texts] == ["degree 2"]


@pytest.mark.parametrize(
    ("grid", "shared", "message"),
    [
        ({"rmin": [-0.1]}, {}, "'rmin' is not an option"),
        ({"standardize": [True, "flase"]}, {}, "'flase' is not a value that standardize"),
        ({"seed": [0, 1.5]}, {}, "1.5 is not a value that seed"),
        ({"r_min": [None]}, {}, "None is not a value that r_min"),
        ({"distribution": ["normal"]}, {}, "'normal' is not a value"),
        ({"seed": [0]}, {"center": "flase"}, "'flase' is not a value that center"),
        (["seed"], {}, "not a grid"),
    ],
)
def test_bad_values_are_refused_before_any_work(tmp_path, grid, shared, message):
    with pytest.raises(lpc.InputError, match=message):
        lpc.sweep(grid, tmp_path / "out", **shared)
    assert not (tmp_path / "out").exists()


def test_text_is_read_and_other_values_are_kept():
    kept = {"entropy": (-1, -2), "seed": np.int64(1), "data": Path("x.csv"), "trials": None}
    grid = {name: [value] for name, value in kept.items()} | {"center": ["false"], "p0": ["1e-1"]}
    assert repr(expand(grid)) == repr([kept | {"center": False, "p0": 0.1}])


def test_a_sweep_draws_relative_energies_and_any_column(tmp_path, inline):
    rows = lpc.sweep({"entropy": [-4, -1]}, tmp_path, y="energy,noise_tolerance", **PAIR)
    energy, noise = (list(ax.lines[0].get_ydata()) for ax in inline.figures[0].axes)
    uniform = 2 * GAUSS * np.exp([-2, -0.5])
    assert energy == pytest.approx([row["energy"] for row in rows] / uniform)
    assert noise == [row["noise_tolerance"] for row in rows]
    with pytest.raises(lpc.InputError, match="y is 'status'"):
        lpc.sweep({"entropy": [-4, -1]}, tmp_path, y=["status"], **PAIR)


def test_another_sweep_sets_the_table_aside_and_a_larger_one_does_not(tmp_path):
    told = []

    def sweep(*values, **more):
        lpc.sweep({"r_min": values}, tmp_path, notify=told.append, **PAIR | more)
        return (tmp_path / "results.csv").read_text()

    sweep(-0.5)
    larger = sweep(-0.5, -0.3)
    assert (sweep(-0.5, -0.3), told) == (larger, [])
    (tmp_path / "sweep.png").write_text("its figure")
    other = sweep(-0.5, -0.3, correlation=0.2)
    sweep(-0.5, correlation=0.2)
    kept = ("results-1.csv", "sweep-1.png", "results-2.csv")
    assert [(tmp_path / name).read_text() for name in kept] == [larger, "its figure", other]
    assert told[0].endswith("They are now results-1.csv, sweep-1.png.")
    (tmp_path / "results.csv").write_text("a,b\n1,2\n")
    sweep(-0.5)
    assert (tmp_path / "results-3.csv").read_text() == "a,b\n1,2\n"


def test_a_sweep_keeps_out_of_a_folder_that_is_in_use(tmp_path):
    with locked(tmp_path), pytest.raises(lpc.InputError, match="in use by another"):
        lpc.sweep({"seed": [0]}, tmp_path, **PAIR)


def least_with_hinge(cap):
    """With two units the entropy fixes one weight, given the other."""
    one = np.sort(np.r_[np.geomspace(0.1, 40, 100_000), cap, (math.e**2 - 1) / cap])
    other = (math.e**2 - 1) / one
    energy = GAUSS * (np.hypot(1, 5 * one) + np.hypot(5, other)) / math.e**2
    return (energy + (one - cap).clip(0) + (other - cap).clip(0)).min()


def objectives(rows):
    return pytest.approx([row["objective"] for row in rows], rel=1e-4)


@pytest.mark.parametrize("kind", ["numbers", "functions", "arrays"])
def test_points_whose_functions_agree_at_a_probe_have_their_own_answers(kind, tmp_path, inline):
    caps = [3, 20]
    values, read = {
        "numbers": (caps, float),
        "functions": ([lambda cap=cap: cap for cap in caps], lambda value: value()),
        "arrays": ([np.pad([cap], 1000) for cap in caps], np.max),  # which print alike
    }[kind]

    def sweep(values):
        return lpc.sweep({"cap": values}, tmp_path, problem=lambda cap: hinge(read(cap)), trials=1)

    rows = sweep(values)
    assert list(map(least_with_hinge, caps)) == objectives(rows)
    assert len({row["checkpoint"] for row in rows}) == 2
    assert (sweep(values), inline.done) == (rows, 2)
    assert list(map(least_with_hinge, caps[::-1])) == objectives(sweep(values[::-1]))


def test_a_changed_function_is_solved_again_and_the_old_answer_stays(tmp_path, inline):
    def sweep(cap):
        return lpc.sweep({"seed": [0]}, tmp_path, problem=lambda: hinge(cap), trials=1)

    first = sweep(3)
    assert [least_with_hinge(20)] == objectives(sweep(20))
    assert (sweep(3), inline.done) == (first, 2)


def test_a_failure_of_one_function_is_no_verdict_on_another(tmp_path):
    def sweep(cap):
        def excess(weights, activity):  # both are 0 at small weights
            return (weights.abs() - cap).relu().sum()

        problem = lpc.Problem(UNEVEN, -6, at_most={"cap": (excess, 0.01)})
        return lpc.sweep({"seed": [0]}, tmp_path, problem=lambda: problem, trials=1)[0]["status"]

    assert (sweep(10), sweep(200)) == ("failed", "converged")


def test_an_earlier_folder_with_functions_is_reused_where_it_is_right(tmp_path, inline):
    fixture = ROOT / "tests" / "fixtures" / "format4" / "hinge_sweep"
    folder = shutil.copytree(fixture, tmp_path / "sweep")
    before = [row["checkpoint"] for row in table(folder / "results.csv")]
    assert before[1] == before[2]
    for _ in range(2):
        rows = lpc.sweep({"cap": [1, 3, 20]}, folder, problem=hinge, trials=1)
        assert list(map(least_with_hinge, [1, 3, 20])) == objectives(rows)
        assert sum(row["checkpoint"] in before for row in rows) == 2
        assert inline.done == 1


def test_a_function_that_cannot_travel_is_named(tmp_path):
    with (tmp_path / "log").open("w") as log:

        def make():
            return lpc.Problem(UNEVEN, -2, objective=lambda W, a: a.sum() + log.closed)

        with pytest.raises(lpc.InputError, match="cannot be sent to a worker"):
            lpc.sweep({"seed": [0]}, tmp_path, problem=make)


def test_no_point_holds_the_rows(tmp_path):
    x = np.random.default_rng(0).laplace(size=(100, 2))
    np.save(tmp_path / "x.npy", x)
    options = {"data": tmp_path / "x.npy", "center": False, "holdout": 0.2, "trials": 1}
    for row in lpc.sweep({"r_min": [-0.5, -0.2]}, tmp_path, refine=True, **options):
        stored = (tmp_path / row["checkpoint"]).read_bytes()
        assert not any(each.tobytes() in stored for each in x)
