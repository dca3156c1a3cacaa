import ast

from oracle import ROOT

LAYERS = [
    "__main__", "cli estimator", "studies", "runs", "plots", "tables", "training",
    "solver reference", "results", "layer", "model", "constraints", "ties", "inputs masks",
    "diagnostics", "labelled numerics", "arrays notices", "pickles",
    "errors messages __version__",
]  # fmt: skip
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
# The functions that are given a path, and import its reader when they are called.
DOORS = {
    ("masks/wiring.py", "read", "tables"),
    ("inputs/stored.py", "samples", "tables"),
    ("inputs/streamed.py", "_table", "tables"),
}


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
