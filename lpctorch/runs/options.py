"""The flat options that describe a run. The command line, config files and sweeps all use them.

This module imports nothing heavy, so that `--help` is quick.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

from lpctorch.errors import InputError

Columns = str | int | list[str | int] | None  # a config file gives positions as numbers
TIES = ("symmetric", "distance", "offset", "type")


@dataclass(frozen=True)
class Options:
    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Pick this group's options out of `values`."""
        return cls(
            **{field.name: values[field.name] for field in fields(cls) if field.name in values}
        )

    def changed(self, *names: str) -> list[str]:
        """Those of `names` that are not at their defaults."""
        return [name for name in names if getattr(self, name) != getattr(type(self), name)]

    def refuse(self, names: Sequence[str], where: str) -> None:
        """An option that would be ignored is probably a mistake."""
        for name in self.changed(*names):
            raise InputError(f"--{name} has no effect {where}. Leave it out.")


@dataclass(frozen=True)
class InputOptions(Options):
    """Inputs: by default the paper's hidden feature, in 10 units.

    Args:
        units: Number of units N. Taken from the files if there are any, and otherwise 10.
        features: Number of random hidden features; one if no other input is given.
        angle: Angle between every two random features, in radians.
        distribution: Law of each feature's coefficient.
        p0: Probability that a three-point feature is absent.
        directions: File of feature directions, one row for each, in place of random ones.
        correlation: Use Gaussian input with this correlation between every two units.
        problem_seed: Seed of the random features and wiring. With one feature in 10 units, 0 gives
            the paper's feature.
        data: File of recorded samples, one row for each sample and one column for each unit.
        columns: Columns of the data to use, separated by commas: names, positions from 1, ranges
            such as 2-9, or patterns such as 'Mean*'.
        exclude: Columns of the data to leave out, in the same forms.
        transpose: The data has one row for each unit.
        drop_missing: Leave out the rows of the data that have missing values.
        drop_outliers: Leave out the few rows of the data that would rule the fit, such as those at
            an amplifier's rail or with a code like -9999. By default they are, with a warning.
        center: Subtract each column's mean.
        standardize: Divide each column by its standard deviation; false fits them as they are. By
            default each type of sensor is brought to a common size, and a table whose columns are
            plainly in different units is refused.
        noise: Sensor-noise floor, as a fraction of each column's standard deviation.
        holdout: Fraction of the data, from its end, to keep out of the fit and score afterwards.
        variable: Name of the array in an NPZ, HDF5 or MATLAB file, or of a workbook's sheet.
        header: Whether a table's first row holds names, where that is ambiguous.
        index: Whether a table's first column is an index, where that is ambiguous.
        decimal: A table's decimal mark, where that is ambiguous.
    """

    units: int | None = None
    features: int | None = None
    angle: float = math.pi / 2
    distribution: Literal["three_point", "laplace"] = "three_point"
    p0: float = 0.7
    directions: str | None = None
    correlation: float | None = None
    problem_seed: int = 0
    data: str | None = None
    columns: Columns = None
    exclude: Columns = None
    transpose: bool = False
    drop_missing: bool = False
    drop_outliers: bool = True
    center: bool = True
    standardize: bool | None = None
    noise: float = 0.0
    holdout: float = 0.0
    variable: str | None = None
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class ConstraintOptions(Options):
    """Cost and constraints.

    Args:
        cost: What the energy sums over the units: the mean |x| (absolute) or the mean x^2
            (squared).
        entropy: S = -ln det(I+W): the total, or one value for each module, as in -10,-10; or
            free, for the search to choose. By default -N, or free with a tie or Infomax.
        r_min: Speed limit in (-1, 0). The response time is at most 1 / (1 + r_min).
        transient_time: Limit above 1 on the transient time, which also counts ringing. null
            sets none. By default there is none for model inputs, and on data it is 2, or more with
            a looser r_min.
        signs: File of each unit's effect, or each connection's: 1 excites, -1 inhibits, 0 is free.
        signs_file: How to read it, as in --signs_file.column sign or --signs_file.variable Sheet2.
        inhibitory: Fraction of the units, evenly spread, that inhibit. The others excite.
        mask: Wiring: dense, blocks, overlapping, ring, random, hierarchical, tree, nearby, or a
            file with a matrix, an edge list or a graph.
        mask_file: How to read that file, as in --mask_file.lines chemical. The keys source, target
            and weight name columns, lines gives the types of line that count, and variable,
            header, index and decimal are as for the data.
        modules: Number of modules (blocks, overlapping), or of modules on each level
            (hierarchical).
        shared: Units shared by all modules (overlapping), or hubs in each module (hierarchical).
        levels: Levels of modules (hierarchical).
        degree: Inputs to each unit (ring, random).
        reciprocal: Whether every connection has its reverse, or none has (random).
        positions: File with a row of coordinates for each unit. Its labels are matched to the
            data's columns by name. The report draws the network at them.
        positions_file: How to read it, as in --positions_file.variable Sheet2.
        radius: Longest connection, in the units of the positions (nearby).
        connections: Budget: the most weights that may be non-zero. The search chooses which,
            within the mask.
        wire: Budget on the summed lengths of those connections. It needs --positions.
    """

    cost: str = "absolute"
    entropy: float | list[float] | Literal["free"] | None = None
    r_min: float = -0.1
    transient_time: float | Literal["auto"] | None = "auto"
    signs: str | None = None
    signs_file: dict[str, Any] | None = None
    inhibitory: float | None = None
    mask: str = "dense"
    mask_file: dict[str, Any] | None = None
    modules: int = 2
    shared: int = 2
    levels: int = 2
    degree: int = 6
    reciprocal: bool = True
    positions: str | None = None
    positions_file: dict[str, Any] | None = None
    radius: float | None = None
    connections: int | None = None
    wire: float | None = None


