"""A user's own objective and limits: plain torch functions of W and of each unit's activity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import Array, as_tensor
from lpctorch.errors import InputError
from lpctorch.labelled.frames import per_unit
from lpctorch.labelled.matching import Names
from lpctorch.messages import quote

Question = Callable[[Tensor, Tensor], Tensor]
OBJECTIVE = "objective"
RESERVED = (
    OBJECTIVE,
    "energy",
    "entropy",
    "score",
    "escape",
    "sensitivity",
    "r_min",
    "transient_time",
    "signs",
)
UNCHANGED = 1e-6  # the relative difference in a function's value that rounding can explain


@dataclass(frozen=True, eq=False)
class Function:
    """The objective, or a limit with its `bound`. One from a checkpoint has no `code`.

    `size` is the excess that counts as large. By default the solver estimates it.
    """

    name: str
    code: Question | None
    bound: Tensor | None = None
    size: float | None = None

    def __str__(self) -> str:
        return "the objective" if self.bound is None else f"the limit {quote(self.name)}"

    def __call__(self, weights: Tensor, activity: Tensor) -> Tensor:
        """Its value for one network, in float64."""
        if self.code is None:
            raise InputError(
                f"{self} is missing, since a checkpoint stores no code. Make the Problem again, "
                "and open the result with lpctorch.load(path, problem)."
            )
        try:
            with torch.autocast(weights.device.type, enabled=False):
                value = self.code(weights.clone(), activity.clone())  # which it may change
        except (RuntimeError, TypeError) as error:
            error.add_note(f"This is in {self}, which takes two float64 tensors: W and activity.")
            raise
        if not isinstance(value, Tensor) or not value.is_floating_point():
            kind = value.dtype if isinstance(value, Tensor) else type(value).__name__
            raise InputError(
                f"{self} returned a {kind}. Return a tensor of real numbers, computed from W and "
                "activity with torch, and without float(), item() or NumPy."
            )
        if self.bound is None and value.numel() != 1:
            raise InputError(
                f"{self} returned shape {tuple(value.shape)}. Return one number, such as its sum."
            )
        if self.bound is None:
            return value.double().reshape(())
        if not value.numel() or not _fits(self.bound.shape, value.shape):
            raise InputError(
                f"{self} returned shape {tuple(value.shape)}, but its bound has shape "
                f"{tuple(self.bound.shape)}. Give one bound, or one for each value."
            )
        return value.double()


def _fits(bound: torch.Size, value: torch.Size) -> bool:
    pairs = zip(reversed(bound), reversed(value), strict=False)
    return len(bound) <= len(value) and all(size in (1, whole) for size, whole in pairs)


def functions_of(objective: Any, at_most: Any, names: Names = None) -> tuple[Function, ...]:
    """The arguments of `Problem`, checked. The objective comes first, if there is one."""
    if objective is not None and not callable(objective):
        raise InputError(f"objective is {objective!r}. Pass a function of (W, activity).")
    if not isinstance(at_most, Mapping | None):
        raise InputError('at_most must be a dictionary, such as {"name": (function, bound)}.')
    functions = [] if objective is None else [Function(OBJECTIVE, objective)]
    for name, pair in (at_most or {}).items():
        if not isinstance(name, str) or name in RESERVED:
            raise InputError(
                f"at_most cannot name a limit {name!r}. Use text other than {', '.join(RESERVED)}."
            )
        if not isinstance(pair, tuple | list) or len(pair) != 2 or not callable(pair[0]):
            raise InputError(
                f"at_most[{quote(name)}] must be a pair: a function of (W, activity), and a bound."
            )
        what = f"the bound of {quote(name)}"
        bound = per_unit(pair[1], names, None, what)[0]
        functions.append(Function(name, pair[0], as_tensor(bound, what)))
    return tuple(functions)


def check_unchanged(now: Mapping[str, Array], stored: Mapping[str, Array], remedy: str) -> None:
    """Refuse functions whose values at some stored weights are not the stored ones."""
    for name in now.keys() & stored.keys():
        new = now[name].cpu()
        old = stored[name].cpu()
        slack = UNCHANGED * float(old.nan_to_num(0, 0, 0).abs().max())
        if new.shape != old.shape or not new.allclose(old, 0, slack, equal_nan=True):
            raise InputError(
                f"the function {quote(name)} has changed: its largest value at the stored weights "
                f"was {float(old.max()):.7g}, and is now {float(new.max()):.7g}. {remedy}"
            )
