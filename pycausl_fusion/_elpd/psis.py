"""Pareto-smoothed importance sampling for leave-one-out, over many rows at once.

The method is that of Vehtari, Simpson, Gelman, Yao and Gabry (JMLR 25, 2024), with the tail
fitted as by Zhang and Stephens (Technometrics 51, 2009). The constants are those of R's loo.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Matrix = NDArray[np.float64]
_SHORTEST_TAIL = 5
_PRIOR_ROWS, _PRIOR_K = 10, 0.5
_FIT_ROWS = 512


class Split(NamedTuple):
    """All that PSIS needs of a row's draws. Ratios are 1 / likelihood, scaled to at most 1."""

    lowest: _Matrix  # the smallest log-likelihood, at which the ratio is 1
    tail: _Matrix  # the cutoff and then the largest ratios, rising
    tail_loglik: _Matrix
    body: _Matrix  # the sum of the other ratios
    lpd: _Matrix  # the log of the mean likelihood


def tail_length(draws: int, r_eff: _Matrix) -> NDArray[np.intp]:
    return np.ceil(np.minimum(0.2 * draws, 3 * np.sqrt(draws / r_eff))).astype(np.intp)


def split(loglik: _Matrix, length: int) -> Split:
    """Reduce rows × draws to each row's tail and sums."""
    ordered = np.partition(loglik, length, axis=1)
    tail_loglik = np.sort(ordered[:, : length + 1], axis=1)[:, ::-1]
    lowest = tail_loglik[:, -1].copy()
    ratios = np.exp(np.subtract(lowest[:, None], ordered, out=ordered), out=ordered)
    body = ratios[:, length:].sum(axis=1)
    with np.errstate(all="ignore"):
        lpd = lowest + np.log(np.reciprocal(ratios, out=ratios).sum(axis=1) / loglik.shape[1])
    wide = ~np.isfinite(lpd)
    if wide.any():
        lpd[wide] = log_mean_exp(loglik[wide])
    return Split(lowest, np.exp(lowest[:, None] - tail_loglik), tail_loglik[:, 1:], body, lpd)


def log_mean_exp(values: _Matrix) -> _Matrix:
    top = values.max(axis=1)
    return np.asarray(top + np.log(np.exp(values - top[:, None]).mean(axis=1)))


def smooth(rows: Split, draws: int) -> tuple[_Matrix, _Matrix]:
    """Each row's leave-one-out log density, and its Pareto k."""
    cutoff, raw = rows.tail[:, :1], rows.tail[:, 1:]
    length = raw.shape[1]
    k, weights, fitted = np.full(len(raw), np.inf), raw, np.zeros(len(raw), dtype=bool)
    with np.errstate(all="ignore"):
        if length >= _SHORTEST_TAIL:
            shape, sigma = _fit_pareto(raw - cutoff)
            varies = rows.tail_loglik[:, 0] - rows.lowest >= np.finfo(float).eps / 100
            fitted = varies & np.isfinite(shape) & (sigma > 0)
            k[fitted] = shape[fitted]
            log_survival = np.log1p(-(np.arange(length) + 0.5) / length)
            weights = np.expm1(weights := np.outer(-shape, log_survival), out=weights)
            weights *= (sigma / shape)[:, None]
            np.minimum(np.add(cutoff, weights, out=weights), 1.0, out=weights)
            weights[~fitted] = raw[~fitted]
        # Ratio × likelihood is the same for every draw whose ratio was not smoothed.
        total = np.log(np.where(fitted, (weights / raw).sum(axis=1) + draws - length, draws))
        wide = fitted & (raw[:, 0] < 1e-290)
        if wide.any():  # a ratio has underflowed
            products = np.log(weights[wide]) + rows.tail_loglik[wide] - rows.lowest[wide, None]
            tail = log_mean_exp(products) + np.log(length)
            total[wide] = np.logaddexp(tail, np.log(draws - length))
        return rows.lowest + total - np.log(rows.body + weights.sum(axis=1)), k


def _fit_pareto(excess: _Matrix) -> tuple[_Matrix, _Matrix]:
    """The shape, shrunk towards 0.5, and the scale of each row of rising exceedances."""
    length = excess.shape[1]
    points = 30 + int(np.sqrt(length))
    quartile = excess[:, int(length / 4 + 0.5) - 1, None]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.concatenate(
        [
            _mean_log1p(grid[i : i + _FIT_ROWS], excess[i : i + _FIT_ROWS])
            for i in range(0, len(grid), _FIT_ROWS)
        ]
    )
    profile = length * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    theta = (grid * weights).sum(axis=1) / weights.sum(axis=1)
    shape = np.log1p(terms := -theta[:, None] * excess, out=terms).mean(axis=1)
    shrunk = (length * shape + _PRIOR_ROWS * _PRIOR_K) / (length + _PRIOR_ROWS)
    return shrunk, -shape / theta


def _mean_log1p(grid: _Matrix, excess: _Matrix) -> _Matrix:
    """The mean of log(1 - θx) for each θ of a row's grid, as one logarithm of a product."""
    thetas = np.ascontiguousarray(grid.T)
    product, factor = np.ones_like(thetas), np.empty_like(thetas)
    for x in np.ascontiguousarray(excess.T):
        np.multiply(thetas, x, out=factor)
        product *= np.subtract(1.0, factor, out=factor)
    result = np.log(product).T / excess.shape[1]
    # The product overflows in a very heavy tail, and loses digits where θ is near zero.
    rows, points = np.nonzero(~((np.abs(result) > 1e-4) & (np.abs(result) * excess.shape[1] < 700)))
    result[rows, points] = np.log1p(-grid[rows, points, None] * excess[rows]).mean(axis=1)
    return result
