"""A free entropy, ties and Infomax on the command line."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.cli.parsing import parse
from lpctorch.runs.problems import pose

NAMES = "abcdef"
APART = np.abs(np.subtract.outer(range(6), range(6)))
AROUND = np.minimum(APART, 6 - APART)
OTHERS = APART > 0
SHUFFLED = [5, 1, 3, 2, 0, 4]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Each lists the units in another order than the data does."""
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).normal(size=(200, 6)) @ np.linalg.cholesky(0.7**AROUND).T
    np.savetxt("x.csv", rows, delimiter=",", header=",".join(NAMES), comments="")
    Path("places.csv").write_text("name,x\n" + "".join(f"{NAMES[k]},{k}\n" for k in SHUFFLED))
    Path("types.csv").write_text("name,type\nb,PV\na,Pyr\nc,pyr\nd,PV\ne,Pyr\nf,Pyr\nz,SST\n")
    Path("counts.csv").write_text("source,target,count\nb,a,2\nd,c,6\na,b,1\nc,d,5\ne,f,3\nf,e,4\n")
    lines = [["", *(NAMES[k] for k in SHUFFLED)]]
    lines += [[NAMES[k], *map(str, APART[k, SHUFFLED])] for k in SHUFFLED]
    Path("labels.csv").write_text("\n".join(map(",".join, lines)))


@pytest.fixture
def run(capfd):
    return lambda line: (main(line.split()), "".join(capfd.readouterr()))


def posed(line):
    return pose(parse("fit", line.split()))[0]


def alike(labels):
    return np.equal.outer(labels[OTHERS], labels[OTHERS])


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        ("symmetric", np.add.outer(2 ** np.arange(6), 2 ** np.arange(6))),
        ("distance --positions places.csv", APART),
        ("by_distance --positions places.csv --period 6", AROUND),
        ("distance --mask ring --degree 2", AROUND),
        ("offset --mask ring --degree 2", np.subtract.outer(range(6), range(6)) % 6),
        ("type --types types.csv", np.add.outer([0, 2, 0, 2, 0, 0], [0, 1, 0, 1, 0, 0])),
        ("labels.csv", APART),
    ],
)
def test_each_tie_is_matched_to_the_columns_by_name(flags, labels):
    problem = posed(f"--data x.csv --tie {flags}")
    assert (alike(problem.tie.labels) == alike(labels)).all()
    assert problem.entropy is None
    assert not any("the tie has no labels" in each for each in problem.notices)


def test_a_period_closes_the_wiring_too():
    problem = posed("--data x.csv --positions places.csv --mask nearby --radius 1 --period 6")
    assert (np.asarray(problem.mask) == (AROUND == 1)).all()
    sheet = np.indices((4, 3)).reshape(2, -1).T - 1.5
    assert (np.asarray(lpc.masks.nearby(sheet, 1, period=[4, 3])).sum(1) == 4).all()


def test_only_a_tie_or_a_noise_frees_the_entropy():
    assert posed("--units 4").entropy == -4
    assert posed("--units 4 --entropy free").extras == ["a free entropy"]
    assert posed("--units 4 --tie symmetric --entropy 0.01").entropy == 0.01
    goal = posed("--units 3 --input_noise 0 0.5 1").infomax
    assert (goal.input_noise.tolist(), goal.output_noise) == ([0, 0.5, 1], 0.3)
    problem = posed("--units 2 --output_noise 0.5")
    assert (problem.infomax.input_noise.tolist(), problem.entropy) == ([0.1, 0.1], None)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --tie symetric", "neither a file nor a known tie"),
        ("fit --tie distance", "needs --positions or --mask ring"),
        ("fit --tie type", "needs --types"),
        ("fit --units 3 --tie type --types types.csv", "7 types but 3 units"),
        ("fit --types types.csv", "--types has no effect"),
        ("fit --tie symmetric --strengths counts.csv", "--strengths has no effect"),
        ("fit --tie symmetric --tie_file.header true", "--tie_file has no effect"),
        ("fit --tie distance --mask ring --period 10", "--period has no effect"),
        ("fit --positions places.csv --period 6", "--period has no effect"),
        ("fit --positions places.csv --mask nearby --period 6 --wire 4", "that --wire sums"),
        ("fit --signs_file.column s", "--signs_file has no effect without --signs"),
        ("fit --positions_file.header true", "no effect without --positions"),
        ("assess labels.csv --data x.csv --classes_file.column c", "--classes_file has no effect"),
        ("fit --tie symmetric --connections 4", "cannot honour a free entropy or the tie"),
        ("fit --data x.csv --input_noise 1 --batch_size 8", "or Infomax"),
        ("anneal --entropy free", "annealer cannot honour a free entropy"),
        ("crosscheck --entropy free --moves 10", "--moves is for the annealer"),
    ],
)
def test_what_would_be_ignored_is_refused(run, line, message):
    code, said = run(line)
    assert code == 2
    assert message in said


def test_a_tied_run_resumes_unless_its_files_have_changed(run):
    flags = "--data x.csv --tie type --types types.csv --strengths counts.csv --input_noise 0.2"
    code, said = run(f"fit {flags} --start random --trials 2 --out a --trainer.max_steps 1")
    assert (code, "it is free" in said) == (1, True)
    for file, old, new in (("types.csv", "d,PV", "d,Pyr"), ("counts.csv", "6", "7")):
        text = Path(file).read_text()
        Path(file).write_text(text.replace(old, new))
        assert "may have changed" in run("fit --ckpt_path a")[1]
        Path(file).write_text(text)
    assert run("fit --ckpt_path a")[0] == 0
    weights = lpc.load("a").weights
    assert weights.count_nonzero() == 6
    assert float(weights[2, 3] / weights[0, 1]) == pytest.approx(6 / 2)
    assert posed("--config a/config.yaml").fingerprint() == lpc.load("a").problem.fingerprint()
    assert "sparse array" not in run("analyze a/network.json")[1]
    code, said = run("crosscheck a")
    assert (code, "The annealer did not search" in said) == (0, True)
    assert f"{-lpc.load('a').objective:.6f}"[:-1] in said


def test_an_ensemble_is_ranked_by_its_bits(run, inline, monkeypatch):
    monkeypatch.setattr("lpctorch.cli.ensemble.save", lambda f, _: inline.figures.append(f))
    code, said = run("ensemble --data x.csv --tie symmetric --input_noise 0.2 --size 3 --out a")
    group = lpc.Ensemble.load("a")
    assert code == 0
    assert group.weights.equal(group.weights.mT)
    bits = lpc.information(group.weights, posed("--data x.csv").inputs, 0.2).tolist()
    assert f"best information, {max(bits):.6g} bits" in said
    assert json.loads(Path("a/ensemble.json").read_text())["bits"] == pytest.approx(max(bits))
    members = csv.DictReader(Path("a/members.csv").read_text().splitlines())
    assert [float(row["bits"]) for row in members] == pytest.approx(bits)
    assert inline.figures[0].axes[0].get_title() == "Bits"
