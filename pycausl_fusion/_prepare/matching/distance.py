"""Coordinates in which the distance between two rows is the ordinary one."""

from __future__ import annotations

import numpy as np

from pycausl_fusion import _threads
from pycausl_fusion._autodiff import Array
from pycausl_fusion._caught import caught
from pycausl_fusion._prepare.logistic import logistic

_COLLINEAR = 1e-11
_CHUNK = 2**16


def mahalanobis(terms: Array, trial_rows: int) -> Array:
    """Rows × coordinates, from terms × rows with the trial's rows first.

    The covariance is pooled within the two sources, so that a shift between them does not
    count as spread.
    """
    parts = terms[:, :trial_rows], terms[:, trial_rows:]
    within = sum(_scatter(part) for part in parts) / max(terms.shape[1] - 2, 1)
    return _mapped(terms, _whitener(np.asarray(within)))


def propensity(terms: Array, trial_rows: int) -> Array:
    """The log odds of being in the trial, in its standard deviations.

    That is the root of the mean of the two sources' variances, as in Austin (2011).
    """
    score = log_odds(terms, trial_rows)
    parts = score[:trial_rows], score[trial_rows:]
    spread = np.sqrt(np.mean([part.var(ddof=int(len(part) > 1)) for part in parts]))
    return np.asarray(score[:, None] / (spread if spread > 1e-9 else 1.0))


def log_odds(terms: Array, trial_rows: int) -> Array:
    """Each row's log odds of being in the trial by logistic regression, less a constant."""
    from sklearn.exceptions import ConvergenceWarning

    x = whitened(terms)
    if not x.any():
        return np.zeros(len(x))
    # The faint ridge keeps the score finite where a term separates the sources.
    regression = logistic(1e-6, solver="newton-cholesky", tol=1e-10)
    # A score is judged by the balance that it leaves, which its callers check.
    with _threads.in_turn(), caught(ConvergenceWarning):
        regression.fit(x, np.arange(len(x)) < trial_rows)
    return np.asarray(np.einsum("ij,j->i", x, regression.coef_[0]))


def whitened(terms: Array) -> Array:
    """Rows × uncorrelated coordinates of unit variance."""
    return _mapped(terms, _whitener(_scatter(terms) / terms.shape[1]))


def _scatter(terms: Array) -> Array:
    # Taking the first row away leaves a constant term exactly zero.
    centred = terms - terms[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    return centred @ centred.T


def _whitener(covariance: Array) -> Array:
    """Terms × coordinates. Constant and collinear terms add no coordinate."""
    sd = np.sqrt(np.diag(covariance))
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = values > _COLLINEAR
    if not kept.any():
        return np.zeros((len(sd), 1))
    return np.asarray(scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))


def _mapped(terms: Array, whitener: Array) -> Array:
    result, centre = np.empty((terms.shape[1], whitener.shape[1])), terms.mean(axis=1)
    for start in range(0, len(result), _CHUNK):
        rows = slice(start, start + _CHUNK)
        result[rows] = (terms[:, rows].T - centre) @ whitener
    # Equal rows must stay exact ties, whichever path through BLAS each of them took.
    return np.round(result, 10, out=result)
