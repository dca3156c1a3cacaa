"""A layer whose connections share weights."""

import copy
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import torch
from layer_checks import LIMITS, ROWS, check, seeded, train  # noqa: F401
from oracle import ring_covariance, spread_within

import lpctorch as lpc

AROUND = lpc.ties.by_distance(range(6), period=6)
CIRCULANT = lpc.ties.by_offset(range(6), period=6)
SYMMETRIC = lpc.ties.symmetric(6)
COUNTS = np.random.default_rng(0).poisson(2, (6, 6))
TYPED = lpc.ties.by_type([0, 1] * 3, COUNTS)
DALE = np.array([-1, 1] * 3)
CASES = [
    (6, CIRCULANT, {}),
    (6, TYPED, {}),
    (6, CIRCULANT, {"entropy": -6}),
    (6, CIRCULANT, LIMITS),
    (6, SYMMETRIC, {"r_min": -0.3}),
    (6, SYMMETRIC, {"entropy": 0.1, "r_min": -0.2, "transient_time": 1.3}),
    (6, AROUND, {"signs": np.array([-1, 0, 0, 0, 0, 0]), "r_min": -0.5}),
    (6, SYMMETRIC, {"signs": DALE, "transient_time": 1.5}),
    (6, TYPED, {"entropy": -1, "r_min": -0.3, "transient_time": 2, "signs": DALE}),
    (6, lpc.ties.by_type([0, 1] * 3, np.triu(COUNTS)), {"r_min": -0.1}),
    (lpc.masks.ring(6, 2), CIRCULANT, LIMITS | {"entropy": -3}),
    (lpc.masks.blocks(6, 2), np.arange(36).reshape(6, 6) % 21, LIMITS | {"entropy": -3}),
]
BOTH = pytest.mark.parametrize("limits", [{}, {"entropy": -1, "r_min": -0.3, "signs": DALE}])


def check_tied(layer, tie, limits):
    check(layer, **limits)
    weights = layer.weights.detach().double()
    allowed = layer.mask.numpy()
    if (strengths := getattr(tie, "strengths", None)) is None:
        assert spread_within(weights, tie, allowed) == 0
        return
    assert not weights[strengths == 0].any()
    factors = weights / torch.tensor(strengths).clamp(min=1)
    rounding = 4 * torch.finfo(layer.raw.dtype).eps * float(factors.abs().max())
    assert spread_within(factors, tie, allowed & (strengths != 0)) <= rounding


def trained(tie, limits):
    layer = lpc.LateralNetwork(6, tie=tie, **limits)
    train(layer, torch.optim.Adam(layer.parameters(), 0.02), 3)
    return layer


def settle(layer, steps, loss):
    optimiser = torch.optim.Adam(layer.parameters(), 0.05)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        train(layer, optimiser, 1, loss)
        schedule.step()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize(("mask", "tie", "limits"), CASES)
def test_no_optimiser_breaks_a_tie(mask, tie, limits, dtype):
    layer = lpc.LateralNetwork(mask, tie=tie, **limits).to(dtype)
    check_tied(layer, tie, limits)
    start = layer.weights.detach()
    for kind, rate in [(torch.optim.SGD, 10), (torch.optim.AdamW, 0.05), (torch.optim.RMSprop, 1)]:
        optimiser = kind(layer.parameters(), rate)
        for _ in range(4):
            train(layer, optimiser, 1, lambda layer: (layer.weights * torch.randn(6, 6)).sum())
            check_tied(layer, tie, limits)
    assert (layer.weights - start).norm() > 0.01


@pytest.mark.parametrize(
    ("tie", "entropy", "r_min", "signs"),
    [
        (AROUND, None, None, None),
        (SYMMETRIC, None, -0.2, None),
        (AROUND, None, -0.5, [-1] * 6),
        (CIRCULANT, -3, -0.1, None),
        (TYPED, -1, -0.3, DALE),
    ],
)
def test_adam_reaches_the_optimum_of_the_solver(tie, entropy, r_min, signs):
    """To 1%, as an untied layer does in so few steps."""
    inputs = lpc.inputs.Gaussian(ring_covariance(6, 0.6))
    problem = lpc.Problem(inputs, entropy, r_min or -0.99, signs=signs, tie=tie)
    layer = lpc.LateralNetwork(6, entropy=entropy, r_min=r_min, signs=signs, tie=tie)

    def loss(layer):
        energy = lpc.energy(weights := layer.weights, inputs)
        return energy if entropy else energy * torch.det(torch.eye(6) + weights) ** (1 / 6)

    best = lpc.solve(problem, trials=2).objective
    assert loss(layer) > 1.02 * best
    settle(layer, 200, loss)
    assert loss(layer).item() == pytest.approx(best, rel=0.01)


def test_a_fast_convolution_does_not_stay_symmetric():
    """The gradient at a symmetric W is symmetric here, so only the start can break that."""
    inputs = lpc.inputs.Gaussian(ring_covariance(12))
    around = lpc.ties.by_distance(range(12), period=12)
    symmetric = lpc.solve(lpc.Problem(inputs, None, tie=around, objective=lpc.Infomax()), trials=1)
    layer = lpc.LateralNetwork(12, r_min=-0.1, tie=lpc.ties.by_offset(range(12), period=12))
    settle(layer, 300, lambda layer: -lpc.information(layer.weights, inputs))
    assert lpc.information(layer.weights, inputs) > -1.01 * symmetric.objective


