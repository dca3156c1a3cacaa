"""Starting points, each with exactly the requested entropy.

W = rho J, with J skew-symmetric and orthogonal, has r_min = 0, and it is optimal for white Gaussian
input. A random start is such a matrix. An informed start also gives each feature a unit.
"""

import math

import numpy as np
import torch
from torch import Tensor

from lpctorch.arrays import identity_like
from lpctorch.constraints.entropy import reach
from lpctorch.solver import tuning
from lpctorch.solver.detectors import sensitive_units
from lpctorch.solver.group import ModuleGroup


def propose(
    group: ModuleGroup,
    module: Tensor,
    entropy: float,
    rank: int | None,
    random: np.random.Generator,
) -> Tensor:
    """Weights of about the right entropy, for one `module` (1,).

    `rank` picks the sensitive units: 0 is the most promising choice, and None knows nothing of the
    features.
    """
    wiring = group.wiring(module)
    n, allowed, scale = group.units, wiring.allowed[0], wiring.scale[0]
    noise = group.tensor(random.standard_normal((n, n)))
    two_way = allowed * allowed.T
    if entropy > tuning.SHALLOW or not two_way.any():
        # Only a real eigenvalue far to the right raises the entropy, and cycles of weights of one
        # sign give one. Small weights leave the rest to the projection.
        signs = noise[0].sign()
        weights = (torch.outer(signs, signs) + noise) * allowed
        return weights * (tuning.SMALL_WEIGHTS / allowed.sum(1).max()) * (scale[:, None] / scale)
    size = math.sqrt(math.expm1(-2 * entropy / n))
    features = group.marginals.loadings
    if rank is not None and features is not None:
        features = features[module][features[module].square().sum(2) > tuning.FAINT][: n // 2]
    units = []
    if rank is not None and features is not None and len(features):
        units = sensitive_units(group, module, features, entropy, rank, random)
    if (
        features is None
        or not units
        or features[range(len(units)), units].abs().min() < tuning.LEAST_LOAD
    ):
        turn = _rotation(torch.linalg.qr(noise)[0]) if group.dense else _pairing(two_way, noise)
        return size * turn * (scale[:, None] / scale)
    columns = features.T / features[range(len(units)), units]
    if group.dense:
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
    shortlist = scores.topk(min(tuning.PARTNERS, len(scores)))[0][:, -1:]
    scores = scores.where((scores >= shortlist) | (scores >= shortlist.T), 0)
    graph = networkx.from_numpy_array(scores.cpu().numpy())
    first, second = np.array(sorted(networkx.max_weight_matching(graph, maxcardinality=True))).T
    turn = tuning.PAIRING_NOISE * noise * two_way / two_way.sum(1).max().sqrt()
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
    length = max(tuning.LEAST_LENGTH, math.exp((-entropy - volume) / (len(eye) - count)))
    back = -eye[:, units] @ columns.T @ beside  # what a skew-symmetric matrix would do
    left, _, right = torch.linalg.svd(back - span @ (span.T @ back), full_matrices=False)
    system = columns @ eye[units] + length * left @ right @ beside.T
    return system + rest @ rest.T + math.sqrt(length**2 - 1) * _rotation(rest)


def project(
    group: ModuleGroup, weights: Tensor, module: Tensor, entropy: Tensor
) -> tuple[Tensor, Tensor]:
    """Project proposals (B, n, n) to their entropies, and say which arrived."""
    _, _, recurrent, scale = group.wiring(module)
    balance = scale[:, None] / scale[:, :, None]
    moved, arrived = reach(weights * recurrent * balance, entropy)
    return moved / balance + weights * (1 - recurrent), arrived
