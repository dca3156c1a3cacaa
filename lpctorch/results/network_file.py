"""network.json: a fitted network for any program to read, without the data."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_array
from torch import Tensor

from lpctorch.arrays import as_number, as_square, as_tensor
from lpctorch.constraints.transient import time_bound
from lpctorch.diagnostics.drift import Baseline
from lpctorch.errors import InputError
from lpctorch.inputs.costs import Cost
from lpctorch.masks.wiring import Mask
from lpctorch.messages import quote
from lpctorch.notices import gathering
from lpctorch.results.storage import atomic

FORMAT_VERSION = 1
LARGEST_MATRIX = 1000  # units up to which even a sparse network is written as a full matrix
FORMULA = (
    "x = (I + W)^-1 (s - mean) / scale, for a column s of inputs in the order of names. Subtract "
    "and divide first. Row i of weights holds the weights onto unit i, so W[to, from], and "
    "connections count the units from 0. A positive weight inhibits."
)
ENDS = ("to", "from")


def write(path: Path, network: Any) -> None:
    contents = {"format": "lpctorch network", "format_version": FORMAT_VERSION, "formula": FORMULA}
    contents |= {key: getattr(network, key) for key in ("names", "mean", "scale", "cost")}
    if network.names and len(set(network.names)) < len(network.names):
        contents["names"] = None  # which could not tell the columns apart
    contents["baseline"] = network.baseline and vars(network.baseline)
    units = network.mask.units
    used = sum(int(block.count_nonzero()) for block in network.blocks)
    if units <= LARGEST_MATRIX or 4 * used > units**2:
        contents["weights"] = network.weights
    else:
        pairs = zip(network.mask.modules, network.blocks, strict=True)
        ends = np.concatenate([m.index[np.argwhere(block.cpu().numpy())] for m, block in pairs])
        weights = torch.cat([block[block != 0] for block in network.blocks])
        contents["connections"] = dict(zip(ENDS, ends.T.tolist(), strict=True), weight=weights)
    lines = [
        f'"{key}": {json.dumps(each, default=Tensor.tolist)}' for key, each in contents.items()
    ]
    with atomic(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def read(path: Path) -> dict[str, Any]:
    """The fields of a `PortableNetwork`."""
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return _fields(stored)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    except (KeyError, TypeError, ValueError, OverflowError, RuntimeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{path} is damaged, or is not an lpctorch network ({cause}). Copy the network.json "
            "of the run again."
        ) from error
    raise InputError(
        f"{path} has format version {version}, which is newer than the version {FORMAT_VERSION} "
        "that this lpctorch reads. Upgrade lpctorch."
    )


def _settles(weights: Tensor) -> bool:
    """A finite bound on T spares most large networks their eigenvalues."""
    return bool(
        time_bound(weights[None]).isfinite() or torch.linalg.eigvals(weights).real.min() > -1
    )


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    units = len(stored["mean"])

    def vector(source: dict[str, Any], key: str) -> Tensor:
        if (values := as_tensor(source[key], key)).shape != (units,):
            raise ValueError(f"{key} does not hold one number for each of {units} units")
        return values

    if "connections" in stored:
        listed = stored["connections"]
        ends = [np.array(listed[end]) for end in ENDS]
        if any((end != end.astype(int)).any() for end in ends):
            raise ValueError("a connection does not join two numbered units")
        weights = coo_array((listed["weight"], [end.astype(int) for end in ends]), (units, units))
    else:
        weights = coo_array(as_square(stored["weights"], "weights").numpy())
    if weights.shape[0] != units or weights.diagonal().any():
        raise ValueError(f"the weights must be {units} by {units}, with zeros on the diagonal")
    with gathering():  # its direction is not in doubt
        mask = Mask.of(weights := weights.tocsr())
    blocks = tuple(as_tensor(weights[m.index][:, m.index].toarray(), "W") for m in mask.modules)
    if not all(map(_settles, blocks)):
        raise ValueError("with these weights the network has no stable steady state")
    names = stored["names"] or None
    if names and not (isinstance(names, list) and [*map(type, names)] == [str] * units):
        raise ValueError(f"names does not hold one text for each of {units} units")
    if names and len(set(names)) < units:
        repeated = quote(Counter(names).most_common(1)[0][0])
        raise ValueError(f"the name {repeated} is repeated; names may also be null")
    if not (vector(stored, "scale") > 0).all():
        raise ValueError("a scale is not positive")
    if baseline := stored.get("baseline") or None:
        vectors = [vector(baseline, key) for key in ("level", "spread", "pause")]
        stretches = torch.tensor(baseline["stretches"], dtype=torch.float64).reshape(-1, 3)
        projectors = baseline["projectors"] and [str(name) for name in baseline["projectors"]]
        if (energy := as_number(baseline["energy"], "energy")) <= 0:
            raise ValueError("the fitted energy is not positive")
        peak = baseline.get("peak") and as_number(baseline["peak"], "peak")
        baseline = Baseline(energy, vectors[0], vectors[1], vectors[2], stretches, projectors, peak)
    return {
        "names": names and tuple(names),
        "mean": vector(stored, "mean"),
        "scale": vector(stored, "scale"),
        "cost": Cost(stored.get("cost", "absolute")),
        "mask": mask,
        "blocks": blocks,
        "baseline": baseline,
    }
