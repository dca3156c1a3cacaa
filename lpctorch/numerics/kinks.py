"""Rounding off the kinks of a torch function, on which a quasi-Newton method is slow.

Each replacement lies within about `width` times the size of its argument, on the outer side of the
kink. So a maximum is never underestimated, and the width can fall as a search goes on.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

MOST_SIZE = 10  # times the amount by which an argument varies, so that an offset does not count
OUT_OF_REACH = 1e6  # blurs from a kink, beyond which it is not felt
SPELLINGS = {"axis": "dim", "keepdims": "keepdim", "p": "ord"}


class Rounded(TorchFunctionMode):
    """Within this context the functions in KINKS and COMPOSITES are smooth, if `width` > 0."""

    def __init__(self, width: float, sizes: Iterable[float] = ()) -> None:
        """`sizes` are those that `argument_sizes` gives."""
        super().__init__()
        self._width = width
        self._sizes = iter(sizes)
        self.arguments: list[Tensor] = []  # of each kink that was met, if nothing is rounded
        self.calls = 0  # with the numbers that they return, a measure of the work
        self.numbers = 0

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        exact = func(*args, **kwargs or {})
        self.calls += 1
        self.numbers += exact.numel() if isinstance(exact, Tensor) else 0
        name = getattr(func, "__name__", "")
        moving = [x for x in args if isinstance(x, Tensor) and x.requires_grad]
        if not moving or not isinstance(args[0], Tensor):
            return exact
        options = {SPELLINGS.get(key, key): value for key, value in (kwargs or {}).items()}
        if name in COMPOSITES:
            with self:  # so that the kinks it is made of are rounded
                return COMPOSITES[name](exact, *args, **options).view_as(exact).to(exact)
        if name not in KINKS or not moving[0].is_floating_point():
            return exact
        if not self._width:
            self.arguments.append(moving[0].detach().clone())
            return exact
        blur = self._width * next(self._sizes, 0)
        return KINKS[name](exact, blur, *args, **options) if blur else exact


def argument_sizes(watched: Sequence[Rounded]) -> list[float]:
    """The usual size of each kink's argument, from calls at several points.

    Entries that never vary do not count, since they are often huge numbers that mask others.
    """
    sizes = []
    for arguments in zip(*(each.arguments for each in watched), strict=False):
        if len({each.shape for each in arguments}) > 1:  # as when a condition picks the entries
            arguments = tuple(torch.cat([each.flatten() for each in arguments]))
        seen = torch.stack(arguments).double().nan_to_num(0, 0, 0).reshape(len(arguments), -1)
        spread = (seen - seen.mean(0)).square().mean(0)
        varies = (seen != seen[0]).any(0)
        size = (seen.square().mean(0).minimum(MOST_SIZE**2 * spread))[varies].mean().sqrt()
        sizes.append(float(size.nan_to_num(0)))
    return sizes


def _abs(exact: Any, blur: float, x: Tensor) -> Tensor:
    return (x.square() + blur**2).sqrt()


def _larger(blur: float, x: Tensor, other: Any, sign: int) -> Tensor:
    other = torch.as_tensor(other, dtype=x.dtype, device=x.device)
    far = ~((x - other).abs() < OUT_OF_REACH * blur)
    exact = x.maximum(other) if sign > 0 else x.minimum(other)
    x, other = (each.masked_fill(far, 0) for each in torch.broadcast_tensors(x, other))
    return exact.where(far, (x + other + sign * _abs(None, blur, x - other)) / 2)


def _extreme(sign: int) -> Callable[..., Any]:
    def smooth(exact: Any, blur: float, x: Tensor, dim: Any = (), *_: Any, **more: Any) -> Any:
        if isinstance(other := more.get("other", dim), Tensor):
            return _larger(blur, x.to(exact), other, sign)
        every = tuple(range(x.ndim)) if dim in ((), None) else dim
        found = sign * blur * (sign * x / blur).logsumexp(every)
        if isinstance(exact, Tensor):
            return found.view_as(exact)
        return type(exact)((found.view_as(exact[0]), exact[1]))

    return smooth


def _clamp(exact: Any, blur: float, x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    x = x.to(exact)
    x = x if min is None else _larger(blur, x, min, 1)
    return x if max is None else _larger(blur, x, max, -1)


def _vector_norm(
    exact: Tensor, x: Tensor, ord: Any = 2, dim: Any = None, *_: Any, **__: Any
) -> Tensor:
    if ord == "nuc":
        return _matrix_norm(exact, x, ord, dim or (-2, -1))
    if ord == 1:
        return x.abs().sum(dim)
    if ord in (math.inf, -math.inf):
        return _end(x.abs(), ord, () if dim is None else dim)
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
