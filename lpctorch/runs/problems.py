"""From flat options, and the files that they name, to a problem."""

import csv
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

import lpctorch.constraints
from lpctorch import masks
from lpctorch.arrays import as_count, digest
from lpctorch.constraints.budget import BUDGETS
from lpctorch.constraints.signs import inhibitory
from lpctorch.diagnostics.outliers import Read
from lpctorch.diagnostics.screening import check_shape
from lpctorch.diagnostics.suspect_rows import Places, judge_rows
from lpctorch.errors import InputError
from lpctorch.inputs import (
    Features,
    Gaussian,
    Inputs,
    Samples,
    equicorrelated,
    random_directions,
)
from lpctorch.inputs.samples import Origin
from lpctorch.inputs.streamed import StreamedSamples
from lpctorch.labelled.channels import as_ranges
from lpctorch.labelled.edges import EDGE_OPTIONS
from lpctorch.labelled.frames import names_in
from lpctorch.labelled.matching import Names
from lpctorch.labelled.objects import Labelled
from lpctorch.masks.graphs import check_units
from lpctorch.masks.spatial import placed_positions
from lpctorch.masks.wiring import Mask
from lpctorch.messages import count, listing, quote
from lpctorch.model.information import Infomax
from lpctorch.model.problem import Problem
from lpctorch.notices import gathering, tell
from lpctorch.results.result import Result
from lpctorch.runs.options import CircuitOptions, Columns, ConstraintOptions, InputOptions
from lpctorch.runs.tying import circle, tie_of
from lpctorch.solver.starts.detectors import best_detector
from lpctorch.tables import read_table
from lpctorch.tables.file import LAYOUT, file_options
from lpctorch.tables.mapped import MappedTable, map_table
from lpctorch.tables.units import read_labelled, read_positions, read_signs

# The feature of Cai et al.'s N = 10 experiments: row 2 of (I + W)^-1 for their two printed
# matrices.
PAPER_FEATURE = (
    -0.17692, 0.53803, 0.40057, -0.11559, -0.46110, 0.11993, 0.11168, 0.05870, -0.33948, 0.38372
)  # fmt: skip

_FEATURE = ("features", "angle", "distribution", "p0", "directions")
_CHOICES = ("columns", "exclude", "transpose", "drop_missing")
_DATA = (*_CHOICES, "center", "noise", "holdout")
# The options of the problem itself, beside its limits. Any other belongs to a mask.
_GENERAL = ("cost", "entropy", "inhibitory", "mask", "positions", "positions_file", "signs_file")
FREED = "no --entropy was given, and with a tie or Infomax it is free: the search chooses it."


