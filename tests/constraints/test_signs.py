import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import GAUSS, assert_feasible, chain, evaluations, feature, gaussian
from scipy.optimize import minimize

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.constraints.signs import inhibitory
from lpctorch.runs.problems import pose
from lpctorch.solver.descent.exact import ExactSpace
from lpctorch.solver.group import module_groups


def test_pairs_of_opposite_units_reach_the_bound_on_white_input():
    problem = lpc.Problem(lpc.inputs.Gaussian(np.eye(8)), -8, signs=inhibitory(8, 0.5))
    result = lpc.solve(problem, trials=2)
    assert_feasible(result.weights, problem)
    assert result.energy == pytest.approx(8 * GAUSS / math.e, rel=1e-6)
    assert evaluations(result) <= 150


def test_the_energy_matches_slsqp_with_bounds():
    signs, covariance = np.array([-1, 1, -1, 1]), lpc.inputs.equicorrelated(4, 0.4).numpy()
    free = ~np.eye(4, dtype=bool)

    def system(strengths):
        matrix = np.eye(4)
        matrix[free] = (-signs * np.ones((4, 1)))[free] * strengths
        return matrix

    def energy(strengths):
        gain = np.linalg.inv(system(strengths))
        return GAUSS * np.sqrt(np.diag(gain @ covariance @ gain.T)).sum()

    entropy = {"type": "eq", "fun": lambda x: np.linalg.slogdet(system(x))[1] - 4}
    runs = [
        minimize(energy, start, bounds=[(0, None)] * 12, constraints=entropy, tol=1e-12)
        for start in np.random.default_rng(0).random((6, 12))
    ]
    best = min((run for run in runs if run.success), key=lambda run: run.fun)
    assert np.linalg.eigvals(system(best.x)).real.min() > 0.1
    result = lpc.solve(lpc.Problem(gaussian(4), -4, -0.9, signs=signs), trials=6)
    assert result.energy == pytest.approx(best.fun, rel=2e-6)
    assert result.weights.count_nonzero() == (best.x > 1e-5).sum() < 12


def assert_clean_zeros(result):
    """Some signed weights are dropped, and no other is left nearly so."""
    weights = result.weights[np.asarray(result.problem.mask)]
    assert_feasible(result.weights, result.problem)
    assert result.status == "converged"
    assert weights.count_nonzero() < len(weights)
    assert weights[weights != 0].abs().min() > 1e-5
    assert not weights[weights == 0].signbit().any()


@pytest.fixture(scope="module")
def dale():
    return lpc.solve(lpc.Problem(chain(range(6)), -3, -0.9, signs=inhibitory(6, 0.5)), trials=1)


def test_the_zeros_are_those_that_no_weight_would_gain_by_leaving(dale):
    assert_clean_zeros(dale)
    assert dale.r_min > -0.85  # so only the entropy pulls
    weights = dale.weights.clone().requires_grad_()
    slope = torch.autograd.grad(lpc.activity(weights, chain(range(6))).sum(), weights)[0]
    outward = torch.linalg.inv(torch.eye(6) + dale.weights).T
    used = dale.weights != 0
    slope -= outward * (slope * outward)[used].sum() / outward[used].square().sum()
    pressure = (slope * -dale.problem.signs).fill_diagonal_(0)
    assert pressure[used].abs().max() < 1e-3
    assert pressure[~used].min() > -1e-3
    assert pressure[~used].max() > 1e-2


def test_a_result_with_zeros_starts_another_search(dale):
    turned = lpc.Problem(gaussian(6), -5, -0.5, signs=dale.problem.signs)
    again = lpc.solve(turned, start=dale)
    assert_clean_zeros(again)
    assert (again.weights != 0)[dale.weights == 0].any()


def test_a_trial_with_zeros_can_go_back_to_a_heavy_barrier(dale):
    space = ExactSpace(module_groups(dale.problem)[0])
    weights = dale.weights[None]
    module = torch.tensor([0])
    settings, barrier = space.first_stage([weights], module, weights.new_tensor([0.5]))
    surface = space.surface(module, weights.new_tensor([dale.entropy]), settings, barrier, True)
    assert surface(weights).value.isfinite()


