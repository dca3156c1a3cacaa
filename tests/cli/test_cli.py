import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from matplotlib.figure import Figure
from oracle import PAPER, ROOT, feature, paper_problem

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.runs.problems import pose
from lpctorch.studies.sweeps.grid import expand

FAST = ROOT / "experiments" / "published" / "fast_n10.csv"
LONG = ["--units=6", "--trials=2", "--start=random"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capfd):
    def call(line, *more):
        code = main([*line.split(), *map(str, more)])
        return code, *capfd.readouterr()

    return call


@pytest.mark.draws
@pytest.mark.slow
def test_fit_with_no_arguments_solves_the_papers_problem(run, tmp_path, paper_result, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_JOB_NAME", "job")
    code, out, err = run("fit")
    assert (code, err) == (0, "")
    assert all(word in out for word in ("2.82695", "sensitivity Q", "response time", "gap"))
    folder = tmp_path / "checkpoints" / "run-001"
    assert {path.name for path in folder.iterdir()} == {
        "result.ckpt", "last.ckpt", "weights.csv", "summary.json", "trials.csv", "config.yaml",
        "report.png", "network.json",
    }  # fmt: skip
    assert (np.loadtxt(folder / "weights.csv", delimiter=",") == paper_result.weights.numpy()).all()
    summary = json.loads((folder / "summary.json").read_text())
    assert json.loads(run("analyze --json", folder)[1]) == summary
    assert json.loads(run("analyze --json", FAST)[1]).keys() == summary.keys()

    monkeypatch.setattr("lpctorch.cli.closing.report", lambda _: Figure((1, 1)))  # once is enough
    assert run("fit --config", folder / "config.yaml")[1] == out.replace("001", "002")
    code, _, err = run("fit --seed 1 --out", folder)
    assert (code, "--overwrite" in err, lpc.load(folder).seed) == (2, True, 0)
    assert (run("fit --seed 1 --overwrite --out", folder)[0], lpc.load(folder).seed) == (0, 1)


@pytest.mark.slow
def test_a_trainer_limit_stops_a_run_that_then_resumes(run, tmp_path):
    code, _, err = run("fit --out a --r_min -5e-1 --trials 2 --trainer.max_steps 2")
    assert (code, "--ckpt_path a/last.ckpt" in err) == (1, True)
    assert not (tmp_path / "a" / "result.ckpt").exists()
    assert "unfinished run" in run("fit --out a")[2]
    assert "has -0.5" in run("fit --ckpt_path a/last.ckpt --r_min -0.2")[2]
    assert run("fit --ckpt_path a/last.ckpt --trainer.logger pytorch_lightning.loggers.CSVLogger",
               "--trainer.logger.save_dir=logs")[0] == 0  # fmt: skip
    assert lpc.load("a").weights.equal(lpc.solve(paper_problem(r_min=-0.5), trials=2).weights)
    assert "best_energy" in next(tmp_path.glob("logs/**/metrics.csv")).read_text()


@pytest.fixture(scope="module")
def uninterrupted():
    return lpc.solve(lpc.Problem(feature(6), -6), trials=2, start="random")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_leaves_a_run_that_resumes_bit_for_bit(run, tmp_path, uninterrupted, number):
    """test_training.py does the same with Ctrl-C, in this process."""
    command = [sys.executable, ROOT / "experiments" / "train.py", *LONG, "--out=a"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "a" / "last.ckpt").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
        err = process.communicate(timeout=120)[1]
    assert process.returncode == (-9 if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in err
    assert torch.load("a/last.ckpt", weights_only=True)["kind"] == "progress"
    assert run("fit --ckpt_path a/last.ckpt")[0] == 0
    assert lpc.load("a").weights.equal(uninterrupted.weights)
    assert lpc.load("a").trials == uninterrupted.trials


def test_print_config_round_trips(run, capfd, tmp_path):
    with pytest.raises(SystemExit) as stopped:
        run("fit --units 6 --print_config")
    (tmp_path / "c.yaml").write_text(text := capfd.readouterr().out)
    assert (stopped.value.code, yaml.safe_load(text)["trainer"]["max_epochs"]) == (0, -1)
    assert run("fit --config c.yaml --trials 1 --out a")[0] == 0
    assert lpc.load("a").problem.units == 6


@pytest.mark.draws
@pytest.mark.slow
def test_data_is_fitted_as_people_save_it(run, tmp_path):
    rows = np.random.default_rng(0).laplace(size=(200, 3)).round(6)
    lines = ["when;Fp1;Fp2;µV", *(f"day {k};" + ";".join(map(str, r)) for k, r in enumerate(rows))]
    (tmp_path / "x.csv").write_text("\r\n".join(lines).replace(".", ","), encoding="utf-16")
    code, out, err = run("fit --data x.csv --holdout 0.25 --standardize --trials 2 --out a")
    assert (code, "'when'" in err, "-N = -3" in err, "held-out energy" in out) == (
        0,
        True,
        True,
        True,
    )
    result = lpc.load("a")
    expected = lpc.solve(
        lpc.Problem(lpc.inputs.Samples(rows[:150], standardize=True), -3), trials=2
    )
    assert result.weights.equal(expected.weights)
    assert result.problem.inputs.names == ("Fp1", "Fp2", "µV")
    assert pose(parse("fit", ["--data=x.csv", "--columns", "µV,Fp1"]))[0].inputs.names == (
        "µV",
        "Fp1",
    )


def test_a_changed_file_is_not_resumed(run):
    np.savetxt("phi.csv", PAPER)
    assert run("fit --directions phi.csv --out a --trainer.max_epochs 1")[0] == 1
    np.savetxt("phi.csv", PAPER[::-1])
    assert "another problem" in run("fit --ckpt_path a/last.ckpt")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --entropy 3", "the most is 0.306"),
        ("fit --entropy nan", "entropy"),
        ("fit --r_min 0.2", "outside (-1, 0)"),
        ("fit --r_min fast", "r_min"),
        ("fit --trials 0", "1 or more"),
        ("fit --units 99999", "past the limit"),
        ("fit --modules 4", "no effect with --mask dense"),
        ("fit --mask rign", "neither a file nor a known wiring"),
        ("fit --data none.csv", "none.csv"),
        ("fit --correlation 0.3 --features 2", "no effect with --correlation"),
        ("fit --config none.yaml", "none.yaml"),
        ("fit --config wide.yaml", "Save it in that encoding"),
        ("fit --config blank.yaml", "mask has no value"),
        ("fit --colour red", "colour"),
        ("fit --out file/run", "Choose another with --out"),
        ("fit --ckpt_path file", "not an lpctorch checkpoint"),
        ("fit --trainer.devices 2", "must be 1"),
        ("fit --trainer.nonsense 2", "nonsense"),
        ("fit --trainer.callbacks LearningRateMonitor", "no logger"),
        ("anneal --trials 1000000000", "past the limit of 100000"),
        ("anneal --start informed", "always random"),
        ("crosscheck --start random --units 300", "the annealer's limit"),
        ("analyze", "required: paths"),
        ("analyze .", "no checkpoint"),
        ("simulate file", "file"),
        ("sweep", "no grid"),
        ("solve", "not a command"),
    ],
)
def test_bad_input_gets_one_line_and_no_traceback(run, tmp_path, line, message):
    (tmp_path / "file").touch()
    (tmp_path / "wide.yaml").write_text("units: 6 # é", encoding="cp1252")
    (tmp_path / "blank.yaml").write_text("units: 6\nmask:")
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not list(tmp_path.glob("checkpoints/*/*"))


