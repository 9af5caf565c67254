"""Measures of misfit. Each has a size, which does not grow with the rows, and a p-value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.weights import effective_size
from pycausl_fusion._goodness_of_fit.residuals import Scores
from pycausl_fusion._linalg import whitening

_ALIASED = 1e-8


@dataclass(frozen=True)
class Misfit:
    what: str  # the feature that was tested
    size: float
    p_value: float
    limit: float  # the smallest size that matters

    def fails(self, level: float, times: float = 1.0) -> bool:
        return bool(self.p_value < level and self.size > self.limit * times)


def distribution(residuals: Array, weights: Array) -> Misfit:
    """The size is the largest gap between their distribution function and the normal one.

    The test is Anderson and Darling's of the standardised residuals, and one of their variance.
    """
    order = np.argsort(residuals)
    z, share, rows = residuals[order], weights[order] / weights.sum(), effective_size(weights)
    above = np.cumsum(share)
    middle = above - share / 2
    gap = np.max(np.abs(special.ndtr(z) - middle) + share / 2)
    centred = z - share @ z
    variance = share @ centred**2
    standard = centred / np.sqrt(variance * rows / (rows - 1))
    logs = middle * special.log_ndtr(standard) + (1 - middle) * special.log_ndtr(-standard)
    a = rows * (-1 - 2 * share @ logs) * (1 + 0.75 / rows + 2.25 / rows**2)
    # The upper tail, for an estimated mean and variance (D'Agostino and Stephens 1986).
    shape = np.exp(1.2937 - 5.709 * min(a, 150) + 0.0186 * min(a, 150) ** 2)
    spread = special.chdtr(rows, rows * variance), special.chdtrc(rows, rows * variance)
    return Misfit("distribution", float(gap), min(2 * shape, 4 * min(spread), 1.0), 0.05)


def ranks(values: Array, weights: Array) -> Array:
    """Weighted mid-ranks, from -1 to 1."""
    place = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(place, weights)
    above = np.cumsum(mass)
    return np.asarray(((2 * above - mass) / above[-1] - 1)[place])


def bends(rank: Array) -> Array:
    """A cubic in the rank, as terms × rows. It is bounded, so that no outlier can drive it."""
    return np.array([rank, rank * rank, rank * rank * rank])


@dataclass(frozen=True)
class Regression:
    """Score tests of terms that could join those `known` in predicting a normal score."""

    slopes: Array  # each row's weighted score
    information: Array
    known: Array  # terms × rows
    basis: Array  # its columns combine the known terms into orthonormal ones

    @classmethod
    def of(cls, slopes: Array, information: Array, known: Array, weights: Array) -> Regression:
        information, slopes = information * weights, slopes * weights
        basis = whitening((known * information) @ known.T, _ALIASED)
        fitted = basis @ (known @ slopes @ basis) @ known
        return cls(slopes - information * fitted, information, known, basis)

    @classmethod
    def of_mean(cls, scores: Scores, known: Array, weights: Array) -> Regression:
        return cls.of(scores.moments[0], scores.information, known, weights)

    @classmethod
    def of_spread(cls, scores: Scores, weights: Array) -> Regression:
        """Of the log standard deviation."""
        slopes = scores.moments[1] - 1
        information = np.full(len(slopes), max(np.mean(slopes**2), 2.0))
        return cls.of(slopes, information, np.ones((1, len(slopes))), weights)

    def adding(self, what: str, terms: Array, limit: float) -> tuple[Misfit, Array]:
        """The misfit, and the coefficients of `terms` and then of the known ones that mend it.

        The size is the standard deviation of what the terms add, less what chance would add.
        """
        weighted = terms * self.information
        overlap = weighted @ self.known.T @ self.basis @ self.basis.T
        new = terms - overlap @ self.known
        basis = whitening(
            (new * self.information) @ new.T, _ALIASED, (weighted * terms).sum(axis=1)
        )
        each = basis.T @ (new * self.slopes)
        score, meat = each.sum(axis=1), each @ each.T
        # The sandwich allows for weights and for a wrong variance, but with few events it is the
        # model's statistic that keeps its level. Misfit must show in both.
        statistic = min(score @ score, np.sum((score @ whitening(meat, _ALIASED)) ** 2))
        p = special.chdtrc(len(score), statistic) if len(score) else np.nan
        size = np.sqrt(max(score @ score - meat.trace(), 0.0) / self.information.sum())
        step = basis @ score
        return Misfit(what, float(size), float(p), limit), np.concatenate([step, -step @ overlap])
