"""The answer to a problem, whichever method found it."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import asdict, dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor
from torch.linalg import LinAlgError

from lpctorch import pickles
from lpctorch.arrays import Array, as_square
from lpctorch.diagnostics.drift import Baseline
from lpctorch.errors import InputError
from lpctorch.inputs import Samples, StoredSamples
from lpctorch.layer.network import LateralNetwork
from lpctorch.masks.wiring import Mask
from lpctorch.model.bound import lower_bound
from lpctorch.model.functions import OBJECTIVE
from lpctorch.model.measures import Measures, measure_blocks
from lpctorch.model.problem import Problem
from lpctorch.results.baselines import Codes, yardsticks
from lpctorch.results.migrations import FORMAT_VERSION, migrate
from lpctorch.results.portable import PortableNetwork
from lpctorch.results.storage import write_checkpoint


class Status(StrEnum):
    """How a trial ended. A result is CONVERGED or UNCONVERGED, and feasible in both cases.

    Attributes:
        CONVERGED: feasible, and the energy has stopped falling.
        UNCONVERGED: feasible, but still improving when its budget ran out.
        STOPPED: cut short, because it could no longer do materially better than another.
        TOO_SLOW: held the entropy, but never came within the limits.
        NO_START: found no starting point with the requested entropy.
    """

    CONVERGED = "converged"
    UNCONVERGED = "unconverged"
    STOPPED = "stopped"
    TOO_SLOW = "too_slow"
    NO_START = "no_start"


@dataclass(frozen=True)
class Trial:
    """One run from one starting point. Its figures are None if it found no network.

    Attributes:
        status: how it ended.
        energy: the energy of the network that it ended with.
        entropy: that network's entropy.
        r_min: the least real part of that network's eigenvalues.
        sensitivity: that network's Q, if the input has features.
        module: the independent module that it worked on, or None for the whole network.
        evaluations: how many times it computed the energy.
        history: (evaluations, energy) at intervals, and at the end.
        transient_time: that of its slowest module, if the problem limits it.
        objective: the value of your own objective, if there is one. `history` then follows it.
    """

    status: Status
    evaluations: int
    energy: float | None = None
    entropy: float | None = None
    r_min: float | None = None
    sensitivity: float | None = None
    module: int | None = None
    history: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    transient_time: float | None = None
    objective: float | None = None


class Size(NamedTuple):
    """A feasible network that the search passed on its way down to a budget.

    Attributes:
        connections: how many of its weights were not zero.
        wire: their summed length, if the positions are known.
        energy: its energy.
    """

    connections: int
    wire: float | None
    energy: float


class RowFigures(NamedTuple):
    """The figures of a fit to data that cannot be computed without its rows."""

    energy: float
    unwired_energy: float
    bound: float | None
    baseline: Baseline | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best feasible network found. Its figures are computed from its weights.

    Attributes:
        problem: what was asked.
        status: whether the search converged.
        trials: one record for each run from a starting point.
        seed: the seed of the search.
        blocks: the weights of each of `problem.mask.modules`; `weights` assembles them.
        method: "gradient", "anneal" or "minibatch".
        held_out_energy: the energy on the rows given to `with_held_out`.
        row_figures: for data whose rows are not in memory, the figures that were found on them.
        polished: False if a large sparse network was solved only under the certificate of its
            speed. `solve(problem, start=result, polish=True)` goes on from it.
        sizes: with a budget, the networks that were passed, from the largest. Those between the
            first and the last were only roughly solved, and a search for that size ends lower.
        remaining_gain: after minibatches, the share of the energy that the solver could still
            save, judged on a sample of the rows.
        values: by name, what your objective and each of your limits returned for these weights.
        known_prices: what the search found of `prices`, as it is stored.
        known_codes: what `lpctorch.baselines` found, as it is stored.
        surroundings: sums of your functions' values near these weights, by which a change in
            them is noticed.

    Example:
        >>> inputs = lpc.inputs.Gaussian([[1, 0], [0, 1]])
        >>> result = lpc.solve(lpc.Problem(inputs, entropy=-2), trials=1)
        >>> round(result.energy, 4), result.gap < 1e-6
        (0.5871, True)
        >>> result.save("pair.ckpt")
        >>> lpc.load("pair.ckpt").transform([[1, 0], [0, 1], [1, 1]]).shape
        torch.Size([3, 2])
    """

    problem: Problem
    blocks: tuple[Tensor, ...]
    status: Status
    trials: tuple[Trial, ...]
    method: str
    seed: int
    held_out_energy: float | None = None
    row_figures: RowFigures | None = None
    polished: bool = True
    sizes: tuple[Size, ...] = ()
    remaining_gain: float | None = None
    values: dict[str, Tensor] = field(default_factory=dict)
    known_prices: dict[str, Tensor] = field(default_factory=dict)
    surroundings: Tensor | None = None
    known_codes: Codes | None = None
    _held_out: Samples | None = None  # for the baselines; a checkpoint does not store these rows

    @cached_property
    def measures(self) -> Measures:
        """These figures and more, such as the eigenvalues and the responses to the features."""
        problem = self.problem
        if self.row_figures is not None:
            found = measure_blocks(problem.mask, self.blocks, None, problem.cost)
            energy, unwired, bound, _ = self.row_figures
            gain = problem.cost.under_gain(found.entropy or 0, problem.units)
            return replace(found, energy=energy, uniform_gain_energy=gain * unwired, bound=bound)
        found = measure_blocks(problem.mask, self.blocks, problem.inputs, problem.cost)
        return replace(found, bound=lower_bound(problem, found.entropy))

    @property
    def weights(self) -> Tensor:
        """W, as a new (N, N) tensor."""
        return self.problem.mask.join(self.blocks)

    @property
    def energy(self) -> float:
        """E: the sum over the units of the mean |x|, or of the mean x^2 under the squared cost."""
        assert self.measures.energy is not None
        return self.measures.energy

    @property
    def minimised(self) -> str:
        """What the search minimised, for messages: "energy", "score" or "objective"."""
        return self.problem.minimised

    @property
    def objective(self) -> float:
        """What was minimised: your own objective, minus the bits, the score, or the energy."""
        return float(self.values[OBJECTIVE]) if OBJECTIVE in self.values else self.energy

    @property
    def prices(self) -> dict[str, Any]:
        """By name, the slope of the least objective in the entropy and in each limit.

        The first is the paper's temperature. A limit that does not bind has the price 0, and a
        price that the search could not tell is None. Several bounds, or an entropy for each module,
        have a tensor of prices.
        """
        given = self.problem.bounds()
        prices: dict[str, Any] = {}
        for name, bound in given.items():
            price = self.known_prices.get(name)
            if price is None or price.isnan().all():
                prices[name] = None
            else:
                prices[name] = price.clone() if np.ndim(bound) else float(price) + 0.0
        return prices

    @property
    def entropy(self) -> float:
        """S = -ln det(I + W)."""
        assert self.measures.entropy is not None
        return self.measures.entropy

    @property
    def r_min(self) -> float:
        """The least real part of an eigenvalue of W."""
        return self.measures.r_min

    @property
    def response_time(self) -> float:
        """1 / (1 + r_min): the decay time of the slowest mode, in neuronal time constants."""
        return self.measures.response_time

    @property
    def transient_time(self) -> float:
        """T: the time constant of settling, ringing included. It is 1 at best."""
        return self.measures.transient_time

    @property
    def sensitivity(self) -> float | None:
        """Q of the least clearly detected feature, or None if the input has no features."""
        return self.measures.sensitivity

    @property
    def bound(self) -> float | None:
        """No network with this mask and entropy has less energy. None where none is proved."""
        return self.measures.bound

    @property
    def gap(self) -> float | None:
        """energy / bound - 1: the most by which another network could be better."""
        return self.measures.gap

    @property
    def notices(self) -> tuple[str, ...]:
        """Which units a budget has left without connections."""
        if self.problem.budget is None:
            return ()
        return Mask.of(self.weights != 0).remarks(self.problem.names, "the learned wiring")

    def network(self, constrained: bool = False) -> LateralNetwork:
        """W as a layer. If `constrained`, training keeps it within the problem's constraints."""
        held = self.problem.constraints() if constrained else {}
        limits = [each for each in self.problem.functions if each.bound is not None]
        self.problem.refuse_extras("a constrained layer", limits * constrained)
        wiring = self.problem.mask
        weights = self.weights
        if self.problem.budget is not None:
            wiring = self.problem.within(weights.cpu().numpy() != 0).mask
        layer = LateralNetwork(wiring, weights, **held)
        layer.names = self.problem.names
        return layer

    @cached_property
    def portable(self) -> PortableNetwork:
        """The network with its names, means and scales, but without the data."""
        network = PortableNetwork.of(self.problem, self.blocks)
        if not isinstance(inputs := self.problem.inputs, Samples):
            return network
        known = self.row_figures.baseline if self.row_figures else None
        return replace(network, baseline=known or network.baseline_on(inputs, self.energy))

    @cached_property
    def codes(self) -> Codes:
        """:meta private:"""
        inputs = self.problem.inputs
        assert isinstance(inputs, Samples)
        codes = self.known_codes or Codes.of(inputs, self.problem.cost)
        if self._held_out is None:
            return codes
        return codes.with_held_out(inputs, self._held_out, self.problem.cost)

    def transform(
        self, x: Array, step: float | None = None, *, recenter: bool = False, rescale: bool = False
    ) -> Tensor:
        """The outputs for rows x (..., N) in the units of the original data, one for each row.

        Labelled columns and the channels of an MNE recording are matched by name. A `DataWarning`
        tells of rows that are unlike the fitted ones.

        Args:
            step: the time between rows, in neuronal time constants. The rows (..., T, N) then drive
                the dynamics, each for that long, from the steady state of the first; so does each
                epoch. Without it, each row gives its steady state.
            recenter: take each column's mean from x, and not from the fit.
            rescale: also bring each column to the spread that it had in the fit.
        """
        return self.portable.transform(x, step, recenter=recenter, rescale=rescale)

    def inverse_transform(self, outputs: Array) -> Tensor:
        """The rows, in the units of the original data, that give these outputs."""
        return self.portable.inverse_transform(outputs)

    def with_held_out(
        self,
        x: Array,
        *,
        recenter: bool = False,
        rescale: bool = False,
        drop_outliers: bool | None = None,
    ) -> "Result":
        """This result, with its energy on rows that it was not fitted to.

        Spans marked bad are left out, and by default so are outliers, if they were in the fit.
        `recenter` and `rescale` are those of `transform`.
        """
        if not isinstance(fitted := self.problem.inputs, Samples):
            raise InputError("only a network fitted to samples has held-out rows. Use Samples.")
        drop = fitted.drops_outliers if drop_outliers is None else drop_outliers
        inputs = self.portable.held_out(fitted, x, drop, recenter, rescale)
        found = measure_blocks(self.problem.mask, self.blocks, inputs, self.problem.cost)
        return replace(self, held_out_energy=found.energy, _held_out=inputs)

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values."""
        run = {name: tell(self) for name, tell in RUN_FIGURES.items()}
        return self.measures.summary() | run | self._yardsticks

    @cached_property
    def _yardsticks(self) -> dict[str, float]:
        return yardsticks(self)

    def save(self, path: str | Path, include_data: bool = False) -> None:
        """Write a checkpoint that `lpctorch.load` opens.

        Of recorded data it holds only figures and a digest, unless `include_data` keeps the rows.
        """
        write_checkpoint(path, "result", self.whole_state(include_data))

    def whole_state(self, include_data: bool = False) -> dict[str, Any]:
        """:meta private:"""
        state = {"problem": self.problem.state(include_data), **self.state()}
        if isinstance(self.problem.inputs, Samples):
            # The rows may be gone, or too few for the baselines. That must not cost the result.
            with suppress(ValueError, LinAlgError):
                state["known_codes"] = self.codes._asdict()
        return state

    def state(self) -> dict[str, Any]:
        """All but the problem, as tensors and primitives."""
        return {
            "blocks": [block.clone() for block in self.blocks],  # a view stores its whole batch
            "status": self.status.value,
            "trials": [asdict(trial) | {"status": trial.status.value} for trial in self.trials],
            "sizes": [size._asdict() for size in self.sizes],
            "yielded": self.problem.has_yielded,
            "row_figures": self._row_figures(),
            **{key: getattr(self, key) for key in _PLAIN_FIELDS},
        }

    def _row_figures(self) -> dict[str, Any] | None:
        problem = self.problem
        if not isinstance(problem.inputs, Samples) or (baseline := self.portable.baseline) is None:
            return None
        gain = problem.cost.under_gain(self.entropy, problem.units)
        unwired = (self.measures.uniform_gain_energy or 0) / gain
        figures = self.row_figures or RowFigures(self.energy, unwired, self.bound)
        return figures._asdict() | {"baseline": asdict(baseline)}

    @classmethod
    def from_state(cls, problem: Problem, stored: dict[str, Any]) -> "Result":
        problem = problem.yielded() if stored.get("yielded") else problem
        blocks = tuple(
            as_square(block, "weights").to(problem.inputs.device) for block in stored["blocks"]
        )
        if [len(block) for block in blocks] != [len(each.index) for each in problem.mask.modules]:
            raise ValueError("the weights do not fit the mask")
        trials = tuple(
            Trial(**each | {"status": Status(each["status"])}) for each in stored["trials"]
        )
        sizes = tuple(Size(**each) for each in stored["sizes"])
        stored = {"surroundings": None} | stored  # which formats before 5 lack
        plain = {key: stored[key] for key in _PLAIN_FIELDS}
        if (figures := stored.get("row_figures")) and isinstance(problem.inputs, StoredSamples):
            baseline = figures["baseline"] and Baseline(**figures["baseline"])
            plain["row_figures"] = RowFigures(**figures | {"baseline": baseline})
        if codes := stored.get("known_codes"):
            plain["known_codes"] = Codes(**codes)
        return cls(problem, blocks, Status(stored["status"]), trials, sizes=sizes, **plain)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds what a checkpoint does, and so no rows, but also your own functions."""
        return self._pickled

    @cached_property
    def _pickled(self) -> dict[str, Any]:
        """It is kept, since torch spawns no process with tensors that have been freed."""
        own = {"kind": "result", "format_version": FORMAT_VERSION}
        return pickles.stamped(self.whole_state() | own | {"functions": self.problem.functions})

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = migrate(pickles.current(state, pickles.old_result), "this pickle")
        problem = Problem.from_state(stored["problem"]).asking(stored["functions"])
        vars(self).update(vars(Result.from_state(problem, stored)))

    def __copy__(self) -> "Result":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        """Unlike a pickle, a copy keeps the rows."""
        return replace(
            self, **deepcopy({f.name: getattr(self, f.name) for f in fields(self)}, memo)
        )

    def __repr__(self) -> str:
        status = self.status.value + ("" if self.polished else ", not polished")
        status += f", objective={self.objective:.6g}" if self.problem.objective else ""
        return (
            f"Result({status}, energy={self.energy:.6g}, entropy={self.entropy:.6g}, "
            f"response_time={self.response_time:.4g}, units={self.problem.units}, "
            f"{self.problem.cost} cost)"
        )


