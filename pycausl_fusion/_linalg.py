"""Solving symmetric systems whose variables are in very different units."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_Matrix = NDArray[np.float64]


def _scale(matrix: _Matrix) -> _Matrix:
    diagonal = np.abs(matrix.diagonal(0, -2, -1))
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def solve(matrix: _Matrix, right: _Matrix) -> _Matrix:
    scale = _scale(matrix)
    return (np.linalg.solve(matrix * np.outer(scale, scale), (right.T * scale).T).T * scale).T


def inverse(matrix: _Matrix) -> _Matrix:
    """Of one matrix, or of each in a stack."""
    scale = _scale(matrix)
    units = scale[..., :, None] * scale[..., None, :]
    result = np.linalg.inv(matrix * units) * units
    return np.asarray((result + result.swapaxes(-2, -1)) / 2)


def root(matrix: _Matrix) -> _Matrix:
    """L with L L' = matrix. It is triangular unless rounding has left the matrix indefinite."""
    try:
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except np.linalg.LinAlgError:
        scale = _scale(matrix)
        values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
        return np.asarray(vectors * np.sqrt(np.maximum(np.abs(values), 1e-14)) / scale[:, None])


def definite(matrix: _Matrix) -> _Matrix:
    """The matrix, with any eigenvalue that is not clearly positive made so."""
    units = np.outer(*[_scale(matrix)] * 2)
    values, vectors = np.linalg.eigh(matrix * units)
    floor = 1e-14 * max(values[-1], 1.0)
    if values[0] >= floor:
        return matrix
    return np.asarray((vectors * np.maximum(np.abs(values), floor)) @ vectors.T / units)
