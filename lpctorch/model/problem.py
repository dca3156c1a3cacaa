"""The optimisation problem, and the requests that provably have no answer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpctorch import masks
from lpctorch.arrays import Array, as_number, as_tensor, digest
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.masks.wiring import Mask, Module, check_size

# Entropy per unit. Weights grow as exp(-S/N), and rounding in their eigenvalues with them.
DEEPEST = -12.0


class Problem:
    """Find the W of least energy with -ln det(I + W) = entropy and Re eig(W) >= r_min.

    Args:
        inputs: one of `lpctorch.inputs`.
        entropy: the total, or a sequence with one value for each independent module, in the order
            of their first units. Given a total, the solver divides it between the modules.
        r_min: the speed limit r*, in (-1, 0). The response time is at most 1 / (1 + r*).
        mask: one of `lpctorch.masks` or an (N, N) boolean array; dense by default.
    """

    def __init__(
        self,
        inputs: Inputs,
        entropy: float | Sequence[float],
        r_min: float = -0.1,
        mask: Mask | Array | None = None,
    ) -> None:
        if not isinstance(inputs, Inputs):
            raise InputError(
                f"inputs is a {type(inputs).__name__}. Wrap it in lpctorch.inputs.Samples, "
                "Features or Gaussian."
            )
        self.inputs, self.units = inputs, inputs.units
        if self.units < 2:
            raise InputError("a network of 1 unit has no lateral weights. Use at least 2 units.")
        self.r_min = as_number(r_min, "r_min")
        if not -1 < self.r_min < 0:
            raise InputError(
                f"r_min {self.r_min:g} is outside (-1, 0): at -1 the dynamics stop settling, and "
                "eigenvalues that sum to 0 cannot all lie above 0. Use, for example, -0.1."
            )
        self.mask = masks.dense(self.units) if mask is None else Mask.of(mask)
        if self.mask.units != self.units:
            raise InputError(
                f"the mask has {self.mask.units} units but the inputs have {self.units}. "
                f"Pass a {self.units} by {self.units} mask."
            )
        check_size(max(len(module.index) for module in self.mask.modules))
        values = as_tensor(entropy, "entropy")
        self.entropy = math.fsum(values.flatten().tolist())
        self.module_entropies = tuple(values.flatten().tolist()) if values.ndim else None
        self._check_entropy()

    def _check_entropy(self) -> None:
        modules = self.mask.modules
        if self.module_entropies is None:
            _check_reach(self.entropy, self.r_min, modules, "")
            return
        if len(self.module_entropies) != len(modules):
            raise InputError(
                f"entropy has {len(self.module_entropies)} value(s) but the mask has "
                f"{len(modules)} independent module(s). Pass one for each, or a single total."
            )
        for number, entropy in enumerate(self.module_entropies):
            _check_reach(entropy, self.r_min, [modules[number]], f" in module {number}")

    def state(self) -> dict[str, Any]:
        return {
            "inputs": self.inputs.state(),
            "entropy": self.module_entropies or self.entropy,
            "r_min": self.r_min,
            "mask": self.mask.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Problem":
        inputs, mask = Inputs.from_state(state["inputs"]), Mask.from_state(state["mask"])
        return cls(inputs, state["entropy"], state["r_min"], mask)

    def fingerprint(self) -> str:
        """A digest that names this problem on any machine."""
        wiring = [
            part for each in self.mask.modules for part in (each.index.tolist(), each.allowed)
        ]
        entropy = self.module_entropies or self.entropy
        return digest(self.inputs.fingerprint(), entropy, self.r_min, *wiring)

    def __repr__(self) -> str:
        return (
            f"Problem({type(self.inputs).__name__}, entropy={self.entropy:g}, "
            f"r_min={self.r_min:g}, mask={self.mask})"
        )


def entropy_range(module: Module, r_min: float) -> tuple[float, float]:
    """Limits that no W on this module can pass, summed over its strongly connected components.

    The n eigenvalues of a component sum to 0. The determinant is least with n - 1 of them at r*.
    Without a two-way connection tr W^2 = 0 too, so the mean of |1 + eigenvalue|^2 is at most
    1 + 2 (n - 1) r*^2, which limits the determinant from above.
    """
    least = most = 0.0
    two_way = (module.allowed & module.allowed.T).any(1)
    for loop, n in enumerate(np.bincount(module.loops).tolist()):
        most -= (n - 1) * math.log1p(r_min) + math.log1p(-(n - 1) * r_min)
        one_way = not two_way[module.loops == loop].any()
        least -= n / 2 * math.log1p(2 * (n - 1) * r_min**2) if one_way else math.inf
    return least, most


def _check_reach(entropy: float, r_min: float, modules: Sequence[Module], where: str) -> None:
    cyclic = sum(int(module.recurrent.any(1).sum()) for module in modules)
    refusal = f"entropy {entropy:g} is out of reach{where}:"
    if not cyclic:
        if entropy != 0:
            raise InputError(
                f"{refusal} the wiring has no cycle, so det(I + W) is always 1. "
                "Use entropy 0, or allow some two-way connections."
            )
        return
    least, most = np.sum([entropy_range(module, r_min) for module in modules], axis=0)
    if entropy >= most and entropy > 0:
        raise InputError(
            f"{refusal} with r_min >= {r_min:g} and {cyclic} units the most is {most:.3g}. "
            "Lower the entropy or r_min."
        )
    if entropy <= least:
        raise InputError(
            f"{refusal} with r_min >= {r_min:g} and no two-way connection it must exceed "
            f"{least:.3g}. Raise the entropy, lower r_min, or allow two-way connections."
        )
    if entropy < DEEPEST * cyclic:
        raise InputError(
            f"{refusal} below {DEEPEST:g} for each unit, rounding in the weights hides the "
            f"response time. Raise the entropy to {DEEPEST * cyclic:g} or more."
        )