@pytest.mark.slow
def test_weak_starts_keep_their_connections_until_the_network_has_a_shape():
    """Setting weights to zero from the first step on leaves 55 connections, and 3% more energy."""
    inputs = lpc.inputs.Gaussian(0.7 ** abs(np.arange(12) - np.arange(12)[:, None]))
    problem = lpc.Problem(inputs, None, signs=np.where(np.arange(12) % 3, 1, -1))
    assert lpc.solve(problem, trials=2).objective < 7.1


@pytest.mark.slow
def test_strongly_mixed_data_leaves_zeros_and_not_specks():
    random = np.random.default_rng(0)
    inputs = lpc.inputs.Samples(random.laplace(size=(1500, 16)) @ random.normal(size=(16, 16)))
    sizes = lpc.solve(lpc.Problem(inputs, -8, signs=inhibitory(16, 0.25)), trials=1).weights.abs()
    assert (sizes == 0).sum() - 16 > 5 * ((sizes > 0) & (sizes < 5e-4)).sum()


def test_a_layer_takes_a_result_with_zeros_that_lies_on_the_speed_limit():
    result = lpc.solve(lpc.Problem(chain(range(8)), -4, signs=inhibitory(8, 0.25)), trials=1)
    assert result.r_min == pytest.approx(-0.1, abs=1e-5)
    assert (result.network(constrained=True).weights - result.weights).abs().max() < 1e-12


ROWS = np.random.default_rng(0).laplace(size=(500, 6)) @ np.triu(np.ones((6, 6)))


@pytest.mark.parametrize(
    ("inputs", "entropy", "more"),
    [
        (chain(range(6)), -4, {"transient_time": 1.2}),
        (chain(range(6)), -4, {"mask": lpc.masks.ring(6, 4)}),
        (chain(range(6)), -4, {"objective": lambda w, a: a.sum() + 0.02 * w.square().sum()}),
        (chain(range(6)), None, {"r_min": -0.5}),
        (
            chain(range(6)),
            0.1,
            {"r_min": -0.5, "signs": [-1] * 6, "tie": lpc.ties.by_offset(range(6))},
        ),
        (lpc.inputs.Gaussian(np.eye(6)), -6, {"signs": [1, -1] * 3}),
        (lpc.inputs.Samples(ROWS), -4, {}),
    ],
)
def test_unused_weights_are_exactly_zero(inputs, entropy, more):
    problem = lpc.Problem(inputs, entropy, **{"signs": inhibitory(6, 0.34), **more})
    assert_clean_zeros(lpc.solve(problem, trials=1))


@pytest.mark.slow
def test_the_certificate_alone_leaves_exact_zeros():
    problem = lpc.Problem(
        chain(range(48)), -16, mask=lpc.masks.ring(48, 6), signs=inhibitory(48, 0.34)
    )
    assert_clean_zeros(lpc.solve(problem, trials=1, polish=False))


@settings(max_examples=4)
@given(st.integers(0, 999))
@pytest.mark.slow
def test_signs_are_exact_with_any_mask_and_limit(seed):
    random = np.random.default_rng(seed)
    mask = (random.random((6, 6)) < 0.5) | np.asarray(lpc.masks.ring(6, 2))
    signs = random.integers(-1, 2, (6, 6)) if seed % 2 else inhibitory(6, 0.34)
    problem = lpc.Problem(feature(6), -4, -0.4, mask, transient_time=1.3, signs=signs)
    assert_feasible(lpc.solve(problem, trials=1).weights, problem)


@pytest.mark.parametrize(("sign", "entropy"), [(1, 0.02), (-1, 0.1), (-1, -0.01)])
def test_units_of_one_sign_reach_the_entropies_that_they_can(sign, entropy):
    problem = lpc.Problem(gaussian(6), entropy, -0.4, signs=np.full(6, sign))
    assert_feasible(lpc.solve(problem, trials=2).weights, problem)