_NOT_PLAIN = (
    "problem",
    "blocks",
    "status",
    "trials",
    "sizes",
    "row_figures",
    "known_codes",
    "_held_out",
)
_PLAIN_FIELDS = [each.name for each in fields(Result) if each.name not in _NOT_PLAIN]
# What a summary holds beside the measures. A bare matrix has None for each.
RUN_FIGURES: dict[str, Callable[[Result], Any]] = {
    "held_out_energy": lambda r: None if math.isnan(r.held_out_energy or 0) else r.held_out_energy,
    "status": lambda r: r.status.value,
    "method": lambda r: r.method,
    "seed": lambda r: r.seed,
    "trials": lambda r: len(r.trials),
    "evaluations": lambda r: sum(trial.evaluations for trial in r.trials),
    "polished": lambda r: r.polished,
    "wire": lambda r: None if r.problem.positions is None else r.problem.size_of(r.weights)["wire"],
    "remaining_gain": lambda r: r.remaining_gain,
    "objective": lambda r: r.objective if r.problem.objective else None,
    "prices": lambda r: {name: _listed(price) for name, price in r.prices.items()},
}


def _listed(price: Tensor | float | None) -> Any:
    """As JSON, which has no NaN."""
    if isinstance(price, Tensor):
        return np.ma.masked_invalid(price.numpy()).tolist()
    return price
