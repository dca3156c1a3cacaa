import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import gain, random_weights
from scipy.linalg import solve_continuous_lyapunov

import lpctorch as lpc
from lpctorch.constraints.spectral import Barrier
from lpctorch.constraints.speed import ROUGHEST
from lpctorch.numerics.linalg import eigenvalues
from lpctorch.numerics.preconditioner import (
    DenseMetric,
    LowRank,
    Preconditioner,
    Product,
    ProductMetric,
    SparseMetric,
    group_columns,
)

JORDAN = np.eye(5, k=1)
SKEW = random_weights(5) - random_weights(5).T
WEIGHTS = {"generic": SKEW + random_weights(5, 1, 0.05), "zero": 0 * JORDAN, "jordan": JORDAN}
each_matrix = pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)


@given(st.integers(3, 12), st.floats(-25, 1), st.integers(0, 99))
def test_projection_reaches_the_entropy_and_keeps_zeros(units, entropy, seed):
    start = random_weights(units, seed, 0.1) * np.asarray(lpc.masks.ring(units, 2))
    weights = lpc.project_entropy(torch.tensor(start), entropy).numpy()
    assert np.linalg.slogdet(np.eye(units) + weights) == pytest.approx((1, -entropy), abs=1e-10)
    assert not weights[start == 0].any()


def test_projection_of_a_skew_matrix_is_a_scaling():
    ratio = lpc.project_entropy(torch.tensor(SKEW), -7).numpy()[SKEW != 0] / SKEW[SKEW != 0]
    assert np.ptp(ratio) < 1e-13 < ratio[0]


@pytest.mark.parametrize("entropy", [-4, 0, 0.1])
def test_projection_passes_gradcheck(entropy):
    network = lpc.LateralNetwork(5, WEIGHTS["generic"])
    assert torch.autograd.gradcheck(
        lambda raw: lpc.project_entropy(raw * network.mask, entropy), network.raw
    )


def test_projection_says_when_it_cannot():
    with pytest.raises(lpc.SolveError, match="non-zero"):
        lpc.project_entropy(torch.zeros(3, 3), -1)


@each_matrix
def test_barrier_is_the_lyapunov_logdet_and_passes_gradcheck(weights):
    gramian = solve_continuous_lyapunov((weights + 0.4 * np.eye(5)).T, np.eye(5))
    tensor = torch.tensor(weights, requires_grad=True)
    assert lpc.spectral_barrier(tensor, -0.4).item() == pytest.approx(np.linalg.slogdet(gramian)[1])
    assert torch.autograd.gradcheck(lambda w: lpc.spectral_barrier(w, -0.4), tensor)


@each_matrix
def test_the_solvers_barrier_agrees_with_autograd(weights):
    tensor = torch.tensor(weights, requires_grad=True)
    scale = torch.tensor([1, 2, 0.5, 3, 1], dtype=torch.float64)
    expected = lpc.spectral_barrier(tensor * scale / scale[:, None], -0.4)
    expected.backward()
    found = Barrier(tensor.detach()[None], scale.new_tensor([-0.4]), scale[None])
    assert found.value.item() == pytest.approx(expected.item(), rel=1e-9)
    assert found.gradient[0].numpy() == pytest.approx(tensor.grad.numpy(), rel=1e-8, abs=1e-9)


def test_a_bad_matrix_does_not_harm_its_batch():
    batch = torch.tensor(np.stack([SKEW, JORDAN + JORDAN.T, SKEW * np.nan]), requires_grad=True)
    values = lpc.spectral_barrier(batch, -0.1)
    values.sum().backward()
    assert values.tolist() == [pytest.approx(-5 * np.log(0.2)), np.inf, np.inf]
    assert batch.grad[0].any()
    assert not batch.grad[1:].any()


