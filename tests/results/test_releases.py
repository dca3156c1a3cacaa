"""What earlier releases stored and exported. Their own code wrote the fixtures."""

import csv
import json
import shutil

import pytest
import torch
from oracle import ROOT, assert_feasible

import lpctorch as lpc
from lpctorch.cli import main

FORMAT_1 = ROOT / "tests" / "fixtures" / "format1"
STORED = sorted((ROOT / "checkpoints" / "paper").glob("*.ckpt"))


def test_the_stored_networks_of_format_1_open():
    recorded = json.loads((ROOT / "checkpoints" / "paper" / "figures.json").read_text())
    assert sorted(recorded) == [path.name for path in STORED] != []
    for path in STORED:
        assert torch.load(path, weights_only=True)["format_version"] == 1
        result = lpc.load(path)
        assert_feasible(result.weights, result.problem)
        assert result.energy == pytest.approx(recorded[path.name]["energy"], rel=1e-10)
        assert len(result.trials) == recorded[path.name]["trials"]


def test_a_stored_fit_to_samples_of_format_1_opens_whole():
    result = lpc.load(FORMAT_1 / "samples.ckpt")
    inputs = result.problem.inputs
    outputs = result.transform(inputs.samples * inputs.scale + inputs.mean)
    assert outputs.abs().sum(1).mean().item() == pytest.approx(1.161351197778275, rel=1e-10)
    assert (inputs.names, result.held_out_energy) == (tuple("abcd"), 1.1990601608134188)


def test_a_run_folder_of_format_1_opens_and_repeats(tmp_path):
    before = json.loads((FORMAT_1 / "run" / "summary.json").read_text())
    now = lpc.load(FORMAT_1 / "run").summary()
    for key, value in before.items():
        assert now[key] == pytest.approx(value)
    assert main(["fit", f"--config={FORMAT_1 / 'run' / 'config.yaml'}", f"--out={tmp_path}"]) == 0
    assert lpc.load(tmp_path).energy == pytest.approx(before["energy"], rel=1e-4)


@pytest.mark.parametrize("name", ["one_trial", "half_done", "dividing", "run/last"])
def test_a_search_of_format_1_resumes_and_loses_no_trial(name, tmp_path):
    path = FORMAT_1 / f"{name}.ckpt"
    plans = torch.load(path, weights_only=True)["solver"]["plans"]
    assert main(["fit", f"--ckpt_path={path}", f"--out={tmp_path}"]) == 0
    result = lpc.load(tmp_path)
    assert_feasible(result.weights, result.problem)
    for plan, trial in zip(plans, result.trials[: len(plans)], strict=True):
        assert trial.history[: len(plan["history"])] == tuple(plan["history"])
        if plan["status"] is None:
            assert trial.status is lpc.Status.CONVERGED
            assert trial.evaluations > plan["evaluations"]
        else:
            assert trial.evaluations == plan["evaluations"]
            assert trial.energy == plan["figures"]["energy"]
            assert trial.module is not None or result.energy <= trial.energy * (1 + 1e-12)


@pytest.mark.parametrize("fixtures", sorted(FORMAT_1.parent.glob("format*")))
def test_a_stored_sweep_solves_nothing_again(fixtures, tmp_path, inline):
    folder = shutil.copytree(fixtures / "sweep", tmp_path / "sweep")

    def contents():
        rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
        return rows, {path: path.stat().st_mtime_ns for path in folder.glob("points/*")}

    before, files = contents()
    assert main(["sweep", f"--config={fixtures / 'sweep.yaml'}", f"--out={folder}"]) == 1
    after, same = contents()
    assert (same, len(files), inline.done) == (files, 3, 0)
    for old, new in zip(before, after, strict=True):
        assert old.keys() <= new.keys()
        assert all(old[key] == new[key] for key in ("checkpoint", "evaluations", "error"))


@pytest.mark.slow
def test_a_training_loop_on_a_plain_layer_works():
    feature = lpc.inputs.Features(lpc.inputs.random_directions(8))
    start = torch.randn(8, 8, generator=torch.Generator().manual_seed(1))
    network = lpc.LateralNetwork(8, start - start.T)
    assert list(network.state_dict()) == ["raw", "mask"]
    optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
    for _ in range(400):
        weights = lpc.project_entropy(network.weights, -8)
        loss = lpc.energy(weights, feature) + 1e-2 * lpc.spectral_barrier(weights, -0.5)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    found = lpc.measure(weights, feature)
    assert (found.entropy, found.r_min > -0.5) == (pytest.approx(-8), True)
    assert found.sensitivity > 0.99


def test_files_of_format_2_open_and_resume(tmp_path):
    folder = FORMAT_1.with_name("format2")
    limited, streamed = (lpc.load(folder / f"{name}.ckpt") for name in ("limits", "streamed"))
    assert (limited.problem.transient_time, limited.problem.signs.tolist()) == (1.5, [-1, 1, -1, 1])
    assert limited.energy == pytest.approx(1.093724343381894, rel=1e-10)
    assert streamed.energy == 1.6218922769718043
    assert main(["fit", f"--ckpt_path={folder / 'running.ckpt'}", f"--out={tmp_path}"]) == 0
    assert lpc.load(tmp_path).energy == pytest.approx(limited.energy, rel=1e-6)


@pytest.mark.slow
def test_files_of_format_3_open_and_resume(tmp_path, monkeypatch):
    monkeypatch.setattr("lpctorch.solver.wiring.tuning.CYCLES", 6)
    folder = FORMAT_1.with_name("format3")
    learned = lpc.load(folder / "learned.ckpt")
    assert (learned.problem.cost, learned.measures.connections) == ("squared", 12)
    assert (learned.energy, learned.sizes[0].connections) == (pytest.approx(0.604971, abs=1e-6), 30)
    for name, connections in (("rewiring", 12), ("certified", 192)):
        assert main(["fit", f"--ckpt_path={folder / name}.ckpt", f"--out={tmp_path / name}"]) == 0
        result = lpc.load(tmp_path / name)
        assert_feasible(result.weights, result.problem)
        assert result.measures.connections == connections


def test_files_of_format_4_open_and_resume(tmp_path):
    folder = FORMAT_1.with_name("format4")
    asked = lpc.load(folder / "question.ckpt")
    assert (asked.objective, asked.prices["cap"]) == pytest.approx((-0.39707395, -0.06805398))
    assert lpc.PortableNetwork.load(folder / "network.json").weights.equal(asked.weights)
    energies = lpc.Ensemble.load(folder / "ensemble.ckpt").energies
    assert energies.tolist() == pytest.approx([0.5871] * 3, abs=1e-4)
    assert main(["fit", f"--ckpt_path={folder / 'running.ckpt'}", f"--out={tmp_path}"]) == 0


def test_a_fit_of_format_4_opens_with_its_rows_and_is_saved_without_them(tmp_path):
    folder = FORMAT_1.with_name("format4")
    result = lpc.load(folder / "samples.ckpt")
    assert result.problem.inputs.samples.shape == (60, 4)
    assert result.problem.fingerprint().startswith("d7da99eb403f1eb7")
    result.save(tmp_path / "result.ckpt")
    for each in (result, lpc.load(tmp_path)):
        assert (each.energy, each.held_out_energy) == pytest.approx((0.87834435, 1.00237369))
        assert each.problem.fingerprint() == result.problem.fingerprint()
    assert "samples" not in torch.load(tmp_path / "result.ckpt")["problem"]["inputs"]
