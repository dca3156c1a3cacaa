"""The spectral barrier of the speed limit, with its derivatives.

With Z = W - threshold I, the Lyapunov equation Z'P + PZ = I has a positive definite solution
exactly when every eigenvalue of W lies to the right of the threshold. The barrier is ln det P. For
a normal W that is -sum of ln 2 Re eig(Z). Unlike that sum, it is a rational function of W, so it is
smooth where eigenvalues collide, and it also grows as the eigenvectors become ill-conditioned,
which is where the feasible set narrows and a search would jam.

Its gradient is -2 P L, where Z L + L Z' = P^-1.
"""

import math

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, identity_like
from lpctorch.constraints.term import Boundary
from lpctorch.numerics.linalg import (
    eigensystem,
    eigenvalues,
    inverse,
    log_volume,
    logdet,
    lyapunov,
    positive_inverse,
    spectral_size,
)
from lpctorch.numerics.preconditioner import LowRank, Product

# The condition number of an eigenvalue past which its eigenvectors are of no use. Rounding in their
# basis grows as its square.
DEFECTIVE = {torch.float64: 1e6, torch.float32: 300}


def spectral_barrier(weights: Tensor, r_min: float) -> Tensor:
    """The barrier of weights (..., N, N): finite and differentiable while Re eig(W) > r_min.

    Beyond that it is infinite, with zero gradient.
    """
    weights = torch.as_tensor(weights, dtype=torch.float64)
    eye = identity_like(weights)
    with torch.no_grad():
        inside = eigenvalues(weights.nan_to_num(0, 0, 0)).real.amin(-1) > r_min
        inside &= weights.isfinite().all(-1).all(-1)
    shifted = torch.where(inside[..., None, None], weights - r_min * eye, eye)
    return logdet(lyapunov(shifted, eye)).where(inside, math.inf)