def test_a_tie_alone_is_a_plain_function_of_the_parameter():
    layer = trained(TYPED, {})

    def outputs(raw):
        return torch.func.functional_call(layer, {"raw": raw}, ROWS[:2])

    raw = layer.raw.detach().requires_grad_()
    assert torch.autograd.gradcheck(outputs, raw, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(outputs, raw)
    torch.testing.assert_close(torch.vmap(outputs)(raw[None])[0], layer(ROWS[:2]))


@BOTH
@pytest.mark.parametrize("route", ["pickle", "deepcopy", "state_dict", "meta"])
def test_a_copy_goes_on_as_the_layer_does(limits, route):
    layer = trained(TYPED, limits)
    if route == "pickle":
        stored = pickle.dumps(layer)
        texts = {each for _, each, _ in pickletools.genops(stored) if isinstance(each, str)}
        assert {each for each in texts if "lpctorch" in each} == {"lpctorch.layer.network"}
        other = pickle.loads(stored)
    elif route == "deepcopy":
        other = copy.deepcopy(layer)
    else:
        with torch.device("meta" if route == "meta" else "cpu"):
            other = lpc.LateralNetwork(6, tie=TYPED, **limits)
            assert other(torch.zeros(2, 6)).shape == (2, 6)
        other.to_empty(device="cpu").load_state_dict(layer.state_dict())
    for each in (layer, other):
        train(each, torch.optim.Adam(each.parameters(), 0.02), 3)
    assert other.weights.equal(layer.weights)
    check_tied(other.float().double(), TYPED, limits)


@BOTH
def test_a_frozen_layer_is_exported_with_its_tie(limits):
    layer = trained(TYPED, limits)
    program = torch.export.export(pickle.loads(pickle.dumps(lpc.frozen(layer))), (ROWS[:2],))
    torch.testing.assert_close(program.module()(ROWS[:2]), layer(ROWS[:2]))


def test_a_plain_layer_takes_the_stored_tie():
    layer = trained(TYPED, {})
    for tie in (None, AROUND):
        other = lpc.LateralNetwork(6, tie=tie)
        other.load_state_dict(layer.state_dict())
        assert other.weights.equal(layer.weights)


@BOTH
def test_weights_that_break_the_tie_are_refused(limits):
    untied = trained(None, limits)
    with pytest.raises(lpc.InputError, match="break the layer's tie"):
        lpc.LateralNetwork(6, untied.weights, tie=TYPED, **limits)
    layer = trained(TYPED, limits)
    before = layer.weights
    with pytest.raises(lpc.InputError, match="break the layer's tie"):
        layer.load_state_dict(untied.state_dict())
    assert layer.weights.equal(before)
    rounded = lpc.LateralNetwork(6, before.float(), tie=TYPED, **limits)
    torch.testing.assert_close(rounded.weights, before, atol=1e-5, rtol=0)
    check_tied(rounded, TYPED, limits)


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"tie": SYMMETRIC, "entropy": -1}, "makes W symmetric"),
        ({"tie": AROUND, "signs": DALE}, "leaves no weight free"),
        ({"tie": lpc.ties.symmetric(5)}, "tie has"),
        ({"tie": np.full((6, 6), 0.5)}, "whole numbers"),
    ],
)
def test_an_impossible_tie_is_refused_with_its_reason(more, reason):
    with pytest.raises(lpc.InputError, match=reason):
        lpc.LateralNetwork(6, **more)


def test_the_labels_of_a_tie_are_matched_to_the_units():
    names = list("abcdef")
    mixed = list("dafbce")
    tie = pd.DataFrame(np.asarray(CIRCULANT), names, names)
    layer = lpc.LateralNetwork(pd.DataFrame(1 - np.eye(6), names, names), tie=tie.loc[mixed, mixed])
    train(layer, torch.optim.Adam(layer.parameters(), 0.02), 3)
    check_tied(layer, CIRCULANT, {})
    frame = pd.DataFrame(ROWS[:2].numpy(), columns=names)
    for own in (tie, lpc.ties.by_offset(pd.DataFrame({"x": range(6)}, names), period=6)):
        named = lpc.LateralNetwork(6, layer.weights, tie=own)
        torch.testing.assert_close(named(frame[mixed]), layer(ROWS[:2]))


@pytest.mark.parametrize(
    ("entropy", "more"),
    [
        (None, {}),
        (None, {"tie": AROUND, "objective": lpc.Infomax(), "signs": [-1] * 6}),
        (-1, {"tie": TYPED, "signs": DALE, "transient_time": 1.5}),
        (-3, {"tie": CIRCULANT, "mask": lpc.masks.blocks(6, 2), "transient_time": 1.2}),
    ],
)
def test_a_result_becomes_a_layer_with_its_tie(entropy, more):
    names = list("abcdef")
    inputs = lpc.inputs.Gaussian(pd.DataFrame(ring_covariance(6, 0.6), names, names))
    result = lpc.solve(lpc.Problem(inputs, entropy, -0.3, **more), trials=1)
    layer = result.network(constrained=True)
    torch.testing.assert_close(layer.weights, result.weights, atol=1e-6, rtol=0)
    train(layer, torch.optim.Adam(layer.parameters(), 0.02), 10)
    assert (layer.weights - result.weights).norm() > 1e-3
    limits = {key: np.array(more[key]) for key in ("signs", "transient_time") if key in more}
    tie = more.get("tie", np.arange(36).reshape(6, 6))
    check_tied(layer, tie, {"entropy": entropy, "r_min": -0.3, **limits})
