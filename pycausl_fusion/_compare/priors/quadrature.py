"""Integrals over hyperparameters, each of which is given by its prior's quantile."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pycausl_fusion._autodiff import Array

# Bins of a quantile's logit. A large source in conflict puts its power far down the lower tail.
_EDGES = np.linspace(-25, 11, 73)
_NODES, _ROUNDS = 1024, 12


def uniforms(count: int, dimensions: int, seed: int) -> Array:
    """A scrambled Sobol sequence. `count` is a power of 2."""
    from scipy.stats import qmc

    return np.clip(qmc.Sobol(dimensions, seed=seed).random(count), 1e-10, 1 - 1e-10)


def line() -> tuple[Array, Array]:
    """The midpoint rule for one quantile: its nodes, and their log weights."""
    edges = np.linspace(_EDGES[0], _EDGES[-1], 721)
    return special.expit((edges[1:] + edges[:-1]) / 2), np.log(np.diff(special.expit(edges)))


def cube(
    log_likelihood: Callable[[Array], Array], dimensions: int, seed: int
) -> tuple[Array, Array]:
    """Nodes × quantiles, crowded where the likelihood is high, and their log prior weights.

    Each round draws every quantile from a histogram of the last round's weighted nodes.
    """
    if dimensions == 1:
        nodes, weights = line()
        return nodes[:, None], weights
    points, width = uniforms(_NODES, dimensions, seed), _EDGES[1] - _EDGES[0]
    prior = np.diff(special.expit(_EDGES))
    spread = prior**0.25 / np.sum(prior**0.25)
    masses = np.tile(0.7 * prior / prior.sum() + 0.3 * spread, (dimensions, 1))
    rounds: list[tuple[float, Array, Array]] = []
    while len(rounds) < _ROUNDS:
        ends = np.column_stack([np.zeros(dimensions), masses.cumsum(axis=1)])
        logits = np.array([np.interp(u, e, _EDGES) for u, e in zip(points.T, ends, strict=True)])
        bins = np.minimum((logits - _EDGES[0]) // width, len(prior) - 1).astype(np.intp)
        density = np.take_along_axis(masses, bins, axis=1) / width
        logs = special.log_expit(logits) + special.log_expit(-logits) - np.log(density)
        nodes, weights = special.expit(logits.T), logs.sum(axis=0) - np.log(_NODES)
        posterior = weights + log_likelihood(nodes)
        rounds.append((effective_size(posterior), nodes, weights))
        if rounds[-1][0] > 0.6 * _NODES:
            break
        while effective_size(posterior) < 0.1 * _NODES:  # a few nodes must not set the histogram
            posterior = posterior * 0.7
        shares = special.softmax(posterior)
        seen = np.array([np.bincount(each, shares, len(prior)) for each in bins])
        masses = 0.7 * seen + 0.29 * masses + 0.01 * spread
    return max(rounds, key=lambda each: each[0])[1:]


def effective_size(log_weights: Array) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def chosen(log_weights: Array, points: Array) -> NDArray[np.intp]:
    """The node that each uniform point falls on."""
    ends = np.cumsum(special.softmax(log_weights))
    return np.minimum(np.searchsorted(ends, points), len(ends) - 1)
