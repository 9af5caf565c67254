"""Moving an unbiased estimate towards one that may be biased.

Each function gives the weight on the external estimate, from the gap between the two estimates
and their variances. The combined estimate is `trial + weight * (external - trial)`.
"""

from __future__ import annotations

import numpy as np

from pycausl_fusion._autodiff import Array


def oberst(gap: Array, trial_variance: Array, external_variance: Array) -> Array:
    """The weight of least MSE, were the gap the external estimate's bias."""
    return trial_variance / (gap**2 + trial_variance + external_variance)


def green_strawderman_1(gap: Array, variance: Array) -> Array:
    """delta 1: the James-Stein factor, the same in every stratum."""
    return _capped(np.full(len(gap), len(gap) - 2.0), np.sum(gap**2 / variance))


def green_strawderman_2(gap: Array, variance: Array) -> Array:
    """delta 2: precise strata move further."""
    return _capped((len(gap) - 2) / variance, np.sum((gap / variance) ** 2))


def rosenman_1(gap: Array, variance: Array) -> Array:
    """kappa 1: the common weight that minimises Stein's estimate of the summed squared error."""
    return _capped(np.full(len(gap), variance.sum()), np.sum(gap**2))


def rosenman_2(gap: Array, variance: Array) -> Array:
    """kappa 2: as kappa 1, with weights in proportion to the variances."""
    return _capped(variance * np.sum(variance**2), np.sum((variance * gap) ** 2))


def _capped(above: Array, below: float) -> Array:
    """The positive-part rule: never past the external estimate."""
    return np.minimum(above / below, 1.0) if below > 0 else np.ones(len(above))
