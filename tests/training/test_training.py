"""Stopping and resuming, and Lightning's own callbacks."""

import json
import logging
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import yaml
from oracle import ROOT, feature

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.training import AnnealingModule

SMALL = "--units 4 --trials 2 --out a"
RESUME = "--ckpt_path a/last.ckpt"
pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning")


@pytest.fixture
def fit(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(line, *callbacks):
        more = [f"--trainer.callbacks+={json.dumps(each)}" for each in callbacks]
        return main(["fit", *line.split(), *more]), capfd.readouterr().err

    return call


def callback(path, **arguments):
    return {"class_path": path, "init_args": arguments}


def stored():
    return torch.load("a/last.ckpt", weights_only=True)


def config():
    return yaml.safe_load(Path("a/config.yaml").read_text())


class CtrlC(pl.Callback):
    def __init__(self, step: int, times: int = 1):
        self.step, self.times = step, times

    def on_train_batch_start(self, trainer, *_):
        for _ in range(self.times * (trainer.global_step == self.step)):
            signal.raise_signal(signal.SIGINT)


def test_each_command_has_its_own_time_limit(fit):
    limit = "--trainer.max_time 00:01:00:00"
    fit(f"{SMALL} {limit} --trainer.max_steps 1")
    checkpoint = stored()
    checkpoint["callbacks"]["Timer"]["time_elapsed"]["train"] = 3601.0
    torch.save(checkpoint, "a/last.ckpt")
    assert fit(f"{RESUME} {limit}") == (0, "")


@pytest.mark.parametrize("limit", ["max_steps", "max_epochs"])
def test_a_limit_that_allows_no_further_step_is_refused(fit, limit):
    assert fit(f"{SMALL} --trainer.{limit} 2")[0] == 1
    code, err = fit(f"{RESUME} --trainer.{limit} 2")
    assert (code, "no step beyond the 2" in err) == (2, True)
    assert (fit(f"{RESUME} --trainer.{limit} 3")[0], stored()["global_step"]) == (1, 3)


@pytest.mark.slow
def test_an_overwritten_run_stays_whole_until_the_new_one_ends(fit):
    fit(SMALL)
    assert "already holds a finished run" in fit(RESUME)[1]
    code, err = fit(f"{SMALL} --seed 1 --overwrite --trainer.max_steps 1")
    assert (code, lpc.load("a").seed, config()["seed"]) == (1, 0, 0)
    shutil.copytree("a", "b")
    assert "already holds a finished run" in fit(f"{RESUME} --out b")[1]
    assert fit(err.split("lpctorch fit")[-1]) == (0, "")
    assert (lpc.load("a").seed, config()["seed"]) == (1, 1)


@pytest.mark.parametrize("logger", ["true", "CSVLogger --trainer.logger.save_dir a"])
def test_a_resume_keeps_the_logger_unless_told_otherwise(fit, logger):
    fit(f"{SMALL} --trainer.max_steps 1 --trainer.logger {logger}")
    before = config()
    assert fit(f"{RESUME} --trainer.max_steps 2")[0] == 1
    assert (config(), len(list(Path("a/lightning_logs").iterdir()))) == (before, 2)
    fit(f"{RESUME} --trainer.max_steps 3 --trainer.logger false")
    assert ("trainer" in config(), len(list(Path("a/lightning_logs").iterdir()))) == (False, 2)


def test_an_older_checkpoint_takes_its_trainer_from_the_config(fit):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format1" / "run", "a")
    shutil.copy(ROOT / "tests" / "fixtures" / "format1" / "one_trial.ckpt", "a/last.ckpt")
    trainer = {
        "logger": True,
        "callbacks": [callback("pytorch_lightning.callbacks.LearningRateMonitor")],
    }
    Path("a/config.yaml").write_text(yaml.safe_dump({"trainer": trainer}))
    assert fit(f"{RESUME} --overwrite") == (0, "")
    assert config()["trainer"].keys() == trainer.keys()


@pytest.mark.parametrize("named", ["planted.Logger", callback("planted.Logger")])
def test_a_checkpoint_cannot_import_code(fit, tmp_path, monkeypatch, named):
    (tmp_path / "planted.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    fit(f"{SMALL} --trainer.max_steps 1")
    torch.save(stored() | {"trainer": {"logger": named}}, "a/last.ckpt")
    code, err = fit(f"{RESUME} --trainer.max_steps 2")
    assert (code, "--trainer.logger is not restored" in err) == (1, True)
    assert (Path("ran").exists(), config()["trainer"]) == (False, {"logger": named})


def test_a_resume_reads_its_checkpoint_once(fit, monkeypatch):
    fit(f"{SMALL} --trainer.max_steps 1")
    reads, load = [], torch.load
    monkeypatch.setattr(torch, "load", lambda *a, **k: reads.append(a) or load(*a, **k))
    fit(f"{RESUME} --trainer.max_steps 2")
    assert len(reads) == 1


@pytest.mark.parametrize("least", ["min_epochs", "min_steps"])
def test_ctrl_c_and_the_end_of_the_search_override_a_minimum(fit, least):
    code, _ = fit(f"{SMALL} --trainer.{least} 200", callback(f"{__name__}.CtrlC", step=1))
    assert (code, stored()["global_step"]) == (130, 2)
    assert fit(RESUME)[0] == 0
    assert stored()["global_step"] < 200
    whole = lpc.solve(lpc.load("a").problem, trials=2)
    assert (lpc.load("a").weights.equal(whole.weights), lpc.load("a").trials) == (
        True,
        whole.trials,
    )


@pytest.mark.parametrize("step", [0, 2])
def test_a_second_ctrl_c_stops_at_once_and_says_so(fit, step):
    handler = signal.getsignal(signal.SIGINT)
    code, err = fit(SMALL, callback(f"{__name__}.CtrlC", step=step, times=2))
    assert (code, "interrupted" in err, signal.getsignal(signal.SIGINT)) == (130, True, handler)
    assert (RESUME in err) == Path("a/last.ckpt").exists() == bool(step)


def test_early_stopping_waits_for_a_network_and_starts_afresh_on_resuming(fit):
    patient = callback("EarlyStopping", monitor="best_energy", patience=2, min_delta=9)
    code, err = fit("--units 6 --trials 12 --start random --out a", patient)
    assert (code, "--trainer limit" in err) == (1, True)
    before = stored()
    assert before["solver"]["best"]
    assert before["global_step"] > 3  # the steps with no network did not count
    assert (fit(RESUME)[0], stored()["global_step"]) == (1, before["global_step"] + 3)


def test_early_stopping_on_an_unknown_metric_is_bad_input(fit):
    code, err = fit(SMALL, callback("EarlyStopping", monitor="loss"))
    assert (code, "`evaluations`" in err) == (2, True)


def test_the_profiler_reports(fit, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("pytorch_lightning"), "handlers", [caplog.handler])
    fit(f"{SMALL} --trainer.profiler simple --trainer.max_steps 1")
    assert "Profiler Report" in caplog.text


def trainer(**options):
    return pl.Trainer(accelerator="cpu", logger=False, enable_checkpointing=False, **options)


def test_a_result_before_the_end_claims_nothing():
    module = AnnealingModule(lpc.Problem(feature(6), -6), trials=12, start="random")
    trainer(max_epochs=1).fit(module)
    with pytest.raises(lpc.SolveError, match="stopped before"):
        module.result()
    while module.solver.objective is None:
        module.solver.step()
    with pytest.warns(lpc.ConvergenceWarning, match="not finished"):
        assert module.result().status is lpc.Status.UNCONVERGED


def test_numpy_arguments_make_a_checkpoint_that_loads(tmp_path):
    problem = lpc.Problem(feature(4), np.float64(-4), np.float64(-0.1))
    first = trainer(max_epochs=1)
    first.fit(AnnealingModule(problem, np.int64(3), np.int32(2), np.str_("random")))
    first.save_checkpoint(path := tmp_path / "last.ckpt")
    module = AnnealingModule(problem, 3, 2, "random")
    trainer(max_epochs=-1).fit(module, ckpt_path=path, weights_only=True)
    assert module.result().weights.equal(lpc.solve(problem, 3, trials=2, start="random").weights)
