"""Normal and t probabilities of boxes in one to three dimensions, without Monte Carlo.

Each integrates Plackett's identity (Biometrika 41, 1954) along a path of correlations, from a
matrix whose probability is known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array, Values, primitive
from pycausl_fusion._distributions.copulas.normal_and_t import Normal, NormalOrT
from pycausl_fusion._distributions.normal_scores import TINY, normal_score

Rule: TypeAlias = tuple[Array, Array]  # nodes and weights

_CELLS = 2**13
_NOTHING = 1e-290  # a limit stands at minus infinity


@cache
def legendre(points: int) -> Rule:
    """Gauss-Legendre, on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def _tanh_sinh(step: float) -> Rule:
    """Nodes on (0, 1) that crowd towards both ends, where the integrands change fastest."""
    t = np.arange(-round(3.1 / step), round(3.1 / step) + 1) * step
    s = np.pi / 2 * np.sinh(t)
    return 1 / (1 + np.exp(-2 * s)), step * np.pi / 4 * np.cosh(t) / np.cosh(s) ** 2


_CROWDED = _tanh_sinh(1 / 14)
_COARSE = _tanh_sinh(1 / 8)
# The largest |ρ| that each rule serves: to a relative 1e-8 in the worst corner.
_SMOOTH = ((0.3, legendre(6)), (0.55, legendre(9)), (0.75, legendre(12)), (0.925, legendre(20)))


def _radius2(h: Values, k: Values, rho: Values) -> Values:
    return (h - rho * k) ** 2 / (1 - rho * rho) + k * k


