"""A GPU gives the answers of the CPU, and keeps them on its device."""

import pickle

import numpy as np
import pytest
import torch
from oracle import PAPER, assert_feasible, lattice, random_weights, ring_covariance
from scipy.spatial.distance import cdist

import lpctorch as lpc
from lpctorch import plots

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")

ROWS = np.random.default_rng(0).laplace(size=(2000, 6)) @ ring_covariance(6, 0.5)
RING = lpc.inputs.Gaussian, ring_covariance(8)
SHEET = lpc.inputs.Gaussian, np.exp(-cdist(lattice(8), lattice(8)) / 2)
AROUND = lpc.ties.by_distance(range(8), 8)
CASES = {
    "feature": (lpc.inputs.Features, PAPER, {"entropy": -10}),
    "modules": (
        lpc.inputs.Features,
        PAPER,
        {"entropy": -10, "mask": np.kron(np.eye(2), np.ones((5, 5)))},
    ),
    "data": (lpc.inputs.Samples, ROWS, {"entropy": -6}),
    "positive": (*RING, {"entropy": 0.5, "r_min": -0.6}),
    "signs": (*RING, {"entropy": -4, "signs": [1, -1] * 4, "transient_time": 2}),
    "certificate": (*SHEET, {"entropy": -64, "mask": lpc.masks.nearby(lattice(8), 1.5)}),
    "budget": (*RING, {"entropy": -8, "connections": 24}),
    "functions": (*RING, {"entropy": -8, "at_most": {"size": (lambda w, _: w.abs(), 2.0)}}),
    "free": (lpc.inputs.Samples, ROWS, {"entropy": None, "r_min": -0.8}),
    "symmetric": (*RING, {"entropy": None, "tie": lpc.ties.symmetric(8)}),
    "circulant": (*RING, {"entropy": -4, "tie": lpc.ties.by_offset(range(8), 8)}),
    "bits": (*RING, {"entropy": None, "tie": AROUND, "objective": lpc.Infomax()}),
}


def posed(name, device):
    kind, values, arguments = CASES[name]
    return lpc.Problem(kind(torch.tensor(values, device=device)), **arguments)


@pytest.mark.parametrize("name", CASES)
def test_the_solver(name, tmp_path):
    problem = posed(name, "cuda")
    result = lpc.solve(problem, trials=2)
    plain = lpc.solve(posed(name, "cpu"), trials=2)
    assert result.weights.is_cuda
    assert_feasible(result.weights.cpu(), problem)
    assert result.objective == pytest.approx(plain.objective, rel=1e-2)  # rounding can part them
    assert result.summary().keys() == plain.summary().keys()
    result.save(tmp_path / "a.ckpt")
    assert lpc.load(tmp_path / "a.ckpt", problem).weights.equal(result.weights)
    assert lpc.load(tmp_path / "a.ckpt").energy == pytest.approx(result.energy)
    assert lpc.solve(problem, start=plain, trials=1).weights.is_cuda
    weights = plain.weights.numpy()
    assert float(lpc.energy(weights, problem.inputs)) == pytest.approx(plain.energy)
    assert result.transform(np.eye(problem.units)).is_cuda
    assert plots.report(result).axes


def test_studies():
    problem = posed("bits", "cuda")
    assert len(lpc.ensemble(problem, 4, workers=1).weights) == 4
    result = lpc.solve(problem)
    bits = lpc.information(result.weights.cpu().numpy(), problem.inputs)
    assert float(bits) == pytest.approx(-result.objective)
    assert lpc.simulate(result.weights, np.ones(8)).states.is_cuda
    circuit = random_weights(6, size=0.1)
    scores = [lpc.assess(circuit, posed("data", each).inputs, 19).score for each in ("cuda", "cpu")]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", ["data", "signs", "circulant"])
def test_the_layer(name, dtype):
    problem = posed(name, "cuda")
    layer = lpc.LateralNetwork(problem.units, **problem.constraints()).to("cuda", dtype)
    rows = problem.inputs.sample(500).to(dtype)
    optimiser = torch.optim.Adam(layer.parameters(), 0.05)
    losses = []
    for _ in range(30):
        optimiser.zero_grad()
        (loss := layer(rows).abs().mean()).backward()
        optimiser.step()
        losses.append(float(loss.detach()))
    assert losses[-1] < losses[0]
    found = lpc.measure(layer)
    assert found.entropy == pytest.approx(problem.entropy, abs=1e-4)
    assert found.r_min >= problem.r_min
    assert pickle.loads(pickle.dumps(layer)).cpu().weights.equal(layer.weights.cpu())