@given(st.integers(3, 40), st.floats(-5, -1), st.floats(0, 2), st.integers(0, 99))
def test_a_barrier_in_float32_knows_when_it_is_wrong(units, digits, skew, seed):
    random = np.random.default_rng(seed)
    noise, scale = random.standard_normal((units, units)), 10 ** random.uniform(-40, -30, units)
    balanced = np.triu(noise) - np.triu(noise, 1).T * 10**-skew
    threshold = np.linalg.eigvals(balanced).real.min() - 10**digits
    weights = balanced * scale[:, None] / scale
    arguments = [torch.tensor(np.array([each])) for each in (weights, threshold, scale)]
    rough, exact = Barrier(*arguments, torch.float32), Barrier(*arguments)
    if rough.error < ROUGHEST:
        assert abs(rough.measured - exact.measured) < 10**digits / 2
        assert rough.value.item() == pytest.approx(exact.value.item(), abs=0.5)
    assert rough.error < ROUGHEST or digits < -3 or skew > 0.1


def test_repeated_complex_eigenvalues_are_found():
    bases = np.linalg.qr(np.random.default_rng(0).standard_normal((3000, 10, 10)))[0]
    turns = bases[:, :, :5] @ bases[:, :, 5:].mT
    assert (eigenvalues(torch.tensor(turns - turns.mT)).imag.abs() - 1).abs().max() < 1e-12


@pytest.mark.slow
def test_a_failure_of_lapack_leaves_the_heap_whole():
    script = """
import numpy as np, torch
from lpctorch.numerics.linalg import eigensystem
bases = np.linalg.qr(np.random.default_rng(0).standard_normal((3000, 1, 11, 11)))[0]
turns = bases[..., :5] @ bases[..., 5:10].mT
for weights in torch.tensor(turns - turns.mT):
    values, right = eigensystem(weights)
    assert (weights.to(right) @ right - right * values).abs().max() < 1e-12
"""
    dirty = os.environ | {"MALLOC_PERTURB_": "90"}  # so that what LAPACK leaves unset is not zero
    assert subprocess.run([sys.executable, "-c", script], env=dirty).returncode == 0


@given(st.integers(0, 99))
def test_a_very_stiff_preconditioner_still_points_downhill(seed):
    random = np.random.default_rng(seed)
    left, right = torch.tensor(random.standard_normal((2, 1, 12, 1, 6)))
    right = right[:, :1] + 1e-4 * right  # as the eigenvectors of a cluster are
    hessian = torch.diag_embed(torch.tensor(10 ** random.uniform(8, 18, (1, 12))))
    eye = torch.eye(6, dtype=torch.float64)[None]
    metric = DenseMetric(eye, torch.ones_like(eye), None)
    gradients = left.mT @ right
    steps = Preconditioner(metric, [LowRank(left, right, hessian)])(gradients)
    assert ((steps * gradients).sum((2, 3)) > 0).all()


@pytest.mark.parametrize(
    "mask",
    [lpc.masks.dense(6), lpc.masks.overlapping(6, 2, 1), lpc.masks.overlapping(6, 4, 1)],
    ids=str,
)
def test_the_preconditioner_inverts_its_model(mask, monkeypatch):
    monkeypatch.setattr("lpctorch.numerics.preconditioner.FEW_TARGETS", 1)
    random, allowed = np.random.default_rng(0), np.asarray(mask)
    weights, stiffness = random_weights(6) * allowed, random.lognormal(size=(6, 6))
    left, right = random.standard_normal((2, 3, 2, 6))
    last, gradient = random.standard_normal((2, 6, 6))
    rows = np.concatenate([left.mT @ right, last[None]])
    relative = np.kron(gain(weights), np.eye(6))[:, allowed.ravel()]
    hessian = relative.T * stiffness.ravel() @ relative + 3 * rows[:, allowed].T @ rows[:, allowed]

    def batch(array):
        return torch.tensor(array)[None]

    if allowed.sum() == 30:
        metric = DenseMetric(batch(np.eye(6) + weights), batch(stiffness), None)
    else:
        metric = SparseMetric(
            batch(gain(weights)), batch(stiffness), group_columns(batch(allowed * 1.0)), None
        )
    parts = [
        LowRank(batch(left), batch(right), batch(3 * np.eye(3))),
        LowRank(batch(np.eye(6)[None]), batch(last[None]), batch(3 * np.eye(1))),
    ]
    step = Preconditioner(metric, parts)(batch(gradient[None]))
    assert step[0, 0].numpy()[allowed] == pytest.approx(np.linalg.solve(hessian, gradient[allowed]))
    assert not step[0, 0].numpy()[~allowed].any()


