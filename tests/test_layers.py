import ast

import numpy as np
import pytest
import torch
from oracle import ROOT, assert_feasible, gaussian

import lpctorch as lpc
from lpctorch import constraints
from lpctorch.constraints.limit import Boundary, Limit

LAYERS = [
    "__main__", "cli estimator", "sweeps", "runs", "plots", "training", "solver reference",
    "results", "layer", "model", "constraints", "inputs masks", "tables", "labelled numerics",
    "arrays", "errors messages moved __version__",
]  # fmt: skip
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def test_imports_point_down_the_layers():
    package = ROOT / "lpctorch"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = path.relative_to(package).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("lpctorch"):
                for other in node.module.split(".")[1:2] or [each.name for each in node.names]:
                    assert other == own or DEPTH[other] > DEPTH[own], f"{path} imports {other}"


class Norm(Limit):
    """The sum of the squared weights is at most `value`."""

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


def test_a_new_limit_needs_only_its_class_and_a_place_in_the_list(monkeypatch, tmp_path):
    with pytest.raises(lpc.InputError, match="'norm' is not a limit"):
        lpc.Problem(gaussian(4), -2, norm=7)
    monkeypatch.setattr(constraints, "LIMITS", [*constraints.LIMITS, Norm])
    free = lpc.solve(lpc.Problem(gaussian(4), -2, -0.5), trials=2)
    lpc.solve(lpc.Problem(gaussian(4), -2, -0.5, norm=7), trials=2).save(tmp_path / "r.ckpt")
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
