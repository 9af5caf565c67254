"""B-spline and natural spline bases, equal to those of R's `bs` and `ns`. Each is terms × rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pycausl_fusion._autodiff import Array


def _basis(knots: Sequence[float], low: float, high: float, degree: int) -> Callable[..., Array]:
    from scipy.interpolate import BSpline  # slow to import

    if not low < min(knots, default=high) or not max(knots, default=low) < high:
        raise ValueError(
            f"its knots must lie strictly inside the column's range, {low:g} to {high:g}; "
            "use a smaller df, or give knots"
        )
    every = np.array([*[low] * (degree + 1), *knots, *[high] * (degree + 1)])
    spline = BSpline(every, np.eye(len(knots) + degree + 1)[:, 1:], degree)
    return lambda x, derivative=0: np.asarray(spline(x, derivative)).T


def b_spline(x: Array, knots: Sequence[float], low: float, high: float, degree: int) -> Array:
    """Past the boundary knots, the outer polynomials go on."""
    return _basis(knots, low, high, degree)(x)


def natural_spline(x: Array, knots: Sequence[float], low: float, high: float) -> Array:
    """The cubic splines that are straight at the boundary knots and beyond."""
    basis, inside = _basis(knots, low, high, 3), np.clip(x, low, high)
    straight = np.linalg.qr(basis([low, high], 2), mode="complete")[0][:, 2:]
    return straight.T @ (basis(inside) + basis(inside, 1) * (x - inside))
