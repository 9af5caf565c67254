"""The direct calls of LAPACK agree with NumPy's own, in any units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pycausl_fusion import _linalg

designs = given(seed=st.integers(0, 999), terms=st.integers(1, 8))


def design(seed, terms, rows=30):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, terms)), 10.0 ** rng.integers(-8, 9, terms), rng.normal(size=rows)


@designs
def test_solving_inverting_and_factoring(seed, terms):
    x, units, y = design(seed, terms)
    products, beta = (x * units).T @ (x * units), np.linalg.lstsq(x, y)[0]
    np.testing.assert_allclose(_linalg.least_squares(x * units, y) * units, beta, atol=1e-12)
    np.testing.assert_allclose(_linalg.solve(products, y @ x * units) * units, beta, atol=1e-12)
    inverse = _linalg.inverse(products) * np.outer(units, units)
    np.testing.assert_allclose(inverse, np.linalg.inv(x.T @ x), atol=1e-12)
    root = np.linalg.cholesky(x.T @ x)
    np.testing.assert_allclose(_linalg.root(products) / units[:, None], root, atol=1e-12)
    np.testing.assert_allclose(abs(_linalg.triangle(x * units)) / units, abs(root.T), atol=1e-12)


@designs
def test_whitening_leaves_out_an_aliased_term(seed, terms):
    x, units, _ = design(seed, terms)
    every = np.column_stack([x * units, x.sum(axis=1), np.zeros(len(x))])
    white = every @ _linalg.whitening(every.T @ every, 1e-12)
    np.testing.assert_allclose(white @ white.T, x @ np.linalg.pinv(x), atol=1e-9)


@designs
@pytest.mark.parametrize("rows", [3, 30])
def test_remainders_are_the_residuals_on_earlier_columns(rows, seed, terms):
    x = design(seed, terms, rows)[0]
    if seed % 2:
        x = np.insert(x, (terms + 1) // 2, 2 * x[:, 0], axis=1)
    x /= np.linalg.norm(x, axis=0)
    residuals = [y - x[:, :j] @ np.linalg.lstsq(x[:, :j], y, 1e-9)[0] for j, y in enumerate(x.T)]
    np.testing.assert_allclose(_linalg.remainders(x), np.linalg.norm(residuals, axis=1), atol=1e-9)


def test_a_singular_matrix_is_an_error():
    with pytest.raises(np.linalg.LinAlgError):
        _linalg.inverse(np.ones((2, 2)))
