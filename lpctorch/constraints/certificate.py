"""A proof of the speed limit that needs no eigenvalues, and its barrier.

With Z = W - threshold I, every eigenvalue of W lies to the right of the threshold if there is a
positive definite P for which Q = PZ + Z'P is positive definite too. The spectral barrier solves for
a dense P. Here P is as sparse as the wiring, and is a variable of the search, so two sparse
Cholesky factors prove the limit. The barrier is ln det P - ln det Q, in both cases.

A sparse P cannot prove it for a nearly defective W, so those networks are out of reach.
"""

import math

import torch
from torch import Tensor

from lpctorch.constraints.sparse import SparseModel, SparseWiring
from lpctorch.numerics.banded import Cholesky, product, row_sums, transpose

BISECTIONS = 20
# The entries of P act together on Q, so each is stiffer than it would be alone.
CROWDING = 3


def _matrices(model: SparseModel, wiring: SparseWiring, threshold: float) -> tuple[Tensor, ...]:
    """P, Z and Q. Weights on no cycle leave the eigenvalues alone."""
    band = wiring.wide
    proof = band.matrix(wiring.pair_places, model.certificate.repeat(2), 1)
    shifted = band.matrix(wiring.wide_places, model.weights * wiring.recurrent, -threshold)
    half = product(proof, shifted)
    return proof, shifted, half + transpose(half)


def add_barrier(model: SparseModel, wiring: SparseWiring, threshold: float, barrier: float) -> None:
    band = wiring.wide
    count = len(model.weights)
    proof, shifted, slack = _matrices(model, wiring, threshold)
    if not ((of_slack := Cholesky(slack)).positive and (of_proof := Cholesky(proof)).positive):
        model.value += math.inf
        return
    model.value += barrier * (of_proof.logdet - of_slack.logdet)
    dual = of_slack.inverse()
    left = product(proof, dual)
    right = product(shifted, dual)
    model.gradient[:count] -= 2 * barrier * left.take(wiring.wide_places) * wiring.recurrent
    pull = (of_proof.inverse() - 2 * right).take(wiring.pair_places)
    model.gradient[count:] += barrier * pull.view(2, -1).sum(0)

    # With L = Q^-1 the Hessian is about tr(L dQ L dQ). Only the symmetric part of a step is stiff.
    dual = band.diagonal(dual)
    by_row, by_pair = (
        band.own_order(row_sums(first * second)).abs()
        for first, second in ((left, proof), (right, shifted))
    )
    each = 2 * barrier * by_row[wiring.rows] * dual[wiring.columns] * wiring.recurrent
    first, second = wiring.pairs
    pairs = (dual[first] * by_pair[second] + dual[second] * by_pair[first]) * (
        1 + (first == second)
    )
    model.stiffness += torch.cat([each, 2 * CROWDING * barrier * pairs])
    model.coupling += (each * each[wiring.reverse]).sqrt() * wiring.two_way


def proves(model: SparseModel, wiring: SparseWiring, threshold: float) -> bool:
    return Cholesky(_matrices(model, wiring, threshold)[2]).positive


def proved_threshold(model: SparseModel, wiring: SparseWiring) -> float:
    """The highest threshold that this P proves, from below."""
    proof, _, slack = _matrices(model, wiring, 0)

    def holds(threshold: float) -> bool:
        return Cholesky(slack.add(proof, alpha=-2 * threshold)).positive

    low = next((-(2.0**k) for k in range(-20, 60, 2) if holds(-(2.0**k))), -math.inf)
    high = low / 4
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
