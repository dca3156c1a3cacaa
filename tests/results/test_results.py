import json
import os
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from oracle import gaussian

import lpctorch as lpc
from lpctorch.plots import plot_weights, report
from lpctorch.plots.style import canvas, save
from lpctorch.results.storage import atomic
from lpctorch.runs.folder import write_rows


def test_a_result_reloads_whole(paper_result, tmp_path):
    paper_result.save(tmp_path / "result.ckpt")
    loaded = lpc.load(tmp_path)
    assert loaded.weights.equal(paper_result.weights)
    assert (loaded.summary(), loaded.trials) == (paper_result.summary(), paper_result.trials)
    assert loaded.problem.fingerprint() == paper_result.problem.fingerprint()


class Payload:
    def __init__(self, marker):
        self.marker = str(marker)

    def __reduce__(self):
        return os.mkdir, (self.marker,)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path, stored: path.write_bytes(path.read_bytes()[:900]), "truncated"),
        (lambda path, stored: path.write_text("0,1\n1,0\n"), "not an lpctorch checkpoint"),
        (lambda path, stored: torch.save({"state_dict": {}}, path), "not an lpctorch checkpoint"),
        (lambda path, stored: torch.save(stored | {"format_version": 99}, path), "Upgrade"),
        (lambda path, stored: torch.save(stored | {"blocks": []}, path), "damaged"),
        (lambda path, stored: torch.save(stored | {"kind": "progress"}, path), "--ckpt_path"),
        (lambda path, stored: torch.save(Payload(path.parent / "ran"), path), "damaged"),
        (lambda path, stored: path.write_bytes(pickle.dumps({})), "not an lpctorch checkpoint"),
        (lambda path, stored: path.unlink(), "no checkpoint"),
    ],
)
def test_bad_checkpoints_get_a_clear_error_and_run_no_code(paper_result, tmp_path, damage, message):
    paper_result.save(path := tmp_path / "result.ckpt")
    damage(path, torch.load(path, weights_only=True))
    with pytest.raises(lpc.InputError, match=message):
        lpc.load(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["result.ckpt", "report.png", "report.pdf"])
def test_a_failed_save_leaves_the_old_file(tmp_path, file_size_limit, name):
    rows = np.random.default_rng(0).laplace(size=(3000, 2))
    result = lpc.solve(lpc.Problem(lpc.inputs.Samples(rows), -1), trials=1)
    write = result.save if name == "result.ckpt" else partial(save, canvas(1, 1)[0])
    write(path := tmp_path / name)
    before = path.read_bytes()
    with pytest.raises(lpc.InputError, match="File too large"), file_size_limit(len(before) // 2):
        write(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664], ids=oct)
def test_a_replaced_file_keeps_its_permissions(paper_result, tmp_path, mode):
    paper_result.save(path := tmp_path / "result.ckpt")
    (tmp_path / "plain").touch()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(mode)
    with atomic(path) as draft:
        draft.write_text("private")
        assert not draft.stat().st_mode & 0o077
    assert path.stat().st_mode & 0o777 == mode


def test_threads_that_load_and_draw_leave_the_warning_filters_alone(paper_result, tmp_path):
    paper_result.save(path := tmp_path / "result.ckpt")
    figures = [canvas(1, 1)[0] for _ in range(4)]
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lpc.load, [path] * 60))
        list(threads.map(save, figures, [tmp_path / "figure.png"] * 4))
    assert warnings.filters == before


@pytest.mark.slow
def test_users_text_stays_text(tmp_path):
    names = ["$x^{$", "温度", "=1+1", "_a\x1b[0m"]
    rows = np.random.default_rng(0).laplace(size=(99, 4))
    problem = lpc.Problem(lpc.inputs.Samples(rows, names=names), -4, -0.9)
    figure = report(lpc.solve(problem, trials=1))
    save(figure, tmp_path / "report.pdf")
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels == [r"\$x^{\$", "温度", "=1+1", "_a [0m"]
    write_rows(tmp_path / "t.csv", ["a", "b"], [{"a": "=1+1", "b": -1.5}])
    assert (tmp_path / "t.csv").read_text() == "a,b\n'=1+1,-1.5\n"


@pytest.fixture(scope="module")
def small():
    return lpc.solve(lpc.Problem(gaussian(4), -3, -0.3))


def test_the_cross_check_passes_a_right_network(small):
    found = lpc.crosscheck(small, trials=4)
    assert found.failures == ()
    assert found.reference.annealer_energy == pytest.approx(small.energy, rel=1e-3)


def test_the_cross_check_fails_wrong_networks(small):
    skew = torch.ones(4, 4, dtype=torch.float64).triu(1)
    poor = replace(small, blocks=(lpc.project_entropy(skew - skew.T, -3),))
    assert (
        "the annealer found an energy that is lower" in lpc.crosscheck(poor, trials=2).failures[0]
    )
    cheating = replace(small, blocks=(1.01 * small.weights,))
    assert "does not hold the entropy" in lpc.crosscheck(cheating, trials=2).failures[0]


def test_the_cross_check_catches_a_wrong_energy_formula(small, monkeypatch):
    monkeypatch.setattr("lpctorch.inputs.marginals.GAUSS", 0.8 * 1.01)
    failures = " ".join(lpc.crosscheck(replace(small), trials=2).failures)
    assert "two codes" in failures
    assert "Monte Carlo" in failures


def test_one_huge_weight_does_not_wash_out_the_others():
    weights = np.random.default_rng(0).choice([-1.0, 1.0], (5, 5))
    weights[0, 1] = 500
    _, (ax,) = canvas(1, 1)
    plot_weights(ax, weights)
    shades = np.abs(2 * ax.images[0].norm(weights) - 1)
    assert 0.3 < shades.min() < shades[0, 1] / 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": ["a", "b", "a", "c"]}, "'a' is repeated"),
        # Two modes grow, so the determinant is still positive.
        ({"weights": np.kron(np.eye(2), [[0, 2], [2, 0]]) + np.eye(4, k=2) / 9}, "no stable"),
    ],
)
def test_a_network_file_that_cannot_work_is_refused(small, tmp_path, change, message):
    small.portable.save(path := tmp_path / "network.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change, default=np.ndarray.tolist))
    with pytest.raises(lpc.InputError, match=message):
        lpc.PortableNetwork.load(path)
