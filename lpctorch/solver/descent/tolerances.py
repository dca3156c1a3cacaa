"""How finely a module is solved. Energies and gaps are relative."""

import math
from typing import NamedTuple

from lpctorch.inputs.marginals import Marginals
from lpctorch.solver import tuning


class Tolerances(NamedTuple):
    resolution: float  # the change in energy that is worth resolving
    last_weight: float  # a stage with a barrier this light is the last
    impatience: float  # between checks for a stall, a stage must gain its whole weight, up to this
    gap: float  # from the bound, at which a trial has nothing left to gain
    crawl_gain: float  # the least by which a stage that ran out of budget counts as jammed
    heaviest: float = tuning.HEAVIEST  # the barrier weight at which a trial gives up


def tolerances(marginals: Marginals, units: int, dense: bool, certifiable: bool) -> Tolerances:
    """Fine for an exact energy. Coarse on samples or a large sparse mask, where local minima differ
    by far more than patience gains."""
    own, gap, crawl_gain = marginals.resolution, tuning.AT_BOUND, tuning.LEAST_CRAWL_GAIN
    if certifiable and marginals.loadings is None:
        share = min(1, units / tuning.POLISH_UNITS) ** 2
        own, crawl_gain = max(own, share * tuning.POLISH_RESOLUTION), tuning.SPARSE_CRAWL_GAIN
    resolution = own
    if units > tuning.LARGE_SPARSE_UNITS and not dense:
        resolution = max(resolution, tuning.SPARSE_RESOLUTION / units)
        gap, crawl_gain = tuning.SPARSE_GAP / units, tuning.SPARSE_CRAWL_GAIN
    if resolution <= tuning.SAME:
        return Tolerances(resolution, tuning.EXACT_LAST_WEIGHT * resolution, 0, gap, crawl_gain)
    last_weight = max(own, tuning.SPARSE_LAST_WEIGHT * resolution)
    return Tolerances(resolution, last_weight, tuning.IMPATIENCE * resolution, gap, crawl_gain)


def certified_tolerances(polished: bool) -> Tolerances:
    """Under the certificate, which gives a start if the trial is then `polished`."""
    last_weight = tuning.CERTIFIED_LAST_WEIGHTS[polished]
    resolution = tuning.CERTIFIED_RESOLUTION * last_weight
    return Tolerances(resolution, last_weight, 0, 0, math.inf, tuning.CERTIFIED_HEAVIEST)
