"""Turn off each of the solver's rules in turn, and see what it saves on each kind of problem.

A rule earns its place if, on some kind, it saves a tenth of the evaluations or lowers the energy.
Evaluations and energies do not depend on the machine's load. All the rules take about two hours.
"""

import argparse
import math
import warnings
from collections import defaultdict
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from bench.problems import PROBLEMS

import lpctorch as lpc


class Rule(NamedTuple):
    off: dict[str, Any]  # what stands in for these names, under lpctorch, to turn it off
    kinds: str = ""  # of the problems that it can affect; by default all
    fixed: bool = False  # whether to fix the trials, since a budget would spend what is saved
    start: str = "informed"


def _nothing(*_: Any) -> None:
    return None


SCHEDULE = "solver.descent.schedule"
STARTS = "solver.starts"
RULES = {
    "heavier-when-lagging": Rule({"constraints.speed.LAGGING": -math.inf}, fixed=True),
    "impatience": Rule({f"{SCHEDULE}.IMPATIENCE": 1}, "data large sheets", fixed=True),
    "coarse-when-behind": Rule({f"{SCHEDULE}.LAG_RESOLUTION": 0}, "tight"),
    "plateau": Rule({f"{SCHEDULE}.PLATEAU_TOLERANCE": 0.1}, "feature sheets", start="random"),
    "second-start": Rule(
        {"solver.launching.Launcher._rival": _nothing}, "feature positive sheets", start="random"
    ),
    # These two save no evaluations, but make each cheaper.
    "soft-barrier": Rule({"constraints.speed.SOFT": 0}, "feature positive modules", fixed=True),
    "no-limits-near-the-bound": Rule({"solver.launching.NEAR_BOUND": 0}, "large"),
    "detector-skips-certificate": Rule({"solver.launching.DETECTING": 2}, "sheets trees"),
    "coarse-on-large-masks": Rule({"solver.descent.exact.MASKED_RESOLUTION": 0}, "sheets large"),
    "product-metric": Rule({"solver.descent.exact.BROAD_UNITS": math.inf}, "large", fixed=True),
    "pruning": Rule({"solver.pool.MOST_GAIN": math.inf}),
    "few-informed-trials": Rule({"solver.multistart.INFORMED_TRIALS": 16}, "feature modules"),
    "near-gap": Rule({"solver.multistart.NEAR_GAP": 0}, "feature modules"),
    "found-twice": Rule({"solver.multistart.REPEAT": -1}, "gaussian positive"),
    "tree-start": Rule({f"{STARTS}.proposals._tree_hub": _nothing}, "sparse sheets"),
    "light-on-data": Rule({f"{STARTS}.proposals.DATA_EXCESS": math.inf}, "signs data", fixed=True),
    "faint-features": Rule({f"{STARTS}.detectors.FAINT": 0}, "modules"),
    "crosstalk": Rule({f"{STARTS}.detectors.FREE_CROSSTALK": -math.inf}, "feature"),
    "best-first": Rule({f"{STARTS}.arranging.MOVES": (0, 0)}, "data large"),
    "price-noise": Rule({f"{STARTS}.unmixing.PRICE_NOISE": 0}, "data"),
    "pairing": Rule({"model.initial.MOST_MATCHED": 0}, "sparse signs sheets", fixed=True),
    "spare-start": Rule({"solver.launching.SPARE": 0}, "sparse signs positive", fixed=True),
    "informed-starts": Rule({"solver.multistart.RANKS": (None,)}, "feature data positive"),
    "shorter-on-data": Rule({"solver.multistart.FULL_BUDGET_COLUMNS": 40}, "data"),
    "carried": Rule({f"{STARTS}.warm.CARRIED_SHIFT": -1}, "sheets"),
    "cost-noise": Rule({f"{STARTS}.detectors.COST_NOISE": 0}, "feature"),
    "drawn-crosstalk": Rule({f"{STARTS}.detectors.CROSSTALK_EXPONENTS": (-1.3, -1.3)}, "feature"),
    "unreached": Rule({f"{STARTS}.detectors.UNREACHED_PRICE": 0}, "sparse sheets"),
    "leading-modes": Rule({f"{STARTS}.competition.LEADING": 0}, "positive"),
    "balanced-sides": Rule({f"{STARTS}.competition.BALANCE": (0, 0)}, "positive"),
    "loyalty": Rule({f"{STARTS}.arranging.LOYALTY": 0}, "data large"),
    "first-reach": Rule({"solver.division.FIRST_REACH": 1}, "modules"),
    "trust": Rule({"solver.division.TRUST_FALL": 1}, "modules"),
    "less-slack-when-large": Rule({"constraints.speed.FEW_UNITS": 1e4}, "large", fixed=True),
    "sparse-gap": Rule({"solver.descent.exact.SPARSE_GAP": 1e-5}, "sheets trees"),
    "growth-noise": Rule({"solver.wiring.tuning.GROWTH_NOISE": 0}, "wiring"),
    "pruning-noise": Rule({"solver.wiring.tuning.PRICE_NOISE": 0}, "wiring"),
    "heavier-when-outside": Rule({"solver.wiring.tuning.OUTSIDE_FACTOR": 1}, "wiring"),
}


def measure(name: str, fixed: bool, start: str, seed: int) -> tuple[int, float]:
    """The evaluations, and the energy, which is infinite if the search failed."""
    problem = PROBLEMS[name]()
    trials = (1 if problem.units > 30 else 3) if fixed else None
    try:
        result = lpc.solve(problem, seed, trials=trials, start=start)
    except lpc.SolveError:
        return 0, math.inf
    return sum(trial.evaluations for trial in result.trials), result.energy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help=f"any of {', '.join(RULES)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.rules) - set(RULES):
        parser.error(f"unknown rule {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    usual: dict[tuple[str, bool, str, int], tuple[int, float]] = {}
    print("| Rule turned off | Kind | Evaluations | Mean energy | Worst |\n|---|---|--:|--:|--:|")
    for title in options.rules or RULES:
        rule = RULES[title]
        found = defaultdict(list)
        for name in PROBLEMS:
            if (kind := name.split("-")[0]) not in (rule.kinds.split() or [kind]):
                continue
            run = name, rule.fixed, rule.start, options.seed
            if run not in usual:
                usual[run] = measure(*run)
            with ExitStack() as patches:
                for target, value in rule.off.items():
                    patches.enter_context(patch(f"lpctorch.{target}", value))
                found[kind].append([*usual[run], *measure(*run)])
        for kind, rows in found.items():
            spent, energy, spent_without, energy_without = np.array(rows).T
            change = energy_without / energy - 1
            figures = f"{change.mean():+.0e} | {change.max():+.0e}"
            ratio = spent_without.sum() / spent.sum()
            print(f"| {title} | {kind} | {ratio:.2f} times | {figures} |", flush=True)


if __name__ == "__main__":
    main()
