import copy
import io
import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_checks import LIMITS, RANDOM, ROWS, check, seeded, train  # noqa: F401
from oracle import gain, gaussian, random_weights
from torch import nn

import lpctorch as lpc
from lpctorch import plots

LOSSES = [
    lambda layer: -layer(ROWS[:20]).square().sum(),
    lambda layer: -1e12 * layer.weights.triu().sum(),
    lambda layer: 1e-9 * layer.weights.square().sum(),
    lambda layer: -(layer.weights * layer.weights.T).sum(),
    lambda layer: (layer.weights * torch.randn_like(layer.weights)).sum(),
]
OPTIMISERS = [
    torch.optim.SGD,
    torch.optim.AdamW,
    torch.optim.RMSprop,
]
CASES = [
    (6, LIMITS),
    (6, {"entropy": -9}),
    (6, {"r_min": -0.2}),
    (6, {"transient_time": 1.1}),
    (6, {"entropy": -3, "r_min": -0.01}),
    (6, {"entropy": 0.1, "r_min": -0.1, "transient_time": 1.1}),
    (6, LIMITS | {"entropy": 0}),
    (6, LIMITS | {"signs": np.array([-1, 1, 1, -1, 1, 0])}),
    (6, {"signs": np.ones(6), "r_min": -0.3}),
    (lpc.masks.ring(6, 2), LIMITS | {"signs": np.array([-1, 1] * 3)}),
    (lpc.masks.ring(6, 2), LIMITS),
    (lpc.masks.blocks(6, 2), LIMITS),
    (lpc.masks.blocks(6, 4), LIMITS | {"entropy": [-1, -3, 0, 0]}),
    (lpc.masks.random(6, 2, reciprocal=False), {"entropy": -0.2, "r_min": -0.5}),
    (np.triu(np.ones((6, 6))), LIMITS | {"entropy": 0}),
]


@pytest.mark.parametrize(("mask", "limits"), CASES)
@settings(max_examples=2)
@given(st.integers(0, 2**16))
def test_no_loss_or_learning_rate_breaks_a_constraint(mask, limits, seed):
    random = np.random.default_rng([seed, len(str(limits))])
    layer = lpc.LateralNetwork(mask, **limits).to(random.choice([torch.float32, torch.float64]))
    check(layer, **limits)
    start = layer.weights.detach()
    for loss in random.permutation(LOSSES):
        optimiser = random.choice(OPTIMISERS)(layer.parameters(), 10 ** random.uniform(-2, 2))
        for _ in range(3):
            train(layer, optimiser, 1, loss)
            check(layer, **limits)
    assert (layer.weights - start).norm() > 0.01


@pytest.mark.parametrize("limits", [{"entropy": -6}, {"entropy": -6, "r_min": -0.1}])
def test_a_long_push_does_not_reach_where_rounding_decides(limits):
    layer = lpc.LateralNetwork(6, **limits)
    optimiser = torch.optim.SGD(layer.parameters(), 1)
    for _ in range(40):
        train(layer, optimiser, 5, LOSSES[0])
        check(layer, **limits)


def test_a_line_search_that_goes_back_and_forth_keeps_it_feasible():
    layer = lpc.LateralNetwork(6, **LIMITS)
    before = layer(ROWS).abs().mean()
    train(layer, torch.optim.LBFGS(layer.parameters(), line_search_fn="strong_wolfe"), 2)
    check(layer, **LIMITS)
    assert layer(ROWS).abs().mean() < before


@pytest.fixture(scope="module")
def solved():
    return lpc.solve(lpc.Problem(lpc.inputs.Samples(ROWS, center=False), **LIMITS), trials=3)


def anneal_adam(layer, rate, steps):
    optimiser = torch.optim.Adam(layer.parameters(), rate)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
        train(layer, optimiser, 1)


@pytest.mark.slow
def test_adam_comes_near_the_bottom_of_its_valley(solved):
    anneal_adam(layer := lpc.LateralNetwork(6, **LIMITS), 0.05, 250)
    polished = lpc.solve(solved.problem, start=layer)
    assert lpc.measure(layer, solved.problem.inputs).energy < 1.02 * polished.energy


@pytest.mark.slow
def test_adam_comes_near_the_solver_with_signs_too():
    limits = LIMITS | {"signs": [-1, 1] * 3}
    solved = lpc.solve(lpc.Problem(lpc.inputs.Samples(ROWS, center=False), **limits), trials=3)
    anneal_adam(layer := lpc.LateralNetwork(6, **limits), 0.1, 250)
    assert lpc.measure(layer, solved.problem.inputs).energy < 1.05 * solved.energy
    assert torch.allclose(solved.network(constrained=True).weights, solved.weights, atol=1e-6)


def test_a_result_becomes_a_layer_bit_for_bit(solved):
    assert solved.network(constrained=True).weights.equal(solved.weights)
    assert lpc.LateralNetwork(6, solved, **LIMITS).weights.equal(solved.weights)


