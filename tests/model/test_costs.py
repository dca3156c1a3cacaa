"""The squared cost."""

import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_feasible, feature, gain, gaussian, random_weights

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.reference import score

ROWS = np.random.default_rng(0).laplace(size=(400, 4)) @ (np.eye(4) + 0.5)
INPUTS = [
    gaussian(4),
    feature(4, 2),
    lpc.inputs.Features([[1, 1, 0, 0], [1, 0, 1, 0]], "laplace"),
    lpc.inputs.Samples(ROWS),
    lpc.inputs.Samples(ROWS + 1, center=False, noise=0.3),
]


def squared(inputs, entropy, r_min=-0.1, **more):
    return lpc.Problem(inputs, entropy, r_min, cost="squared", **more)


def mean_squares(weights, covariance):
    return np.trace(gain(weights) @ np.asarray(covariance) @ gain(weights).T)


@pytest.mark.parametrize("inputs", INPUTS)
def test_both_codes_give_the_mean_squares_of_sampled_outputs(inputs):
    weights = random_weights(4)
    squares = np.square(inputs.sample(100_000).numpy() @ gain(weights).T).sum(1)
    found = lpc.measure(weights, inputs, "squared").energy
    assert abs(found - squares.mean()) < 5 * squares.std() / len(squares) ** 0.5
    assert score(squared(inputs, -1), [weights]).energy == pytest.approx(found, rel=1e-12)
    variable = torch.tensor(weights, requires_grad=True)
    assert torch.autograd.gradcheck(lambda w: lpc.energy(w, inputs, "squared"), variable)


@given(st.sampled_from(INPUTS), st.integers(0, 999))
def test_no_network_is_below_the_bound_even_on_data(inputs, seed):
    assert lpc.measure(random_weights(4, seed, 0.2), inputs, "squared").gap >= 0


def test_the_ideal_gas_law_is_reached_on_data_and_stored(tmp_path):
    problem = squared(lpc.inputs.Samples(ROWS), -0.2, -0.9)
    lpc.solve(problem, trials=2).with_held_out(ROWS).save(tmp_path / "r.ckpt")
    result, covariance = lpc.load(tmp_path / "r.ckpt"), np.cov(ROWS.T, bias=True)
    ideal = 4 * (np.linalg.det(covariance) * np.exp(-0.4)) ** (1 / 4)
    assert result.bound == pytest.approx(ideal, rel=1e-10)
    assert result.energy == pytest.approx(ideal, rel=1e-6)
    assert result.held_out_energy == pytest.approx(mean_squares(result.weights, covariance))
    assert result.measures.uniform_gain_energy == pytest.approx(np.trace(covariance) / np.e**0.1)
    assert result.summary()["cost"] == "squared"
    assert problem.fingerprint() != lpc.Problem(problem.inputs, -0.2, -0.9).fingerprint()


def test_modules_divide_the_entropy_so_that_their_outputs_are_equally_large():
    inputs = lpc.inputs.Gaussian(np.diag([1.0, 1, 9, 9]))
    result = lpc.solve(squared(inputs, -8, mask=lpc.masks.blocks(4, 2)), trials=1)
    assert result.energy == pytest.approx(4 * 3 * np.exp(-4), rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"transient_time": 1.2, "signs": [1, -1, -1, 1]}, {"connections": 4}]
)
@pytest.mark.slow
def test_white_input_reaches_the_bound_under_limits_and_a_budget(options):
    problem = squared(feature(4), -4, **options)
    result = lpc.solve(problem, trials=1)
    assert_feasible(result.weights, problem)
    assert result.energy == pytest.approx(4 * np.exp(-2), rel=1e-5)


def test_the_annealer_and_monte_carlo_confirm_the_solver():
    found = lpc.crosscheck(squared(gaussian(3, 0.8), 1, -0.9), trials=1)
    assert found.passed, found.failures
    assert found.reference.annealer_energy == pytest.approx(found.candidate.solver_energy, rel=1e-3)


def test_fewer_held_out_rows_than_units_have_their_mean_squares():
    result = lpc.solve(squared(lpc.inputs.Samples(ROWS), -0.2, -0.9), trials=1)
    squares = float(result.transform(ROWS[:2]).square().sum(1).mean())
    assert result.with_held_out(ROWS[:2]).held_out_energy == pytest.approx(squares)


def test_minibatches_of_a_streamed_file_have_the_cost_and_its_bound(tmp_path):
    np.save(tmp_path / "x.npy", ROWS)
    options = [
        "--cost=squared",
        "--entropy=-0.2",
        "--r_min=-0.9",
        "--batch_size=100",
        "--holdout=0.25",
    ]
    paths = f"--data={tmp_path / 'x.npy'}", f"--out={tmp_path}"
    assert main(["fit", *options, *paths, "--trainer.max_epochs=2"]) == 0
    result = lpc.load(tmp_path)
    squares = result.transform(ROWS).square().sum(1)
    assert result.energy == pytest.approx(float(squares[:300].mean()))
    assert result.held_out_energy == pytest.approx(float(squares[300:].mean()))
    assert result.trials[0].history[-1][1] == pytest.approx(result.trials[0].energy)
    assert 0 <= result.gap < 1e-5


def test_the_commands_name_the_cost_and_warn_of_a_mixture(tmp_path, capfd, paper_result):
    paper_result.save(absolute := tmp_path / "absolute.ckpt")
    options = ["--units=4", "--correlation=0.5", "--cost=squared"]
    assert main(["fit", *options, "--trials=1", f"--out={tmp_path}"]) == 0
    assert "squared" in capfd.readouterr().out
    assert main(["analyze", str(tmp_path), str(absolute)]) == 0
    assert "energies cannot be compared" in capfd.readouterr().err
    assert main(["analyze", str(tmp_path / "weights.csv"), *options, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["energy"] == pytest.approx(lpc.load(tmp_path).energy)
    assert main(["fit", "--cost=l2"]) == 2
    assert "Use absolute or squared" in capfd.readouterr().err
