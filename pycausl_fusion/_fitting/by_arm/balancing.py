"""Entropy balancing: weights that give a source's adjusted terms the trial's means.

A regression under these weights carries the source's outcome to the trial's patients if either
the regression's form is right, or the log odds of being in the source are linear in the terms.
"""

from __future__ import annotations

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.weights import effective_size

_FEWEST, _PER_TERM = 100, 10  # effective rows; with fewer, the sandwich cannot be trusted
_PENALTIES = (1e-10, *(0.01 * 3.0 ** np.arange(12)))


def balanced(terms: Array, weights: Array) -> Array:
    """`terms` is rows × terms, centred at the trial's means and on a unit scale.

    Where full balance would rest on a few rows, it is partial, and the regression does the rest.
    """
    if not terms.size:
        return weights
    fewest = min(effective_size(weights) / 2, max(_FEWEST, _PER_TERM * terms.shape[1]))
    for penalty in _PENALTIES:
        shares = _tilted(terms, weights / weights.sum(), penalty, fewest / 4)
        if effective_size(shares) >= fewest:
            return shares * weights.sum()
    return weights


def _tilted(terms: Array, start: Array, penalty: float, hopeless: float) -> Array:
    """By Newton's method on log Σ start·exp(terms·tilt) + penalty·|tilt|²/2."""
    tilt, shares = np.zeros(terms.shape[1]), start
    for _ in range(50):
        means = shares @ terms
        spread = (terms - means).T * shares @ (terms - means) + penalty * np.eye(len(tilt))
        step = -_linalg.solve(spread, means + penalty * tilt)
        moves = terms @ step
        moves -= (largest := moves.max())
        if -moves.min() < 1e-7:
            break
        for share in 0.5 ** np.arange(40):
            total = shares @ (factors := np.exp(share * moves))
            rise = penalty * share * step @ (tilt + share * step / 2)
            if total > 0 and np.log(total) + share * largest + rise < 1e-14:
                break
        tilt, shares = tilt + share * step, shares * factors / total
        if effective_size(shares) < hopeless:
            break
    return shares
