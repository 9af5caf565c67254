"""The built-in margins for numbers, with causl's links and parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import LOG_ROOT_2PI, Array, Values, log_t_density, primitive, where
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.normal_scores import TINY, Position, normal_score
from pycausl_fusion._errors import InputError


def check_df(df: object) -> None:
    if not isinstance(df, Real) or not 1 <= float(df) < np.inf:
        raise InputError(f"df={df!r} cannot be used. Give degrees of freedom of 1 or more.")


def _positive(x: Values) -> Values:
    """NaN marks a parameter that the family does not allow."""
    return x * np.where(x > 0, 1.0, np.nan)


@primitive
def _standard(y: Values, mu: Values, phi: Values) -> Iterator[Values]:
    unit = 1 / np.sqrt(phi)
    yield (z := (y - mu) * unit)
    yield from (unit, -unit)
    yield z * (-0.5 / phi)


@primitive
def _log_normal(z: Values, phi: Values) -> Iterator[Values]:
    """The log density of a normal variable with standard score `z` and variance `phi`."""
    yield -0.5 * np.square(z) - (0.5 * np.log(phi) + LOG_ROOT_2PI)
    yield -z
    yield -0.5 / phi


@dataclass(frozen=True)
class Gaussian(Family):
    """Normal, with mean ``mu`` and variance ``phi``. Links: identity, log, inverse."""

    name = "gaussian"
    links = ("identity", "log", "inverse")

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return _log_normal(_standard(y, mu, phi), phi)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.ndtr((y - mu) / np.sqrt(phi))

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        return mu + np.sqrt(phi) * special.ndtri(u)

    def _evaluate(
        self, y: Values, predictors: Sequence[Values], phi: Values
    ) -> tuple[Values, Position]:
        z = _standard(y, self._location(predictors), phi)
        return _log_normal(z, phi), Position((z,))

    def _from_score(self, z: Array, predictors: Sequence[Values], phi: Values) -> Values:
        return self._location(predictors) + np.sqrt(phi) * z


@dataclass(frozen=True)
class LogNormal(Family):
    """log(Y) is normal with mean ``mu`` and variance ``phi``. Links: identity, exp."""

    name = "lognormal"
    links = ("identity", "exp")
    support = "positive numbers"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return Gaussian().logpdf(np.log(y), mu, phi) - np.log(y)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return Gaussian().cdf(np.log(y), mu, phi)

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        return np.exp(Gaussian().quantile(u, mu, phi))

    def mean(self, mu: Values, phi: Values) -> Values:
        return np.exp(mu + phi / 2)

    def in_support(self, y: Array) -> Values:
        return y > 0

    def start(self, y: Array) -> tuple[float, float]:
        return super().start(np.log(y))

    def _evaluate(
        self, y: Values, predictors: Sequence[Values], phi: Values
    ) -> tuple[Values, Position]:
        log_y = np.log(y)
        density, position = Gaussian()._evaluate(log_y, [self._location(predictors)], phi)
        return density - log_y, position


@dataclass(frozen=True)
class StudentT(Family):
    """``mu + sqrt(phi) * t``, with ``df`` fixed. Links: identity, log, inverse."""

    df: float = 4.0

    name = "t"
    links = ("identity", "log", "inverse")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_df(self.df)

    def __str__(self) -> str:
        return f"t({self.link}, df={self.df:g})"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return log_t_density(self.df, (y - mu) / np.sqrt(phi)) - 0.5 * np.log(phi)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.stdtr(self.df, (y - mu) / np.sqrt(phi))

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.stdtr(self.df, (mu - y) / np.sqrt(phi))

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        return mu + np.sqrt(phi) * special.stdtrit(self.df, u)


@dataclass(frozen=True)
class Gamma(Family):
    """Gamma, with mean ``mu`` and shape ``1 / phi``. Links: log, identity, inverse."""

    name = "gamma"
    links = ("log", "identity", "inverse")
    support = "positive numbers"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        shape = 1 / phi
        x = y * shape / mu
        return shape * np.log(x) - x - np.log(y) - special.gammaln(shape)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.gammainc(1 / phi, y / (mu * phi))

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.gammaincc(1 / phi, y / (mu * phi))

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        return np.maximum(special.gammaincinv(1 / phi, u) * _positive(mu) * phi, TINY)

    def in_support(self, y: Array) -> Values:
        return y > 0

    def start(self, y: Array) -> tuple[float, float]:
        mean, variance = super().start(y)
        return mean, variance / mean**2


@dataclass(frozen=True)
class Beta(Family):
    """Beta(1 + phi·mu, 1 + phi·(1 - mu)), so ``mu`` is the mode. Links: logit, probit."""

    name = "beta"
    links = ("logit", "probit")
    support = "numbers strictly between 0 and 1"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        a, b = phi * mu, phi * (1 - mu)
        return a * np.log(y) + b * np.log1p(-y) - special.betaln(1 + a, 1 + b)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.betainc(1 + phi * mu, 1 + phi * (1 - mu), y)

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        return self.cdf(1 - y, 1 - mu, phi)

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        return np.clip(special.betaincinv(1 + phi * mu, 1 + phi * (1 - mu), u), TINY, 1 - 1e-16)

    def mean(self, mu: Values, phi: Values) -> Values:
        return (1 + phi * mu) / (2 + phi)

    def in_support(self, y: Array) -> Values:
        return (y > 0) & (y < 1)

    def start(self, y: Array) -> tuple[float, float]:
        mean, variance = super().start(y)
        return mean, max(mean * (1 - mean) / variance - 3, 1.0)


@dataclass(frozen=True)
class Binomial(Family):
    """One yes/no trial with probability ``mu``. Links: logit, probit, log."""

    name = "binomial"
    links = ("logit", "probit", "log")
    discrete = True
    has_phi = False
    support = "0 and 1"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return np.log(where(y > 0, mu, 1 - mu) * np.where(mu <= 1, 1.0, np.nan))

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return where(y > 0, 1.0, 1 - mu)

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        return np.where(mu <= 1, u > 1 - mu, np.nan)

    def in_support(self, y: Array) -> Values:
        return (y == 0) | (y == 1)

    def _log_density(self, y: Values, predictors: Sequence[Values], phi: Values) -> Values:
        if self.link == "log":
            return super()._log_density(y, predictors, phi)
        log_cdf = special.log_expit if self.link == "logit" else special.log_ndtr
        return log_cdf((2 * y - 1) * predictors[0])

    def _evaluate(
        self, y: Values, predictors: Sequence[Values], phi: Values
    ) -> tuple[Values, Position]:
        x = predictors[0]
        if self.link == "probit":
            score = x
        elif self.link == "logit":
            score = normal_score(special.expit(x), lambda: special.expit(-x))
        else:
            score = normal_score(np.exp(x))
        return self._log_density(y, predictors, phi), Position((-score,), side=1 - 2 * y)


@dataclass(frozen=True)
class Poisson(Family):
    """Counts with mean ``mu``. Give exposure as ``offset(log(time))``. Links: log, identity."""

    name = "poisson"
    links = ("log", "identity")
    discrete = True
    has_phi = False
    support = "whole numbers from 0"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return y * np.log(mu) - mu - special.gammaln(y + 1)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.gammaincc(y + 1, mu)

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.gammainc(y + 1, mu)

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        from scipy import stats  # slow to import, and only simulation needs it

        return np.where(np.isfinite(mu), stats.poisson.ppf(u, mu), np.nan)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Counts with mean ``mu`` and variance ``mu + phi·mu²``. Links: log, identity."""

    name = "negative_binomial"
    links = ("log", "identity")
    discrete = True
    support = "whole numbers from 0"

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        size, odds = 1 / phi, mu * phi
        ways = -special.betaln(size, y + 1) - np.log(size + y)
        return ways + y * np.log(odds) - (size + y) * np.log1p(odds)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.betainc(1 / phi, y + 1, 1 / (1 + mu * phi))

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        return special.betainc(y + 1, 1 / phi, mu * phi / (1 + mu * phi))

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        from scipy import stats

        return stats.nbinom.ppf(u, 1 / phi, 1 / (1 + mu * phi))

    def start(self, y: Array) -> tuple[float, float]:
        mean, variance = super().start(y)
        return mean, max((variance - mean) / mean**2, 0.1)
