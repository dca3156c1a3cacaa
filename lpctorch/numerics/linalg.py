"""Batched LAPACK routines, guarded against the ways in which they fail.

After `torch.set_num_threads`, MKL's batched LU fails on large matrices (pytorch/pytorch#142815).
Large matrices are therefore factored one at a time, which costs nothing at that size.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from lpctorch.arrays import diagonal, generator, identity_like

LARGEST_BATCHED = 64
PROBES = 4  # random vectors, which are multiplied so many times, to find the size of a map
POWERS = 4
DOUBLINGS = 64  # of the terms of a sum; more cannot tell a network from an unstable one


def _each(routine: Callable[[Tensor], Tensor], matrices: Tensor) -> Tensor:
    if matrices.ndim == 2 or matrices.shape[-1] <= LARGEST_BATCHED or len(matrices) == 0:
        return routine(matrices)
    return torch.stack([_each(routine, matrix) for matrix in matrices])


def _large_and_symmetric(matrices: Tensor) -> bool:
    """For small ones the test would cost more than the quicker routines save."""
    return matrices.shape[-1] > LARGEST_BATCHED and matrices.equal(matrices.mT)


def inverse(matrices: Tensor) -> Tensor:
    """Inverses of a batch. A singular matrix gives non-finite entries and harms no other."""
    if _large_and_symmetric(matrices) and matrices.ndim == 3 and not matrices.requires_grad:
        inverses, volume = positive_inverse(matrices)
        if volume.isfinite().all():
            return inverses
    return _each(lambda matrix: torch.linalg.inv_ex(matrix)[0], matrices)


def positive_inverse(matrices: Tensor, dtype: torch.dtype | None = None) -> tuple[Tensor, Tensor]:
    """Inverses, in `dtype`, and ln det of symmetric matrices (B, n, n): NaN unless positive."""
    factor, failed = torch.linalg.cholesky_ex(matrices)
    volume = 2 * diagonal(factor).log().sum(1).masked_fill(failed != 0, math.nan)
    if not (sound := volume.isfinite()).all():
        factor[~sound] = identity_like(factor)
    return torch.cholesky_inverse(factor.to(dtype)), volume


def spectral_size(times: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """(B,) about the largest |eigenvalue| of the maps that `times` applies to columns (B, n, k)."""
    start = generator(0).standard_normal((like.shape[1], PROBES))
    columns = like.new_tensor(start).expand(len(like), -1, -1)
    for _ in range(POWERS):
        columns = times(columns / torch.linalg.matrix_norm(columns, keepdim=True).clamp(min=1e-300))
    return torch.linalg.matrix_norm(columns)


def solve(matrices: Tensor, columns: Tensor) -> Tensor:
    """Each inverse of a batch (B, n, n) times its `columns` (B, n, k), or times the same ones."""
    columns = columns.expand(len(matrices), -1, -1)
    if matrices.shape[-1] <= LARGEST_BATCHED:
        return torch.linalg.solve_ex(matrices, columns)[0]
    pairs = zip(matrices, columns, strict=True)
    return torch.stack([torch.linalg.solve_ex(*each)[0] for each in pairs])


def logdet(matrices: Tensor) -> Tensor:
    """ln det of a batch: NaN where the determinant is negative."""
    return _each(torch.logdet, matrices)


def log_volume(matrices: Tensor) -> Tensor:
    """ln |det| of a batch. For small matrices, finding the sign would take most of the time."""
    factors = _each(lambda matrix: torch.linalg.lu_factor_ex(matrix)[0], matrices)
    return diagonal(factors).abs().log().sum(-1)


def orthonormal(columns: Tensor) -> Tensor:
    """The Gram-Schmidt basis of these columns, which for random ones is uniformly random.

    LAPACK's own choice of signs would give every square basis the same determinant.
    """
    basis, triangle = torch.linalg.qr(columns)
    return basis * torch.ones_like(basis[:1]).copysign(triangle.diagonal())


def eigenvalues(matrices: Tensor) -> Tensor:
    """Eigenvalues of a batch (B, n, n) of finite matrices."""
    if _large_and_symmetric(matrices):
        return _complex(torch.linalg.eigvalsh(matrices))
    try:
        return torch.linalg.eigvals(matrices)
    except torch.linalg.LinAlgError:
        return torch.linalg.eigvals(_complex(matrices))


def eigensystem(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues and right eigenvectors of a batch (B, n, n) of finite matrices."""
    # torch unpacks the vectors before it asks whether LAPACK converged. If it did not, that can
    # write past the end of the batch and corrupt the heap, so a zero matrix goes last.
    try:
        values, vectors = torch.linalg.eig(torch.nn.functional.pad(matrices, (0, 0, 0, 0, 0, 1)))
    except torch.linalg.LinAlgError:
        return torch.linalg.eig(_complex(matrices))
    return values[:-1], vectors[:-1]


def _complex(matrices: Tensor) -> Tensor:
    """Real QR iteration can cycle on a repeated complex pair, which optimal networks often have.
    Complex iteration takes one eigenvalue at a time, and does not."""
    return matrices.to(matrices.dtype.to_complex())


def lyapunov(system: Tensor, source: Tensor) -> Tensor:
    """P with A'P + PA = source. NaN unless Re eig(A) > 0."""
    power, root = _cayley(system)
    return _smith(root.mT @ source @ root, power)


def gramians(system: Tensor, both: bool) -> tuple[Tensor, ...]:
    """P with A'P + PA = I and, if `both`, L with AL + LA' = I. NaN unless Re eig(A) > 0."""
    # L is the P of the transpose. One batch holds both, as small matrices cost by the call.
    power, root = (torch.stack([x, x.mT]) if both else x[None] for x in _cayley(system))
    return _smith(root.mT @ root, power).unbind()


def _cayley(system: Tensor) -> tuple[Tensor, Tensor]:
    """C and R that turn A'P + PA = Q into P = R'QR + C'PC."""
    eye = identity_like(system)
    # The eigenvalues' geometric mean, which unlike a norm does not depend on the units of the data.
    pole = (log_volume(system.detach()) / len(eye)).exp()[..., None, None]
    resolvent = inverse(system.addcmul(pole, eye))
    twice = pole + pole
    return eye - twice * resolvent, twice.sqrt() * resolvent


def _smith(total: Tensor, power: Tensor) -> Tensor:
    """Solve P = total + C'PC for batches by doubling, which needs no eigenvectors."""
    shape = total.shape
    total, power = (each.reshape(-1, *shape[-2:]) for each in (total, power))
    small = torch.finfo(total.dtype).eps ** 0.5
    for _ in range(DOUBLINGS):
        total = total.baddbmm(power.mT, total.bmm(power))
        power = power.bmm(power)
        left = torch.linalg.vector_norm(power, dim=(1, 2))
        if not any(each > small for each in left.tolist()):
            break
    return total.where((left <= small)[:, None, None], math.nan).view(shape)


def inner(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((-2, -1))
