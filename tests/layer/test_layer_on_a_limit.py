"""Layers that begin on a limit, as a solver's results do: with zeros, or nearly defective."""

import copy
import pickle

import numpy as np
import pytest
import torch
from layer_checks import check, seeded, train  # noqa: F401
from oracle import chain
from scipy.linalg import toeplitz

import lpctorch as lpc
from lpctorch.layer.feasible_set import Point

TYPES = pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
PROBLEMS = {
    "few inhibit": (8, -4, {"signs": np.array([-1, 1, 1, 1] * 2), "transient_time": 1.5}),
    "half inhibit": (8, -4, {"signs": np.array([-1, 1] * 4), "transient_time": 2}),
    "ring": (8, -2, {"mask": lpc.masks.ring(8, 4)}),
    "tied": (8, None, {"tie": lpc.ties.symmetric(8), "r_min": -0.3}),
}
# The solver's best convolution for a chain, in which six eigenvalues meet on the speed limit.
COLUMN = [
    0.0,
    -0.20257130317215544,
    -0.44292584053706907,
    -0.6254127291858668,
    -0.7373419883387581,
    -0.7648155310941789,
    -0.6944642776719225,
    -0.517307024262938,
]
ROW = [
    0.0,
    0.6653322839869737,
    0.5952761952187905,
    0.6909001430032641,
    0.8670120031051896,
    1.0632083186292873,
    1.2258843764642648,
    1.3116070413388967,
]
CONVOLUTION = toeplitz(COLUMN, ROW)
LIMITS = {"entropy": -2, "r_min": -0.1}


@pytest.fixture(scope="module", params=enumerate(PROBLEMS), ids=list(PROBLEMS))
def result(request):
    seed, name = request.param
    units, entropy, more = PROBLEMS[name]
    return lpc.solve(lpc.Problem(chain(range(units)), entropy, **more), seed=seed, trials=1)


@pytest.fixture
def evaluations(monkeypatch):
    calls = []
    make = Point.__init__
    monkeypatch.setattr(Point, "__init__", lambda *a, **k: calls.append(1) or make(*a, **k))
    return calls


def check_for(layer, problem):
    held = {key: each for key, each in problem.constraints().items() if key != "tie"}
    check(layer, **held | {"signs": np.asarray(held.get("signs", 0))})


@TYPES
def test_a_result_is_taken_as_it_stands_and_trains(result, dtype, evaluations):
    assert result.r_min == pytest.approx(result.problem.r_min, abs=1e-4)
    layer = result.network(constrained=True).to(dtype)
    check_for(layer, result.problem)
    near = 1e-14 if dtype == torch.float64 else 1e-3
    assert (layer.weights - result.weights).norm() <= near * result.weights.norm()

    other = chain([3, 6, 0, 5, 2, 7, 1, 4])
    before = lpc.energy(result.weights, other)
    optimiser = torch.optim.Adam(layer.parameters(), 0.03)
    train(layer, optimiser, 20, lambda layer: lpc.energy(layer.weights.double(), other))
    check_for(layer, result.problem)
    assert lpc.energy(layer.weights.double(), other) < 0.97 * before
    assert len(evaluations) < 500


@TYPES
@pytest.mark.parametrize("limits", [{}, {"entropy": -3 * np.log(2), "r_min": -0.3}])
def test_weights_at_zero_grow_if_the_loss_wants_them(dtype, limits):
    signs = np.array([-1, 1] * 3)
    pairs = torch.tensor(np.kron(np.eye(3), [[0, -1], [1, 0]]))
    wanted = pairs.roll((1, 1), (0, 1)).T  # the same turns, between other units
    layer = lpc.LateralNetwork(6, pairs, signs=signs, **limits).to(dtype)
    assert layer.weights.double().equal(pairs)
    optimiser = torch.optim.Adam(layer.parameters(), 0.1)
    train(layer, optimiser, 50, lambda layer: (layer.weights - wanted).square().sum())
    check(layer, signs=signs, **limits)
    assert not pairs[wanted != 0].any()
    assert layer.weights[wanted != 0].abs().min() > 0.5


def test_six_eigenvalues_that_meet_on_the_limit_go_to_float32_by_any_route(monkeypatch):
    """Rounding moves them by its sixth root."""
    weights = torch.tensor(CONVOLUTION)
    assert np.linalg.eigvals(weights.float().double()).real.min() < -0.103
    exact = lpc.LateralNetwork(8, weights, tie=lpc.ties.by_offset(range(8)), **LIMITS)
    loaded = lpc.LateralNetwork(8, tie=lpc.ties.by_offset(range(8)), **LIMITS).float()
    monkeypatch.setattr("lpctorch.layer.keeper.NOTICEABLE", 1e-9)
    with pytest.warns(UserWarning, match=r"moved by \d+%.*keep this layer in float64"):
        loaded.load_state_dict(exact.state_dict())
    with pytest.warns(UserWarning, match="moved by"):
        converted = pickle.loads(pickle.dumps(copy.deepcopy(exact).float()))
    check(converted, **LIMITS)
    assert converted.weights.equal(loaded.weights)
    assert (converted.weights - weights).norm() < 0.1 * weights.norm()


def test_a_network_for_inputs_of_mixed_sizes_is_taken_and_trains():
    """Rescaling the units leaves the eigenvalues alone, but rounding then spoils the barrier."""
    sizes = np.logspace(0, 2, 8)
    weights = torch.tensor(CONVOLUTION * sizes[:, None] / sizes)
    layer = lpc.LateralNetwork(8, weights, **LIMITS)
    assert layer.weights.equal(weights)
    train(layer, torch.optim.Adam(layer.parameters(), 0.03), 20, lambda m: m.weights.norm())
    check(layer, **LIMITS)
    assert layer.weights.norm() < 0.9 * weights.norm()


def test_a_narrow_set_costs_about_one_evaluation_a_step(evaluations):
    layer = lpc.LateralNetwork(6, entropy=-40, r_min=-0.1)
    start = layer.weights.detach()
    train(layer, torch.optim.Adam(layer.parameters(), 0.03), 20)
    assert not layer.weights.equal(start)
    assert len(evaluations) < 60
