"""Starting weights that know nothing of the features.

W = rho J, with J skew-symmetric and orthogonal, has r_min = 0 and T = 1, and it is optimal for
white Gaussian input.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lpctorch.constraints.entropy import entropy_of, reach
from lpctorch.constraints.term import Wiring
from lpctorch.numerics.linalg import orthonormal

SHALLOW = -1e-3  # above this entropy a rotation is too small to steer by
SMALL_WEIGHTS = 0.05  # the sum of a unit's weights, in a start that the projection must grow
WEAK = 0.02  # about the same sum, where the entropy is free
ONE_WAY = 0.5  # and where only long cycles lower it, which must outweigh the pairs' least strength
SPREAD = 0.3  # of the way to -1, for the eigenvalues of a start of positive entropy
LEAST_STRENGTH = 1e-4  # of a signed weight in a start
# Equal rates would repeat the eigenvalues, whose eigenvectors are then arbitrary. A start that is
# nearly the answer then takes five times the evaluations.
DETUNING = 1e-4
PARTNERS = 8  # connections of each unit that a pairing considers
# A matching of more units takes longer than the certificate, whose heavy barrier does without one.
MOST_MATCHED = 1000
PAIRING_NOISE = 0.1  # on the other connections, or descent would stay among the pairs


def random_start(
    wiring: Wiring, entropy: float, noise: Tensor, paired: bool = True, aligned: bool = False
) -> Tensor:
    """Weights of about that entropy for one module, from standard normal `noise` (n, n)."""
    allowed = wiring.allowed[0]
    signs = wiring.signs[0]
    scale = wiring.scale[0]
    n = len(noise)
    rotating = wiring.rotating[0]
    small = SMALL_WEIGHTS / allowed.sum(1).max()
    if not rotates(rotating, entropy):
        # Only a real eigenvalue far to the right raises the entropy, and cycles of weights of one
        # sign give one. Small weights leave the rest to the projection.
        sides = noise.diagonal().sign()
        # Noise spreads the eigenvalues on the left, which a high entropy puts close to -1.
        spread = min(1, SPREAD / (math.sqrt(n) * math.expm1(max(entropy, 1e-9) / n)))
        weights = (torch.outer(sides, sides) + spread * noise) * allowed * small
        weights = weights.where(signs == 0, signs * weights.abs())
        if entropy < 0:  # two weights of one sign between two units would raise it
            weights = weights.where((signs * signs.T <= 0) | (noise > noise.T), 0)
            weights *= 1 if rotating.any() else ONE_WAY / SMALL_WEIGHTS
    elif rotating.sum() == n * (n - 1) and not signs.any():
        weights = rotation_rate(entropy, n) * rotation(orthonormal(noise))
    else:
        turn = pairing(rotating, noise, aligned) if paired else unpaired(rotating, noise)
        way = (signs - signs.T).sign()
        weights = rotation_rate(entropy, n) * turn.where(way == 0, way * turn.abs())
        weights += small * signs * noise.sigmoid()
    return weights * (scale[:, None] / scale)


def weak_start(wiring: Wiring, noise: Tensor, size: float = WEAK) -> Tensor:
    """For a free entropy. Descent from weak weights leaves each output near its own channel."""
    weights = noise.where(wiring.signs[0] == 0, wiring.signs[0] * noise.abs()) * wiring.allowed[0]
    scale = wiring.scale[0]
    return weights * (size / wiring.allowed[0].sum(1).max()) * (scale[:, None] / scale)


def project(weights: Tensor, wiring: Wiring, entropy: Tensor) -> tuple[Tensor, Tensor]:
    """Move starts (B, n, n) onto their masks, signs and entropies, and say which arrived."""
    balance = wiring.scale[:, None] / wiring.scale[:, :, None]
    weights = within_signs(weights * wiring.allowed * balance, wiring, LEAST_STRENGTH)
    moved, arrived = reach(weights * wiring.recurrent, entropy, bool(wiring.signs.any()))
    return (moved + weights * (1 - wiring.recurrent)) / balance, arrived


def project_tied(
    weights: Tensor, wiring: Wiring, entropy: Tensor | None, tied: Callable[[Tensor], Tensor] | None
) -> tuple[Tensor, Tensor]:
    """`project` for a whole network that has a tie, or an entropy that is free, or both."""
    weights = weights * wiring.allowed if tied is None else tied(weights)
    weights = within_signs(weights, wiring, LEAST_STRENGTH)
    weights = weights if tied is None else tied(weights)
    if entropy is None:
        return weights, entropy_of(weights).isfinite()
    weights, arrived = reach(weights, entropy, bool(wiring.signs.any()), tied)
    return weights if tied is None else tied(weights), arrived


def within_signs(weights: Tensor, wiring: Wiring, least: float) -> Tensor:
    """Give each signed weight its sign and at least that strength, since a barrier needs room."""
    return weights.where(
        wiring.signs == 0, wiring.signs * (wiring.signs * weights).clamp(min=least)
    )


def rotates(two_way: Tensor, entropy: float) -> bool:
    """Whether a start can be a rotation."""
    return entropy <= SHALLOW and bool(two_way.any())


def rotation_rate(entropy: float, units: int) -> float:
    return math.sqrt(math.expm1(-2 * entropy / units))


def rotation(basis: Tensor) -> Tensor:
    """Quarter turns in the planes of an orthonormal basis (n, k); an odd vector is left out."""
    half = basis.shape[1] // 2
    rates = torch.linspace(1 - DETUNING, 1 + DETUNING, half, dtype=basis.dtype, device=basis.device)
    turn = basis[:, :half] * rates @ basis[:, half : 2 * half].T
    return turn - turn.T


def unpaired(two_way: Tensor, noise: Tensor) -> Tensor:
    """A skew-symmetric matrix with rows of about length 1, which leaves the pairs to descent."""
    return (noise - noise.T) * two_way / (2 * two_way.sum(1).mean()).sqrt()


def pairing(two_way: Tensor, noise: Tensor, aligned: bool = False) -> Tensor:
    """Quarter turns that fit the mask: as many pairs of units as it allows, and a little noise.

    A unit left without a partner has a real eigenvalue, which costs several percent of the energy.
    Descent cannot bring two such units together across a sparse network, so none may start so.
    If `aligned`, all pairs turn the same way, from which large sheets tend to end lower.
    """
    if len(noise) > MOST_MATCHED:
        return unpaired(two_way, noise)
    import networkx  # slow to import, and dense problems do without

    scores = (noise + noise.T).sigmoid() * two_way
    shortlist = scores.topk(min(PARTNERS, len(scores)))[0][:, -1:]
    scores = scores.where((scores >= shortlist) | (scores >= shortlist.T), 0)
    graph = networkx.from_numpy_array(scores.cpu().numpy())
    first, second = np.array(sorted(networkx.max_weight_matching(graph, maxcardinality=True))).T
    turn = PAIRING_NOISE * noise * two_way / two_way.sum(1).max().sqrt()
    ways = (noise - noise.T)[first, second].sign()  # their sum chose the pair
    turn[first, second] = 1 if aligned else ways
    return turn - turn.T
