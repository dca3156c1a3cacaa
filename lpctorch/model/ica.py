"""A reference energy for data, which has no lower bound: that of unconstrained L1 ICA."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import torch

from lpctorch.arrays import as_number, generator
from lpctorch.errors import InputError, missing_extra
from lpctorch.inputs import Inputs, Samples
from lpctorch.numerics.linalg import log_volume

# Widths over which |x| is rounded off, for outputs of mean size 1. Each stage starts the next.
WIDTHS = (0.5, 0.1, 0.02)
TOLERANCE = 1e-4  # of each stage; the energy's error is about its square
MOST_ITERATIONS = 300


@dataclass(frozen=True)
class _SmoothL1:
    """sqrt(x^2 + width^2), under the names that picard calls."""

    width: float

    def log_lik(self, outputs: np.ndarray) -> np.ndarray:
        return np.sqrt(outputs**2 + self.width**2)

    def score_and_der(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = 1 / self.log_lik(outputs)
        return outputs * inverse, self.width**2 * inverse * inverse**2


def ica_energy(inputs: Inputs, entropy: float, seed: int = 0) -> float:
    """The energy of the best filters M with ln det M = entropy that one run of ICA finds.

    They obey no mask, speed limit or zero diagonal. This is a reference and not a bound: ICA has
    local minima too, so a network can come out lower. It needs the `ica` extra.
    """
    if not isinstance(inputs, Samples):
        raise InputError("the ICA reference is for recorded data. Pass Samples.")
    entropy = as_number(entropy, "entropy")
    units = inputs.units
    return units * math.exp((entropy - float(log_volume(ica_filters(inputs, seed)))) / units)


def ica_filters(inputs: Samples, seed: int = 0) -> torch.Tensor:
    """Filters (N, N) whose outputs all have a mean size of 1, since equal activity is best."""
    filters = torch.from_numpy(_unmixing(inputs, seed)).to(inputs.device)
    index = torch.arange(inputs.units, device=inputs.device)
    return filters / inputs.marginals(index[None]).cost(filters[None], index[:1]).energy.T


def _unmixing(inputs: Samples, seed: int) -> np.ndarray:
    try:
        from picard import picard
    except ImportError:
        raise missing_extra("the ICA reference", "python-picard", "ica") from None
    random = generator(seed)
    samples = inputs.samples.cpu().numpy()
    signals = (samples + inputs.noise.cpu().numpy() * random.standard_normal(samples.shape)).T
    # Columns in unlike units would spoil the whitening.
    filters = np.diag(1 / np.abs(signals).mean(1))
    start = np.linalg.qr(random.standard_normal(filters.shape))[0]
    for stage, width in enumerate(WIDTHS):
        with warnings.catch_warnings():  # the energy is exact for whichever filters it ends with
            warnings.filterwarnings("ignore", "Picard did not converge")
            whitening, unmixing, _ = picard(
                filters @ signals, _SmoothL1(width), ortho=False, whiten=stage == 0,
                centering=False, max_iter=MOST_ITERATIONS, tol=TOLERANCE, check_fun=False,
                w_init=np.eye(len(filters)) if stage else start,
            )  # fmt: skip
        filters = unmixing @ (filters if stage else whitening @ filters)
    return filters
