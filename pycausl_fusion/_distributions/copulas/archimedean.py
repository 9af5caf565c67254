"""The Archimedean copulas and Farlie-Gumbel-Morgenstern, written to keep their tails' digits.

A count far above its mean has a probability that is the difference of two numbers near one, so
the upper tails matter as much as the lower.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Values, clip, primitive, where
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.normal_scores import (
    TINY,
    log_uniform,
    normal_score,
    score_of_log,
)


@primitive
def _log_rest(x: Values) -> Iterator[Values]:
    """log(1 - exp(x)), for x < 0."""
    x = np.minimum(x, -TINY)
    yield np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(np.minimum(x, -0.7))))
    yield -1 / np.expm1(-x)


@primitive
def _softplus(x: Values) -> Iterator[Values]:
    yield np.logaddexp(0.0, x)
    yield special.expit(x)


@dataclass(frozen=True)
class _OneSided(Copula):
    """Positive dependence only. Its formulas take log u and log v, which are precise near one."""

    _reach = 30.0

    @abstractmethod
    def _log_pdf(self, log_u: Values, log_v: Values, theta: Values) -> Values: ...

    @abstractmethod
    def _log_below(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        """log P(U ≤ u | V ≤ v)."""

    @abstractmethod
    def _log_at(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        """log P(U ≤ u | V = v)."""

    def logpdf(self, u: Values, v: Values, theta: Values) -> Values:
        return self._log_pdf(np.log(u), np.log(v), theta)

    def cdf(self, u: Values, v: Values, theta: Values) -> Values:
        return v * np.exp(self._log_below(np.log(u), np.log(v), theta))

    def conditional(self, u: Values, v: Values, theta: Values) -> Values:
        return np.exp(self._log_at(np.log(u), np.log(v), theta))

    def _log_density(self, z: Values, w: Values, theta: Values) -> Values:
        return self._log_pdf(log_uniform(z), log_uniform(w), theta)

    def _given_point(self, z: Values, w: Values, theta: Values) -> Values:
        return score_of_log(self._log_at(log_uniform(z), log_uniform(w), theta))

    def _quadrant(self, z: Values, w: Values, side: Values, other: Values, theta: Values) -> Values:
        log_u, log_v = log_uniform(side * z), log_uniform(other * w)
        u, v, below = np.exp(log_u), np.exp(log_v), self._log_below(log_u, log_v, theta)
        only_v = -v * np.expm1(below)
        with_v = where(side > 0, v * np.exp(below), only_v)
        if np.all(other > 0):
            return with_v
        only_u = -u * np.expm1(self._log_below(log_v, log_u, theta))
        neither = where(log_u > log_v, -np.expm1(log_u) - only_v, -np.expm1(log_v) - only_u)
        return where(other > 0, with_v, where(side > 0, only_u, neither))


@dataclass(frozen=True)
class Clayton(_OneSided):
    """Dependence in the lower tail. ``theta`` = exp(x), as in causl's ``fit_causl``."""

    name = "clayton"
    start = -0.5

    def parameter(self, x: Values) -> Values:
        return np.exp(x)

    @staticmethod
    def _excess(log_u: Values, log_v: Values, theta: Values) -> Values:
        """log(1 + v^θ (u^-θ - 1))."""
        return _softplus(theta * (log_v - log_u) + _log_rest(theta * log_u))

    def _log_pdf(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        powers = theta * log_v - (1 + theta) * log_u
        return np.log1p(theta) + powers - (2 + 1 / theta) * self._excess(log_u, log_v, theta)

    def _log_below(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        return -self._excess(log_u, log_v, theta) / theta

    def _log_at(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        return -(1 + 1 / theta) * self._excess(log_u, log_v, theta)


@dataclass(frozen=True)
class _Upper(_OneSided):
    start = -1.0

    def parameter(self, x: Values) -> Values:
        return 1 + np.exp(x)


@dataclass(frozen=True)
class Gumbel(_Upper):
    """Dependence in the upper tail. ``theta`` = 1 + exp(x)."""

    name = "gumbel"

    @staticmethod
    def _parts(log_u: Values, log_v: Values, theta: Values) -> tuple[Values, Values, Values]:
        """With a = -log u, b = -log v and their θ-norm n: log(a / b), log(n / b) and n - b."""
        log_b = np.log(-log_v)
        ratio = np.log(-log_u) - log_b
        growth = _softplus(theta * ratio) / theta
        return ratio, growth, -np.exp(log_b + growth) * np.expm1(-growth)

    def _log_pdf(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        ratio, growth, excess = self._parts(log_u, log_v, theta)
        norm = excess - log_v
        powers = (theta - 1) * (ratio - 2 * growth) - excess - log_u
        return powers + np.log(norm + (theta - 1)) - np.log(norm)

    def _log_below(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        return -self._parts(log_u, log_v, theta)[2]

    def _log_at(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        _, growth, excess = self._parts(log_u, log_v, theta)
        return (1 - theta) * growth - excess


@dataclass(frozen=True)
class Joe(_Upper):
    """Strong dependence in the upper tail. ``theta`` = 1 + exp(x)."""

    name = "joe"

    @staticmethod
    def _parts(log_u: Values, log_v: Values, theta: Values) -> tuple[Values, Values, Values]:
        """The logs of a = (1 - u)^θ, of b = (1 - v)^θ, and of (a + b - ab) / b."""
        a, b = theta * _log_rest(log_u), theta * _log_rest(log_v)
        return a, b, _softplus(a - b + _log_rest(b))

    def _log_pdf(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        a, b, growth = self._parts(log_u, log_v, theta)
        powers = (1 - 1 / theta) * (a + b) + (1 / theta - 2) * (b + growth)
        return powers + np.log(theta - 1 + np.exp(b + growth))

    def _log_below(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        a, b, growth = self._parts(log_u, log_v, theta)
        # Near one it comes from the complement, and elsewhere from C itself.
        rest = (b + growth) / theta + _log_rest(-growth / theta) - log_v
        log_c = _log_rest(_log_rest(_log_rest(a) + _log_rest(b)) / theta)
        return where(rest < -0.7, _log_rest(clip(rest, -np.inf, -0.7)), log_c - log_v)

    def _log_at(self, log_u: Values, log_v: Values, theta: Values) -> Values:
        a, _, growth = self._parts(log_u, log_v, theta)
        return _log_rest(a) - (1 - 1 / theta) * growth


@dataclass(frozen=True)
class _Reflective(Copula):
    """Reflecting one variable only changes the sign of theta, so lower tails serve for all."""

    _reach = 30.0

    def _log_density(self, z: Values, w: Values, theta: Values) -> Values:
        return self.logpdf(special.ndtr(z), special.ndtr(w), theta)

    def _given_point(self, z: Values, w: Values, theta: Values) -> Values:
        v = special.ndtr(w)
        return normal_score(
            self.conditional(special.ndtr(z), v, theta),
            lambda: self.conditional(special.ndtr(-z), v, -theta),
        )

    def _quadrant(self, z: Values, w: Values, side: Values, other: Values, theta: Values) -> Values:
        return self.cdf(special.ndtr(z), special.ndtr(w), side * other * theta)


@dataclass(frozen=True)
class Frank(_Reflective):
    """Symmetric dependence of either sign, with light tails. ``theta`` = x."""

    name = "frank"

    def parameter(self, x: Values) -> Values:
        return x

    @staticmethod
    def _rise(u: Values, theta: Values) -> Values:
        """(1 - exp(-θu)) / θ, which is smooth through independence at θ = 0."""
        return u * special.exprel(-theta * u)

    def _denominator(self, u: Values, v: Values, theta: Values) -> Values:
        first = np.exp(-theta * u) * self._rise(v, theta)
        return first + np.exp(-theta * v) * self._rise(1 - v, theta)

    def logpdf(self, u: Values, v: Values, theta: Values) -> Values:
        top = np.log(self._rise(1.0, theta)) - theta * (u + v)
        return top - 2 * np.log(self._denominator(u, v, theta))

    def cdf(self, u: Values, v: Values, theta: Values) -> Values:
        whole = self._rise(1.0, theta)
        share = self._rise(u, theta) * self._rise(v, theta) / whole
        x = -theta * share
        log = where(
            x > -0.5,
            np.log1p(clip(x, -0.5, np.inf)),
            np.log(self._denominator(u, v, theta) / whole),
        )
        return share / special.exprel(log)

    def conditional(self, u: Values, v: Values, theta: Values) -> Values:
        return np.exp(-theta * v) * self._rise(u, theta) / self._denominator(u, v, theta)


@dataclass(frozen=True)
class FGM(_Reflective):
    """Farlie-Gumbel-Morgenstern, for weak dependence. ``theta`` = 2·expit(x) - 1."""

    name = "fgm"

    def parameter(self, x: Values) -> Values:
        return np.tanh(x / 2)

    def logpdf(self, u: Values, v: Values, theta: Values) -> Values:
        return np.log1p(theta * (1 - 2 * u) * (1 - 2 * v))

    def cdf(self, u: Values, v: Values, theta: Values) -> Values:
        return u * v * (1 + theta * (1 - u) * (1 - v))

    def conditional(self, u: Values, v: Values, theta: Values) -> Values:
        return u * (1 + theta * (1 - u) * (1 - 2 * v))
