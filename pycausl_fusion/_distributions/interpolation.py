"""Costly smooth functions on a block of rows × draws.

A row's values lie close together, so a short polynomial gives the function there to 12 decimal
places, in a fraction of the time. A row for which it does not is computed directly.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pycausl_fusion._autodiff import Array, Values

_ERROR = 1e-12  # absolute, or relative where the function passes 1
_TERMS, _SPARE = 24, 3  # the spare terms must be negligible
_NODES = chebyshev.chebpts2(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1)).T


@cache
def _to_powers() -> Array:
    """A row of coefficients for each Chebyshev polynomial. It is too slow to make on import."""
    rows = [chebyshev.cheb2poly(np.eye(k + 1)[k]) for k in range(_TERMS)]
    return np.array([np.pad(row, (0, _TERMS - len(row))) for row in rows])


def is_block(x: Values) -> bool:
    """Large enough to repay the polynomials. A traced array never is."""
    return type(x) is np.ndarray and x.ndim == 2 and x.shape[1] >= 256 and x.size >= 2**14


def along_rows(function: Callable[[Values], Values], x: Values) -> Values:
    """`function(x)`."""
    if not is_block(x):
        return function(x)
    low, high = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        middle, radius = (low + high) / 2, (high - low) / 2
        series = function(middle + radius * _NODES) @ _TO_SERIES
        sizes = np.abs(series) / np.maximum(np.abs(series[:, :1]), 1)
        needed = ~(sizes[:, ::-1].cumsum(axis=1)[:, ::-1] < _ERROR)
        direct = needed[:, -_SPARE]
        if 2 * direct.sum() > len(x):
            return function(x)
        terms = max(int(needed[~direct].sum(axis=1).max()), 2)
        place = x - middle
        place *= 1 / np.maximum(radius, 1e-300)
        values = _polynomial(series[:, :terms] @ _to_powers()[:terms, :terms], place)
    values[direct] = function(x[direct])
    return values


def _polynomial(coefficients: Array, x: Array) -> Array:
    """Horner's rule, in place, with a row of coefficients for each row of `x`."""
    constant, *middle, last = coefficients.T[..., None]
    values: Array = last * x
    for coefficient in reversed(middle):
        values += coefficient
        values *= x
    values += constant
    return values
