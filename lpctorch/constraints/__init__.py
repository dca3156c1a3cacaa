"""What W must satisfy besides its mask: one equality, the entropy, and any number of limits."""

from collections.abc import Mapping
from typing import Any

from lpctorch.constraints.budget import BUDGETS
from lpctorch.constraints.limit import Limit
from lpctorch.constraints.signs import Signs
from lpctorch.constraints.speed import Speed
from lpctorch.constraints.transient import Transient
from lpctorch.errors import InputError
from lpctorch.masks.wiring import Mask

LIMITS: list[type[Limit]] = [Speed, Transient, Signs]


def make_limits(values: Mapping[str, Any], mask: Mask) -> tuple[Limit, ...]:
    """The limits that `values` sets, by name. None sets no limit."""
    kinds = {kind.name: kind for kind in LIMITS}
    for name in values.keys() - kinds.keys():
        if name in BUDGETS:
            raise InputError(
                f"a layer has a fixed wiring, and cannot hold a budget of {name}. Learn the wiring "
                "with lpctorch.solve, and train the result's network(constrained=True)."
            )
        raise InputError(f"{name!r} is not a limit. The limits are {', '.join(kinds)}.")
    return tuple(
        kind(values[name], mask) for name, kind in kinds.items() if values.get(name) is not None
    )