def test_the_preconditioner_inverts_a_sum_of_two_products():
    arrays = np.random.default_rng(0).standard_normal((4, 6, 6))
    (a, b, c, d), free = arrays, ~np.eye(6, dtype=bool)
    rows = np.concatenate([np.kron(np.linalg.inv(a), np.linalg.inv(b)), np.kron(1e3 * c, d)])
    rows = rows[:, free.ravel()]
    first, second, third, fourth = torch.tensor(arrays)[:, None]
    metric = ProductMetric(Product(first, second), Product(1e3 * third, fourth))
    columns = [
        metric.colour(metric.whiten(each.view(1, 1, 6, 6))) for each in torch.eye(36).double()
    ]
    inverse = torch.stack(columns).flatten(1).numpy()
    assert not inverse[:, ~free.ravel()].any()
    # The interpolation is exact at its nodes, and too soft between them.
    ratios = np.linalg.eigvals(inverse[np.ix_(free.ravel(), free.ravel())] @ rows.T @ rows).real
    assert 0.95 < ratios.min() < ratios.max() < 1.5


def test_the_broad_model_is_built_from_the_barriers_gramians():
    weights, eye = random_weights(5), np.eye(5)
    observed = solve_continuous_lyapunov((weights + 2 * eye).T, eye)
    reached = solve_continuous_lyapunov(weights + 2 * eye, np.linalg.inv(observed))
    both = torch.tensor(np.array([weights, weights]))
    barrier = Barrier(both, both.new_tensor([-2, 0]), both.new_ones(1, 5))
    (left, outside), (right, _) = (each.numpy() for each in barrier.product(both.new_full((2,), 3)))
    assert left.T @ left == pytest.approx(3 * observed)
    assert right.T @ right == pytest.approx(reached @ observed @ reached)
    assert not outside.any()


def test_the_network_is_the_masked_steady_state():
    mask = lpc.masks.ring(6, 2)
    weights = random_weights(6) * np.asarray(mask)
    network, signals = lpc.LateralNetwork(mask, weights), torch.ones(2, 3, 6)
    outputs = network(signals)
    outputs.sum().backward()
    assert outputs[1, 2].detach().numpy() == pytest.approx(gain(weights).sum(1))
    assert ((network.raw.grad != 0).numpy() == np.asarray(mask)).all()
    with pytest.raises(lpc.InputError, match="Set those entries to zero"):
        lpc.LateralNetwork(mask, random_weights(6))


def test_the_barrier_knows_how_eigenvalues_move():
    weights, step = WEIGHTS["generic"], random_weights(5, 2)
    one = torch.ones(1, 5, dtype=torch.float64)
    barrier = Barrier(torch.tensor(weights)[None], one[:, 0] * -0.4, one)
    values, right = np.linalg.eig(weights)
    drift = np.diag(np.linalg.solve(right, step @ right))
    room = barrier.room(torch.tensor(step)[None]).item()
    assert 1 / room == pytest.approx((-drift.real / (values.real + 0.4)).max())
    left, right, _ = barrier.low_rank(10, one, one[:, 0], split=False)
    directions = (left.mT @ right)[0, :5].numpy()
    assert np.sort((directions * step).sum((1, 2))) == pytest.approx(
        np.sort(drift.real + drift.imag)
    )
