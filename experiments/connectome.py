"""Fit the wiring of C. elegans, beside shuffles that keep every cell's numbers of connections.

It needs the `connectome` extra. The wiring is the chemical synapses of White, Southgate, Thomson
and Brenner (1986), as OpenWorm's Connectome Toolbox (`cect`) ships them.
"""

import csv
import sys
from importlib.util import find_spec
from pathlib import Path

import networkx as nx
import numpy as np

import lpctorch as lpc

SHUFFLES, CORRELATION, DEPTH = 2, 0.2, 0.25  # the entropy is -DEPTH for each cell


def worm() -> nx.DiGraph:
    """The cells that all reach each other. No other connection lies on a cycle."""
    if (package := find_spec("cect")) is None or package.origin is None:
        sys.exit('This example needs cect. In the checkout, run: pip install ".[connectome]"')
    path = Path(package.origin).parent / "data" / "aconnectome_white_1986_whole.csv"
    lines = csv.DictReader(path.read_text().splitlines(), delimiter="\t")
    graph = nx.DiGraph((e["pre"], e["post"]) for e in lines if e["type"] == "chemical")
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    graph.remove_nodes_from(set(graph) - max(nx.strongly_connected_components(graph), key=len))
    return graph


def shuffled(graph: nx.DiGraph, seed: int) -> nx.DiGraph:
    swaps = 10 * graph.number_of_edges()
    return nx.directed_edge_swap(graph.copy(), nswap=swaps, max_tries=100 * swaps, seed=seed)


def main() -> None:
    graph = worm()
    units = len(graph)
    inputs = lpc.inputs.Gaussian(lpc.inputs.equicorrelated(units, CORRELATION))
    print(f"{units} cells, {graph.number_of_edges()} connections\n")
    print("| Wiring | Two-way pairs | Energy | Above the bound | T |\n|---|--:|--:|--:|--:|")
    wirings = {"C. elegans": graph} | {f"Shuffle {k}": shuffled(graph, k) for k in range(SHUFFLES)}
    for name, wiring in wirings.items():
        problem = lpc.Problem(inputs, -DEPTH * units, r_min=-0.5, mask=wiring, transient_time=2)
        result = lpc.solve(problem, progress=sys.stderr.isatty())
        allowed = np.asarray(problem.mask)
        figures = f"{result.energy:.2f} | {result.gap:.2%} | {result.transient_time:.2f}"
        print(f"| {name} | {(allowed & allowed.T).sum() // 2} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
