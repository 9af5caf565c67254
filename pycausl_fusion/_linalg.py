"""Linear algebra for small systems whose variables are in very different units.

LAPACK is called directly, since NumPy's checks take longer than the work on so few numbers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

_Matrix = NDArray[np.float64]
NEARLY_ALIASED = 1e-6  # past this, inverting the information loses the digits that we report


def _checked(*outputs: Any) -> Any:
    """What LAPACK gave before its status."""
    if outputs[-1]:
        raise np.linalg.LinAlgError("the matrix is singular, indefinite or not finite")
    return outputs[:-1]


def eigh(matrix: _Matrix) -> tuple[_Matrix, _Matrix]:
    """Rising eigenvalues, and their vectors as columns."""
    return _checked(*lapack.dsyevd(matrix, lower=1)) if len(matrix) else (np.zeros(0), matrix)


def _solved(matrix: _Matrix, right: _Matrix) -> _Matrix:
    return _checked(*lapack.dgesv(matrix, right))[2] if right.size else right


def _scale(matrix: _Matrix) -> _Matrix:
    diagonal = np.abs(matrix.diagonal(0, -2, -1))
    return np.asarray((diagonal + (diagonal == 0)) ** -0.5)


def _outer(scale: _Matrix) -> _Matrix:
    return scale[..., :, None] * scale[..., None, :]


def solve(matrix: _Matrix, right: _Matrix) -> _Matrix:
    scale = _scale(matrix)
    return (_solved(matrix * _outer(scale), (right.T * scale).T).T * scale).T


def inverse(matrix: _Matrix) -> _Matrix:
    """Of one matrix, or of each in a stack."""
    units = _outer(_scale(matrix))
    unit = matrix * units
    result = (np.linalg.inv(unit) if unit.ndim > 2 else _solved(unit, np.eye(len(unit)))) * units
    return np.asarray((result + result.swapaxes(-2, -1)) / 2)


def root(matrix: _Matrix) -> _Matrix:
    """L with L L' = matrix. It is triangular unless rounding has left the matrix indefinite."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if not failed:
        return np.asarray(factor)
    scale = _scale(matrix)
    values, vectors = eigh(matrix * _outer(scale))
    return np.asarray(vectors * np.sqrt(np.maximum(np.abs(values), 1e-14)) / scale[:, None])


def definite(matrix: _Matrix) -> _Matrix:
    """The matrix, with any eigenvalue that is not clearly positive made so."""
    units = _outer(_scale(matrix))
    values, vectors = eigh(matrix * units)
    floor = 1e-14 * max(values[-1], 1.0)
    if values[0] >= floor:
        return matrix
    return np.asarray((vectors * np.maximum(np.abs(values), floor)) @ vectors.T / units)


def whitening(products: _Matrix, least: float, squares: _Matrix | None = None) -> _Matrix:
    """B with B'·products·B = I, without the directions that keep under `least` of their square.

    `squares` are the terms' own, if `products` are of what is left of them.
    """
    scale = np.maximum(products.diagonal() if squares is None else squares, 1e-200) ** -0.5
    values, vectors = eigh(products * _outer(scale))
    kept = values > least
    return np.asarray(vectors[:, kept] * scale[:, None] / np.sqrt(values[kept]))


def triangle(matrix: _Matrix) -> _Matrix:
    """R of the QR decomposition."""
    if not matrix.size:
        return np.zeros((min(matrix.shape), matrix.shape[1]))
    factored = lapack.dgeqrf(matrix, lwork=32 * matrix.shape[1])[0][: matrix.shape[1]]
    rows, columns = factored.shape
    return np.asarray(factored * (np.arange(rows)[:, None] <= np.arange(columns)))


def least_squares(design: _Matrix, target: _Matrix) -> _Matrix:
    """The coefficients of independent columns."""
    if not design.size:
        return np.zeros(0)
    return np.asarray(lapack.dgels(design, target)[1][: design.shape[1]])


def remainders(unit: _Matrix) -> _Matrix:
    """The length left of each column, of length 1 or 0, once earlier ones are taken out of it.

    Those that leave under `NEARLY_ALIASED` are not taken out of later ones.
    """
    unit = triangle(unit)
    sizes = np.abs(unit.diagonal())
    if len(sizes) == unit.shape[1] and (sizes > NEARLY_ALIASED).all():
        return sizes
    basis, sizes = np.zeros((len(unit), 0)), np.zeros(unit.shape[1])
    for j, column in enumerate(unit.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        sizes[j] = np.linalg.norm(rest)
        if sizes[j] > NEARLY_ALIASED:
            basis = np.column_stack([basis, rest / sizes[j]])
    return sizes


def spanning(matrix: _Matrix) -> tuple[_Matrix, NDArray[np.intp]]:
    """Every column in terms of those that no earlier ones make, and the places of those."""
    norms = np.linalg.norm(matrix, axis=0)
    unit = triangle(matrix / (norms := np.where(norms > 0, norms, 1.0)))
    kept = np.flatnonzero(remainders(unit) > NEARLY_ALIASED)
    weights = np.linalg.lstsq(unit[:, kept], unit, rcond=None)[0]
    weights[np.abs(weights) < 1e-8] = 0
    weights[:, kept] = np.eye(len(kept))
    return weights * norms / norms[kept, None], kept
