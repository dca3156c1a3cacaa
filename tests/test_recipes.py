"""The recipes of docs/code.md, followed as far as the command line."""

from dataclasses import make_dataclass

import numpy as np
import pytest
from test_layers import Norm

import lpctorch as lpc
from lpctorch import constraints
from lpctorch.cli import main, parsing
from lpctorch.masks.wiring import Mask
from lpctorch.runs import options, posing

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
        monkeypatch.setattr(posing, "ConstraintOptions", new)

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
