import csv
import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from matplotlib.figure import Figure
from oracle import ROOT, assert_feasible, gain

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.cli.resuming import resume
from lpctorch.runs.problems import pose
from lpctorch.solver import multistart
from lpctorch.training import AnnealingModule, MinibatchModule, SamplesModule, judging

pytestmark = pytest.mark.filterwarnings("default::lpctorch.ConvergenceWarning")
RANDOM = np.random.default_rng(0)
ROWS = 1e-6 * (RANDOM.laplace(size=(4000, 4)) @ RANDOM.standard_normal((4, 4)) + 3)
FIT = ["fit", "--data=x.npy", "--batch_size=50", "--transient_time=2", "--holdout=0.25"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
FEW_TRIALS = 0.2  # the budget of the search that judges each training
LOOPBACK = {
    "MASTER_ADDR": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "OMP_NUM_THREADS": "1",
}


class Interrupt(pl.Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 30:
            signal.raise_signal(signal.SIGINT)


class Witness(pl.Callback):
    """Leaves what each process saw and ended with in a file."""

    def on_train_batch_start(self, trainer, module, batch, _):
        self.batch = batch

    def on_fit_end(self, trainer, module):
        seen = {"batch": self.batch, "weights": module.layer.weights.detach()}
        torch.save(seen | {"state": module.state_dict()}, f"rank{trainer.global_rank}.pt")


class UndrawnWitness(Witness):
    """For a command in another process, which `quick_reports` and `elsewhere` do not reach."""

    def setup(self, *_, **__):
        sys.modules["lpctorch.cli.closing"].report = lambda subject: Figure((1, 1))
        multistart.BUDGET = FEW_TRIALS


def witnessed(weights):
    """The first process's state, after checking that two took other rows to these weights."""
    first, second = (torch.load(f"rank{rank}.pt") for rank in (0, 1))
    assert not first["batch"].equal(second["batch"])
    assert first["state"]["layer.raw"].equal(second["state"]["layer.raw"])
    assert first["weights"].equal(weights)
    assert second["weights"].equal(weights)
    return first["state"]


def _fail(*_):
    """In place of the solver, which takes seconds."""
    raise lpc.SolveError


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", ROWS)
    monkeypatch.setattr(multistart, "BUDGET", FEW_TRIALS)


@pytest.mark.slow
def test_minibatches_give_a_run_folder_that_does_not_need_the_data(capfd):
    callbacks = ["LearningRateMonitor", "ModelCheckpoint", "EarlyStopping"]
    options = [f"--trainer.callbacks+={name}" for name in callbacks]
    options += ["--trainer.callbacks.monitor=held_out_energy", "--trainer.logger=true"]
    options += ["--seed=2"]  # so short a run comes near the best network only from some starts
    assert main([*FIT, "--out=a", "--trainer.max_epochs=6", *options]) == 0
    assert "3000 rows, and holding out 1000" in capfd.readouterr().err
    logged = list(csv.DictReader(next(Path("a").rglob("metrics.csv")).read_text().splitlines()))
    assert {"energy", "held_out_energy", "lr-Adam"} <= set(logged[0])
    assert next(Path("a").rglob("epoch=*.ckpt")).stat().st_size < ROWS.nbytes / 5
    assert Path("a/result.ckpt").stat().st_size < ROWS.nbytes / 10

    solved = lpc.solve(lpc.load("a").problem, trials=2)  # which reads the file again
    np.save("x.npy", ROWS[::-1])
    result = lpc.load("a")
    assert_feasible(result.weights, result.problem)
    sizes = np.abs((ROWS - ROWS[:3000].mean(0)) @ gain(result.weights).T).sum(1)
    assert result.energy == pytest.approx(sizes[:3000].mean(), rel=1e-10)
    assert result.held_out_energy == pytest.approx(sizes[3000:].mean(), rel=1e-10)
    assert result.transform(ROWS).abs().sum(1).numpy() == pytest.approx(sizes)
    assert result.summary() == json.loads(Path("a/summary.json").read_text())
    assert result.measures.uniform_gain_energy == pytest.approx(solved.measures.uniform_gain_energy)
    assert result.energy < 1.005 * solved.energy
    assert result.energy <= result.trials[0].energy < 1.03 * solved.energy
    with pytest.raises(lpc.InputError, match="has changed since"):
        lpc.solve(result.problem)
    assert main(["fit", "--ckpt_path=a"]) == 2
    assert "the data may have changed" in capfd.readouterr().err


@pytest.mark.slow
def test_an_interrupted_run_resumes_bit_for_bit_and_can_be_lengthened(capfd, monkeypatch):
    monkeypatch.setattr(judging, "run_to_end", _fail)
    np.save("x.npy", ROWS[:1600, :2])
    options = [*FIT, "--batch_size=20", "--noise=0.01", "--trainer.max_epochs=2"]
    main([*options, "--out=whole"])
    assert main([*options, "--out=a", "--trainer.callbacks=test_minibatches.Interrupt"]) == 130
    assert not Path("a/result.ckpt").exists()
    assert torch.load("a/last.ckpt", weights_only=True)["global_step"] == 50  # within an epoch
    assert main(["fit", "--ckpt_path=a", "--trainer.max_time=00:00:00:00"]) == 1
    assert not Path("a/result.ckpt").exists()
    main(["fit", "--ckpt_path=a"])
    assert lpc.load("a").weights.equal(lpc.load("whole").weights)
    main(["fit", "--ckpt_path=a", "--trainer.max_epochs=3"])
    assert lpc.load("a").summary()["evaluations"] == 180
    assert (lpc.load("a").status, lpc.load("a").remaining_gain) == ("unconverged", None)
    assert "an unknown share of its energy" in capfd.readouterr().err


@pytest.mark.slow
def test_a_short_run_says_what_is_left_to_gain_and_the_polish_gains_it(capfd):
    np.savetxt("x.csv", ROWS[:200, :3], delimiter=",", header="a,b,c", comments="")
    options = ["--data=x.csv", "--batch_size=999", "--out=a", "--trainer.max_steps=5"]
    options += ["--r_min=-0.9"]
    assert main(["fit", *options, "--polish=false"]) == 1
    trained = lpc.load("a")
    solved = lpc.solve(trained.problem)
    assert trained.remaining_gain == pytest.approx(1 - solved.energy / trained.energy, abs=2e-3)
    assert f"{trained.remaining_gain:.1%} of its energy" in capfd.readouterr().err
    assert (trained.status, trained.problem.names) == ("unconverged", tuple("abc"))

    assert main(["fit", "--ckpt_path=a", "--polish=true"]) == 0
    assert f"training ended at an energy of {trained.energy:.6g}" in capfd.readouterr().err
    polished = lpc.load("a")
    assert_feasible(polished.weights, polished.problem)
    assert polished.energy <= solved.energy * (1 + 1e-9)
    assert (polished.remaining_gain, polished.trials) == (0, trained.trials)


@pytest.mark.slow
def test_a_sample_that_is_too_small_is_found_out_by_other_rows(monkeypatch):
    problem = lpc.Problem(lpc.inputs.Samples(ROWS[:, :3]), -3, r_min=-0.9)
    solved = lpc.solve(problem)
    monkeypatch.setattr(judging, "FEWEST_ROWS", 0)
    for rows, status in ((8, "unconverged"), (500, "converged")):
        monkeypatch.setattr(judging, "ROWS_PER_UNIT", rows)
        with warnings.catch_warnings(action="ignore", category=lpc.ConvergenceWarning):
            found = [MinibatchModule(problem, seed).result() for seed in range(3)]
        # The estimate is itself drawn from a sample. On average it errs high.
        assert sum(1 - solved.energy / each.energy - each.remaining_gain for each in found) < 0
        assert found[0].status == status


def test_a_sample_that_misses_every_event_of_a_column_gives_no_verdict(monkeypatch):
    monkeypatch.setattr(judging, "MOST_NUMBERS", 100)
    rows = ROWS * [0, 1, 1, 1]
    rows[7, 0] = 1e-4
    with pytest.warns(lpc.ConvergenceWarning, match="an unknown share"):
        MinibatchModule(lpc.Problem(lpc.inputs.Samples(rows), -4)).result()


@pytest.mark.slow
def test_two_processes_end_with_the_same_feasible_weights():
    np.save("x.npy", ROWS[:400, :3])
    command = [sys.executable, "-m", "lpctorch", *FIT, "--trainer.max_epochs=3", "--polish=false"]
    command += ["--trainer.devices=2", "--trainer.strategy=ddp"]
    command += ["--trainer.callbacks=test_minibatches.UndrawnWitness"]
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests"), str(Path(__file__).parent)])
    env = os.environ | LOOPBACK | {"PYTHONPATH": paths}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)
    assert (done.stderr.count("left to gain"), done.stdout.count("energy E")) == (1, 1), done.stderr
    assert done.returncode == 1  # nine steps do not converge
    (folder,) = Path("checkpoints").iterdir()
    result = lpc.load(folder)
    assert_feasible(result.weights, result.problem)
    assert result.trials[0].evaluations == 3 * 3
    assert 0.01 < result.remaining_gain < 1
    witnessed(result.weights)
    again = resume(parse("fit", [f"--ckpt_path={folder}"]))[0]["arguments"]
    assert {"--trainer.devices=2", "--trainer.strategy=ddp"} <= set(again)


@pytest.mark.parametrize(
    ("devices", "accumulated", "epochs"), [(1, 1, 50), (1, 3, 150), (2, 1, 100)]
)
def test_a_run_of_no_given_length_makes_3000_steps(devices, accumulated, epochs, monkeypatch):
    def report_length(trainer, *_, **__):
        raise SystemExit(trainer.max_epochs)

    monkeypatch.setattr(pl.Trainer, "fit", report_length)
    options = [f"--trainer.devices={devices}", f"--trainer.accumulate_grad_batches={accumulated}"]
    with pytest.raises(SystemExit, match=f"^{epochs}$"):
        main([*FIT, "--trainer.accelerator=cpu", *options])


def test_a_resume_keeps_the_options_that_are_plain_text(capfd):
    options = ["--trainer.gradient_clip_val=0.01", "--trainer.gradient_clip_algorithm=value"]
    options += ["--trainer.precision=bf16-mixed", "--trainer.devices=auto"]
    options += ["--trainer.accelerator=cpu", "--trainer.max_time=00:00:00:00"]
    assert main([*FIT, "--out=a", *options]) == 1
    assert set(options[:-1]) <= set(resume(parse("fit", ["--ckpt_path=a"]))[0]["arguments"])
    assert "not restored" not in capfd.readouterr().err


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
@pytest.mark.slow
def test_two_spawned_processes_hand_back_their_weights_and_their_history():
    problem = lpc.Problem(lpc.inputs.Samples(ROWS[:200, :3]), -3, transient_time=2)
    module = MinibatchModule(problem)
    start = module.layer.weights.detach()
    options = {"strategy": "ddp_spawn", "devices": 2, "max_steps": 6, "callbacks": Witness()}
    with mock.patch.dict(os.environ, LOOPBACK):
        trainer = pl.Trainer(accelerator="cpu", **options, **QUIET)
        trainer.fit(module, datamodule=SamplesModule(problem.inputs, 50))
    assert not module.layer.weights.equal(start)
    torch.testing.assert_close(module.state_dict(), witnessed(module.layer.weights))
    result = module.result()
    (trial,) = result.trials
    assert [step for step, _ in trial.history] == list(range(7))
    assert result.energy < trial.energy < trial.history[0][1]


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
def test_what_cannot_be_spawned_says_so(capfd):
    assert main([*FIT, "--trainer.devices=2", "--trainer.strategy=ddp_spawn"]) == 2
    assert "use --trainer.strategy ddp," in capfd.readouterr().err
    module = AnnealingModule(lpc.Problem(lpc.inputs.Samples(ROWS), -4))
    module.trainer = pl.Trainer(accelerator="cpu", strategy="ddp_spawn", **QUIET)
    with pytest.raises(lpc.InputError, match="runs in one process"):
        module.setup("fit")


@pytest.mark.parametrize("count", [600, 70_000])
def test_an_epoch_gives_each_row_once_across_the_processes(count):
    rows = np.random.default_rng(1).standard_normal((count, 2))
    data = SamplesModule(lpc.inputs.Samples(rows, center=False), 20)
    shares = [data.batches(0, rank, 2) for rank in (0, 1)]
    seen = torch.cat([next(share) for share in shares for _ in range(data.steps(2))])
    assert len(seen) == count
    assert len(np.unique(seen[:, 0])) >= count - 64
    assert not next(data.batches(1, 0, 2)).equal(seen[:20])


@pytest.mark.parametrize(
    "options",
    [{"standardize": True}, {"transpose": True, "exclude": "2"}, {"center": False, "noise": 0.1}],
    ids=str,
)
def test_a_mapped_file_gives_the_rows_that_the_full_reader_does(options):
    rows = np.column_stack([np.arange(4000), 1e6 * ROWS]).astype(np.float32)
    rows[2500, 3] = np.nan
    np.save("x.npy", rows.T if options.get("transpose") else rows)
    with pytest.raises(lpc.InputError, match=" 2501 has a missing"):
        pose({"data": "x.npy"} | options, streamed=True)
    values = {"data": "x.npy", "drop_missing": True} | options
    mapped, whole = (pose(values, streamed)[0].inputs for streamed in (True, False))
    assert torch.allclose(mapped.samples, whole.samples, atol=1e-12)
    assert torch.allclose(mapped.noise, whole.noise)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--batch_size=8", "Give --data"),
        ("--data=x.npy --batch_size=0", "1 or more"),
        ("--data=x.npy --batch_size=8 --trials=2", "no effect with --batch_size"),
        ("--data=none.npy --batch_size=8", "none.npy"),
    ],
)
def test_bad_requests_get_one_line(line, message, capfd):
    assert main(["fit", *line.split()]) == 2
    assert message in capfd.readouterr().err
    assert not Path("checkpoints").exists()