@pytest.mark.parametrize("form", ["-4 -6", "-4,-6", "[-4,-6]", "-.4e1 -6e0"])
def test_numbers_are_read_as_people_type_them(form):
    values = parse("fit", ["--entropy", *form.split(), "--r-min", "-.5", "--noise", "1e-5"])
    assert (values["entropy"], values["r_min"], values["noise"]) == ([-4, -6], -0.5, 1e-5)


def test_help_imports_neither_torch_nor_lightning():
    for words in (["--help"], ["fit", "--help"]):
        command = [sys.executable, "-X", "importtime", "-m", "lpctorch", *words]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "usage: lpctorch" in done.stdout
        assert "lpctorch.cli" in imported
        assert not imported & {"torch", "pytorch_lightning"}


@pytest.mark.slow
def test_a_reader_that_stops_early_loses_no_file(tmp_path):
    command = [sys.executable, "-m", "lpctorch", "analyze", str(FAST), "--out", str(tmp_path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Broken pipe" not in process.stderr.read()
    assert process.returncode == 0
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
def test_analyze_compares_and_draws(run, tmp_path, paper_result):
    paper_result.save("ours.ckpt")
    np.save("fast.npy", np.loadtxt(FAST, delimiter=","))
    code, out, _ = run("analyze ours.ckpt fast.npy --features 1 --out figures --format pdf")
    energies = next(line for line in out.splitlines() if line.startswith("energy E")).split()[2:]
    assert (code, [round(float(each), 3) for each in energies]) == (0, [2.827, 2.827])
    assert (tmp_path / "figures" / "report-2.pdf").read_bytes().startswith(b"%PDF")


def test_simulate_reports_and_saves_the_response(run):
    np.savetxt("phi.txt", PAPER)
    code, out, _ = run("simulate --direction phi.txt --json --out a", FAST)
    found = json.loads(out)
    assert (code, found["most_responsive_unit"], 3 < found["settling_time"] < 5) == (0, 1, True)
    last = np.loadtxt("a/response.csv", delimiter=",", skiprows=1)[-1]
    assert last[2] == pytest.approx(found["steady_output"], rel=1e-3)


@pytest.mark.slow
def test_anneal_and_crosscheck_agree_and_a_wrong_network_fails(run):
    options = "--units 4 --correlation 0.4 --r_min -0.5 --trials 2"
    Path("old.yaml").write_text("start: informed")
    assert run(f"anneal {options} --config old.yaml --out a")[0] == 0
    code, out, _ = run(f"crosscheck {options} --out b")
    assert json.loads(Path("b/crosscheck.json").read_text())["failures"] == []
    assert (code, "PASSED" in out) == (0, True)
    stored = torch.load("a/result.ckpt", weights_only=True)
    stored["blocks"][0][0, 1] += 0.3
    torch.save(stored, "wrong.ckpt")
    code, out, _ = run("crosscheck wrong.ckpt --trials 2")
    assert (code, "FAILED" in out) == (1, True)


@pytest.mark.filterwarnings("ignore::lpctorch.ConvergenceWarning")
@pytest.mark.slow
def test_random_starts_are_accepted_by_anneal_and_used_by_crosscheck(run):
    options = "--units 4 --r_min -0.5 --start random --trials 1 --moves 500"
    assert run(f"anneal {options} --out a")[0] == 1  # so few moves do not converge
    assert (lpc.load("a").method, lpc.load("a").status) == ("anneal", lpc.Status.UNCONVERGED)
    run(f"crosscheck {options} --out b")
    problem = lpc.load("a").problem
    found = json.loads(Path("b/crosscheck.json").read_text())["candidate"]["solver_energy"]
    assert found == lpc.solve(problem, start="random").energy != lpc.solve(problem).energy


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("experiments/configs/*.yaml")), ids=lambda p: p.stem
)
def test_every_config_poses_its_problems(path):
    Path("checkpoints").mkdir()
    np.save("checkpoints/patches.npy", np.random.default_rng(0).random((99, 16)))
    sweeping = "grid" in yaml.safe_load(path.read_text())
    values = parse("sweep" if sweeping else "fit", ["--config", str(path)])
    for point in expand(values["grid"]) if sweeping else [{}]:
        if point.get("reciprocal", True):
            assert pose(values | point)[0].units >= 5
        else:  # the study includes one-way wiring to show that it is refused
            with pytest.raises(lpc.InputError, match="no two-way connection"):
                pose(values | point)


def test_a_direction_is_in_the_units_of_the_data(run):
    rows = np.random.default_rng(0).laplace(size=(99, 2)) @ [[1, 50], [0, 100]]
    inputs = lpc.inputs.Samples(rows, standardize=True)
    (result := lpc.solve(lpc.Problem(inputs, -1, -0.9), trials=1)).save("r.ckpt")
    np.savetxt("d.txt", [[2, 300]])
    figures = json.loads(run("simulate r.ckpt --direction d.txt --json")[1])
    steady = np.linalg.solve(np.eye(2) + result.weights.numpy(), [2, 300] / rows.std(0))
    assert figures["steady_output"] == pytest.approx(max(steady, key=abs))