@pytest.mark.parametrize("value", [1e200, -1 / 3])
def test_huge_or_singular_weights_are_refused(value):
    with pytest.raises(lpc.InputError, match="do not have r_min"):
        lpc.LateralNetwork(4, value * (1 - np.eye(4)), r_min=-0.1)


def test_gradients_reach_the_parameter_and_inputs_of_any_shape():
    layer = lpc.LateralNetwork(lpc.masks.ring(6, 4), **LIMITS)
    signals = ROWS[:6].reshape(2, 3, 6).clone().requires_grad_()
    assert layer(signals[0, 0]).detach().numpy() == pytest.approx(
        gain(layer.weights.detach()) @ ROWS[0].numpy()
    )
    assert torch.autograd.gradcheck(layer, signals)

    def outputs(raw):
        return torch.func.functional_call(layer, {"raw": raw}, signals.detach())

    assert torch.autograd.gradcheck(outputs, layer.raw.detach().clone().requires_grad_())


def test_it_trains_inside_a_float32_model():
    layer = lpc.LateralNetwork(6, **LIMITS)
    model = nn.Sequential(nn.Linear(6, 6), layer, nn.Linear(6, 1))
    optimiser = torch.optim.Adam(model.parameters(), 0.02)

    def loss(model):
        return (model(ROWS.float()) - ROWS[:, :1].float()).square().mean()

    before = loss(model)
    for _ in range(40):
        train(model.train(), optimiser, 1, loss)
        with torch.inference_mode():
            after = loss(model.eval())
    assert (after.dtype, after < before / 10) == (torch.float32, True)
    for dtype in (torch.float32, torch.float64):
        check(model.to(dtype)[1], **LIMITS)
    with pytest.raises(lpc.InputError, match="too coarse"):
        layer.half()(ROWS)


def _reloaded(layer):
    torch.save(layer.state_dict(), file := io.BytesIO())
    torch.manual_seed(5)
    other = lpc.LateralNetwork(6, **LIMITS)
    other.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    return other


@pytest.mark.parametrize(
    "clone", [_reloaded, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_goes_on_exactly_as_the_original(clone):
    layer = lpc.LateralNetwork(6, **LIMITS)
    train(layer, torch.optim.SGD(layer.parameters(), 0.01), 10)
    other = clone(layer)
    for each in (layer, other):
        train(each, torch.optim.SGD(each.parameters(), 0.01), 10)
    assert other.weights.equal(layer.weights)


def test_accumulated_batches_equal_one():
    halves = copy.deepcopy(whole := lpc.LateralNetwork(6, **LIMITS))
    for layer, count in ((whole, 1), (halves, 2)):
        optimiser = torch.optim.SGD(layer.parameters(), 0.01)
        for _ in range(10):
            optimiser.zero_grad()
            for rows in ROWS.chunk(count):
                (layer(rows).abs().sum() / len(ROWS)).backward()
            optimiser.step()
    assert torch.allclose(whole.weights, halves.weights, atol=1e-9)


def test_nan_gets_a_clear_error_and_leaves_the_weights():
    layer = lpc.LateralNetwork(6, **LIMITS)
    optimiser = torch.optim.SGD(layer.parameters(), 0.01)
    train(layer, optimiser, 3)
    before = layer.weights.detach()
    with pytest.raises(lpc.InputError, match="gradient of the loss is NaN"):
        layer(ROWS * math.nan).sum().backward()
    layer.raw.grad.fill_(math.nan)
    optimiser.step()
    with pytest.raises(lpc.InputError, match="step is NaN"):
        layer(ROWS)
    assert layer.weights.equal(before)
    train(layer, optimiser, 1)
    assert not layer.weights.equal(before)


@pytest.mark.slow
def test_weights_made_for_other_constraints_are_refused(monkeypatch):
    with pytest.raises(lpc.InputError, match="do not have entropy -6 and r_min"):
        lpc.LateralNetwork(6, random_weights(6), **LIMITS)
    layer = lpc.LateralNetwork(6, entropy=-3)
    layer.load_state_dict(lpc.LateralNetwork(6, **LIMITS).state_dict())
    with pytest.raises(lpc.InputError, match="do not have entropy -3"):
        layer(ROWS)
    with pytest.raises(lpc.InputError, match="out of reach"):
        lpc.LateralNetwork(6, entropy=3, r_min=-0.1)
    monkeypatch.setattr("lpctorch.layer.descent.EVALUATIONS", 3)  # it gives up sooner
    with pytest.raises(lpc.SolveError, match="found no weights"):
        lpc.LateralNetwork(np.roll(np.eye(6), 1, 1), entropy=-0.1, r_min=-0.1)


def test_a_layer_is_measured_simulated_and_drawn():
    layer = lpc.LateralNetwork(6, **LIMITS).float()
    assert lpc.measure(layer).entropy == pytest.approx(-6, abs=1e-4)
    steady = lpc.simulate(layer, ROWS[0]).steady_state
    assert torch.allclose(steady, layer(ROWS[0]), atol=1e-5)
    texts = [text.get_text() for ax in plots.report(layer, gaussian(6)).axes for text in ax.texts]
    assert "energy E" in texts
