"""Layers that were stored, by this version or by a release. Its own code wrote the fixtures."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from oracle import ROOT

import lpctorch as lpc

FIXTURES = ROOT / "tests" / "fixtures"
LIMITS = {"entropy": -3, "r_min": -0.1, "transient_time": 2, "signs": [-1, 1, -1, 1]}
RELEASED = {"format1": {}, "format2": LIMITS, "format3": LIMITS}


@pytest.mark.parametrize("release", RELEASED)
def test_a_released_pickle_and_state_dict_load_and_train(release):
    stored = torch.load(FIXTURES / release / "layer.pt", weights_only=False)
    loaded = lpc.LateralNetwork(4, **RELEASED[release])
    loaded.load_state_dict(stored["state"])
    for layer in (stored["layer"], loaded):
        assert type(layer) is lpc.LateralNetwork
        assert torch.allclose(layer.weights, stored["weights"], rtol=0, atol=1e-12)
        assert layer.mask.equal(stored["state"]["mask"])
        optimiser = torch.optim.Adam(layer.parameters(), 0.02)
        optimiser.load_state_dict(stored.get("optimiser", optimiser.state_dict()))
        layer(np.eye(4)).abs().sum().backward()
        optimiser.step()
        assert (layer.weights - stored["weights"]).norm() > 1e-3


@pytest.mark.slow
def test_a_released_pickle_loads_before_anything_is_imported():
    code = "import sys, torch; print(torch.load(sys.argv[1], weights_only=False)['layer'])"
    command = [sys.executable, "-c", code, FIXTURES / "format2" / "layer.pt"]
    assert "entropy -3" in subprocess.run(command, capture_output=True, text=True).stdout
