"""Jobs on real processes, here and behind Dask. Each takes seconds to start, so they are few."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
import pytest
import torch
from distributed import Client
from oracle import gaussian

import lpctorch as lpc
from lpctorch.studies.jobs.processes import LocalWorkers
from lpctorch.studies.jobs.store import Job, LostWorker, open_store

PAIR = lpc.Problem(gaussian(2), -2)


def dying_once(marker):
    """A problem whose objective kills the first worker that calls it after `marker` is made."""
    caller = os.getpid()

    def objective(weights, activity):
        if os.getpid() != caller:
            with suppress(FileNotFoundError):
                marker.unlink()
                os._exit(1)
        return activity.sum() + 0.01 * weights[0, 1] ** 2

    return lpc.Problem(PAIR.inputs, -2, objective=objective)


@pytest.mark.slow
def test_a_job_that_kills_its_worker_takes_no_other_and_workers_get_the_callers_dtype(monkeypatch):
    monkeypatch.setattr(LocalWorkers, "attempts", 1)
    jobs = [
        Job("dies", PAIR, lambda problem: os._exit(1)),
        Job("raises", PAIR, lambda problem: 1 / 0),
        Job("lives", PAIR, lambda problem: (torch.ones(1).dtype, torch.get_num_threads())),
    ]
    torch.set_default_dtype(torch.float64)
    try:
        with open_store(None, 1, None) as store:
            answers = dict(store.run(jobs))
    finally:
        torch.set_default_dtype(torch.float32)
    assert isinstance(answers["dies"], LostWorker)
    assert isinstance(answers["raises"], ZeroDivisionError)
    assert answers["lives"] == (torch.float64, 1)


@pytest.mark.slow
def test_neither_workers_nor_the_death_of_one_change_a_member(tmp_path):
    problem = dying_once(marker := tmp_path / "marker")
    marker.touch()
    alone = lpc.ensemble(problem, 9, workers=1)
    assert lpc.ensemble(problem, 9, workers=2).weights.equal(alone.weights)
    assert not marker.exists()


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
def test_a_cluster_that_loses_a_worker_gives_the_same_answers(cluster, tmp_path, inline):
    problem = dying_once(marker := tmp_path / "marker")
    sweep = partial(lpc.sweep, {"seed": [0, 1, 2]}, problem=lambda: problem, trials=1)
    cluster.worker("one")
    cluster.worker("other")
    rows = sweep(tmp_path / "here")
    members = lpc.ensemble(problem, 3, workers=1).weights
    marker.touch()
    assert sweep(tmp_path / "there", scheduler=cluster.address) == rows
    assert not marker.exists()
    assert lpc.ensemble(problem, 3, scheduler=cluster.address).weights.equal(members)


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

    with pytest.raises(lpc.InputError, match=r"it has lpctorch 0\.0\.1"):
        run("__version__ = '0.0.1'")
    assert sum("'when'" in notice for notice in notices) == 1
    started[0].kill()
    wait_for(lambda: not cluster.client.nthreads())
    before = shares()
    assert all(row["held_out_energy"] > 0 for row in run())
    assert shares() == before + 1
    assert len(list(tmp_path.glob("refining/*.json"))) == 4
    assert (tmp_path / "sweep.png").stat().st_size > 0
