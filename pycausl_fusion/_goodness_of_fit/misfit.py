"""Measures of misfit. Each has a size, which does not grow with the rows, and a p-value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._goodness_of_fit.residuals import Scores

_ALIASED = 1e-8


@dataclass(frozen=True)
class Misfit:
    what: str  # the feature that was tested
    size: float
    p_value: float
    limit: float  # the smallest size that matters

    def fails(self, level: float, times: float = 1.0) -> bool:
        return bool(self.p_value < level and self.size > self.limit * times)


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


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


def ranks(values: Array, among: Array) -> Array:
    """Mid-ranks among other values, from -1 to 1."""
    distinct, counts = np.unique(among, return_counts=True)
    return np.interp(values, distinct, (2 * np.cumsum(counts) - counts) / len(among) - 1)


def bends(rank: Array) -> Array:
    """A cubic in the rank, as terms × rows. It is bounded, so that no outlier can drive it."""
    return np.array([rank, rank * rank, rank * rank * rank])


@dataclass(frozen=True)
class Regression:
    """Score tests of terms that could join those `known` in predicting a normal score."""

    slopes: Array  # each row's weighted score
    information: Array
    known: Array  # terms × rows
    inverse: Array  # of their weighted cross-products

    @classmethod
    def of(cls, slopes: Array, information: Array, known: Array, weights: Array) -> Regression:
        information = information * weights
        inverse = _inverse((known * information) @ known.T)[0]
        slopes = slopes * weights
        return cls(
            slopes - information * (inverse @ (known @ slopes) @ known), information, known, inverse
        )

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
        overlap = weighted @ self.known.T @ self.inverse
        new = terms - overlap @ self.known
        inverse, rank = _inverse((new * self.information) @ new.T, (weighted * terms).sum(axis=1))
        score, each = new @ self.slopes, new * self.slopes
        step, meat = inverse @ score, each @ each.T
        gain = max(score @ step - np.trace(inverse @ meat), 0.0)
        # The sandwich allows for weights, and for a variance that the model has wrong.
        statistic = step @ _inverse(inverse @ meat @ inverse)[0] @ step
        p = special.chdtrc(rank, statistic) if rank else np.nan
        size = np.sqrt(gain / self.information.sum())
        return Misfit(what, float(size), float(p), limit), np.append(step, -step @ overlap)


def _inverse(products: Array, squares: Array | None = None) -> tuple[Array, int]:
    """A generalised inverse and the rank, whatever the terms' units. `squares` set those."""
    scale = 1 / np.sqrt(np.maximum(np.diag(products) if squares is None else squares, 1e-200))
    values, vectors = np.linalg.eigh(products * scale * scale[:, None])
    kept = values > _ALIASED
    basis = vectors[:, kept] * scale[:, None]
    return (basis / values[kept]) @ basis.T, int(kept.sum())
