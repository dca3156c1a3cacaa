import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import (
    GAUSS,
    PAPER,
    feature,
    gain,
    gaussian,
    published,
    random_weights,
    three_point_energy,
)
from scipy.special import erfcx

import lpctorch as lpc
from lpctorch.inputs.costs import Cost
from lpctorch.inputs.marginals import SampleMarginals
from lpctorch.model.bound import lower_bound
from lpctorch.model.measures import measure_blocks

ROWS = np.random.default_rng(0).laplace(size=(300, 6))
INPUTS = {
    "one feature": feature(6),
    "angled features": lpc.inputs.Features(lpc.inputs.random_directions(6, 3, angle=0.8), p0=0.6),
    "laplace": feature(6, 2, distribution="laplace"),
    "gaussian": gaussian(6),
    "samples": lpc.inputs.Samples(ROWS),
    "noisy samples": lpc.inputs.Samples(ROWS, noise=0.3, standardize=True),
}
each_input = pytest.mark.parametrize("inputs", INPUTS.values(), ids=INPUTS)


@each_input
def test_energy_agrees_with_monte_carlo(inputs):
    weights = random_weights(6)
    sizes = np.abs(inputs.sample(400_000, seed=1).numpy() @ gain(weights).T).sum(1)
    assert abs(lpc.measure(weights, inputs).energy - sizes.mean()) < 4 * sizes.std() / 400_000**0.5


@each_input
def test_energy_passes_gradcheck(inputs):
    weights = torch.tensor(random_weights(6), requires_grad=True)
    assert torch.autograd.gradcheck(lambda w: lpc.energy(w, inputs), weights)


@each_input
def test_the_solvers_gradient_is_that_of_the_smoothed_energy(inputs, monkeypatch):
    monkeypatch.setattr(SampleMarginals, "rough", torch.float64)  # for the finite differences
    marginals, module = inputs.marginals(torch.arange(6)[None]), torch.zeros(1, dtype=torch.long)
    rows, step = (
        torch.tensor(a)[None] for a in (gain(random_weights(6)), random_weights(6, 1, 1e-6))
    )
    up, down = (marginals.cost(rows + s, module, 0.05).energy for s in (step, -step))
    slope = (marginals.cost(rows, module, 0.05).gradient * step).sum(-1)
    assert (up - down).numpy() / 2 == pytest.approx(slope.numpy(), abs=1e-13)


@each_input
def test_modules_see_the_same_input_as_the_whole(inputs):
    mask = lpc.masks.blocks(6, 4)
    weights = torch.tensor(random_weights(6) * np.asarray(mask))
    by_module = measure_blocks(mask, mask.split(weights), inputs, Cost.ABSOLUTE).energy
    assert by_module == pytest.approx(float(lpc.energy(weights, inputs)), rel=1e-13)


@given(st.integers(1, 4), st.floats(0, 0.95), st.integers(0, 99))
def test_three_point_energy_is_the_sum_over_outcomes(count, p0, seed):
    inputs = lpc.inputs.Features(np.random.default_rng(seed).standard_normal((count, 6)), p0=p0)
    weights = random_weights(6, seed)
    expected = three_point_energy(weights, inputs.directions.numpy(), p0)
    assert lpc.measure(weights, inputs).energy == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("tilt", [1e-9, 1e-3, 0.3, 1.5])
def test_laplace_quadrature_matches_the_closed_form(tilt):
    mu, sigma = np.array([np.cos(tilt), np.sin(tilt)]), np.array([np.sin(tilt), np.cos(tilt)])
    expected = GAUSS * (sigma + mu * np.sqrt(np.pi) / 2 * erfcx(sigma / mu)).sum()
    found = lpc.measure(np.zeros((2, 2)), lpc.inputs.Features(mu, "laplace")).energy
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_noiseless_output_has_a_finite_gradient():
    weights = torch.zeros(3, 3, dtype=torch.float64, requires_grad=True)
    energy = lpc.energy(weights, lpc.inputs.Features([1, 0, 0]))
    energy.backward()
    assert energy.item() == pytest.approx(2 * GAUSS + 0.3**0.5, rel=1e-14)
    assert weights.grad.isfinite().all()


@pytest.mark.parametrize(("name", "response_time"), [("fast_n10", 1.11), ("slow_n10", 97.1)])
def test_the_papers_matrices_have_the_papers_figures(name, response_time):
    found = lpc.measure(published(name), lpc.inputs.Features(PAPER))
    assert found.energy == pytest.approx(2.82695, abs=1e-3)  # three printed decimals
    assert found.entropy == pytest.approx(-10, abs=2e-3)
    assert found.response_time == pytest.approx(response_time, rel=0.05)
    assert found.sensitivity > 0.9998
    assert found.sensitive_units == (1,)


def test_the_gaussian_bound_is_the_ideal_gas_law():
    found = lpc.measure(published("gaussian_circulant_fast"), gaussian(5))
    assert (found.energy, found.bound) == pytest.approx((2, 2), abs=2e-4)
    assert 0 <= found.gap < 1e-8


@given(st.integers(1, 4), st.sampled_from([0.5, 0.7, 0.95, "laplace"]), st.integers(0, 999))
def test_the_premise_of_the_bound_holds(count, law, seed):
    random = np.random.default_rng(seed)
    options = {"distribution": law} if law == "laplace" else {"p0": law}
    inputs = lpc.inputs.Features(random.standard_normal((count, 5)), **options)
    marginals = inputs.marginals(torch.arange(5)[None])
    mixtures = torch.tensor(
        random.standard_normal((200, count)) * (random.random((200, count)) < 0.7)
    )
    rows = mixtures @ inputs.directions + torch.tensor(random.standard_normal((200, 5)) ** 5 / 99)
    energies = marginals.cost(rows[None], torch.zeros(1, dtype=torch.long)).energy[0]
    assert (energies >= ((rows @ marginals.envelope[0]) * rows).sum(1).sqrt() * (1 - 1e-11)).all()


def test_no_bound_is_given_where_none_is_proved():
    assert lower_bound(lpc.Problem(feature(6, p0=0.4), -6)) is None
    assert lower_bound(lpc.Problem(INPUTS["samples"], -6)) is None


def test_independent_modules_tighten_the_bound():
    whole, split, fixed = (
        lower_bound(lpc.Problem(feature(8), entropy, mask=lpc.masks.blocks(8, modules)))
        for entropy, modules in ((-8, 1), (-8, 2), ((-1, -7), 2))
    )
    assert whole == pytest.approx(8 * (GAUSS**7 * 0.3**0.5 * np.exp(-8)) ** (1 / 8))
    assert whole < split < fixed


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_float32_sums_agree_with_float64_on_tiny_correlated_data(noise, monkeypatch):
    inputs = lpc.inputs.Samples(1e-25 * (ROWS[:, :1] + 1e-4 * ROWS), noise=noise)
    filters = torch.linalg.cholesky(inputs.samples.T.cov()).inverse()[None] * 1e-25
    index = torch.arange(6)[None]
    rough = inputs.marginals(index).cost(filters, index[:, 0], 0.01)
    monkeypatch.setattr(SampleMarginals, "rough", torch.float64)
    exact = inputs.marginals(index).cost(filters, index[:, 0], 0.01)
    assert (rough.energy / exact.energy - 1).abs().max() < 1e-6
