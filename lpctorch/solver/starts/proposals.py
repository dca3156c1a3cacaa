"""Starts for trials: random ones, and informed ones that give each feature a unit."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.inputs.marginals import SampleMarginals
from lpctorch.masks.trees import tree_pattern, tree_rotation
from lpctorch.model.initial import SHALLOW, pairing, random_start, rotates, rotation, rotation_rate
from lpctorch.numerics.linalg import orthonormal
from lpctorch.solver.descent.space import NEAR
from lpctorch.solver.group import ModuleGroup
from lpctorch.solver.starts.competition import competition
from lpctorch.solver.starts.detectors import LEAST_LOAD, detectable, detector_costs, sensitive_units
from lpctorch.solver.starts.unmixing import Note, draw_prices, unmixing_start

# The most excess that is assumed on data. A heavier barrier would erase an arrangement of the
# sources, and one on the signs leads all trials to one poor minimum.
DATA_EXCESS = 0.15
HUBS = 16  # fully connected units tried as the hub of a tree, which has about five
UNPAIRED_TILT = 0.5  # of a mode that cannot rotate, from its unit toward the feature
LEAST_LENGTH = 1.01  # of the columns of I + W in a detector, so that some rotation is left
ALIGNED_UNITS = 600  # about where the polish stops; aligned pairs showed no gain below that


class Proposal(NamedTuple):
    weights: Tensor
    excess: float = math.inf  # the most ln(E / ideal E) that its first barrier must allow for


def propose(
    group: ModuleGroup,
    module: Tensor,
    entropy: float,
    rank: int | None,
    random: np.random.Generator,
    hand: int = 1,
    first: bool = True,
    note: Note = lambda stage, weights: None,
) -> Proposal:
    """Weights of about the right entropy, for one `module` (1,).

    `rank` picks the sensitive units: 0 is the most promising choice, and None knows nothing of the
    input. `hand` is the orientation of a random rotation, +1 or -1, which descent cannot change.
    `first` says that this is the module's first trial.
    """
    if group.free or group.sharing:  # informed starts know neither
        noise = group.tensor(random.standard_normal((group.units, group.units)))
        return Proposal(group.draw(module, entropy, noise), NEAR if group.free else math.inf)
    competing = entropy > 0 and not group.signed
    if competing and rank is not None and group.wiring(module).rotating.any():
        return Proposal(competition(group, module, entropy, rank, random, first), NEAR)
    marginals = group.marginals
    # The unmixed starts of a few units are all alike, so those of odd rank do without.
    unmixing = rank is not None and rank % 2 == 0 and group.dense and entropy <= SHALLOW
    if not (unmixing and isinstance(marginals, SampleMarginals)):
        excess = DATA_EXCESS if group.signed and group.sampled else math.inf
        return Proposal(_for_model(group, module, entropy, rank, random, hand), excess)
    prices = draw_prices(group.limits, first, random)
    data = marginals.samples[int(module)], marginals.covariance[int(module)]
    return Proposal(unmixing_start(*data, entropy, prices, random, note), DATA_EXCESS)


def _for_model(
    group: ModuleGroup,
    module: Tensor,
    entropy: float,
    rank: int | None,
    random: np.random.Generator,
    hand: int,
) -> Tensor:
    wiring = group.wiring(module)
    n = group.units
    allowed = wiring.allowed[0]
    noise = group.tensor(random.standard_normal((n, n)))
    if group.dense:
        noise[:, -1] *= hand * noise.slogdet().sign
    two_way = allowed * allowed.T
    features = detectable(group, module)
    aligned = rank is not None and group.certifiable and n > ALIGNED_UNITS
    if rank is None or features is None or group.signed or not rotates(two_way, entropy):
        return random_start(wiring, entropy, noise, aligned=aligned)
    hub = _tree_hub(group, module, features, entropy) if rank == 0 and not group.dense else None
    if hub is not None:
        return _tree_detector(features[0], hub, entropy, random)
    if group.dense and n % 2 and len(features):
        rank, unpaired = divmod(rank, 2)
        if unpaired:
            return _unpaired_detector(features, rank, entropy, noise)
    units = sensitive_units(group, module, features, entropy, rank, random) if len(features) else []
    loads = features[range(len(units)), units]
    if not units or loads.abs().min() < LEAST_LOAD:
        return random_start(wiring, entropy, noise, aligned=aligned)
    columns = features.T / loads
    if group.dense:
        return _detector(columns, units, entropy, noise) * allowed
    seeded = torch.zeros_like(noise).index_copy(
        1, torch.tensor(units, device=noise.device), columns
    )
    rest = _completion(columns, units, noise)[:, 2 * len(units) :]
    away = rest @ rest.T
    turn = away @ pairing(two_way, noise) @ away
    return (seeded - seeded.T + rotation_rate(entropy, n) * turn) * two_way


def _completion(columns: Tensor, units: list[int], noise: Tensor) -> Tensor:
    """An orthonormal basis: the sensitive units, then the features, then random directions."""
    known = torch.cat([identity_like(noise)[:, units], columns], 1)
    return orthonormal(torch.cat([known, noise[:, known.shape[1] :]], 1))


def _detector(columns: Tensor, units: list[int], entropy: float, noise: Tensor) -> Tensor:
    """I + W as it is at the lower bound, apart from its diagonal.

    There the column of a sensitive unit j is phi / phi_j, and the other columns are equally long,
    and orthogonal to each other and to the features.
    """
    count = len(units)
    eye = identity_like(noise)
    basis = _completion(columns, units, noise)
    beside = basis[:, count : 2 * count]
    rest = basis[:, 2 * count :]
    span, triangle = torch.linalg.qr(columns)
    volume = float(triangle.diagonal().abs().log().sum())
    length = max(LEAST_LENGTH, math.exp((-entropy - volume) / (len(eye) - count)))
    back = -eye[:, units] @ columns.T @ beside  # what a skew-symmetric matrix would do
    left, _, right = torch.linalg.svd(back - span @ (span.T @ back), full_matrices=False)
    system = columns @ eye[units] + length * left @ right @ beside.T
    return system + rest @ rest.T + math.sqrt(length**2 - 1) * rotation(rest)


def _unpaired_detector(features: Tensor, rank: int, entropy: float, noise: Tensor) -> Tensor:
    """A rotation of an odd number of units that leaves out one with much of a feature.

    One mode cannot rotate, and so keeps a high gain. It is often cheapest, by several percent, for
    that mode to be the detector: sparse activity costs less than noise of the same power.
    """
    n = len(noise)
    unit = features.norm(dim=0).argsort(descending=True, stable=True)[rank % n]
    feature = features[features[:, unit].abs().argmax()]
    mode = identity_like(noise)[unit] + UNPAIRED_TILT * feature * feature[unit].sign()
    basis = orthonormal(torch.cat([mode[:, None], noise[:, 1:]], 1))
    return rotation_rate(entropy, n - 1) * rotation(basis[:, 1:])


def _tree_hub(group: ModuleGroup, module: Tensor, features: Tensor, entropy: float) -> int | None:
    """The hub of a `masks.tree` that the mask contains, if it can detect the one feature.

    Several units of a tree can serve, so the one that suits the feature best is taken.
    """
    if len(features) != 1:
        return None
    wired = group.wiring(module).allowed[0].bool().cpu().numpy()
    order = detector_costs(group, module, features, entropy)[0].argsort(kind="stable")
    for hub in order[(wired & wired.T).sum(1)[order] == len(wired) - 1][:HUBS].tolist():
        if features[0, hub].abs() > LEAST_LOAD and wired[tree_pattern(len(wired), hub)].all():
            return hub
    return None


def _tree_detector(
    feature: Tensor, hub: int, entropy: float, random: np.random.Generator
) -> Tensor:
    """Nearly `_detector`, with the rotation that fits the tree."""
    feature = feature / feature.norm()
    load = float(feature[hub])
    units = len(feature)
    length = max(LEAST_LENGTH, math.exp((math.log(abs(load)) - entropy) / (units - 1)))
    turn = tree_rotation(feature.cpu().numpy(), hub, random)
    weights = math.sqrt(length**2 - 1) * torch.from_numpy(turn).to(feature)
    weights[:, hub] = feature / load
    weights[hub] = -math.copysign(length, load) * feature
    return weights.fill_diagonal_(0)
