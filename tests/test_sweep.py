import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from oracle import feature

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.studies.jobs.processes import LocalWorkers
from lpctorch.studies.sweeps.grid import expand

CONFIG = """
units: 6
trials: 3
start: random
grid:
  entropy: [-3, -6, -9, 5]
  r_min: [-0.3, -1e-1]
  seed: [0, 1]
"""


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "grid.yaml").write_text(CONFIG)
    assert sweep(folder, "local", "--workers=2") == 1
    return folder


def sweep(folder, name, *more):
    return main(["sweep", f"--config={folder / 'grid.yaml'}", f"--out={folder / name}", *more])


@pytest.mark.slow
def test_every_point_has_a_row_and_failures_stop_nothing(local):
    header, *lines = (local / "local" / "results.csv").read_text().splitlines()
    rows = [
        dict(zip(header.split(","), line.split(",", header.count(",")), strict=True))
        for line in lines
    ]
    assert [row["status"] for row in rows] == ["converged"] * 12 + ["failed"] * 4
    assert "out of reach" in rows[-1]["error"]
    alone = lpc.solve(lpc.Problem(feature(6), -3, -0.3), seed=1, trials=3, start="random")
    assert float(rows[1]["energy"]) == pytest.approx(alone.energy, rel=1e-9)
    assert lpc.load(local / "local" / rows[1]["checkpoint"]).seed == 1
    assert (local / "local" / "sweep.png").stat().st_size > 0


@pytest.mark.slow
def test_a_rerun_does_only_what_is_missing_with_any_number_of_workers(local):
    table = (local / "local" / "results.csv").read_text()
    lost, cut, *kept = sorted((local / "local" / "points").iterdir())
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    stamps = [path.stat().st_mtime_ns for path in kept]
    sweep(local, "local", "--workers=1")
    assert (local / "local" / "results.csv").read_text() == table
    assert [path.stat().st_mtime_ns for path in kept] == stamps


@pytest.mark.slow
def test_python_sweeps_take_a_list_of_grids(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "lpctorch.studies.sweeps.running.save", lambda figure, _: figures.append(figure)
    )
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
    assert [text.get_text() for text in figures[0].legends[0].texts] == ["degree 2"]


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


def test_a_crashed_process_takes_only_its_own_point():
    with closing(LocalWorkers(1)) as workers:
        with pytest.raises(RuntimeError, match="terminated"):
            workers.submit(os._exit, 1).result()
        assert workers.submit(abs, -2).result() == 2


def test_a_worker_that_made_a_progress_bar_ends_in_silence():
    script = """
from tqdm import tqdm
from lpctorch.studies.jobs.processes import LocalWorkers
workers = LocalWorkers(1)
print(workers.submit(lambda steps: sum(tqdm(steps, disable=True)), range(4)).result())
workers.close()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("6\n", "")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_leaves_no_worker_running(tmp_path, number):
    options = ["--units=4", "--workers=1", "--grid={trials: [1, 50000]}", f"--out={tmp_path}"]
    command = [sys.executable, "-m", "lpctorch", "sweep", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(tmp_path.glob("points/[!.]*")) or process.poll() is not None)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        try:
            wait_for(lambda: not any(map(alive, children)))
        finally:
            for child in filter(alive, children):
                child.kill()
        err = process.communicate()[1]
    assert children
    if number == signal.SIGTERM:
        assert (process.returncode, err.count("\n"), "interrupted" in err) == (143, 1, True)


class Cluster:
    """Dask's own processes. `package` is the source of what one finds in place of lpctorch."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, role, *options, package=None):
        (home := self.folder / f"home-{len(self.processes)}").mkdir()
        if package is not None:
            (home / "lpctorch.py").write_text(package)
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        loopback = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
        process = subprocess.Popen([*command, *loopback], cwd=home, stderr=subprocess.DEVNULL)
        self.processes.append(process)
        return process

    def worker(self, name, package=None):
        options = ["--nthreads=1", "--no-nanny", f"--name={name}"]
        return self.start("worker", self.address, *options, package=package)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler that has no lpctorch, and no workers yet."""
    made, card = Cluster(tmp_path), tmp_path / "scheduler.json"
    try:
        made.start("scheduler", "--port=0", f"--scheduler-file={card}", package="raise ImportError")
        wait_for(card.exists)
        with Client(scheduler_file=str(card), set_as_default=False) as made.client:
            made.address = made.client.scheduler.address
            yield made
    finally:
        made.stop()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(local, cluster):
    client, process = cluster.client, cluster.worker("doomed")
    cluster.worker("survivor")
    client.wait_for_workers(2, timeout=120)
    doomed = next(k for k, v in client.scheduler_info()["workers"].items() if v["name"] == "doomed")
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(sweep, local, "dask", f"--scheduler={cluster.address}")
        wait_for(lambda: any(local.glob("dask/points/[!.]*")) and client.processing().get(doomed))
        process.kill()
        assert not running.done()
        assert running.result(timeout=240) == 1
    assert (local / "dask" / "results.csv").read_text() == (
        local / "local" / "results.csv"
    ).read_text()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_a_sweep_waits_aloud_refuses_another_version_and_sends_its_data_once(cluster, tmp_path):
    rows = np.random.default_rng(0).laplace(size=(300, 2))
    lines = ["when,a,b", *(f"day {k},{a},{b}" for k, (a, b) in enumerate(rows))]
    (tmp_path / "x.csv").write_text("\n".join(lines))
    notices, started = [], []

    def run(package=None):
        def notify(notice):
            notices.append(notice)
            if "no workers" in notice:
                started.append(cluster.worker(len(started), package))

        options = {"data": tmp_path / "x.csv", "holdout": 0.2, "trials": 1, "refine": True}
        grid = {"entropy": [-1, -2], "seed": [0, 1]}
        return lpc.sweep(grid, tmp_path, scheduler=cluster.address, notify=notify, **options)

    def shares():
        log = cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_log)
        return len({each[0] for each in log if str(each[0]).startswith("bytes")})

    with pytest.raises(lpc.InputError, match=r"it has version 0\.0\.1"):
        run("__version__ = '0.0.1'")
    assert sum("'when'" in notice for notice in notices) == 1
    started[0].kill()
    wait_for(lambda: not cluster.client.nthreads())
    before = shares()
    assert all(row["held_out_energy"] > 0 for row in run())
    assert shares() == before + 1
    assert len(list(tmp_path.glob("refining/*.json"))) == 4