@dataclass
class Sources:
    """Builds the parts of a problem from options. `pose` keeps its `notices` here."""

    options: InputOptions
    streamed: bool = False  # whether an NPY file of data stays on the disk
    notices: list[str] = field(default_factory=list)
    held_out: np.ndarray | None = None
    _held: int = 0  # the usable held-out rows of a file that stays on the disk

    def problem(self, constraints: ConstraintOptions, circuit: CircuitOptions) -> Problem:
        _refuse_unused(constraints, circuit)
        wiring = None if constraints.mask in masks.__all__ else self._mask_file(constraints)
        size = None if wiring is None else wiring.units
        if constraints.positions is not None and self.options.data is None:
            layout = file_options("positions_file", constraints.positions_file)
            with gathering():  # it is read again below, with its notices
                size = size or len(read_positions(constraints.positions, None, **layout).values)
        signals = self.inputs(size)
        entropy = self._entropy(constraints.entropy, circuit, signals.units)
        names = signals.names or (wiring.names if wiring else None)
        positions = self._positions(constraints, names)
        placed = Labelled(None)
        if positions is not None:  # it may have rows for other channels, with no coordinates
            with gathering():  # the problem tells how they were matched
                placed = placed_positions(positions, names, signals.units)
        if wiring is None:
            wiring = self._named_mask(constraints, signals, entropy, placed, circuit.period)
        names = names or wiring.names or names_in(placed.rows)
        ring = constraints.mask == "ring"
        if ring and positions is None and (entropy is None or circuit.frees_entropy):
            positions = Labelled(circle(signals.units), names)  # for the report
        limits = _limits(constraints)
        limits["signs"] = self._signs(constraints, signals.units, names)
        noises = {k: getattr(circuit, k) for k in circuit.changed("input_noise", "output_noise")}
        problem = Problem(
            signals,
            entropy,
            mask=wiring,
            positions=positions,
            cost=constraints.cost,
            tie=tie_of(circuit, names, signals.units, placed.values, ring),
            objective=Infomax(**noises) if noises else None,
            **limits,
        )
        tell(*map(str, problem.notices))  # as plain notices, since Python does not warn of them
        return problem

    def scored(self, result: Result) -> Result:
        if self.held_out is None:
            return result
        return result.with_held_out(self.held_out, drop_outliers=False)  # they have gone already

    def held_out_inputs(self, inputs: Samples) -> Samples | None:
        if isinstance(inputs, StreamedSamples):
            return inputs.rest() if self._held else None
        return None if self.held_out is None else inputs.like(torch.from_numpy(self.held_out))

    def inputs(self, units: int | None = None) -> Inputs:
        """The inputs. `units` is their size if neither an option nor a file gives one."""
        options = self.options
        size = as_count((units or 10) if options.units is None else options.units, "units", least=2)
        check_units(size)
        signals: Inputs
        # To turn off drop_outliers or standardize asks for nothing, and older configs do both.
        data_only = (*_DATA, *["standardize"] * bool(options.standardize))
        if options.data is not None:
            options.refuse((*_FEATURE, "correlation"), "with --data")
            signals = self._samples(options.data)
        elif options.correlation is not None:
            options.refuse((*_FEATURE, *data_only), "with --correlation")
            signals = Gaussian(equicorrelated(size, options.correlation))
        else:
            options.refuse(data_only, "without --data")
            if options.distribution == "laplace":
                options.refuse(("p0",), "with the laplace distribution")
            signals = Features(self._directions(size), options.distribution, options.p0)
        if options.units not in (None, signals.units):
            raise InputError(
                f"--units is {options.units}, but the file has {signals.units}. Leave --units out."
            )
        return signals

    def labelled(self, path: str, names: Names = None) -> Labelled:
        """Read a matrix, or a table with a value for each unit."""
        return read_labelled(path, names, **self._settled(path))

    def _settled(self, path: str) -> dict[str, Any]:
        """Options that settle an ambiguity belong to the data, if there is any."""
        own = self.options.data in (None, path)
        return {name: getattr(self.options, name) for name in LAYOUT if own}

    def _directions(self, units: int) -> Any:
        options = self.options
        if options.directions is not None:
            options.refuse(("features", "angle"), "with --directions")
            table = self.labelled(options.directions)
            is_column = table.values.shape[1] == 1
            return Labelled(table.values.T, None, table.rows) if is_column else table
        features = 1 if options.features is None else options.features
        if (units, features, options.problem_seed) == (10, 1, 0):
            return PAPER_FEATURE
        return random_directions(units, features, options.angle, options.problem_seed)

    def _samples(self, path: str) -> Samples:
        options = self.options
        if not 0 <= options.holdout < 1:
            raise InputError(f"holdout is {options.holdout:g}. Pass a fraction such as 0.2.")
        chosen: dict[str, Any] = {name: getattr(options, name) for name in _CHOICES}
        chosen |= {name: as_items(chosen[name]) for name in ("columns", "exclude")}
        preparation = {name: getattr(options, name) for name in ("center", "standardize", "noise")}
        layout = self._settled(path)
        mapping = options.transpose, (chosen["columns"], chosen["exclude"])
        if self.streamed and (mapped := map_table(path, *mapping, **layout)):
            return self._streamed(path, mapped, preparation)
        table = read_table(path, **chosen, **layout)
        tell(*table.notices)
        values = table.values
        numbers = table.rows
        kept, dropped = self._judge(path, values.__getitem__, numbers, table.positions, table.names)
        if len(dropped):
            values = np.delete(values, dropped, 0)
            kept = kept - int((dropped < kept).sum())
        self._using(path, kept, len(values) - kept, table.positions, table.names)
        self.held_out = values[kept:] if kept < len(values) else None
        file = {
            "path": str(Path(path).expanduser().resolve()),
            "reading": chosen | layout,
            "dropped": dropped.tolist(),
            "contents": digest(values[:kept]),
        }
        return Samples(
            values[:kept],
            **preparation,
            drop_outliers=options.drop_outliers,
            names=table.names,
            precision=table.precision,
            positions=table.positions,
            origin=Origin(table.sensors, table.projectors, file),
        )

    def _streamed(self, path: str, table: MappedTable, preparation: dict[str, Any]) -> Samples:
        positions = [column + 1 for column in table.columns]
        kept, dropped = self._judge(path, table.take, range(1, table.length + 1), positions, None)
        outliers = dropped if self.options.drop_outliers else None
        inputs = StreamedSamples(
            table, kept, self.options.drop_missing, **preparation, dropped=outliers
        )
        rest = inputs.rest()
        self._held = sum(len(rest.take(rows)) for rows in rest.ranges())
        if missing := table.length - inputs.used - self._held - len(dropped):
            tell(f"{path}: left out {count(missing, 'row')} for missing values.")
        self._using(path, inputs.used, self._held, positions, None)
        return inputs

    def _judge(
        self, path: str, read: Read, rows: Sequence[int], positions: Sequence[int], names: Names
    ) -> tuple[int, np.ndarray]:
        """How many rows come before the held-out ones, and which of all go as outliers."""
        options = self.options
        if len(positions) == 1 < len(rows):
            raise InputError(
                f"{path}: only one column is left to fit, and the table needs a column for each "
                "channel. If one column names the channel and another holds its value, pivot the "
                "table first, as with pandas' pivot."
            )
        kept = len(rows) - (max(1, round(options.holdout * len(rows))) if options.holdout else 0)
        check_shape((kept, len(positions)), None, options.transpose)
        noun = "column" if options.transpose else "row"
        places = Places(rows, names, positions, path, noun)
        return kept, judge_rows(read, places, options.drop_outliers)

    def _using(
        self, path: str, rows: int, held: int, positions: Sequence[int], names: Names
    ) -> None:
        listed = f": {listing([quote(name) for name in names], 32)}" if names else ""
        tell(
            f"{path}: using {count(rows, 'row')}{f', and holding out {held},' * bool(held)} "
            f"of {count(len(positions), 'column')} ({as_ranges(positions)}){listed}."
        )
        if self.options.holdout and not held:
            tell(f"{path}: no held-out row is usable, so there is no such energy.")

    def _entropy(self, given: Any, circuit: CircuitOptions, units: int) -> Any:
        if given is not None:
            return None if given == "free" else given
        if circuit.frees_entropy:
            tell(FREED)
            return None
        if self.options.data is not None:
            tell(f"no --entropy was given, so it is -N = {-units}.")
        return -units

    def _positions(self, constraints: ConstraintOptions, names: Names) -> Labelled | None:
        if constraints.positions is None:
            return None
        layout = file_options("positions_file", constraints.positions_file)
        return read_positions(constraints.positions, names, **layout)

    def _named_mask(
        self,
        constraints: ConstraintOptions,
        inputs: Inputs,
        entropy: Any,
        positions: Labelled,
        period: Any,
    ) -> Mask:
        """Call the function of that name with the options that it has parameters for."""
        build = getattr(masks, constraints.mask)
        wanted = inspect.signature(build).parameters
        unused = [name for name in _mask_options(constraints) if name not in wanted]
        constraints.refuse(unused, f"with --mask {constraints.mask}")
        known = vars(constraints) | {"units": inputs.units, "seed": self.options.problem_seed}
        if positions.values is not None:
            known |= {"positions": positions, "period": period}
        if "hub" in wanted:
            known["hub"] = best_detector(inputs, float(np.sum(entropy or 0)))
            reason = (
                "it suits the first feature"
                if inputs.directions is not None
                else "no feature is known"
            )
            tell(f"the hub is unit {known['hub']}, since {reason}.")
        given = {name: known[name] for name in wanted if known.get(name) is not None}
        for name, parameter in wanted.items():
            if name in given or parameter.default is not parameter.empty:
                continue
            if name in known:
                raise InputError(f"--mask {constraints.mask} needs --{name}. Add it.")
            raise InputError(
                f"--mask {constraints.mask} needs {name}, which is not an option. Give that "
                "parameter a default, or add it to ConstraintOptions in runs/options.py."
            )
        return build(**given)

    def _signs(self, constraints: ConstraintOptions, units: int, names: Names) -> Any:
        if constraints.signs is None:
            fraction = constraints.inhibitory
            return None if fraction is None else inhibitory(units, fraction)
        constraints.refuse(("inhibitory",), "with --signs")
        options = file_options("signs_file", constraints.signs_file, "column")
        return read_signs(constraints.signs, names, **options)

    def _mask_file(self, constraints: ConstraintOptions) -> Mask:
        if not Path(constraints.mask).exists():
            raise InputError(
                f"mask {constraints.mask!r} is neither a file nor a known wiring. "
                f"Use one of {', '.join(masks.__all__)}, or the path of a file."
            )
        unused = [name for name in _mask_options(constraints) if name != "mask_file"]
        constraints.refuse(unused, "with a mask file")
        options = file_options("mask_file", constraints.mask_file, *EDGE_OPTIONS)
        mask = masks.read(constraints.mask, **self._settled(constraints.mask) | options)
        return Mask.of(mask).named(mask.names)  # without its notices


