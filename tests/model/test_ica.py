import json
import sys

import numpy as np
import pytest
from oracle import gaussian

import lpctorch as lpc
from lpctorch.cli import main

RANDOM = np.random.default_rng(0)
SOURCES = RANDOM.laplace(size=(3000, 5)) * (RANDOM.random((3000, 5)) < 0.5)
MIXING = RANDOM.standard_normal((5, 5))


@pytest.mark.parametrize(("entropy", "scale"), [(-5, 1.0), (-2, 1e-13)])
def test_it_is_the_energy_of_the_planted_sources(entropy, scale):
    filters = np.linalg.inv(MIXING) / np.abs(SOURCES).mean(0)[:, None]
    filters *= np.exp((entropy - np.linalg.slogdet(filters)[1]) / 5)
    rows = scale * SOURCES @ MIXING.T
    planted = np.abs(rows @ filters.T).sum(1).mean()
    found = lpc.ica_energy(lpc.inputs.Samples(rows, center=False), entropy)
    assert found / planted == pytest.approx(1, abs=1e-3)


def test_the_noise_floor_counts():
    rows = SOURCES[:, [0, 1, 1]]
    low, high = (lpc.ica_energy(lpc.inputs.Samples(rows, noise=n), -3) for n in (1e-3, 8e-3))
    assert high / low == pytest.approx(2, rel=0.02)  # one output of three is noise alone


def test_analyze_reports_it_when_asked(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("x.txt", rows := SOURCES @ MIXING.T)
    np.save("w.npy", np.zeros((5, 5)))
    assert main(["analyze", "w.npy", "--data=x.txt", "--ica", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert found["ica_energy"] == pytest.approx(lpc.ica_energy(lpc.inputs.Samples(rows), 0))
    assert found["energy"] == pytest.approx(found["ica_energy"] * (1 + found["ica_excess"]))
    assert main(["analyze", "--ica", "w.npy", "--data=x.txt"]) == 0
    assert "ICA reference (not a bound)" in capfd.readouterr().out
    assert main(["analyze", "w.npy", "--ica"]) == 2
    assert "recorded data" in capfd.readouterr().err


def test_what_it_needs_is_named(monkeypatch):
    with pytest.raises(lpc.InputError, match="recorded data"):
        lpc.ica_energy(gaussian(4), -4)
    monkeypatch.setitem(sys.modules, "picard", None)
    with pytest.raises(lpc.InputError, match="pip install python-picard"):
        lpc.ica_energy(lpc.inputs.Samples(SOURCES), -5)
