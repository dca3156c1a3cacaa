"""Letting a trained model leave: its constrained layers become plain tensor operations."""

import copy
from typing import TypeVar

from torch import Tensor, nn

from lpctorch.layer.network import LateralNetwork

Model = TypeVar("Model", bound=nn.Module)


def frozen(model: Model) -> Model:
    """A copy of a model or a layer in which each constrained `LateralNetwork` has a fixed W.

    It gives the same outputs with plain tensor operations, so `torch.export.export` and
    `torch.compile(fullgraph=True)` accept it. The rest of the model can still be trained.
    """
    model = copy.deepcopy(model)
    for layer in list(model.modules()):
        if isinstance(layer, LateralNetwork) and layer.constrained:
            layer.add_module("keeper", _Fixed(layer.weights.detach()))
            layer.raw.requires_grad_(False)
    return model


class _Fixed(nn.Module):
    weights: Tensor

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self.register_buffer("weights", weights)

    def forward(self, raw: Tensor) -> Tensor:
        return self.weights.clone()