class Barrier(Boundary):
    """The barrier of finite weights (B, n, n) at thresholds (B,), from one eigendecomposition.

    It is taken in units in which each input has size `scale` (B, n), which leaves the eigenvalues
    alone and keeps the eigenvectors well conditioned for data in mixed units.

    Real products cost a quarter of complex ones, so the basis is Re + Im of each eigenvector. The
    two differ by a unitary matrix that mixes each eigenvalue only with its conjugate.

    The work is done in `dtype`. Below float64, `error` (B,) estimates how far rounding has moved an
    eigenvalue, as a share of its distance from the threshold. The gradient is about as far off.
    """

    def __init__(
        self, weights: Tensor, threshold: Tensor, scale: Tensor, dtype: torch.dtype = torch.float64
    ) -> None:
        balance = scale[:, None] / scale[:, :, None]
        weights = (weights * balance).to(dtype)
        threshold = threshold.to(dtype)
        eye = identity_like(weights)
        values, right = eigensystem(weights)
        super().__init__(values.real.amin(1).double())
        inside = self.measured > threshold
        n = len(eye)
        # LAPACK lists each pair together, the one with a positive imaginary part first.
        self._conjugate = (torch.arange(n, device=eye.device) + values.imag.sign().long()) % n
        basis = right.real + right.imag
        cobasis = inverse(basis)
        self._shifted = values - threshold[:, None]
        self._cauchy = (self._shifted.conj()[:, :, None] + self._shifted[:, None]).reciprocal()
        condition = torch.linalg.vector_norm(cobasis, dim=2)
        sound = condition < DEFECTIVE[dtype]
        sound &= (values.gather(1, self._conjugate) == values.conj()).all(1, keepdim=True)
        self._left = cobasis / scale[:, None]
        self._right = basis.mT * scale[:, None]

        # P and L stay in the eigenbasis, or in the units' own where that is flawed.
        gramian = self._weigh(basis.mT.bmm(basis), self._cauchy)
        if any_flawed := not sound.all():
            self._left.masked_fill_(~sound[..., None], 0)
            rows = inside & ~sound.all(1)
            flawed = weights[rows] - threshold[rows, None, None] * eye
            gramian[rows] = lyapunov(flawed, eye)
            basis[rows] = eye
            cobasis[rows] = eye
        factor, failed = torch.linalg.cholesky_ex(gramian)
        dual = torch.cholesky_solve(eye.expand_as(factor), factor)
        adjoint = self._weigh(dual, self._cauchy.conj())
        if any_flawed:
            adjoint[rows] = lyapunov(flawed.mT, dual[rows])
        value = 2 * (diagonal(factor).log().sum(1) - log_volume(basis))
        self.value = value.where(inside & (failed == 0), math.inf)
        self.gradient = cobasis.mT.bmm(gramian.bmm(adjoint)).bmm(basis.mT) * (-2 * balance)
        self._factors = factor, adjoint, basis, cobasis, scale
        if dtype == torch.float64:
            return
        growth = values.abs().amax(1) * (condition / self._shifted.real.abs()).amax(1)
        growth = growth.where(sound.all(1), math.inf)
        if any_flawed:  # one-way wiring is defective far from the threshold, where it does no harm
            sizes = torch.linalg.matrix_norm(gramian[rows]) * torch.linalg.matrix_norm(dual[rows])
            growth[rows] = sizes
        self.error = torch.finfo(dtype).eps * growth.where(~(inside & (failed != 0)), math.inf)

    def _weigh(self, matrix: Tensor, factors: Tensor) -> Tensor:
        """Multiply a symmetric matrix by `factors`, entry by entry, in the complex eigenbasis."""
        columns = self._conjugate[:, None].expand_as(matrix)
        swapped = matrix.gather(2, columns)
        mirrored = swapped.mT
        weighed = torch.complex(matrix + mirrored.gather(2, columns), mirrored - swapped) * factors
        return (weighed.real - weighed.imag.gather(2, columns)).mul_(0.5)

    def room(self, direction: Tensor) -> Tensor:
        """The step along `direction` that takes an eigenvalue to the threshold, to first order."""
        moves = (self._left.bmm(direction) * self._right).sum(2)
        drift = (moves + moves.gather(1, self._conjugate)) / self._shifted.real
        return (drift.amin(1) * -0.5).clamp(min=1e-30).reciprocal()

    def product(self, barrier: Tensor) -> Product:
        """tr(dW' P dW L P L) times `barrier`: a broad model of the Hessian, and none outside.

        Beside a nearly defective W about a quarter of all directions are stiff, which is too many
        for `low_rank`. This finds them, but also stiffens some that are soft.
        """
        factor, adjoint, basis, cobasis, scale = self._factors
        left = factor.mT @ cobasis / scale[:, None] * barrier.sqrt()[:, None, None]
        right = factor.mT @ adjoint @ basis.mT * scale[:, None]
        return Product(left.where(self.value.isfinite()[:, None, None], 0), right)

    def decay_rates(self, rank: int, barrier: Tensor) -> LowRank:
        """The Hessian if steps only move the eigenvalues, for the `rank` nearest the threshold.

        A tie often keeps the eigenvectors still, and `low_rank` would then freeze the frequencies.
        """
        room, nearest = self._shifted.real.topk(min(rank, self._left.shape[1]), largest=False)
        modes = torch.stack([nearest, self._conjugate.gather(1, nearest)], 2)[..., None]
        left, right = (x[:, None].take_along_dim(modes, 2) for x in (self._left, self._right))
        return LowRank(left / 2, right, torch.diag_embed(barrier[:, None] / room.square()))

    def low_rank(self, rank: int, spread: Tensor, barrier: Tensor, split: bool) -> LowRank:
        """The `rank` stiffest directions, and a positive model of their Hessian times `barrier`.

        Write a step in the eigenbasis as B. Entry B_ii moves eigenvalue i, which is stiff near the
        threshold. Entries B_ij couple two eigenvalues, which is stiff when they are also near each
        other. Re + Im of each entry serves as a real coordinate, since entries come in conjugate
        pairs. The eigenvectors are weighed by the outputs' standard deviations, `spread`.
        If the module is `split` into several loops, eigenvalues of different ones do not couple.
        """
        n = self._left.shape[1]
        sizes = (
            torch.stack([self._left * spread[:, None], self._right / spread[:, None]])
            .square()
            .sum(3)
        )
        sizes = (sizes + sizes.gather(2, self._conjugate.expand_as(sizes))) / 2
        left_size, right_size = sizes.sqrt().clamp(min=1e-100)
        sums = self._cauchy.to(torch.complex64).take_along_dim(self._conjugate[..., None], 1)
        closeness = _square(sums)
        coupling = 2 * _square(sums @ sums).sqrt()
        diagonal(coupling).zero_()
        if split:
            coupling *= self._left.abs() @ self._right.abs().mT > 0

        single = self._shifted.real.argsort(dim=1, stable=True)[:, : min(n, (rank + 1) // 2)]
        moving = closeness + torch.diag_embed(closeness.sum(2))
        moving = moving.take_along_dim(single[:, :, None], 1).take_along_dim(single[:, None], 2)
        condition = left_size * right_size
        tilt = right_size / left_size
        strength = (coupling * condition[:, None] * condition[:, :, None]).flatten(1)
        pairs = strength.topk(min(rank - single.shape[1], n * n - n))[1]
        coupling = (coupling * (tilt[:, :, None] / tilt[:, None]).clamp(max=1e30)).flatten(1)

        hessian = torch.diag_embed(torch.cat([moving[:, 0], coupling.gather(1, pairs)], 1))
        hessian[:, : single.shape[1], : single.shape[1]] = moving
        i = torch.cat([single, pairs // n], 1)
        j = torch.cat([single, pairs % n], 1)
        left, left_twin, right, right_twin = (
            vectors.take_along_dim(index[..., None], 1)
            for vectors, modes in ((self._left, i), (self._right, j))
            for index in (modes, self._conjugate.gather(1, modes))
        )
        # Re + Im of the product of a left and a right eigenvector, in terms of the real basis.
        lefts = torch.stack([left + left_twin, left_twin - left], 2) / 2
        return LowRank(lefts, torch.stack([right, right_twin], 2), hessian * barrier[:, None, None])


class SymmetricBarrier(Boundary):
    """The same for symmetric weights, where it is -ln det Z and needs one Cholesky factor.

    Unless the threshold has yet to move, `measured` is only a lower bound on r_min.
    """

    def __init__(self, weights: Tensor, threshold: Tensor, moving: bool) -> None:
        self._shifted = weights.clone()
        diagonal(self._shifted).sub_(threshold[:, None])
        resolvent, volume = positive_inverse(self._shifted)
        self.value = (-volume).nan_to_num(math.inf)
        self.gradient = resolvent.neg_()
        if moving:
            super().__init__(torch.linalg.eigvalsh(weights)[:, 0])
        else:
            super().__init__(threshold + 1 / torch.linalg.matrix_norm(resolvent))

    def room(self, direction: Tensor) -> Tensor:
        return 1 / spectral_size(lambda x: (x.mT @ direction @ self.gradient).mT, direction)

    def product(self, barrier: Tensor) -> Product:
        """Its exact Hessian times `barrier`, and none outside."""
        factor = torch.linalg.cholesky_ex(self._shifted)[0]
        root = torch.linalg.solve_triangular(factor, identity_like(factor), upper=False)
        root.mul_(barrier[:, None, None] ** 0.25).masked_fill_(self.value.isinf()[:, None, None], 0)
        return Product(root, root)


def _square(values: Tensor) -> Tensor:
    """|z|^2 in float64, several times faster than by `abs`."""
    return values.real.double().square_().add_(values.imag.double().square_())
