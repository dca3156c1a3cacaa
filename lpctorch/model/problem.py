"""The optimisation problem."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from lpctorch import masks
from lpctorch.arrays import Array, as_number, digest
from lpctorch.constraints import make_limits
from lpctorch.constraints.entropy import Entropy
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.masks.wiring import Mask, check_size


class Problem:
    """Find the W of least energy with -ln det(I + W) = entropy and Re eig(W) >= r_min.

    Args:
        inputs: one of `lpctorch.inputs`.
        entropy: the total, or a sequence with one value for each independent module, in the order
            of their first units. Given a total, the solver divides it between the modules.
        r_min: the speed limit r*, in (-1, 0). The response time is at most 1 / (1 + r*).
        mask: one of `lpctorch.masks`, an (N, N) array, a sparse array, a DataFrame or a NetworkX
            graph; dense by default. Its labels are matched to the names of the inputs.
        transient_time: a limit above 1 on the transient time T of every independent module.
        signs: each unit's effect on its targets (N,), or each connection's (N, N): +1 excites,
            -1 inhibits and 0 is free. W enters as -Wx, so signs * W <= 0.
        limits: any other limit that `lpctorch.constraints` lists, by its name.
    """

    def __init__(
        self,
        inputs: Inputs,
        entropy: float | Sequence[float],
        r_min: float = -0.1,
        mask: Mask | Array | None = None,
        *,
        transient_time: float | None = None,
        signs: Array | None = None,
        **limits: Any,
    ) -> None:
        if not isinstance(inputs, Inputs):
            raise InputError(
                f"inputs is a {type(inputs).__name__}. Wrap it in lpctorch.inputs.Samples, "
                "Features or Gaussian."
            )
        self.inputs, self.units = inputs, inputs.units
        if self.units < 2:
            raise InputError("a network of 1 unit has no lateral weights. Use at least 2 units.")
        self.mask = masks.dense(self.units) if mask is None else Mask.of(mask)
        self.mask = self.mask.matched(inputs.names, self.units)
        self.names = inputs.names or self.mask.names
        if self.mask.units != self.units:
            raise InputError(
                f"the mask has {self.mask.units} units but the inputs have {self.units}. "
                f"Pass a {self.units} by {self.units} mask."
            )
        check_size(max(len(module.index) for module in self.mask.modules))
        self.r_min = as_number(r_min, "r_min")
        limits |= {"r_min": r_min, "transient_time": transient_time, "signs": signs}
        self.limits = make_limits(limits, self.mask)
        values = {limit.name: limit.value for limit in self.limits}
        self.transient_time: float | None = values.get("transient_time")
        self.signs: Tensor | None = values.get("signs")
        requested = Entropy(entropy, self.mask, self.limits)
        self.entropy, self.module_entropies = requested.total, requested.by_module

    def constraints(self) -> dict[str, Any]:
        """The entropy and the limits, by their keywords."""
        limits = {limit.name: limit.value for limit in self.limits}
        return {"entropy": self.module_entropies or self.entropy, **limits}

    @property
    def notices(self) -> tuple[str, ...]:
        """How the mask was read, and which units it leaves without connections."""
        return self.mask.remarks(self.names)

    def state(self) -> dict[str, Any]:
        return {"inputs": self.inputs.state(), "mask": self.mask.state(), **self.constraints()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Problem":
        inputs, mask = Inputs.from_state(state["inputs"]), Mask.from_state(state["mask"])
        arguments: dict[str, Any] = state | {"inputs": inputs, "mask": mask}
        return cls(**arguments)

    def fingerprint(self) -> str:
        """A digest that names this problem on any machine."""
        wiring = [
            part for each in self.mask.modules for part in (each.index.tolist(), each.allowed)
        ]
        entropy = self.module_entropies or self.entropy
        # Sweep folders name their points by this, so a limit that is not set must add nothing.
        others = [part for limit in self.limits[1:] for part in (limit.name, limit.value)]
        return digest(self.inputs.fingerprint(), entropy, self.r_min, *wiring, *others)

    def __repr__(self) -> str:
        return (
            f"Problem({type(self.inputs).__name__}, entropy={self.entropy:g}, "
            f"{', '.join(map(str, self.limits))}, mask={self.mask})"
        )
