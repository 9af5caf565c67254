"""Margins for covariates that take one of several levels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array, Values, where
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.normal_scores import EDGE, Position, normal_score


@dataclass(frozen=True)
class Levelled(Family):
    """Levels coded 0 to K - 1, with K - 1 linear predictors. ``mu`` is the K probabilities."""

    links = ("logit",)
    discrete = True
    has_phi = False
    support = "the trial's levels"

    @abstractmethod
    def _location(self, predictors: Sequence[Values]) -> list[Values]: ...

    @abstractmethod
    def _predictors_at(self, probabilities: Array) -> Array:
        """The inverse of `_location`."""

    @abstractmethod
    def _blocks(self, name: str, levels: Sequence[str]) -> list[str]:
        """What a table calls each linear predictor."""

    def logpdf(self, y: Values, mu: Values, phi: Values) -> Values:
        allowed = np.where(sum(p < 0 for p in mu) == 0, 1.0, np.nan)
        return np.log(sum((y == k) * p for k, p in enumerate(mu)) * allowed)

    def cdf(self, y: Values, mu: Values, phi: Values) -> Values:
        return sum((y >= k) * p for k, p in enumerate(mu))

    def sf(self, y: Values, mu: Values, phi: Values) -> Values:
        return sum((y < k) * p for k, p in enumerate(mu))

    def quantile(self, u: Values, mu: Values, phi: Values) -> Values:
        level = sum(u > below for below in accumulate(mu[:-1]))
        return np.where(sum(p < 0 for p in mu) == 0, level, np.nan)

    def _evaluate(
        self, y: Values, predictors: Sequence[Values], phi: Values
    ) -> tuple[Values, Position]:
        mu = self._location(predictors)
        low = normal_score(self.cdf(y - 1, mu, phi))
        high = -normal_score(self.sf(y, mu, phi))
        cuts = where(y > 0, low, -EDGE), where(y < len(predictors), high, EDGE)
        return self.logpdf(y, mu, phi), Position(cuts)


@dataclass(frozen=True)
class Categorical(Levelled):
    """Unordered levels: a log odds against the first level for each of the others."""

    name = "categorical"

    def _location(self, predictors: Sequence[Values]) -> list[Values]:
        odds = [1.0, *(np.exp(x) for x in predictors)]
        total = sum(odds)
        return [each / total for each in odds]

    def _predictors_at(self, probabilities: Array) -> Array:
        return np.log(probabilities[1:] / probabilities[0])

    def _blocks(self, name: str, levels: Sequence[str]) -> list[str]:
        return [f"{name}[{level}]" for level in levels[1:]]


@dataclass(frozen=True)
class Ordinal(Levelled):
    """Ordered levels: a logit of P(level ≤ k), with its own coefficients, for each k."""

    name = "ordinal"

    def _location(self, predictors: Sequence[Values]) -> list[Values]:
        below = [special.expit(x) for x in predictors]
        middle = [high - low for low, high in zip(below, below[1:], strict=False)]
        return [below[0], *middle, special.expit(-predictors[-1])]

    def _predictors_at(self, probabilities: Array) -> Array:
        return special.logit(np.cumsum(probabilities[:-1]))

    def _blocks(self, name: str, levels: Sequence[str]) -> list[str]:
        return [f"{name}[<={level}]" for level in levels[:-1]]