def _integral(integrand: Callable[[Array], Array], rule: Rule, *arguments: Values) -> Values:
    """Over (0, 1). Few rows take many nodes at once, on a new first axis."""
    rows = np.broadcast(*arguments)
    nodes, weights = (each.reshape(-1, *[1] * rows.ndim) for each in rule)
    step, total = max(_CELLS // max(rows.size, 1), 1), np.zeros(rows.shape)
    for at in range(0, len(nodes), step):
        terms = integrand(nodes[at : at + step])
        terms *= weights[at : at + step]
        total += terms[0] if step == 1 else terms.sum(axis=0)
    return total


def _from_pole(law: NormalOrT, h: Values, k: Values, rho: Values, third: Values = None) -> Values:
    """Plackett's integral from ρ = -1, in the angle that has ρ = -cos(angle)."""
    span = np.arccos(-rho)
    square, cross = (h + k) ** 2, 2 * h * k

    def integrand(node: Array) -> Values:
        angle = span * node
        radius2 = np.maximum(square / np.sin(angle) ** 2 - cross / (1 + np.cos(angle)), 0)
        term = law.kernel(radius2)
        return term if third is None else term * law.cdf(third / law.spread(radius2))

    shapes = h, k, rho, 0.0 if third is None else third
    return _integral(integrand, _CROWDED, *shapes) * (span / (2 * np.pi))


def _from_zero(h: Values, k: Values, rho: Values, rule: Rule) -> Values:
    span = np.arcsin(rho)
    half_square, cross = (h * h + k * k) / 2, h * k

    def integrand(node: Array) -> Values:
        sine = np.sin(span * node)
        term = cross * sine  # then in place: most of a binary model's time is spent here
        term -= half_square
        term *= 1 / (1 - sine * sine)
        return np.exp(term, out=term)

    return _integral(integrand, rule, h, k, rho) * (span / (2 * np.pi))


def _careful(law: NormalOrT, h: Values, k: Values, rho: Values) -> Values:
    """From the nearer of ρ = ±1, which keeps relative precision in the tails."""
    low, high = np.minimum(h, k), np.maximum(h, k)
    # Where h is close to ±k, the integrand is all but a step at that end, and the other is better.
    apart, opposed = np.abs(h - k), np.abs(h + k)
    sharp = (np.minimum(apart, opposed) < 0.05) & (np.abs(rho) < 0.8)
    from_one = np.where(sharp, opposed < apart, rho > 0)
    sign = np.where(from_one, -1.0, 1.0)
    integral = _from_pole(law, h, sign * k, sign * rho)
    below = law.cdf(low)
    return np.where(from_one, below - integral, np.maximum(below - law.cdf(-high), 0) + integral)


def _normal_pair(law: Normal, h: Values, k: Values, rho: Values) -> Values:
    size = np.abs(rho)
    largest = np.max(size, initial=0.0, where=size <= _SMOOTH[-1][0])
    rule = next(rule for most, rule in _SMOOTH if largest <= most)
    independent = law.cdf(h) * law.cdf(k)
    result = np.asarray(independent + _from_zero(h, k, rho, rule))
    # The short rule fails near |ρ| = 1, where the sum cancels, and far in the tails.
    redo = (size > _SMOOTH[-1][0]) | (result < 1e-3 * independent + 1e-9)
    redo &= (independent > _NOTHING) | (size >= 1)
    if redo.any():
        h, k, rho, independent = (
            np.broadcast_to(x, result.shape)[redo] for x in (h, k, rho, independent)
        )
        rising = (rho > 0) & (rho <= _SMOOTH[-1][0])
        mended = np.empty(len(h))
        if rising.any():
            integral = _from_zero(h[rising], k[rising], rho[rising], _COARSE)
            mended[rising] = independent[rising] + integral
        if not rising.all():
            mended[~rising] = _careful(law, h[~rising], k[~rising], rho[~rising])
        result[redo] = mended
    return result


def _pair_slope(law: NormalOrT, h: Values, k: Values, rho: Values) -> Values:
    rest, scale = law.given(h * h, 1)
    standard = (k - rho * h) / (scale * np.sqrt(1 - rho * rho))
    return np.exp(law.log_density(h * h, 1)) * rest.cdf(standard)


def _plackett(law: NormalOrT, h: Values, k: Values, rho: Values) -> Values:
    return law.kernel(_radius2(h, k, rho)) / (2 * np.pi * np.sqrt(1 - rho * rho))


@primitive
def pair(law: NormalOrT, h: Values, k: Values, rho: Values) -> Iterator[Values]:
    """P(X ≤ h, Y ≤ k) at correlation `rho`."""
    yield _normal_pair(law, h, k, rho) if isinstance(law, Normal) else _careful(law, h, k, rho)
    yield 0.0
    yield _pair_slope(law, h, k, rho)
    yield _pair_slope(law, k, h, rho)
    yield _plackett(law, h, k, rho)


def _determinant(ab: Values, ac: Values, bc: Values) -> Values:
    return 1 - ab * ab - ac * ac - bc * bc + 2 * ab * ac * bc


def _triple_slope(
    law: NormalOrT, a: Values, b: Values, c: Values, ab: Values, ac: Values, bc: Values
) -> Values:
    """The derivative of `triple` in `a`."""
    rest, scale = law.given(a * a, 1)
    sd_b, sd_c = np.sqrt(1 - ab * ab), np.sqrt(1 - ac * ac)
    h, k = (b - ab * a) / (scale * sd_b), (c - ac * a) / (scale * sd_c)
    return np.exp(law.log_density(a * a, 1)) * pair(rest, h, k, (bc - ab * ac) / (sd_b * sd_c))


def _triple_plackett(
    law: NormalOrT, a: Values, b: Values, c: Values, ab: Values, ac: Values, bc: Values
) -> Values:
    """The derivative of `triple` in `ab`."""
    free = 1 - ab * ab
    centre = ((ac - ab * bc) * a + (bc - ab * ac) * b) / free
    sd = np.sqrt(_determinant(ab, ac, bc) / free) * law.spread(_radius2(a, b, ab))
    return _plackett(law, a, b, ab) * law.cdf((c - centre) / sd)


_PATH = legendre(24)


@primitive
def triple(
    law: NormalOrT, a: Values, b: Values, c: Values, ab: Values, ac: Values, bc: Values
) -> Iterator[Values]:
    """P(A ≤ a, B ≤ b, C ≤ c) at the three correlations; NaN if they are not a valid matrix."""
    if isinstance(law, Normal):
        total = law.cdf(a) * pair(law, b, c, bc)
    else:  # uncorrelated t variables are not independent
        pole = np.maximum(pair(law, a, b, 0.0) - pair(law, a, -c, 0.0), 0)
        total = pole + _from_pole(law, b, c, bc, third=a)

    def integrand(node: Array) -> Values:
        t = 1 - node**3  # crowds the nodes towards the end, where the matrix may be near singular
        slope = ab * _triple_plackett(law, a, b, c, t * ab, t * ac, bc)
        return 3 * node**2 * (slope + ac * _triple_plackett(law, a, c, b, t * ac, t * ab, bc))

    result = np.asarray(total + _integral(integrand, _PATH, a, b, c, ab, ac, bc))
    valid = _determinant(ab, ac, bc) > 0
    cancelled = valid & (result < 1e-6 * total) & (total > _NOTHING)
    if isinstance(law, Normal) and cancelled.any():
        rows = (np.broadcast_to(x, result.shape)[cancelled] for x in (a, b, c, ab, ac, bc))
        result[cancelled] = _small_triple(*rows)
    yield np.where(valid, result, np.nan)
    yield 0.0
    yield _triple_slope(law, a, b, c, ab, ac, bc)
    yield _triple_slope(law, b, a, c, ab, bc, ac)
    yield _triple_slope(law, c, a, b, ac, bc, ab)
    yield _triple_plackett(law, a, b, c, ab, ac, bc)
    yield _triple_plackett(law, a, c, b, ac, ab, bc)
    yield _triple_plackett(law, b, c, a, bc, ab, ac)


def _small_triple(a: Array, b: Array, c: Array, ab: Array, ac: Array, bc: Array) -> Values:
    """An integral over A's probability, of terms that are all positive and so cannot cancel."""
    sd_b, sd_c, top = np.sqrt(1 - ab * ab), np.sqrt(1 - ac * ac), special.ndtr(a)

    def integrand(node: Array) -> Values:
        x = normal_score(node * top)
        return pair(
            Normal(), (b - ab * x) / sd_b, (c - ac * x) / sd_c, (bc - ab * ac) / sd_b / sd_c
        )

    return top * _integral(integrand, _CROWDED, a)


def box(
    law: NormalOrT, bounds: Sequence[tuple[Values | None, Values]], correlations: Sequence[Values]
) -> Values:
    """The probability of (lower, upper] in each dimension. A lower bound of None is -∞."""
    corners = product(
        *([(high, 1)] if low is None else [(high, 1), (low, -1)] for low, high in bounds)
    )
    total: Values = None
    for corner in corners:
        limits, signs = zip(*corner, strict=True)
        if len(limits) == 1:
            term = law.cdf(limits[0])
        else:
            term = (pair if len(limits) == 2 else triple)(law, *limits, *correlations)
        total = term if total is None else total + np.prod(signs) * term
    return np.maximum(total, TINY)
