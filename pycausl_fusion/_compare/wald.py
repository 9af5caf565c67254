"""Estimates with a variance: contrasts of two means, Rubin's rules, and Wald intervals.

Ratios and odds ratios are held as logarithms until they are reported.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array


class CannotApply(Exception):
    """A method does not suit this data. The message says why."""


class Wald(NamedTuple):
    """One entry for each group."""

    estimate: Array
    variance: Array
    df: Array | float = np.inf

    @classmethod
    def of(cls, means: Array, variances: Array, covariance: Array | float, scale: str) -> Wald:
        """By the delta method. `means` and `variances` are arms × groups, the controls first."""
        with np.errstate(all="ignore"):
            slope = {
                "difference": np.ones_like(means),
                "ratio": 1 / means,
                "odds_ratio": 1 / (means * (1 - means)),
            }[scale]
            variance = np.sum(slope**2 * variances, axis=0) - 2 * slope[0] * slope[1] * covariance
        return cls(contrast(means, scale), variance)

    @classmethod
    def pooled(cls, sets: Sequence[Wald]) -> Wald:
        """Rubin's rules, with Barnard and Rubin's degrees of freedom."""
        if len(sets) == 1:
            return sets[0]
        estimates = np.array([each.estimate for each in sets])
        added = (1 + 1 / len(sets)) * estimates.var(axis=0, ddof=1)
        total = np.mean([each.variance for each in sets], axis=0) + added
        complete = np.array([each.df for each in sets]).mean(axis=0)
        with np.errstate(all="ignore"):
            lost = added / total
            observed = (1 - 2 / (complete + 3)) * complete * (1 - lost)
            df = 1 / (lost**2 / (len(sets) - 1) + 1 / observed)
        return cls(estimates.mean(axis=0), total, df)

    def values(self, scale: str, level: float) -> Array:
        """Groups × (estimate, sd, lower, upper), with no interval where the variance is zero."""
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.where(self.variance > 0, self.variance, np.nan))
            half = special.stdtrit(np.minimum(self.df, 1e15), (1 + level) / 2) * sd
            ends = [self.estimate, self.estimate - half, self.estimate + half]
            centre, lower, upper = ends if scale == "difference" else np.exp(ends)
        return np.column_stack([centre, sd if scale == "difference" else sd * centre, lower, upper])


def contrast(means: Array, scale: str) -> Array:
    """The treated arm against the controls; NaN where the scale does not allow those means."""
    with np.errstate(all="ignore"):
        if scale == "difference":
            found = means[1] - means[0]
        elif scale == "ratio":
            found = np.log(means[1] / means[0])
        else:
            found = special.logit(means[1]) - special.logit(means[0])
    return np.where(np.isfinite(found), found, np.nan)
