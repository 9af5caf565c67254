"""Regressions on a column's normal scores, where a Gaussian copula makes dependence linear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.event_times import pack
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.numeric import Gaussian
from pycausl_fusion._distributions.families.survival import LogNormalTime, Weibull
from pycausl_fusion._distributions.interface import density_and_position
from pycausl_fusion._distributions.normal_scores import Position, normal_score
from pycausl_fusion._prepare.cumulative_hazard import nelson_aalen
from pycausl_fusion._prepare.frames import Mask
from pycausl_fusion._prepare.imputation.regression import Drawn, Linear, posterior_draw

_STEPS = 15
_FEW_DROPOUTS = 20


@dataclass(frozen=True)
class Ranked:
    """The scores are of the column's ranks, so `draw` gives only values that occur."""

    latent: Drawn
    values: Array
    cuts: Array

    @classmethod
    def of(cls, y: Array, terms: Array, spreads: Array, rng: np.random.Generator) -> Ranked:
        values, place, counts = np.unique(y, return_inverse=True, return_counts=True)
        cuts = special.ndtri(np.cumsum(counts[:-1]) / len(y))
        low, high = np.append(-np.inf, cuts)[place], np.append(cuts, np.inf)[place]
        scores = _inside(low, high, terms, _STEPS if counts.max() > 0.1 * len(y) else 1, rng)
        return cls(posterior_draw(Gaussian(), scores, terms, spreads, rng), values, cuts)

    def draw(self, terms: Array, spreads: Array, scores: Array) -> Array:
        return self.values[np.searchsorted(self.cuts, self.latent.draw(terms, spreads, scores))]

    def interpolate(self, terms: Array, spreads: Array, scores: Array) -> Array:
        """As `draw`, but reaching between the values and beyond them. A common one stays common."""
        if len(self.values) < 3:
            return self.draw(terms, spreads, scores)
        edges = np.concatenate([[0], special.ndtr(self.cuts), [1]])
        widths = np.diff(edges)
        shares = np.column_stack([edges[:-1], edges[1:]]) + widths.min() * np.array([0.49, -0.49])
        knots, values = special.ndtri(shares).ravel(), np.repeat(self.values, 2)
        latent, tail = self.latent.draw(terms, spreads, scores), max(len(knots) // 10, 2)
        result = np.interp(latent, knots, values)
        for end, inner, beyond in ((0, tail, np.minimum), (-1, -1 - tail, np.maximum)):
            if widths[end] < 2.5 * widths.min():  # a heap at the end is a floor or a ceiling
                slope = (values[end] - values[inner]) / (knots[end] - knots[inner])
                result += slope * np.sinh(beyond(latent - knots[end], 0))  # tails may be long
        return np.asarray(result)


@dataclass(frozen=True)
class Scored:
    """The scores are under the family's margin given the first `own` terms.

    The family's own regression on the covariates would not do: under a copula, a gamma or a
    count given them is neither of that family nor log-linear, and the effect would be biased.
    """

    latent: Drawn
    margin: Drawn
    own: int

    @classmethod
    def of(
        cls,
        family: Family,
        y: Array,
        terms: Array,
        spreads: Array,
        own: int,
        rng: np.random.Generator,
    ) -> Scored:
        margin = posterior_draw(family, y, terms[:own], spreads[:0], rng)
        at = density_and_position(margin.family, y, *margin.parameters(terms[:own], spreads[:0]))[1]
        scores = _inside(at.cuts[0], at.cuts[1], terms, _STEPS, rng) if at.discrete else at.cuts[0]
        return cls(posterior_draw(Gaussian(), scores, terms, spreads, rng), margin, own)

    def draw(self, terms: Array, spreads: Array, scores: Array) -> Array:
        latent = self.latent.draw(terms, spreads, scores)
        return self.margin.draw(terms[: self.own], spreads[:0], latent)

    def log_density(self, y: Array, terms: Array, spreads: Array) -> Array:
        parameters = self.margin.parameters(terms[: self.own], spreads[:0])
        density, at = density_and_position(self.margin.family, y, *parameters)
        (mean,), variance = self.latent.parameters(terms, spreads)
        given = tuple((cut - mean) / np.sqrt(variance) for cut in at.cuts)
        if at.discrete:
            return np.asarray(Position(given).log_mass())
        return np.asarray(density + (at.cuts[0] ** 2 - given[0] ** 2 - np.log(variance)) / 2)


@dataclass(frozen=True)
class _Dropout:
    """Censoring as a competing event. If it depends on a covariate, it says something of it."""

    hazard: Drawn
    times: Array
    cumulative: Array  # the Nelson-Aalen hazard of censoring at those times

    @classmethod
    def of(cls, y: Array, terms: Array, rng: np.random.Generator) -> _Dropout | None:
        times, first = np.unique(np.abs(y), return_index=True)
        left = cls._left(y, times)
        if left.sum() < _FEW_DROPOUTS:
            return None
        cumulative = nelson_aalen(np.abs(y), left)
        hazard = posterior_draw(Weibull(), pack(cumulative, left), terms, terms[:0], rng)
        return cls(hazard, times, cumulative[first])

    @staticmethod
    def _left(y: Array, times: Array) -> Mask:
        """Those who outlast every event may only have reached the end of the study."""
        return (y < 0) & (-y < times[-1])

    def log_density(self, y: Array, terms: Array) -> Array:
        cumulative = np.interp(np.abs(y), self.times, self.cumulative)
        return self.hazard.log_density(
            pack(cumulative, self._left(y, self.times)), terms, terms[:0]
        )


@dataclass(frozen=True)
class Censored:
    """As `Scored`, for packed times. A censored time says only that its score is higher."""

    latent: Drawn  # of exp(score), which makes it a censored log-normal regression
    margin: Drawn
    own: int
    dropout: _Dropout | None

    @classmethod
    def of(
        cls, y: Array, terms: Array, spreads: Array, own: int, rng: np.random.Generator
    ) -> Censored:
        margin = posterior_draw(Weibull(), y, terms[:own], spreads[:0], rng)
        packed = pack(np.exp(cls._scores(margin, y, terms[:own])[1]), y > 0)
        latent = posterior_draw(LogNormalTime(), packed, terms, spreads, rng)
        return cls(latent, margin, own, _Dropout.of(y, terms, rng))

    @staticmethod
    def _scores(margin: Drawn, y: Array, terms: Array) -> tuple[Array, Array]:
        density, at = density_and_position(margin.family, y, *margin.parameters(terms, terms[:0]))
        return density, np.clip(at.cuts[0], -30, 30)

    def log_density(self, y: Array, terms: Array, spreads: Array) -> Array:
        density, scores = self._scores(self.margin, y, terms[: self.own])
        given = self.latent.log_density(pack(np.exp(scores), y > 0), terms, spreads)
        if self.dropout is not None:
            given = given + self.dropout.log_density(y, terms)
        return np.asarray(given + np.where(y > 0, density + scores + scores**2 / 2, 0))


def _inside(low: Array, high: Array, terms: Array, steps: int, rng: np.random.Generator) -> Array:
    """A score in each row's interval, by Gibbs sampling with the scores' regression."""
    linear, mean, sd = Linear(terms), np.zeros(len(low)), 1.0
    for _ in range(steps):
        below, above = special.ndtr((low - mean) / sd), special.ndtr((high - mean) / sd)
        standard = normal_score(below + (above - below) * rng.random(len(low)))
        scores = np.clip(mean + sd * np.clip(standard, -8, 8), low, high)
        beta, sd = linear.draw(scores, rng)
        mean = beta @ linear.x
    return np.asarray(scores)