@dataclass(frozen=True)
class CircuitOptions(Options):
    """Tied weights, and information under noise.

    Args:
        tie: Which connections share one weight: symmetric, distance, offset, type, or a file with a
            matrix of whole numbers as labels. distance and offset need --positions or --mask ring.
        tie_file: How to read that file, as in --tie_file.variable Sheet2.
        period: Length after which the positions close into a ring or a torus: one, or one for each
            axis, as in 8,6 (distance, offset, and --mask nearby).
        types: File with each unit's name and type (type).
        types_file: How to read it, as in --types_file.column class.
        strengths: Matrix, edge list or graph with a fixed factor on each connection, such as its
            count of synapses (type).
        strengths_file: How to read it, with the keys of --mask_file.
        input_noise: Maximise the information (Infomax), under input noise of this standard
            deviation: one, or one for each unit. With only --output_noise it is 0.1.
        output_noise: Maximise it under output noise of this share of the outputs' root mean
            square. With only --input_noise it is 0.3.
    """

    tie: str | None = None
    tie_file: dict[str, Any] | None = None
    period: float | list[float] | None = None
    types: str | None = None
    types_file: dict[str, Any] | None = None
    strengths: str | None = None
    strengths_file: dict[str, Any] | None = None
    input_noise: float | list[float] | None = None
    output_noise: float | None = None

    @property
    def kind(self) -> str | None:
        """Which of `TIES` the tie is, unless it is a file."""
        kind = (self.tie or "").removeprefix("by_")
        return kind if kind in TIES else None

    @property
    def frees_entropy(self) -> bool:
        """S = -N would scramble the receptive fields, and no symmetric network reaches it."""
        return bool(self.changed("tie", "input_noise", "output_noise"))


@dataclass(frozen=True)
class SearchOptions(Options):
    """Search.

    Args:
        trials: Number of trials. By default the method decides.
        seed: Seed of the search.
        start: Where the gradient solver starts: informed by the features, at random, or from a run
            folder, checkpoint or weight matrix.
        polish: A large sparse network is first solved under a stricter speed limit that is quick
            to check. Polishing goes on under the true limit, which is slow but saves some energy.
            By default it is done if it takes only minutes. With --batch_size, polishing runs the
            solver after the training, and false keeps the trained network.
    """

    trials: int | None = None
    seed: int = 0
    start: str = "informed"
    polish: bool | None = None


GROUPS = (InputOptions, ConstraintOptions, CircuitOptions, SearchOptions)
DEFAULTS = {field.name: field.default for group in GROUPS for field in fields(group)}
