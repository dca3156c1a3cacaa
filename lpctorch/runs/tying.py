"""From --tie, and the options that go with it, to a tie in the order of the units."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lpctorch import ties
from lpctorch.errors import InputError
from lpctorch.labelled.edges import EDGE_OPTIONS
from lpctorch.labelled.frames import per_unit
from lpctorch.labelled.matching import Names
from lpctorch.labelled.objects import Labelled
from lpctorch.labelled.units import one_spelling
from lpctorch.runs.options import TIES, CircuitOptions
from lpctorch.tables.connections import read_circuit
from lpctorch.tables.file import file_options
from lpctorch.tables.units import read_classes, read_labelled


def tie_of(
    options: CircuitOptions, names: Names, units: int, points: np.ndarray | None, ring: bool
) -> ties.Tie | Labelled | None:
    """`points` are the units' positions. On a `ring` without them, neighbours are 1 apart."""
    if options.kind != "type":
        options.refuse(("types", "strengths"), "without --tie type")
    if options.tie is None:
        return None
    if options.kind is None:
        if not Path(options.tie).expanduser().is_file():
            raise InputError(
                f"tie {options.tie!r} is neither a file nor a known tie. Use one of "
                f"{', '.join(TIES)}, or the path of a file."
            )
        return read_labelled(options.tie, names, **file_options("tie_file", options.tie_file))
    options.refuse(("tie_file",), f"with --tie {options.tie}")
    if options.kind == "type":
        return _by_type(options, names, units)
    by_place = ties.by_distance if options.kind == "distance" else ties.by_offset
    if options.kind == "symmetric":
        tie = ties.symmetric(units)
    elif points is not None:
        tie = by_place(points, options.period)
    elif ring:
        tie = by_place(np.arange(units), units)
    else:
        raise InputError(f"--tie {options.tie} needs --positions or --mask ring. Add one.")
    return replace(tie, names=names)


def circle(units: int) -> np.ndarray:
    """Where the units of a ring lie, with neighbours 1 apart."""
    angles = 2 * np.pi * np.arange(units) / units
    return np.column_stack([np.cos(angles), np.sin(angles)]) / (2 * np.sin(np.pi / units))


def _by_type(options: CircuitOptions, names: Names, units: int) -> ties.Tie:
    if options.types is None:
        raise InputError(f"--tie {options.tie} needs --types. Add it.")
    reading = file_options("types_file", options.types_file, "column")
    table = read_classes(options.types, names, **reading)
    kinds, labels = per_unit(table, names, units, "the table of types", spare=True)
    if len(kinds) != units:
        raise InputError(f"there are {len(kinds)} types but {units} units. Give one for each unit.")
    names = names or labels
    strengths = None
    if options.strengths is not None:
        reading = file_options("strengths_file", options.strengths_file, *EDGE_OPTIONS)
        strengths = read_circuit(options.strengths, names, **reading).matrix(names, units)
    return replace(ties.by_type(one_spelling(kinds, names), strengths), names=names)
