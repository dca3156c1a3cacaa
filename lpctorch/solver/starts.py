"""Starting points, each with exactly the requested entropy.

W = rho J, with J skew-symmetric and orthogonal, has r_min = 0, and it is optimal for white Gaussian
input. A random start is such a matrix. An informed start also gives each feature a unit.
"""

import math

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.inputs.marginals import select
from lpctorch.solver.landscape import Landscape
from lpctorch.solver.projection import reach

CANDIDATES = 64  # units considered for each feature
PARTNERS = 8  # connections of each unit that a pairing considers
FAINT = 0.15  # a module that holds less of a feature's power gains next to nothing by detecting it


def propose(
    landscape: Landscape, module: int, entropy: float, rank: int | None, random: np.random.Generator
) -> Tensor:
    """Weights of about the right entropy. `rank` picks the sensitive units: 0 is the most promising
    choice, and None knows nothing of the features."""
    n, allowed = landscape.units, landscape.allowed[module]
    noise = landscape.tensor(random.standard_normal((n, n)))
    two_way = allowed * allowed.T
    scale = landscape.scale[module]
    if entropy > -1e-3 or not two_way.any():
        # Only a real eigenvalue far to the right raises the entropy, and cycles of weights of one
        # sign give one. Small weights leave the rest to the projection.
        signs = noise[0].sign()
        weights = (torch.outer(signs, signs) + noise) * allowed
        return weights * (0.05 / allowed.sum(1).max()) * (scale[:, None] / scale)
    size = math.sqrt(math.expm1(-2 * entropy / n))
    features = landscape.marginals.loadings
    if rank is not None and features is not None:
        features = features[module][features[module].square().sum(1) > FAINT][: n // 2]
    units = []
    if rank is not None and features is not None and len(features):
        units = _sensitive_units(landscape, module, features, entropy, rank, random)
    if features is None or not units or features[range(len(units)), units].abs().min() < 1e-6:
        turn = _rotation(torch.linalg.qr(noise)[0]) if landscape.dense else _pairing(two_way, noise)
        return size * turn * (scale[:, None] / scale)
    columns = features.T / features[range(len(units)), units]
    if landscape.dense:
        return _detector(columns, units, entropy, noise) * allowed
    seeded = torch.zeros_like(noise).index_copy(
        1, torch.tensor(units, device=noise.device), columns
    )
    rest = _completion(columns, units, noise)[:, 2 * len(units) :]
    away = rest @ rest.T
    turn = away @ _pairing(two_way, noise) @ away
    return (seeded - seeded.T + size * turn) * two_way


def _rotation(basis: Tensor) -> Tensor:
    """Quarter turns in the planes of an orthonormal basis (n, k); an odd vector is left out."""
    half = basis.shape[1] // 2
    turn = basis[:, :half] @ basis[:, half : 2 * half].T
    return turn - turn.T


def _pairing(two_way: Tensor, noise: Tensor) -> Tensor:
    """Quarter turns that fit the mask: as many pairs of units as it allows, and a little noise.

    A unit left without a partner has a real eigenvalue, which costs several percent of the energy.
    Descent cannot bring two such units together across a sparse network, so none may start so.
    """
    import networkx  # slow to import, and dense problems do without

    scores = (noise + noise.T).sigmoid() * two_way
    shortlist = scores.topk(min(PARTNERS, len(scores)))[0][:, -1:]
    scores = scores.where((scores >= shortlist) | (scores >= shortlist.T), 0)
    graph = networkx.from_numpy_array(scores.cpu().numpy())
    first, second = np.array(sorted(networkx.max_weight_matching(graph, maxcardinality=True))).T
    turn = 0.1 * noise * two_way / two_way.sum(1).max().sqrt()
    turn[first, second] = noise[first, second].sign()
    return turn - turn.T


def _completion(columns: Tensor, units: list[int], noise: Tensor) -> Tensor:
    """An orthonormal basis: the sensitive units, then the features, then random directions."""
    known = torch.cat([identity_like(noise)[:, units], columns], 1)
    return torch.linalg.qr(torch.cat([known, noise[:, known.shape[1] :]], 1))[0]


def _detector(columns: Tensor, units: list[int], entropy: float, noise: Tensor) -> Tensor:
    """I + W as it is at the lower bound, apart from its diagonal.

    There the column of a sensitive unit j is phi / phi_j, and the other columns are equally long,
    and orthogonal to each other and to the features.
    """
    count, eye = len(units), identity_like(noise)
    basis = _completion(columns, units, noise)
    beside, rest = basis[:, count : 2 * count], basis[:, 2 * count :]
    span, triangle = torch.linalg.qr(columns)
    volume = float(triangle.diagonal().abs().log().sum())
    length = max(1.01, math.exp((-entropy - volume) / (len(eye) - count)))
    back = -eye[:, units] @ columns.T @ beside  # what a skew-symmetric matrix would do
    left, _, right = torch.linalg.svd(back - span @ (span.T @ back), full_matrices=False)
    system = columns @ eye[units] + length * left @ right @ beside.T
    return system + rest @ rest.T + math.sqrt(length**2 - 1) * _rotation(rest)


def _sensitive_units(
    landscape: Landscape,
    module: int,
    features: Tensor,
    entropy: float,
    rank: int,
    random: np.random.Generator,
) -> list[int]:
    """One unit for each feature, by the energy that the choice is expected to cost."""
    n, allowed = landscape.units, landscape.allowed[module]
    place = torch.tensor([module], device=allowed.device)
    ideal = float(landscape.ideal_energy(place, landscape.tensor([entropy]))) / n
    # Unit j has mean activity |phi_j| mean |a|, and at the bound all units are equally active.
    ratio = (features.abs() * landscape.marginals.feature_size / ideal).clamp(min=1e-6)
    unreachable = features.square() @ (1 - allowed - identity_like(allowed))
    costs = (ratio - 1 - ratio.log() + 3 * unreachable).cpu().numpy()
    order = np.argsort(costs, axis=1, kind="stable")[:, :CANDIDATES]
    if len(costs) == 1:
        usable = max(1, int((ratio > 1e-3).sum()))
        return [int(order[0, rank % min(usable, CANDIDATES)])]
    costs = costs * random.lognormal(sigma=0.3 * rank, size=costs.shape)
    # What crosstalk costs varies widely between problems, so later trials try other prices.
    price = 10 ** random.uniform(-2.5, 0) if rank else 0.05
    return _assign(features.cpu().numpy(), costs, order, price, random)


def _assign(
    features: np.ndarray,
    costs: np.ndarray,
    order: np.ndarray,
    price: float,
    random: np.random.Generator,
) -> list[int]:
    """Distinct units for several features, by coordinate descent from a few random choices.

    Units that excite each other make a slow mode, which the rest of the network must pay to undo.
    """
    each = np.arange(len(features))

    def total(choices: np.ndarray) -> np.ndarray:
        loads = features.T[choices]  # (choices, unit, feature)
        own = loads[:, each, each][:, None]
        among = loads / np.where(np.abs(own) > 1e-9, own, 1e-9)
        slowness = np.maximum(0.75 - np.linalg.eigvalsh(among + among.mT)[:, 0] / 2, 0)
        repeated = (choices[:, :, None] == choices[:, None]).sum((1, 2)) - len(each)
        return costs[each, choices].sum(1) + price * slowness**2 + 1e30 * repeated

    found = []
    for _ in range(max(1, 64 // len(each))):
        units = random.permutation(features.shape[1])[: len(each)]
        for feature in np.tile(random.permutation(each), 3):
            choices = np.tile(units, (order.shape[1] + 1, 1))
            choices[1:, feature] = order[feature]
            units = choices[total(choices).argmin()]
        found.append(units)
    return found[total(np.array(found)).argmin()].tolist()


def settle(
    landscape: Landscape, weights: Tensor, module: Tensor, entropy: Tensor
) -> tuple[Tensor, Tensor]:
    """Project proposals (B, n, n) to their entropies, and say which arrived."""
    scale = select(landscape.scale, module)
    balance = scale[:, None] / scale[:, :, None]
    recurrent = select(landscape.recurrent, module)
    moved, arrived = reach(weights * recurrent * balance, entropy)
    return moved / balance + weights * (1 - recurrent), arrived
