import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client
from oracle import feature

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.runs import workers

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


def test_a_rerun_does_only_what_is_missing_with_any_number_of_workers(local):
    table = (local / "local" / "results.csv").read_text()
    lost, cut, *kept = sorted((local / "local" / "points").iterdir())
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:100])
    stamps = [path.stat().st_mtime_ns for path in kept]
    sweep(local, "local", "--workers=1")
    assert (local / "local" / "results.csv").read_text() == table
    assert [path.stat().st_mtime_ns for path in kept] == stamps


def test_python_sweeps_take_a_list_of_grids(tmp_path):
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
    with pytest.raises(lpc.InputError, match="'rmin' is not an option"):
        lpc.sweep({"rmin": [-0.1]}, tmp_path)


def test_a_crashed_process_takes_only_its_own_point():
    with workers.local(1) as (run, _):
        with pytest.raises(RuntimeError, match="terminated"):
            run(os._exit, 1)
        assert run(abs, -2) == 2


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(local, tmp_path):
    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        loopback = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
        return subprocess.Popen([*command, *loopback], cwd=tmp_path, stderr=subprocess.DEVNULL)

    card = tmp_path / "scheduler.json"
    processes = [start("scheduler", "--port=0", f"--scheduler-file={card}")]
    try:
        wait_for(card.exists)
        with Client(scheduler_file=str(card), set_as_default=False) as client:
            address = client.scheduler.address
            for name in ("doomed", "survivor"):
                processes.append(
                    start("worker", address, "--nthreads=1", "--no-nanny", f"--name={name}")
                )
            client.wait_for_workers(2, timeout=120)
            doomed = next(
                k for k, v in client.scheduler_info()["workers"].items() if v["name"] == "doomed"
            )
            with ThreadPoolExecutor(1) as thread:
                running = thread.submit(sweep, local, "dask", f"--scheduler={address}")
                wait_for(
                    lambda: any(local.glob("dask/points/[!.]*")) and client.processing().get(doomed)
                )
                processes[1].kill()
                assert not running.done()
                assert running.result(timeout=240) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert (local / "dask" / "results.csv").read_text() == (
        local / "local" / "results.csv"
    ).read_text()