def pose(values: Mapping[str, Any], streamed: bool = False) -> tuple[Problem, Sources]:
    sources = Sources(InputOptions.of(values), streamed)
    with gathering() as notices:
        problem = sources.problem(ConstraintOptions.of(values), CircuitOptions.of(values))
    sources.notices = [notice for notice in notices if not notice.warns]
    tell(*(notice for notice in notices if notice.warns))
    return problem, sources


def as_items(columns: Columns) -> list[str] | None:
    """A list of columns as it is typed. A name that holds a comma goes in double quotes."""
    if isinstance(columns, str | int):
        return next(csv.reader([str(columns)], skipinitialspace=True))
    return None if columns is None else [str(column) for column in columns]


def _refuse_unused(constraints: ConstraintOptions, circuit: CircuitOptions) -> None:
    for group in (constraints, circuit):
        for name in vars(group):
            if name.endswith("_file") and getattr(group, file := name[: -len("_file")]) is None:
                group.refuse((name,), f"without --{file}")
    if constraints.positions is None:
        circuit.refuse(("period",), "without --positions, and --mask ring closes itself")
    if constraints.wire is not None:
        circuit.refuse(("period",), "on the lengths that --wire sums")
    if constraints.mask != "nearby" and circuit.kind not in ("distance", "offset"):
        circuit.refuse(("period",), "without --tie distance, --tie offset or --mask nearby")


def _limits(options: ConstraintOptions) -> dict[str, Any]:
    """The budgets and the limits, by name. A limit need not have an option."""
    names = (*BUDGETS, *(kind.name for kind in lpctorch.constraints.LIMITS))
    return {name: value for name, value in vars(options).items() if name in names}


def _mask_options(options: ConstraintOptions) -> list[str]:
    """The options that mean something only to a mask which has a parameter of that name."""
    return [name for name in vars(options) if name not in (*_GENERAL, *_limits(options))]
