"""Rounding off the kinks of a torch function, on which a quasi-Newton method would stall.

Each replacement lies within about `width` times the size of its argument, on the outer side of the
kink. So a maximum is never underestimated, and the width can fall as a search goes on.
"""

from collections.abc import Callable
from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode


class Rounded(TorchFunctionMode):
    """Within this context abs, max, min, relu, clamp and the 1-norm are smooth, if `width` > 0."""

    def __init__(self, width: float) -> None:
        super().__init__()
        self._width = width
        self.found = False
        self.calls = 0  # with the numbers that they return, a measure of the work
        self.numbers = 0

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        exact = func(*args, **kwargs)
        self.calls += 1
        self.numbers += exact.numel() if isinstance(exact, Tensor) else 0
        name = getattr(func, "__name__", "")
        order = kwargs.get("p", kwargs.get("ord", args[1:] and args[1]))
        sums_sizes = name.endswith("norm") and isinstance(order, int | float) and order == 1
        if not (sums_sizes or name in KINKS) or not isinstance(x := args and args[0], Tensor):
            return exact
        if not x.is_floating_point() or not x.requires_grad:
            return exact
        self.found = True
        if not self._width:
            return exact
        blur = self._width * (x.square().mean() + 1e-300).sqrt()
        if sums_sizes:
            return func(_abs(exact, blur, x), *args[1:], **kwargs)
        return KINKS[name](exact, blur, *args, **kwargs)


def _abs(exact: Any, blur: Tensor, x: Tensor) -> Tensor:
    return (x.square() + blur.square()).sqrt()


def _larger(blur: Tensor, x: Tensor, other: Any, sign: int) -> Tensor:
    return (x + other + sign * _abs(None, blur, x - other)) / 2


def _extreme(sign: int) -> Callable[..., Any]:
    def smooth(exact: Any, blur: Tensor, x: Tensor, dim: Any = (), *_: Any, **more: Any) -> Any:
        if isinstance(other := more.get("other", dim), Tensor):
            return _larger(blur, x, other, sign)
        dim = more.get("axis", dim)
        every = tuple(range(x.ndim)) if dim in ((), None) else dim
        found = sign * blur * (sign * x / blur).logsumexp(every)
        if isinstance(exact, Tensor):
            return found.view_as(exact)
        return type(exact)((found.view_as(exact[0]), exact[1]))

    return smooth


def _clamp(exact: Any, blur: Tensor, x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    x = x if min is None else _larger(blur, x, min, 1)
    return x if max is None else _larger(blur, x, max, -1)


def _relu(exact: Any, blur: Tensor, x: Tensor, **_: Any) -> Tensor:
    return _larger(blur, x, 0, 1)


_SPELLINGS: dict[str, Callable[..., Any]] = {
    "abs absolute __abs__": _abs,
    "max amax maximum": _extreme(1),
    "min amin minimum": _extreme(-1),
    "clamp clip": _clamp,
    "relu": _relu,
}
KINKS = {name: smooth for names, smooth in _SPELLINGS.items() for name in names.split()}
