"""The Gaussian and t copulas, for a pair or for all variables at once."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array, Values, primitive
from pycausl_fusion._distributions.copulas import orthants
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.normal_and_t import Normal, NormalOrT, Student
from pycausl_fusion._distributions.families.numeric import check_df
from pycausl_fusion._distributions.normal_scores import Position

MAX_DISCRETE = 3


@primitive
def quick_correlation(x: Values) -> Iterator[Values]:
    """tanh(x / 2), to rounding. NumPy's exp is much quicker than its tanh."""
    yield (rho := 1 - 2 / (1 + np.exp(np.minimum(x, 700.0))))
    yield 0.5 - 0.5 * rho * rho


@dataclass(frozen=True)
class Elliptical(Copula):
    """A copula whose parameter is a correlation, 2·expit(x) - 1."""

    _reach = 30.0

    @property
    @abstractmethod
    def _law(self) -> NormalOrT: ...

    def parameter(self, x: Values) -> Values:
        return np.tanh(x / 2)

    def logpdf(self, u: Values, v: Values, theta: Values) -> Values:
        return self._log_density(special.ndtri(u), special.ndtri(v), theta)

    def cdf(self, u: Values, v: Values, theta: Values) -> Values:
        h, k = (self._law.from_score(special.ndtri(p)) for p in (u, v))
        return orthants.pair(self._law, h, k, theta)

    def conditional(self, u: Values, v: Values, theta: Values) -> Values:
        return special.ndtr(self._given_point(special.ndtri(u), special.ndtri(v), theta))

    def _regression(self, w: Values, theta: Values) -> tuple[NormalOrT, Values, Values]:
        """The law, centre and scale of one variable given the other's score."""
        known = self._law.from_score(w)
        rest, scale = self._law.given(known * known, 1)
        return rest, theta * known, scale * np.sqrt(1 - theta * theta)

    def _log_density(self, z: Values, w: Values, theta: Values) -> Values:
        rest, centre, scale = self._regression(w, theta)
        x = self._law.from_score(z)
        given = rest.log_density(np.square((x - centre) / scale), 1) - np.log(scale)
        return given - self._law.log_density(x * x, 1)

    def _given_point(self, z: Values, w: Values, theta: Values) -> Values:
        rest, centre, scale = self._regression(w, theta)
        return rest.to_score((self._law.from_score(z) - centre) / scale)

    def _quadrant(self, z: Values, w: Values, side: Values, other: Values, theta: Values) -> Values:
        law = self._law
        return orthants.pair(law, law.from_score(z), law.from_score(w), side * other * theta)

    def _undo(self, target: Array, other: Position, theta: Values) -> Array:
        if other.discrete:
            return super()._undo(target, other, theta)
        rest, centre, scale = self._regression(other.cuts[0], theta)
        return self._law.to_score(centre + scale * rest.from_score(target))

    def _joint(
        self, positions: Sequence[Position], correlations: Mapping[tuple[int, int], Values]
    ) -> Values:
        """Log of the continuous variables' copula density times P(discrete | continuous).

        NaN wherever the correlations are not a valid matrix.
        """
        law = self._law
        order = sorted(range(len(positions)), key=lambda i: positions[i].discrete)
        continuous = [i for i in order if not positions[i].discrete]
        discrete = order[len(continuous) :]
        sweep = Sweep(order, correlations)
        total = 0.0
        for i in continuous:
            x = law.from_score(positions[i].cuts[0])
            total = total - 0.5 * np.log(sweep.covariance[i, i]) - law.log_density(x * x, 1)
            sweep.observe(i, x)
        total = total + law.log_density(sweep.radius2, len(continuous))
        if not discrete:
            return total
        rest, scale = law.given(sweep.radius2, len(continuous))
        bounds, signed_sd = [], {}
        for i in discrete:
            sign, *edges = positions[i].mirrored()
            sd = np.sqrt(sweep.covariance[i, i])
            shift, unit = sign * sweep.centre[i], 1 / (sd * scale)
            low, high = (None if z is None else (law.from_score(z) - shift) * unit for z in edges)
            bounds.append((low, high))
            signed_sd[i] = sign * sd
        partial = [
            sweep.covariance[i, j] / (signed_sd[i] * signed_sd[j])
            for i, j in combinations(discrete, 2)
        ]
        return total + np.log(orthants.box(rest, bounds, partial))


class Sweep:
    """The centre and covariance of an elliptical vector, as its entries are observed in order."""

    def __init__(self, order: Sequence[int], correlations: Mapping[tuple[int, int], Values]):
        self._waiting = list(order)
        self.radius2: Values = 0.0
        self.centre: dict[int, Values] = dict.fromkeys(order, 0.0)
        self.covariance: dict[tuple[int, int], Values] = {(i, i): 1.0 for i in order}
        for i, j in combinations(order, 2):
            self.covariance[i, j] = correlations.get((min(i, j), max(i, j)), 0.0)

    def observe(self, i: int, x: Values) -> None:
        self._waiting.remove(i)
        residual = x - self.centre[i]
        precision = 1 / self.covariance[i, i]
        self.radius2 = self.radius2 + np.square(residual) * precision
        for place, j in enumerate(self._waiting):
            slope = self.covariance[i, j] * precision
            self.centre[j] = self.centre[j] + slope * residual
            for k in self._waiting[place:]:
                self.covariance[j, k] = self.covariance[j, k] - slope * self.covariance[i, k]


@primitive
def _log_gaussian(z: Values, w: Values, rho: Values) -> Iterator[Values]:
    """The Gaussian copula's log density, arranged for the fewest passes over the rows."""
    precision, gap = 1 / (1 - rho * rho), z - rho * w
    ahead = gap * precision
    yield 0.5 * (z * z - gap * ahead + np.log(precision))
    behind = (w - rho * z) * precision
    yield rho * behind
    yield rho * ahead
    yield rho * precision + ahead * behind


@dataclass(frozen=True)
class Gaussian(Elliptical):
    """The Gaussian copula. Its correlation is 2·expit(x) - 1."""

    name = "gaussian"

    @property
    def _law(self) -> NormalOrT:
        return Normal()

    def _log_density(self, z: Values, w: Values, theta: Values) -> Values:
        return _log_gaussian(z, w, theta)


@dataclass(frozen=True)
class StudentT(Elliptical):
    """The t copula, with ``df`` fixed. Its correlation is 2·expit(x) - 1."""

    df: float = 4.0

    name = "t"

    def __post_init__(self) -> None:
        check_df(self.df)

    def __str__(self) -> str:
        return f"t(df={self.df:g})"

    @property
    def _law(self) -> NormalOrT:
        return Student(self.df)
