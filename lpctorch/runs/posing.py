"""From flat options, and the files that they name, to a problem."""

import csv
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch import masks
from lpctorch.arrays import as_count
from lpctorch.constraints import LIMITS
from lpctorch.errors import InputError
from lpctorch.inputs import (
    Features,
    Gaussian,
    Inputs,
    Samples,
    equicorrelated,
    random_directions,
)
from lpctorch.masks.wiring import Mask
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result
from lpctorch.runs.options import ConstraintOptions, InputOptions, Options
from lpctorch.tables import Table, read_table

# The feature of Cai et al.'s N = 10 experiments: row 2 of (I + W)^-1 for their two printed
# matrices.
PAPER_FEATURE = (
    -0.17692, 0.53803, 0.40057, -0.11559, -0.46110, 0.11993, 0.11168, 0.05870, -0.33948, 0.38372
)  # fmt: skip
MOST_UNITS = 1_000_000

_FEATURE = ("features", "angle", "distribution", "p0", "directions")
_DATA = ("columns", "transpose", "drop_missing", "center", "standardize", "noise", "holdout")
_WIRING = ("modules", "shared", "levels", "degree", "reciprocal")


@dataclass
class Sources:
    """Builds the parts of a problem, and gathers what the user should be told about them."""

    options: InputOptions
    notices: list[str] = field(default_factory=list)
    held_out: np.ndarray | None = None

    def problem(self, constraints: ConstraintOptions) -> Problem:
        wiring = None if constraints.mask in masks.__all__ else self._mask_file(constraints)
        signals = self.inputs(None if wiring is None else wiring.units)
        entropy = constraints.entropy
        if entropy is None:
            entropy = -signals.units
            if self.options.data is not None:
                self.notices.append(f"no --entropy was given, so it is -N = {entropy}.")
        if wiring is None:
            wiring = self._named_mask(constraints, signals.units)
        return Problem(
            signals,
            entropy,
            mask=wiring,
            **{kind.name: getattr(constraints, kind.name) for kind in LIMITS},
        )

    def scored(self, result: Result) -> Result:
        return result if self.held_out is None else result.with_held_out(self.held_out)

    def inputs(self, units: int | None = None) -> Inputs:
        """The inputs. `units` is their size if neither an option nor a file gives one."""
        options = self.options
        size = as_count((units or 10) if options.units is None else options.units, "units", least=2)
        if size > MOST_UNITS:
            raise InputError(f"{size} units are past the limit of {MOST_UNITS}. Use fewer.")
        signals: Inputs
        if options.data is not None:
            _refuse(options, (*_FEATURE, "correlation"), "with --data")
            signals = self._samples(options.data)
        elif options.correlation is not None:
            _refuse(options, (*_FEATURE, *_DATA), "with --correlation")
            signals = Gaussian(equicorrelated(size, options.correlation))
        else:
            _refuse(options, _DATA, "without --data")
            if options.distribution == "laplace":
                _refuse(options, ("p0",), "with the laplace distribution")
            signals = Features(self._directions(size), options.distribution, options.p0)
        if options.units not in (None, signals.units):
            raise InputError(
                f"--units is {options.units}, but the file has {signals.units}. Leave --units out."
            )
        return signals

    def table(self, path: str, **choices: Any) -> Table:
        """Read a file. Options that settle an ambiguity belong to the data, if there is any."""
        if self.options.data in (None, path):
            settled = ("variable", "header", "index", "decimal")
            choices |= {name: getattr(self.options, name) for name in settled}
        table = read_table(path, **choices)
        self.notices += table.notices
        return table

    def vectors(self, path: str) -> np.ndarray:
        """A file of row vectors. A single column is one vector."""
        values = self.table(path).values
        return values.T if values.shape[1] == 1 else values

    def _directions(self, units: int) -> Any:
        options = self.options
        if options.directions is not None:
            _refuse(options, ("features", "angle"), "with --directions")
            return self.vectors(options.directions)
        features = 1 if options.features is None else options.features
        if (units, features, options.problem_seed) == (10, 1, 0):
            return PAPER_FEATURE
        return random_directions(units, features, options.angle, options.problem_seed)

    def _samples(self, path: str) -> Samples:
        options, columns = self.options, self.options.columns
        if not 0 <= options.holdout < 1:
            raise InputError(f"holdout is {options.holdout:g}. Pass a fraction such as 0.2.")
        if isinstance(columns, str):
            columns = [name.strip() for name in next(csv.reader([columns]))]
        table = self.table(
            path, columns=columns, transpose=options.transpose, drop_missing=options.drop_missing
        )
        rows = table.values
        if options.holdout:
            kept = len(rows) - max(1, round(options.holdout * len(rows)))
            rows, self.held_out = rows[:kept], rows[kept:]
        return Samples(
            rows,
            options.center,
            standardize=options.standardize,
            noise=options.noise,
            names=table.names,
            precision=table.precision,
        )

    def _named_mask(self, constraints: ConstraintOptions, units: int) -> Mask:
        """Call the function of that name with the options that it has parameters for."""
        build = getattr(masks, constraints.mask)
        wanted = inspect.signature(build).parameters
        unused = tuple(name for name in _WIRING if name not in wanted)
        _refuse(constraints, unused, f"with --mask {constraints.mask}")
        known = vars(constraints) | {"units": units, "seed": self.options.problem_seed}
        return build(**{name: known[name] for name in wanted})

    def _mask_file(self, constraints: ConstraintOptions) -> Mask:
        if not Path(constraints.mask).exists():
            raise InputError(
                f"mask {constraints.mask!r} is neither a file nor a known wiring. "
                f"Use one of {', '.join(masks.__all__)}, or the path of a file."
            )
        _refuse(constraints, _WIRING, "with a mask file")
        return Mask.of(self.table(constraints.mask).values)


def pose(values: Mapping[str, Any]) -> tuple[Problem, Sources]:
    sources = Sources(InputOptions.of(values))
    return sources.problem(ConstraintOptions.of(values)), sources


def _refuse(options: Options, names: tuple[str, ...], where: str) -> None:
    """An option that would be ignored is probably a mistake."""
    for name in options.changed(*names):
        raise InputError(f"--{name} has no effect {where}. Leave it out.")
