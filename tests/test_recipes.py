"""The recipes of docs/code.md for a new limit or mask, followed as far as the command line."""

from dataclasses import make_dataclass

import numpy as np
import pytest
import torch
from oracle import assert_feasible, gaussian

import lpctorch as lpc
from lpctorch import constraints
from lpctorch.cli import main, parsing
from lpctorch.constraints.ceiling import Ceiling
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.term import Boundary
from lpctorch.masks.wiring import Mask
from lpctorch.runs import options, problems

FIT = ["fit", "--units=4", "--correlation=0.4", "--entropy=-2", "--r_min=-0.5", "--trials=1"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def add_option(monkeypatch):
    """Do what one more field in the source of ConstraintOptions does."""

    def add(name, kind, default):
        old = options.ConstraintOptions
        new = make_dataclass(old.__name__, [(name, kind, default)], bases=(old,), frozen=True)
        groups = tuple(new if group is old else group for group in parsing.OPTIONS["fit"])
        monkeypatch.setitem(parsing.OPTIONS, "fit", groups)
        monkeypatch.setitem(options.DEFAULTS, name, default)
        monkeypatch.setattr(problems, "ConstraintOptions", new)

    return add


@pytest.fixture
def add_mask(monkeypatch):
    def add(build):
        monkeypatch.setattr(lpc.masks, build.__name__, build, raising=False)
        monkeypatch.setattr(lpc.masks, "__all__", [*lpc.masks.__all__, build.__name__])

    return add


@pytest.fixture
def norm():
    constraints.LIMITS.append(Norm)
    yield
    constraints.LIMITS.remove(Norm)


def fitted(*flags):
    assert main([*FIT, "--out=run", "--overwrite", *flags]) == 0
    return lpc.load("run")


def band(units, width=1):
    return Mask.of(np.abs(np.subtract.outer(np.arange(units), np.arange(units))) <= width)


def test_a_new_limit_without_an_option_is_not_set(norm):
    assert list(fitted().problem.constraints()) == ["entropy", "r_min"]


def test_a_new_limit_with_an_option_is_held(norm, add_option):
    add_option("norm", float | None, None)
    free = fitted()
    held = fitted("--norm=7")
    assert held.weights.square().sum() <= 7 < free.weights.square().sum()
    assert held.problem.constraints()["norm"] == 7
    assert main(["analyze", "run"]) == 0


def test_a_new_parameter_of_a_mask_keeps_its_default(add_mask):
    add_mask(band)
    assert fitted("--mask=band").problem.mask.connections == 6


def test_a_new_parameter_of_a_mask_takes_its_option_which_others_refuse(
    add_mask, add_option, capfd
):
    add_mask(band)
    add_option("width", int | None, None)
    assert fitted("--mask=band").problem.mask.connections == 6
    assert fitted("--mask=band", "--width=2").problem.mask.connections == 10
    assert main([*FIT, "--width=2"]) == 2
    assert "--width has no effect with --mask dense" in capfd.readouterr().err


def test_a_parameter_with_neither_a_default_nor_an_option_is_named(add_mask, capfd):
    def strip(units, width):
        return band(units, width)

    add_mask(strip)
    assert main([*FIT, "--mask=strip"]) == 2
    assert "needs width, which is not an option. Give that parameter a" in capfd.readouterr().err


class Norm(Ceiling):
    """The sum of the squared weights is at most `value`."""

    name = "norm"

    def measure(self, weights, wiring):
        return weights.square().sum((1, 2))


class BarrierOnNorm(Limit):
    """The same, with a term of its own."""

    name = "norm"

    def __init__(self, value, mask):
        self.value = float(value)

    def __str__(self):
        return f"norm <= {self.value:g}"

    def measure(self, weights, wiring):
        return weights.square().sum((1, 2))

    def holds(self, measured):
        return measured <= self.value

    def add_term(self, model, weights, wiring, setting, weight):
        measured = self.measure(weights, wiring)
        slack = (self.value - measured).clamp(min=0)
        model.value -= weight * slack.log()
        model.gradient += (2 * weight / slack)[:, None, None] * weights
        return Boundary(measured)


@pytest.mark.parametrize("kind", [Norm, BarrierOnNorm])
@pytest.mark.slow
def test_a_new_limit_needs_only_its_class_and_a_place_in_the_list(kind, monkeypatch, tmp_path):
    with pytest.raises(lpc.InputError, match="'norm' is not a limit"):
        lpc.Problem(gaussian(4), -2, norm=7)
    monkeypatch.setattr(constraints, "LIMITS", [*constraints.LIMITS, kind])
    free = lpc.solve(lpc.Problem(gaussian(4), -2, -0.5), trials=1)
    lpc.solve(lpc.Problem(gaussian(4), -2, -0.5, norm=7), trials=1).save(tmp_path / "r.ckpt")
    held = lpc.load(tmp_path / "r.ckpt")
    assert_feasible(held.weights, held.problem)
    assert 6.99 < np.sum(held.weights.numpy() ** 2) <= 7 < np.sum(free.weights.numpy() ** 2)
    assert held.problem.fingerprint() != free.problem.fingerprint()
    layer = held.network(constrained=True)
    optimiser = torch.optim.SGD(layer.parameters(), 1)
    for _ in range(5):
        optimiser.zero_grad()
        (-layer.weights.square().sum()).backward()
        optimiser.step()
        assert layer.weights.square().sum() <= 7
    with pytest.raises(lpc.InputError, match="annealer cannot hold norm <= 7"):
        lpc.anneal(held.problem)
