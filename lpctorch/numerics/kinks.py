"""Rounding off the kinks of a torch function, on which a quasi-Newton method would stall.

Each replacement lies within about `width` times the size of its argument, on the outer side of the
kink. So a maximum is never underestimated, and the width can fall as a search goes on.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

LEAST_SIZE = 0.1  # of an argument's usual size


class Rounded(TorchFunctionMode):
    """Within this context the functions in KINKS and COMPOSITES are smooth, if `width` > 0."""

    def __init__(self, width: float, usual: Iterable[float] = ()) -> None:
        """`usual` holds the `sizes` at another point, for arguments that vanish at their kink."""
        super().__init__()
        self._width = width
        self._usual = iter(usual)
        self.sizes: list[float] = []  # of the argument of each kink that was met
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
        if not isinstance(x := args and args[0], Tensor) or not x.requires_grad:
            return exact
        if name in COMPOSITES:
            with self:  # so that the kinks it is made of are rounded
                return COMPOSITES[name](exact, *args, **kwargs).view_as(exact)
        if name not in KINKS or not x.is_floating_point():
            return exact
        if not self._width:
            self.sizes.append(float(x.detach().square().mean().sqrt()))
            return exact
        least = LEAST_SIZE * next(self._usual, 0)
        blur = self._width * (x.square().mean() + least**2 + 1e-300).sqrt()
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


def _vector_norm(
    exact: Tensor, x: Tensor, ord: Any = 2, dim: Any = None, *_: Any, **more: Any
) -> Tensor:
    order = more.get("p", ord)
    if order == "nuc":
        return _matrix_norm(exact, x, order, dim or (-2, -1))
    if order == 1:
        return x.abs().sum(dim)
    if order in (math.inf, -math.inf):
        return _end(x.abs(), order, () if dim is None else dim)
    return exact.abs()  # any other has a kink where it vanishes


def _matrix_norm(
    exact: Tensor, x: Tensor, ord: Any = "fro", dim: Any = (-2, -1), *_: Any, **__: Any
) -> Tensor:
    if ord == "fro":
        return exact.abs()
    x = x.movedim(tuple(dim), (-2, -1))
    if ord == "nuc":
        return torch.linalg.svdvals(x).abs().sum(-1)
    if abs(ord) == 2:
        return _end(torch.linalg.svdvals(x), ord, -1)
    return _end(x.abs().sum(-2 if abs(ord) == 1 else -1), ord, -1)


def _either_norm(
    exact: Tensor, x: Tensor, ord: Any = None, dim: Any = None, *_: Any, **__: Any
) -> Tensor:
    """`torch.linalg.norm` takes two axes for a matrix."""
    if ord is None or (x.ndim if dim is None else torch.tensor(dim).numel()) == 1:
        return _vector_norm(exact, x, ord, dim)
    return _matrix_norm(exact, x, ord, dim or (-2, -1))


def _end(x: Tensor, order: float, dim: Any) -> Tensor:
    return x.amax(dim) if order > 0 else x.amin(dim)


def _l1_loss(exact: Tensor, x: Tensor, target: Tensor, **options: Any) -> Tensor:
    if options.get("weight") is not None:
        return exact
    sizes = (x - target).abs()
    return {"mean": sizes.mean(), "sum": sizes.sum(), "none": sizes}[options["reduction"]]


def _spelled(table: dict[str, Callable[..., Any]]) -> dict[str, Callable[..., Any]]:
    return {name: function for names, function in table.items() for name in names.split()}


KINKS = _spelled(
    {
        "abs absolute __abs__": _abs,
        "max amax maximum fmax": _extreme(1),
        "min amin minimum fmin": _extreme(-1),
        "clamp clip clamp_min": _clamp,
    }
)
# Functions that are written out in terms of those.
COMPOSITES = _spelled(
    {
        "relu": lambda exact, x, **_: x.clamp(min=0),
        "clamp_max": lambda exact, x, max: x.clamp(max=max),
        "norm linalg_vector_norm": _vector_norm,
        "linalg_matrix_norm": _matrix_norm,
        "linalg_norm": _either_norm,
        "l1_loss": _l1_loss,
    }
)
