"""The runs behind the paper's results."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

import lpctorch as lpc
from lpctorch.runs.problems import pose

WEAK = -0.99999
SCAN = tuple(-tenths / 10 for tenths in range(9, 0, -1))
AT_MINIMUM = 5e-5  # the next minimum of the N = 10 problem is 1.2e-4 higher, relatively
TWENTY = {"units": 20, "entropy": -40}
TWO = TWENTY | {"features": 2, "angle": math.pi / 4}


class Runs:
    """Results by name, each computed once and kept in `folder`."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self._folder, self._done = folder, dict[str, lpc.Result]()
        self.trials = 30 if quick else 600
        random = partial(lpc.solve, trials=self.trials, start="random")
        self._recipes: dict[str, tuple[Callable[..., lpc.Result], dict[str, Any]]] = {
            "annealed": (partial(lpc.anneal, trials=self.trials), {"r_min": WEAK}),
            **{f"random{r:g}": (random, {"r_min": r}) for r in (WEAK, *SCAN, -0.01)},
            **{
                f"n10-s20{r:g}": (lpc.solve, {"entropy": -20, "r_min": r})
                for r in (-0.99, -0.1, -0.01)
            },
            **{
                f"n20-s{-entropy}{r:g}": (lpc.solve, TWENTY | {"entropy": entropy, "r_min": r})
                for entropy in (-20, -40)
                for r in (-0.99, -0.1)
            },
            **{f"two{r:g}": (lpc.solve, TWO | {"r_min": r}) for r in (WEAK, -0.9, -0.1)},
            "blocks-s20": (lpc.solve, TWENTY | {"mask": "blocks", "entropy": [-10, -10]}),
            "blocks-s40": (lpc.solve, TWENTY | {"mask": "blocks", "entropy": [-20, -20]}),
            "overlapping": (lpc.solve, TWENTY | {"mask": "overlapping"}),
            "gaussian": (lpc.solve, gaussian_options(-0.56)),
        }

    def complete(self) -> None:
        for name in (bar := tqdm(self._recipes, unit="run")):
            bar.set_postfix_str(name)
            self[name]

    def __getitem__(self, name: str) -> lpc.Result:
        if name not in self._done:
            path = self._folder / f"{name}.ckpt"
            if not path.exists():
                method, options = self._recipes[name]
                method(pose(options)[0]).save(path)
            self._done[name] = lpc.load(path)
        return self._done[name]

    def ranked(self, name: str) -> dict[str, np.ndarray]:
        """The feasible trials' figures, by rising energy, and which are at the minimum."""
        feasible = (lpc.Status.CONVERGED, lpc.Status.UNCONVERGED)
        trials = [trial for trial in self[name].trials if trial.status in feasible]
        figures = np.array([(trial.energy, trial.r_min, trial.sensitivity) for trial in trials])
        energy, r_min, sensitivity = figures[figures[:, 0].argsort()].T
        best = energy <= energy[0] * (1 + AT_MINIMUM)
        return {"energy": energy, "r_min": r_min, "sensitivity": sensitivity, "best": best}


def gaussian_options(r_min: float) -> dict[str, Any]:
    """The appendix's example: N = 5 and c = 0.4, where the ideal-gas law gives E/N = 0.4."""
    volume = np.linalg.slogdet(lpc.inputs.equicorrelated(5, 0.4))[1]
    entropy = 5 * math.log(0.4 / math.sqrt(2 / math.pi)) - volume / 2
    return {"units": 5, "correlation": 0.4, "entropy": entropy, "r_min": r_min}


def published(name: str) -> np.ndarray:
    return np.loadtxt(Path(__file__).parent.parent / "published" / f"{name}.csv", delimiter=",")


def two_feature_inputs(result: lpc.Result) -> dict[str, np.ndarray]:
    """The two features, and the unit vectors along their sum and their difference."""
    first, second = np.asarray(result.problem.inputs.directions)
    along, across = (v / np.linalg.norm(v) for v in (first + second, first - second))
    return {"feature 0": first, "feature 1": second, "their sum": along, "their difference": across}
