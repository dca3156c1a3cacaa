import ast

import numpy as np
import pytest
import torch
from oracle import ROOT, assert_feasible, gaussian

import lpctorch as lpc
from lpctorch import constraints
from lpctorch.constraints.ceiling import Ceiling
from lpctorch.constraints.limit import Boundary, Limit

LAYERS = [
    "__main__", "cli estimator", "studies", "runs", "plots", "tables", "training",
    "solver reference", "results", "layer", "model", "constraints", "inputs masks",
    "labelled numerics", "arrays notices", "pickles", "errors messages __version__",
]  # fmt: skip
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
# The functions that are given a path, and import its reader when they are called.
DOORS = {("masks/wiring.py", "read", "tables"), ("inputs/stored.py", "_table", "tables")}


def imported(node, function=None):
    """Each part of the package that is imported under `node`, and the function that does it."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        names = [prefix + each.name for each in node.names]
        yield from ((function, n.split(".")[1]) for n in names if n.startswith("lpctorch."))
    for child in ast.iter_child_nodes(node):
        yield from imported(child, node.name if isinstance(node, ast.FunctionDef) else function)


def test_imports_point_down_the_layers():
    package = ROOT / "lpctorch"
    upward = set()
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        file = path.relative_to(package)
        own = file.with_suffix("").parts[0]
        for function, other in imported(ast.parse(path.read_text())):
            if other != own and DEPTH[other] <= DEPTH[own]:
                upward.add((file.as_posix(), function, other))
    assert upward == DOORS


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
