"""The network as a torch module, for use inside other models."""

import copy
import sys
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from lpctorch import masks, pickles
from lpctorch.arrays import Array, as_tensor, identity_like
from lpctorch.constraints.sharing import Sharing
from lpctorch.errors import InputError
from lpctorch.inputs.named import as_matrix, in_order
from lpctorch.labelled.frames import names_in
from lpctorch.labelled.matching import Names
from lpctorch.labelled.objects import column_labels
from lpctorch.layer.feasible_set import CPU, FeasibleSet
from lpctorch.layer.keeper import Keeper, check_wiring
from lpctorch.masks.placing import placed_signs
from lpctorch.masks.wiring import Mask
from lpctorch.notices import gathering, tell
from lpctorch.ties import Tie

UNTRACEABLE = (
    "a constrained LateralNetwork searches for each step, which no graph can hold. Export or "
    "compile lpctorch.frozen(model), or, to train, compile without fullgraph=True."
)
Model = TypeVar("Model", bound=nn.Module)


class LateralNetwork(nn.Module):
    """Maps inputs s (..., N) to the steady state x = (I + W)^-1 s of dx/dt = s - x - Wx.

    Args:
        mask: a number of units for a dense network, or any mask that `Problem` takes. Its units are
            numbered as they are there.
        weights: the initial W, (N, N), or a `Result`. By default it is zero. Given an entropy it
            is a random rotation, and given a tie and a limit weak noise, from torch's generator.
        entropy: if given, -ln det(I + W) is held at this value.
        r_min: if given, no eigenvalue of W has a real part below it.
        transient_time: if given, the time constant of settling, with ringing, stays below it.
        signs: if given, +1 for each unit that may only excite, and -1 for one that may only
            inhibit.
        tie: if given, connections with one label share one weight, as in `Problem`.
        device: by default that of the weights if they are given, and otherwise torch's default.

    Labels on the mask, the tie, the signs and a frame of inputs are matched to those of the
    weights, or else of the mask, or else of the tie. `notices` says how the mask was read and the
    labels were matched.

    The parameter is `raw`. With no entropy or limit, `weights` is the nearest W to `raw` that keeps
    to the mask and the tie. With any, each change in `raw` is a step that `weights` takes as far as
    it can while it stays feasible, and the outputs have the floating-point type of the inputs.

    Example:
        >>> layer = lpc.LateralNetwork(4, entropy=-4, r_min=-0.1)
        >>> optimiser = torch.optim.Adam(layer.parameters(), lr=0.05)
        >>> layer(torch.randn(32, 4)).abs().mean().backward()
        >>> optimiser.step()
        >>> round(lpc.measure(layer).entropy, 6)
        -4.0
    """

    # Not a buffer, since weight averaging cannot average booleans. It is in the state_dict.
    mask: Tensor
    keeper: Keeper
    names: Names
    notices: tuple[str, ...]
    _tie: dict[str, Tensor]  # as tensors, and empty if there is none
    _sharing: Sharing | None = None  # of that tie, unless the keeper holds it

    def __init__(
        self,
        mask: int | Mask | Array,
        weights: Array | None = None,
        *,
        entropy: float | Sequence[float] | None = None,
        r_min: float | None = None,
        transient_time: float | None = None,
        signs: Array | None = None,
        tie: Tie | Array | None = None,
        device: torch.device | str | None = None,
        **limits: Any,
    ) -> None:
        super().__init__()
        initial = None
        names = None
        if weights is not None:
            initial, names = as_matrix(weights, None, "weights")
        if device is None:
            device = torch.get_default_device() if initial is None else initial.device
        with CPU, gathering() as notices:  # the checks need values, which the meta device lacks
            wiring = _wiring(mask, names, initial)
            self.names = names or wiring.names
            if tie is not None:
                self.names = self.names or names_in(_labels(tie))
                tie = Tie.of(tie, self.names, wiring.units)
            if signs is not None:
                signs = placed_signs(signs, self.names, wiring.units)
        self.notices = tuple(map(str, notices))
        tell(*notices)
        limits |= {"r_min": r_min, "transient_time": transient_time, "signs": signs}
        feasible = FeasibleSet.of(wiring, entropy, limits, tie)
        self.mask = torch.from_numpy(np.asarray(wiring))
        self.raw = nn.Parameter(torch.empty(self.mask.shape, dtype=torch.float64, device=device))
        if feasible is not None:
            self.keeper = Keeper(feasible, self.raw)
        self._take_tie({} if tie is None else copy.deepcopy(tie.state()))
        self._follow_raw()
        if initial is not None:
            check_wiring(initial, wiring, feasible.sharing if feasible else self._sharing)
        self._begin(initial)

    def _take_tie(self, tie: dict[str, Tensor]) -> None:
        self._tie = tie
        self._sharing = None
        if tie and not self.constrained:
            with CPU:
                self._sharing = Sharing(Tie.from_state(tie), Mask.of(self.mask.cpu()), ())

    def reset_parameters(self) -> None:
        """Begin again from the default weights, as is needed after `to_empty`."""
        self._begin(None)

    @torch.no_grad()
    def _begin(self, weights: Tensor | None) -> None:
        self.raw.zero_()
        if self._kept and not self.raw.is_meta:
            self.keeper.reset(weights)
        elif weights is not None:
            self.raw.copy_(weights)

    @property
    def constrained(self) -> bool:
        """Whether the layer holds an entropy or a limit, besides its mask and its tie."""
        return hasattr(self, "keeper")

    @property
    def _kept(self) -> bool:
        """Whether it is constrained, and not frozen."""
        return self.constrained and isinstance(self.keeper, Keeper)

    @property
    def weights(self) -> Tensor:
        """W, differentiable in `raw`."""
        if self._sharing is not None and not self.raw.is_meta:
            return self._sharing(self.raw.double()).to(self.raw.dtype)
        if not self.constrained or self.raw.is_meta:
            return self.raw * self.mask.to(self.raw.device)
        # Importing the compiler takes seconds, and nothing is compiled before that is done.
        if self._kept and "torch._dynamo" in sys.modules:
            if torch.compiler.is_exporting():
                raise InputError(UNTRACEABLE)
            torch._dynamo.graph_break(msg=UNTRACEABLE)  # which gives the reason to fullgraph=True
            return torch.compiler.disable(self.keeper.__call__)(self.raw)
        return self.keeper(self.raw)

    def forward(self, s: Array) -> Tensor:
        weights = self.weights
        if isinstance(s, Tensor):
            signal = s.to(weights.dtype)
        else:
            signal = as_tensor(in_order(s, self.names, len(weights)), "s").to(weights)
        if signal.shape[-1:] != (len(weights),):
            raise InputError(
                f"s has shape {tuple(signal.shape)}. Its last axis must hold the {len(weights)} "
                "units."
            )
        rows = signal.reshape(-1, len(weights))
        x = torch.linalg.solve(identity_like(weights) + weights, rows.T).T.reshape(signal.shape)
        floating = isinstance(s, Tensor) and s.is_floating_point()
        return x.to(s.dtype) if self.constrained and floating else x

    # The keeper must know the layer's own parameter. These are the ways in which torch replaces it.

    def _follow_raw(self) -> None:
        if not self.raw.is_meta:
            self.mask = self.mask.to(self.raw.device)
            self._sharing = self._sharing and self._sharing.to(self.raw.device)
        if self._kept:
            self.keeper.attach(self.raw)

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        """:meta private:"""
        super().register_parameter(name, param)
        if name == "raw" and param is not None:
            self._follow_raw()

    def _apply(self, *arguments: Any, **keywords: Any) -> Self:
        super()._apply(*arguments, **keywords)
        self._follow_raw()
        return self

    def __getstate__(self) -> dict[str, Any]:
        """The keeper goes as its buffers and its constraints, so a pickle names no inner class."""
        modules = dict(self._modules)
        kept = None
        if (keeper := modules.pop("keeper", None)) is not None:
            module = keeper.__getstate__()
            feasible = module.pop("feasible", None)
            kept = {"module": module, "constraints": feasible and feasible.state}
        own = {"_modules": modules, "_sharing": None, "kept": kept}
        return pickles.stamped(super().__getstate__() | own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = pickles.current(state, pickles.old_layer)
        kept = state.pop("kept")
        super().__setstate__(state)
        if kept is not None and (held := kept["constraints"]) is not None:
            tie = Tie.from_state(self._tie) if self._tie else None
            mask = Mask.from_state(held["mask"])
            feasible = FeasibleSet.of(mask, held["entropy"], held["limits"], tie)
            assert feasible is not None
            self.keeper = Keeper.restored(kept["module"], feasible)
        elif kept is not None:
            self.add_module("keeper", _Fixed(kept["module"]["_buffers"]["weights"]))
        self._take_tie(self._tie)
        self._follow_raw()

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, *rest: Any) -> None:
        super()._save_to_state_dict(destination, prefix, *rest)
        destination[f"{prefix}mask"] = self.mask
        if not self.constrained:  # then `raw` does not say what W is without the tie
            destination.update({f"{prefix}tie.{name}": each for name, each in self._tie.items()})

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        """A plain layer takes the stored mask and tie. A constrained one keeps its own."""
        mask = state_dict.pop(f"{prefix}mask", self.mask)
        weights = state_dict.get(f"{prefix}keeper.weights")
        if mask.shape == self.mask.shape and not self.constrained:
            if mask.diagonal().any():
                raise InputError("the stored mask connects a unit to itself. Clear its diagonal.")
            self.mask = mask.to(self.mask, copy=True)
            keys = {name: f"{prefix}tie.{name}" for name in ("labels", "strengths", "period")}
            tie = {n: state_dict.pop(key).clone() for n, key in keys.items() if key in state_dict}
            self._take_tie(tie or self._tie)
            if self._sharing and not tie and (raw := state_dict.get(f"{prefix}raw")) is not None:
                check_wiring(raw * mask.to(raw.device), mask.cpu(), self._sharing)
        elif self._kept and weights is not None and weights.shape == self.mask.shape:
            check_wiring(weights, self.keeper.feasible.mask, self.keeper.feasible.sharing)
        super()._load_from_state_dict(state_dict, prefix, *rest)
        self._follow_raw()


def _wiring(mask: int | Mask | Array, names: Names, initial: Tensor | None) -> Mask:
    wiring = masks.dense(int(mask)) if isinstance(mask, int | np.integer) else Mask.of(mask)
    if initial is None:
        with gathering():  # its labels name the units, which needs no notice
            return wiring.placed(None, wiring.units)
    wiring = wiring.placed(names, len(initial))
    if len(initial) != wiring.units:
        raise InputError(
            f"the weights have {len(initial)} units but the mask has {wiring.units}. "
            "Make them the same size."
        )
    return wiring


def _labels(tie: Tie | Array) -> Any:
    return tie.names if isinstance(tie, Tie) else column_labels(tie)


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
