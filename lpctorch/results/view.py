"""A network to examine: a stored result, or a bare weight matrix."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from lpctorch.arrays import Array, identity_like
from lpctorch.diagnostics.drift import is_far_above
from lpctorch.errors import InputError
from lpctorch.inputs import Inputs
from lpctorch.inputs.named import as_matrix
from lpctorch.masks.wiring import Mask
from lpctorch.model.measures import Measures, measure
from lpctorch.notices import option
from lpctorch.results.baselines import baselines
from lpctorch.results.portable import PortableNetwork
from lpctorch.results.result import RUN_FIGURES, Result

LABELS = {
    "units": ("units N", "d"),
    "connections": ("connections", "d"),
    "wire": ("wire", ".6g"),
    "cost": ("cost", "s"),
    "objective": ("objective", "#.6g"),
    "bits": ("information, in bits", "#.6g"),
    "bits_with_no_weights": ("bits with no weights", "#.6g"),
    "bits_of_whitening": ("bits of whitening", "#.6g"),
    "bits_of_best_filter": ("bits of the best filter", "#.6g"),
    "score": ("score", "#.6g"),
    "score_with_no_weights": ("score with no weights", "#.6g"),
    "score_of_whitening": ("score of whitening", "#.6g"),
    "energy": ("energy E", "#.6g"),
    "bound": ("lower bound", "#.6g"),
    "gap": ("gap to the bound", ".1e"),
    "held_out_energy": ("held-out energy", "#.6g"),
    "remaining_gain": ("left to gain", ".2%"),
    "uniform_gain_energy": ("uniform-gain energy", "#.6g"),
    "ica_energy": ("ICA reference (not a bound)", "#.6g"),
    "ica_excess": ("excess over ICA", "+.2%"),
    "entropy": ("entropy S", "z.6g"),
    "r_min": ("r_min", "z.5f"),
    "response_time": ("response time", "#.5g"),
    "transient_time": ("transient time T", "#.5g"),
    "noise_tolerance": ("weight noise tolerated", ".3%"),
    "sensitivity": ("sensitivity Q", ".5f"),
    "status": ("status", "s"),
}


@dataclass(frozen=True, eq=False)
class NetworkView:
    mask: Mask
    blocks: tuple[Tensor, ...]
    measures: Measures
    inputs: Inputs | None
    result: Result | None = None
    scale: Tensor | None = None  # what the data is divided by on its way to the network
    references: dict[str, float | None] = field(default_factory=dict)  # more of the LABELS

    @classmethod
    def of(
        cls,
        network: "NetworkView | Result | Array",
        inputs: Inputs | None = None,
        cost: str = "absolute",
    ) -> "NetworkView":
        """A result brings its own inputs and cost. A layer or a matrix has these."""
        if isinstance(network, NetworkView):
            return network
        if isinstance(network, Result):
            own = network.problem.inputs
            scale = getattr(own, "scale", None)
            return cls(network.problem.mask, network.blocks, network.measures, own, network, scale)
        weights = as_matrix(network, inputs, "weights")[0]
        whole = Mask.of(torch.ones_like(weights))
        return cls(whole, (weights,), measure(weights, inputs, cost), inputs)

    @property
    def names(self) -> tuple[str, ...] | None:
        if self.result is not None:
            return self.result.problem.names
        return (None if self.inputs is None else self.inputs.names) or self.mask.names

    @cached_property
    def baselines(self) -> dict[str, list[float]]:
        """Those of a fit of energy to data. Others have none, nor has one whose file has gone."""
        if self.result is not None and not self.result.problem.infomax:
            with suppress(InputError):
                return baselines(self.result)
        return {}

    def summary(self) -> dict[str, Any]:
        """The keys of summary.json, with None for what a bare matrix cannot tell."""
        if self.result is None:
            return self.measures.summary() | dict.fromkeys(RUN_FIGURES) | self.references
        return self.result.summary() | self.references

    def stimuli(self) -> tuple[Tensor, list[str]]:
        """Inputs (K, N) worth switching on, with their names: the features, where there are any."""
        if self.inputs is not None and self.inputs.directions is not None:
            features = self.inputs.directions
            return features, [f"feature {k}" for k in range(len(features))]
        units = self.mask.units
        return self.blocks[0].new_full((1, units), units**-0.5), ["uniform input"]

    def lines(self) -> list[tuple[str, str]]:
        """The figures that are known, labelled and rounded for people."""
        summary = self.summary()
        if self.baselines:  # which begin with it
            del summary["uniform_gain_energy"]
        if summary.keys() & {"bits", "score"}:
            del summary["objective"]
        known = (key for key in LABELS if summary.get(key) is not None)
        lines = {LABELS[key][0]: format(summary[key], LABELS[key][1]) for key in known}
        for name, energies in self.baselines.items():
            lines[f"baseline: {name}"] = ", held out ".join(f"{each:#.6g}" for each in energies)
        if is_far_above(held_out := summary["held_out_energy"], summary["energy"]):
            lines["held-out over fitted"] = f"{held_out / summary['energy']:,.1f}: a poor fit"
        if (summary["noise_tolerance"] or 0) > 10:  # as for next to no weights
            lines[LABELS["noise_tolerance"][0]] = "over 1000%"
        if summary["polished"] is False:
            lines["polished"] = f"no; {option('polish', True)} asks for it"
        if summary["sensitive_units"]:
            lines["sensitive units"] = ", ".join(map(self._unit, summary["sensitive_units"]))
        return list(lines.items())

    def _unit(self, unit: int) -> str:
        label = f"{unit} ({self.names[unit]})" if self.names else str(unit)
        alone = unit in self.mask.unconnected
        return label + alone * " (it has no connections, so its input passes undamped)"


def main_inputs(network: PortableNetwork) -> Iterator[tuple[Any, int, Any, float]]:
    """For a fit to data: each unit, with the rank, name and gain of its three main inputs.

    The gain is for an input of one standard deviation, so the columns' units do not decide.
    """
    if network.baseline is None:
        return
    spread = network.baseline.spread
    names = network.names or range(network.mask.units)
    for module, block in zip(network.mask.modules, network.blocks, strict=True):
        gains = torch.linalg.inv(identity_like(block) + block).cpu()
        for unit, row in zip(module.index, gains * spread[module.index], strict=True):
            for rank, place in enumerate(row.abs().argsort(descending=True)[:3].tolist(), 1):
                yield names[unit], rank, names[module.index[place]], float(row[place])


def displaced(network: PortableNetwork) -> Iterator[str]:
    """The notice for a fit to data whose outputs could be mistaken for their channels."""
    moved = [(u, main) for u, rank, main, _ in main_inputs(network) if rank == 1 and u != main]
    for unit, main in moved[:1]:
        yield (
            f"an output is not its channel: {len(moved)} of {network.mask.units} units draw most "
            f"on another one, as {unit!r} does on {main!r}. The run's units.csv lists their inputs."
        )
