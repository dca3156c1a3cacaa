"""Convergence is judged on the function that the user wrote, however it is spelled."""

import math

import numpy as np
import pytest
import torch
from oracle import assert_feasible, decaying, evaluations, gaussian, transient_time

import lpctorch as lpc
from lpctorch.numerics.kinks import Rounded
from lpctorch.numerics.roughness import find_jump, has_kink
from lpctorch.solver.search import Solver

CHAIN = decaying(np.arange(3)[:, None])
EYE = torch.eye(3, dtype=torch.bool)
ZERO = torch.zeros(())


def penalised(penalty, **options):
    problem = lpc.Problem(CHAIN, -2, objective=lambda W, a: a.sum() + 0.1 * penalty(W))
    return lpc.solve(problem, trials=1, **options)


def largest(W):
    return W[~EYE].max()


def inhibition(W):
    return W.relu().sum()


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        (largest, lambda W: W.masked_fill(EYE, -1e9).max()),
        (largest, lambda W: W.masked_fill(EYE, -math.inf).max()),
        (largest, lambda W: (W[~EYE] + 1e4).max() - 1e4),
        (largest, lambda W: W[~EYE].sort()[0][-1]),
        (inhibition, lambda W: W.clamp(0, math.inf).sum()),
        (inhibition, lambda W: torch.where(W > 0, W, 0).sum()),
        (lambda W: W.abs().sum() - W.abs().sum(1).min(), lambda W: W.abs().sum(1).topk(2)[0].sum()),
    ],
    ids=["masked", "infinite", "offset", "sort", "clamp", "where", "topk"],
)
def test_another_spelling_of_a_penalty_ends_where_the_plain_one_gains_nothing(plain, other):
    result = penalised(other)
    assert result.status == "converged"
    assert result.objective == pytest.approx(
        penalised(plain, start=result.weights).objective, rel=1e-4
    )
    assert evaluations(result) < 900


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        (torch.relu, lambda x: torch.maximum(ZERO, x)),
        (lambda x: x.abs().sum(1), lambda x: torch.linalg.norm(x, ord=1, axis=1)),
        (lambda x: x.amax(0)[None], lambda x: x.amax(axis=0, keepdims=True)),
    ],
)
def test_spellings_of_one_kink_are_rounded_alike(plain, other):
    x = torch.tensor(np.random.default_rng(0).standard_normal((3, 3)), requires_grad=True)
    with Rounded(0.3, [1, 1]):
        rounded = plain(x), other(x)
    assert rounded[0].allclose(rounded[1])
    assert not rounded[1].allclose(other(x))


def test_a_kink_whose_size_is_misjudged_is_sharpened_until_it_no_longer_matters():
    def hinged(W):  # the second value is huge, and never counts
        return torch.stack([W[0, 1], -1e5 * (1 + W[1, 0].square())]).relu().sum()

    result = penalised(lambda W: 10 * (hinged(W) + hinged(-W)))
    assert abs(result.weights[0, 1]) < 1e-5


@pytest.mark.parametrize(
    "step",
    [
        lambda W, a: (W.abs() > 1e-3).sum(),
        lambda W, a: W.count_nonzero(),
        lambda W, a: (W.abs() > 2).double().mean(),
        lambda W, a: np.sum(a.detach().numpy() > 0.2),
        lambda W, a: W.sign().abs().sum(),
    ],
)
def test_a_term_that_no_gradient_sees_is_refused(step):
    with pytest.raises(lpc.InputError, match="jumps, as a count"):
        Solver(lpc.Problem(CHAIN, -2, objective=lambda W, a: a.sum() + 0.1 * step(W, a)))
    with pytest.raises(lpc.InputError, match="the limit 'few' jumps"):
        Solver(lpc.Problem(CHAIN, -2, at_most={"few": (lambda W, a: a.sum() + step(W, a), 3)}))


@pytest.mark.parametrize(
    ("curve", "jumps", "kinked"),
    [
        (lambda t: math.exp(3 * t), False, False),
        (lambda t: abs(t) + abs(t - 0.37) + t * t, False, True),
        (lambda t: math.log(abs(t - 0.37)), False, False),
        (lambda t: 1 / (t - 0.37), False, False),
        (lambda t: math.tanh(1e4 * (t - 0.37)), False, False),
        (lambda t: math.sin(5 * t) + 0.1 * (t > 0.37), True, False),
    ],
)
def test_jumps_and_kinks_are_told_from_poles_and_steep_slopes(curve, jumps, kinked):
    assert find_jump(curve, 1e-4) == (pytest.approx(0.37) if jumps else None)
    assert has_kink(curve) == kinked


def test_a_limit_that_restates_the_transient_time_ends_where_the_built_in_one_does():
    def restated(W, activity):
        eye = torch.eye(6, dtype=W.dtype)
        system = torch.kron(eye + W, eye) + torch.kron(eye, eye + W)
        return torch.linalg.solve(system, eye.flatten()).view(6, 6).trace() / 3

    ring = {"inputs": decaying(np.arange(6)[:, None]), "entropy": -6, "mask": lpc.masks.ring(6, 2)}
    built_in = lpc.solve(lpc.Problem(**ring, transient_time=1.02), trials=2)
    own = lpc.solve(lpc.Problem(**ring, at_most={"T": (restated, 1.02)}), trials=2)
    assert 1.019 < transient_time(own.weights) <= 1.02
    assert own.energy == pytest.approx(built_in.energy, rel=1e-4)


def test_a_trial_begins_where_a_limit_is_defined():
    problem = lpc.Problem(gaussian(2), -2, at_most={"root": (lambda W, a: W[0, 1].sqrt(), 1.5)})
    result = lpc.solve(problem, trials=2)
    assert_feasible(result.weights, problem)
    assert [trial.status for trial in result.trials] == ["converged"] * 2
    assert result.weights[0, 1] == pytest.approx(1.5**2, rel=1e-3)


def test_a_trial_that_runs_into_nan_is_no_solution():
    def objective(W, activity):
        return activity.sum() + W[0, 1].square() + 0 * (W[0, 1].abs() - 2).sqrt()

    solver = Solver(lpc.Problem(gaussian(2), -2, objective=objective), trials=1)
    while not solver.finished:
        solver.step()
    assert solver.evaluations < 1000
    with pytest.raises(lpc.SolveError, match="the objective is NaN or infinite"):
        solver.result()
