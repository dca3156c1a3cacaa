"""What the tests of the layer share."""

import numpy as np
import pytest
import torch
from oracle import transient_time

import lpctorch as lpc

LIMITS = {"entropy": -6, "r_min": -0.1, "transient_time": 2}
RANDOM = np.random.default_rng(0)
ROWS = torch.tensor(RANDOM.laplace(size=(1000, 6)) @ RANDOM.standard_normal((6, 6)))


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def check(layer, entropy=None, r_min=None, signs=0, **more):
    """Every constraint, in float64, on the weights as the user gets them."""
    weights = layer.weights.detach().double().numpy()
    assert not weights[~layer.mask.numpy()].any()
    assert (weights * signs <= 0).all()
    modules = lpc.masks.wiring.Mask.of(layer.mask).modules
    blocks = [weights[np.ix_(module.index, module.index)] for module in modules]
    if entropy is not None:
        signs, volumes = np.array([np.linalg.slogdet(np.eye(len(b)) + b) for b in blocks]).T
        found = volumes if np.ndim(entropy) else volumes.sum()
        tolerance = 1e-9 if layer.raw.dtype == torch.float64 else 1e-4
        assert signs.prod() == 1
        assert np.abs(found + entropy).max() <= tolerance
    if r_min is not None:
        assert np.linalg.eigvals(weights).real.min() >= r_min
    if "transient_time" in more:
        assert np.linalg.eigvals(weights).real.min() > -1
        assert max(map(transient_time, blocks)) <= more["transient_time"]


def train(layer, optimiser, steps, loss=lambda layer: layer(ROWS).abs().sum(1).mean()):
    def closure():
        optimiser.zero_grad()
        (value := loss(layer)).backward()
        return value

    for _ in range(steps):
        optimiser.step(closure)
