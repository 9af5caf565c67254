"""A row's expected outcome, given its linear predictor and its adjusted terms.

Arguments broadcast, and quadrature nodes run along an added first axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from pycausl_fusion._autodiff import Array, Values
from pycausl_fusion._distributions.copulas.orthants import legendre
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import Binomial, Gaussian, LogNormal
from pycausl_fusion._distributions.families.survival import Survival, cuts_of
from pycausl_fusion._distributions.interface import (
    density_and_position,
    from_normal_score,
    location_of,
)
from pycausl_fusion._distributions.normal_scores import normal_score, score_of_log

_REACH = 7.0  # normal scores
_EXACT_COUNTS = 48


@dataclass(frozen=True)
class Row:
    """The outcome's normal score is (index + ε) / inflation. Without `adjust=` it is just ε."""

    family: Family
    predictor: Array
    phi: Values
    index: Array | None = None
    inflation: Values = 1.0

    @property
    def mu(self) -> Values:
        return location_of(self.family, [self.predictor])

    def above(self, score: Values) -> Values:
        return special.ndtr(self.index - self.inflation * score)

    def nodes(self, values: Array) -> Array:
        return values.reshape(-1, *[1] * self.predictor.ndim)


def _along_index(integral: Callable[[Row], Values], row: Row) -> Values:
    """Many rows that differ in little but their index are read off a Chebyshev interpolant."""
    if row.index is None or np.ndim(row.index) != 2:
        return integral(row)
    low, high = row.index.min(axis=0), row.index.max(axis=0)
    _, first, kind = np.unique(row.predictor[:, 0], return_index=True, return_inverse=True)
    count = 16 + 3 * np.max(high - low)  # enough for 1e-11 of a normal distribution function
    if not 4 * count * len(first) < len(row.index) or np.any(
        row.predictor[first][kind] != row.predictor
    ):
        return integral(row)
    (nodes, projection), middle, radius = _chebyshev(int(count)), (low + high) / 2, (high - low) / 2
    values = integral(
        replace(row, predictor=row.predictor[first, None], index=middle + radius * nodes[:, None])
    )
    coefficients = (projection @ values).swapaxes(0, 1)[:, kind if len(first) > 1 else kind[:1]]
    place = (row.index - middle) / np.where(radius > 0, radius, 1.0)
    return chebyshev.chebval(place, coefficients, tensor=False)


@lru_cache(maxsize=32)
def _chebyshev(count: int) -> tuple[Array, Array]:
    """The nodes, and the map from values there to coefficients."""
    nodes = chebyshev.chebpts1(count)
    projection = chebyshev.chebvander(nodes, count - 1).T * (2 / count)
    projection[0] /= 2
    return nodes, np.asarray(projection)


def is_linear(family: Family) -> bool:
    """Is the margin's mean its linear predictor?"""
    return family.link == "identity" and type(family).mean is Family.mean


def mean(row: Row) -> Values:
    family = row.family
    if row.index is None:
        return family.mean(row.mu, row.phi)
    centre, spread = row.index / row.inflation, 1 / row.inflation
    if type(family) is Gaussian:
        return row.mu + np.sqrt(row.phi) * centre
    if type(family) is LogNormal:
        return np.exp(row.mu + np.sqrt(row.phi) * centre + row.phi * spread**2 / 2)
    if isinstance(family, Binomial):
        return row.above(density_and_position(family, 1.0, [row.predictor], None)[1].cuts[0])
    return _along_index(_count_mean if family.discrete else _continuous_mean, row)


def _continuous_mean(row: Row) -> Values:
    centre, spread = row.index / row.inflation, 1 / row.inflation
    # One grid serves every row, so rows with one predictor share its quantiles.
    step = min(0.4, 0.8 * float(np.min(spread)))
    scores = row.nodes(np.arange(-_REACH, _REACH + step, max(step, 0.02)))
    weights = np.exp(-0.5 * np.square((scores - centre) / spread))
    values = from_normal_score(row.family, scores, [row.predictor], row.phi)
    return np.sum(weights * values, axis=0) / weights.sum(axis=0)


def _count_mean(row: Row) -> Values:
    """Σ P(Y > y): term by term at first, and then as an integral."""
    family, mu = row.family, row.mu

    def exceeds(y: Array) -> Values:
        below = family.cdf(y, mu, row.phi)
        return row.above(normal_score(below, lambda: family.sf(y, mu, row.phi)))

    low, high = (from_normal_score(family, z, [row.predictor], row.phi) for z in row.nodes(_ENDS))
    count = int(np.clip(np.nan_to_num(np.max(high - low)) + 1, 1, _EXACT_COUNTS))
    total = low + exceeds(low + row.nodes(np.arange(count, dtype=float))).sum(axis=0)
    if count < _EXACT_COUNTS:
        return total
    nodes, weights = map(row.nodes, legendre(_EXACT_COUNTS))
    start = low + count - 0.5
    width = np.log(np.maximum(high, start) / start)
    y = start * np.exp(width * nodes)
    return total + np.sum(weights * width * y * exceeds(y), axis=0)


_ENDS = np.array([-_REACH, _REACH])


def survival(row: Row, time: Values) -> Values:
    assert isinstance(row.family, Survival)
    tail = row.family.log_survival(time, row.mu, row.phi)
    return np.exp(tail) if row.index is None else row.above(-score_of_log(tail))


def restricted_mean(row: Row, horizon: float) -> Values:
    """The area under the survival curve, in pieces that shrink towards 0, where it is steep."""
    cuts = [cut for cut in cuts_of(row.family) if cut < horizon]
    edges = [horizon]
    while edges[-1] > horizon / 300:
        edges.append(max([edges[-1] / 4, *(cut for cut in cuts if cut < edges[-1])]))
    starts, widths = np.array([*edges[1:], 0.0])[:, None], -np.diff([*edges, 0.0])[:, None]
    nodes, weights = legendre(8 if row.index is None else 3)
    times, weights = starts + widths * nodes, (widths * weights).ravel()
    return _along_index(lambda at: np.tensordot(weights, survival(at, at.nodes(times)), 1), row)
