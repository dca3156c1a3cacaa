"""Bringing a mask, signs and positions into the order of the units."""

from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.frames import labelled, per_unit
from lpctorch.labelled.matching import Names
from lpctorch.labelled.units import as_numbers, signs_in
from lpctorch.masks.patterns import dense
from lpctorch.masks.spatial import placed_positions
from lpctorch.masks.wiring import Mask
from lpctorch.notices import gathering


def place(
    names: Names, units: int, mask: Any, signs: Any, positions: Any, entropy: Any
) -> tuple[Mask, Any, np.ndarray | None, tuple[str, ...] | None, list[str]]:
    """The mask, signs and positions in one order, with the units' names and the notices.

    Units that have no `names` take those of the mask, or else those of the positions.
    """
    with gathering() as notices:
        given = dense(units) if mask is None else Mask.of(mask)
        wiring = given.matched(names, units)
        if wiring.units != units:
            raise InputError(
                f"the mask has {wiring.units} units but the inputs have {units}. "
                f"Pass a {units} by {units} mask."
            )
        if given.triangular and np.any(np.asarray(entropy, object) != 0):
            raise InputError(
                "the mask is triangular, so it has no cycle, and no entropy but 0 is in reach. If "
                "it holds one half of a symmetric matrix A, use A + A.T; MRtrix's tck2connectome "
                "writes both halves with -symmetric. Otherwise allow some two-way connections."
            )
        names = names or wiring.names
        if positions is not None:
            positions, labels, *_ = placed_positions(positions, names, units)
            if names is None and labels:
                names = labels
                wiring = wiring.named(tuple(labels))
        if signs is not None:
            signs = placed_signs(signs, names, units)
    return wiring, signs, positions, tuple(names) if names else None, [*notices]


def placed_signs(signs: Any, names: Names, units: int) -> Any:
    """The signs of the units, as numbers or as e and i. A table may list other units too."""
    table = labelled(signs, "signs", names, signs_in)
    return as_numbers(per_unit(table, names, units, "the table of signs", spare=True)[0])
