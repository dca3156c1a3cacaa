import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from lpctorch.numerics import banded


def chain(units, reach, seed):
    """A band for shuffled units, two random matrices in it, and a way to read entries back."""
    random = np.random.default_rng(seed)
    place = random.permutation(units)
    pattern = np.abs(np.subtract.outer(place, place)) <= reach
    band = banded.Band(csr_array(pattern), torch.device("cpu"))
    places = band.places(*map(torch.tensor, pattern.nonzero()))
    dense = [pattern * random.standard_normal(pattern.shape) / reach for _ in range(2)]
    return band, pattern, places, dense


@given(st.integers(20, 260), st.integers(1, 9), st.integers(0, 99))
def test_banded_algebra_agrees_with_dense_algebra(units, reach, seed):
    band, pattern, places, (a, b) = chain(units, reach, seed)
    assert (band.count > 1) == (units >= 144)
    first, second = (band.matrix(places, torch.tensor(m[pattern]), 5) for m in (a, b))
    a, b = a + 5 * np.eye(units), b + 5 * np.eye(units)
    factors, x = banded.Factors(first), np.random.default_rng(seed).standard_normal((units, 3))
    tall = band.tall(torch.tensor(x)[band.order])

    def same(found, expected):
        np.testing.assert_allclose(found, expected, atol=1e-10)

    same(factors.logdet, np.linalg.slogdet(a)[1])
    same(factors.inverse().take(places), np.linalg.inv(a)[pattern])
    same(band.own_order(band.rows(factors.solve(tall))), np.linalg.solve(a, x))
    same(band.own_order(band.rows(factors.solve(tall, True))), np.linalg.solve(a.T, x))
    same(banded.product(first, banded.transpose(second)).take(places), (a @ b.T)[pattern])
    same(
        banded.outer(tall, factors.solve(tall)).take(places), (x @ np.linalg.solve(a, x).T)[pattern]
    )
    same(
        band.own_order(banded.row_sums(first * band.by_row(band.rows(tall)[:, 0]))),
        a.sum(1) * x[:, 0],
    )
    same(band.diagonal(first), a.diagonal())
    least = np.linalg.eigvalsh(a + a.T)[0]
    symmetric = a + a.T + (0.1 - least) * np.eye(units)
    cholesky = banded.Cholesky(band.matrix(places, torch.tensor(symmetric[pattern])))
    same(cholesky.logdet, np.linalg.slogdet(symmetric)[1])
    same(cholesky.inverse().take(places), np.linalg.inv(symmetric)[pattern])


@pytest.mark.parametrize("margin", [-1e-6, 1e-6])
def test_the_cholesky_factor_exists_exactly_for_a_positive_matrix(margin):
    band, pattern, places, (a, _) = chain(200, 4, 0)
    shift = margin - np.linalg.eigvalsh(a + a.T)[0]
    matrix = band.matrix(places, torch.tensor((a + a.T)[pattern]), shift)
    assert banded.Cholesky(matrix).positive == (margin > 0)
