"""A function that branches on its values, made usable under autograd and `torch.func`.

The transforms of `torch.func` wrap each tensor, and forbid branches and changes in place. Within
the `forward` of an autograd function the tensors are plain again, and both are allowed.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import torch
from torch import Tensor

from lpctorch.errors import InputError

Function = Callable[..., Tensor]


def opaque(
    value: Function, pull: Function, push: Function, variable: Tensor, *constants: Tensor
) -> Tensor:
    """`value(variable, *constants)`, which can be differentiated once in the variable.

    Its derivative is `push(change, output)`, and the transpose of that is `pull(gradient, output)`.
    """
    return _Value.apply((value, pull, push), variable, *constants).clone()  # the caller's to change


class _Plain(torch.autograd.Function):
    """Calls the first of some functions. Under `vmap` it does so for each member in turn."""

    @staticmethod
    def forward(functions: tuple[Function, ...], *tensors: Tensor) -> Tensor:
        return functions[0](*tensors)

    @classmethod
    def vmap(cls, info: Any, axes: Any, functions: Any, *tensors: Tensor) -> tuple[Tensor, int]:
        members = [
            [each] * info.batch_size if axis is None else each.unbind(axis)
            for each, axis in zip(tensors, axes[1:], strict=True)
        ]
        return torch.stack([cls.apply(functions, *own) for own in zip(*members, strict=True)]), 0


class _Value(_Plain):
    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        _, context.pull, context.push = inputs[0]
        context.constants = len(inputs) - 2
        context.save_for_backward(output)
        context.save_for_forward(output)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        pulled = _Derivative.apply((context.pull,), gradient, *context.saved_tensors)
        return None, pulled, *[None] * context.constants

    @staticmethod
    def jvp(context: Any, _: None, change: Tensor, *__: Tensor) -> Tensor:
        return _Derivative.apply((context.push,), change, *context.saved_tensors)


class _Derivative(_Plain):
    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        pass

    @staticmethod
    def backward(*_: Any) -> NoReturn:
        raise InputError(
            "a constrained layer has no second derivative in its parameter. Use a first-order "
            "method, or a layer without constraints: LateralNetwork(layer.mask, layer.weights)."
        )

    jvp = backward  # type: ignore[assignment]