def test_the_diagonal_preconditioner_of_large_networks_holds_signs_too(monkeypatch):
    problem = lpc.Problem(gaussian(6), -6, -0.5, signs=inhibitory(6, 0.5))
    exact = lpc.solve(problem, trials=3)
    monkeypatch.setattr("lpctorch.solver.descent.exact.METRIC_NUMBERS", 0)
    assert lpc.solve(problem, trials=3).energy == pytest.approx(exact.energy, rel=1e-4)


@pytest.mark.parametrize(
    ("signs", "message"),
    [
        (np.ones(6), "all excite"),
        (-np.ones(6), "excite one way and inhibit the other, it must exceed -0.286"),
        (np.ones(5), "Pass 6 values"),
        (np.full(6, 0.5), "only \\+1"),
    ],
)
def test_impossible_signs_are_refused_at_once(signs, message):
    with pytest.raises(lpc.InputError, match=message):
        lpc.Problem(gaussian(6), -6, signs=signs)


def test_the_annealer_and_the_cross_check_honour_signs(tmp_path):
    problem = lpc.Problem(gaussian(4), -4, -0.3, transient_time=1.5, signs=[-1, 1, 1, -1])
    lpc.anneal(problem, trials=4).save(tmp_path / "result.ckpt")
    annealed = lpc.load(tmp_path)
    assert_feasible(annealed.weights, problem)
    assert annealed.problem.signs.tolist() == [-1, 1, 1, -1]
    assert annealed.energy == pytest.approx(lpc.solve(problem, trials=6).energy, rel=1e-4)
    flipped = replace(annealed, blocks=(annealed.weights.T,))
    assert "wrong sign" in lpc.crosscheck(flipped, trials=1).failures[0]


@given(st.integers(2, 50), st.floats(0, 1))
def test_inhibitory_units_are_counted_and_spread(units, fraction):
    places = np.flatnonzero(inhibitory(units, fraction) < 0)
    assert abs(len(places) - fraction * units) <= 0.5
    assert len(places) < 3 or np.ptp(np.diff(places)) <= 1


@pytest.mark.parametrize(
    "text",
    [
        "1\n-1\n0\n",
        "1,-1,0\n",
        "sign\n+1\n-1\n0\n",
        "c,a,b\n0,1,-1\n",
        "unit;sign\r\nb;-1\r\nc;0\r\na;1\r\n",
        "sign,unit\n-1,b\n0,c\n1,a\n",
        ",c,b,a\nb,0,-1,1\na,0,-1,1\nc,0,-1,1\n",
    ],
)
def test_sign_files_are_matched_to_the_data(text, tmp_path):
    rows = np.random.default_rng(0).laplace(size=(50, 3))
    np.savetxt(tmp_path / "x.csv", rows, delimiter=",", header="a,b,c", comments="")
    (tmp_path / "s.csv").write_text(text)
    problem = pose({"data": str(tmp_path / "x.csv"), "signs": str(tmp_path / "s.csv")})[0]
    assert (problem.signs == torch.tensor([1, -1, 0])).all()


@pytest.mark.slow
def test_the_commands_take_signs(tmp_path, monkeypatch, inline):
    monkeypatch.chdir(tmp_path)
    options = ["--units=4", "--correlation=0.4", "--r_min=-0.5", "--trials=1"]
    assert main(["fit", *options, "--inhibitory=0.5", "--out=a", "--trainer.max_steps=1"]) == 1
    assert main(["fit", "--ckpt_path=a"]) == 0
    assert (lpc.load("a").weights * torch.tensor([-1, 1, -1, 1]) <= 0).all()
    rows = lpc.sweep({"inhibitory": [0, 0.5]}, "b", units=4, trials=1, workers=1)
    assert [row["status"] for row in rows] == ["failed", "converged"]
