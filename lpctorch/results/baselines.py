"""What a network's energy should be compared with: simpler codes of the same entropy."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from lpctorch.arrays import Array, identity_like
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs, Samples
from lpctorch.inputs.costs import Cost
from lpctorch.model.energy import Energy
from lpctorch.model.ica import ica_filters
from lpctorch.model.information import Bits
from lpctorch.notices import Doubt, tell, worded
from lpctorch.numerics.linalg import inverse, log_volume

if TYPE_CHECKING:
    from lpctorch.results.result import Result

ICA_ROWS_PER_UNIT = 500  # keeps ICA cheap beside the fit, and costs it about 0.1% of the energy
MOST_ICA_UNITS = 64  # its time grows as the cube of the columns


class Codes(NamedTuple):
    """By name, the energies of the simpler codes at zero entropy. ICA's filters need the rows."""

    fitted: dict[str, float]
    held_out: dict[str, float]
    ica_filters: Tensor | None

    @classmethod
    def of(cls, inputs: Samples, cost: Cost) -> "Codes":
        known = _known.setdefault(inputs, {})
        if cost not in known:
            ica = _ica_filters(inputs) if _wants_ica(cost) else None
            known[cost] = cls(_energies(inputs, ica, inputs, cost), {}, ica)
        return known[cost]

    def with_held_out(self, inputs: Samples, held_out: Samples, cost: Cost) -> "Codes":
        return self._replace(held_out=_energies(inputs, self.ica_filters, held_out, cost))


# All the points of a sweep share their inputs, and so one run of ICA.
_known: WeakKeyDictionary[Samples, dict[Cost, Codes]] = WeakKeyDictionary()


def _wants_ica(cost: Cost) -> bool:
    return cost is Cost.ABSOLUTE and find_spec("picard") is not None


def _ica_filters(inputs: Samples) -> Tensor | None:
    if inputs.units > MOST_ICA_UNITS:
        return None
    rows = inputs.take(inputs.scattered(ICA_ROWS_PER_UNIT * inputs.units))
    if inputs.noise.any() or torch.linalg.matrix_rank(rows / inputs.sizes) == inputs.units:
        return ica_filters(inputs.like(inputs.decode(rows)))
    return None


def _energies(fitted: Samples, ica: Tensor | None, rows: Samples, cost: Cost) -> dict[str, float]:
    filters = simple_filters(fitted) | ({} if ica is None else {"ICA": ica.to(fitted.device)})
    gains = torch.stack([at_entropy(each) for each in filters.values()])
    return dict(zip(filters, rows.energies(gains, cost), strict=True))


def baselines(result: "Result", held_out: Array | None = None) -> dict[str, list[float]]:
    """By name, the energies of simpler codes at a fit's entropy: on its rows, then on `held_out`.

    They are "no weights", "symmetric whitening" and "ICA", which needs the `ica` extra, the
    absolute cost and at most 64 columns. Each is fitted to the result's own rows only. By default,
    `held_out` is the rows that `Result.with_held_out` was given, if any.

    Example:
        >>> x = np.random.default_rng(0).normal(size=(900, 2)) @ [[1, 1], [0, 1]]
        >>> result = lpc.solve(lpc.Problem(lpc.inputs.Samples(x[:600]), entropy=-2), trials=1)
        >>> np.round(lpc.baselines(result, x[600:])["symmetric whitening"], 2)
        array([0.57, 0.61])
    """
    inputs = result.problem.inputs
    cost = result.problem.cost
    if not isinstance(inputs, Samples):
        raise InputError("these baselines are for a fit to data. For other inputs, use lpc.assess.")
    if _wants_ica(cost) and inputs.units > MOST_ICA_UNITS:
        way = worded("call lpctorch.ica_energy", "run lpctorch analyze --ica")
        slow = f"the ICA baseline is left out, since it is slow above {MOST_ICA_UNITS} columns."
        tell(Doubt(f"{slow} To have it, {way}."))
    codes = result.codes
    if held_out is not None:
        if not isinstance(held_out, Samples):
            held_out = result.portable.held_out(inputs, held_out, inputs.drops_outliers)
        codes = codes.with_held_out(inputs, held_out, cost)
    gain = cost.under_gain(result.entropy, inputs.units)
    parts = codes.fitted, codes.held_out
    return {name: [gain * part[name] for part in parts if part] for name in codes.fitted}


def yardsticks(result: "Result") -> dict[str, float]:
    """The score or the bits, if that was the aim, beside those of filters that need no search."""
    problem = result.problem
    if (goal := problem.infomax) is not None:
        bits = Bits(problem.inputs, goal)
        filters = simple_filters(problem.inputs).values()
        found = [float(bits.of(inverse(each) - identity_like(each))) for each in filters]
        own = {"bits": -result.objective, "bits_of_best_filter": bits.most()}
        return own | {"bits_with_no_weights": found[0], "bits_of_whitening": found[1]}
    if result.minimised != "score":
        return {}
    if isinstance(problem.inputs, Samples):
        found = list(result.codes.fitted.values())
    else:
        found = list(simple_scores(problem.inputs, problem.cost).values())
    own = {"score": result.objective}
    return own | {"score_with_no_weights": found[0], "score_of_whitening": found[1]}


def simple_filters(inputs: Inputs) -> dict[str, Tensor]:
    """The filters (N, N) that need no search, up to a factor."""
    covariance = inputs.covariance
    # The root's singular values keep their digits where the columns are in very different units.
    axes, sizes, _ = torch.linalg.svd(torch.linalg.cholesky(covariance))
    return {"no weights": identity_like(covariance), "symmetric whitening": axes / sizes @ axes.T}


def at_entropy(filters: Tensor, entropy: float = 0.0) -> Tensor:
    return filters * ((entropy - log_volume(filters)) / len(filters)).exp()


def simple_scores(inputs: Inputs, cost: str) -> dict[str, float]:
    """Their energies at zero entropy."""
    filters = simple_filters(inputs)
    gains = torch.stack([at_entropy(each) for each in filters.values()])
    found = Energy(inputs, cost).marginals.energy(gains, gains.new_zeros(len(gains)).long())
    return dict(zip(filters, found.tolist(), strict=True))
