"""Generalised linear models whose estimating equations are Σ terms × (outcome - mean) = 0.

With an intercept, the fitted means then average to the outcomes' own mean whatever the outcome's
law is. A time to an event is a count of events in each interval of follow-up, against the time at
risk there. Any other outcome has one interval, with an exposure of 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import LOG_ROOT_2PI, Array


class MeanFunction(NamedTuple):
    """Of the linear predictor."""

    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    integral: Callable[[Array], Array]


def _normal_density(x: Array) -> Array:
    return np.exp(-0.5 * np.square(x) - LOG_ROOT_2PI)


MEAN_FUNCTIONS = {
    "identity": MeanFunction(lambda x: x, np.ones_like, lambda x: np.square(x) / 2),
    "log": MeanFunction(np.exp, np.exp, np.exp),
    "logit": MeanFunction(
        special.expit, lambda x: special.expit(x) * special.expit(-x), lambda x: np.logaddexp(0, x)
    ),
    "probit": MeanFunction(
        special.ndtr, _normal_density, lambda x: x * special.ndtr(x) + _normal_density(x)
    ),
}


@dataclass(frozen=True, eq=False)
class Cells:
    """Rows × intervals. The coefficients are the terms', and a step for each later interval."""

    link: str
    terms: Array  # rows × terms, the intercept first
    offset: Array
    weights: Array
    exposure: Array  # rows × intervals

    @property
    def size(self) -> int:
        return int(self.terms.shape[1] + self.exposure.shape[1] - 1)

    def moves(self, change: Array) -> Array:
        """What a change of the coefficients adds to each cell. Leading axes broadcast."""
        count = self.terms.shape[1]
        steps = np.zeros((*change.shape[:-1], 1, self.exposure.shape[1]))
        steps[..., 0, 1:] = change[..., count:]
        return np.asarray((change[..., :count] @ self.terms.T)[..., None] + steps)

    def predictors(self, coefficients: Array) -> Array:
        return self.moves(coefficients) + self.offset[:, None]

    def means(self, predictors: Array) -> Array:
        return MEAN_FUNCTIONS[self.link].mean(predictors) * self.exposure

    def slopes(self, predictors: Array) -> Array:
        return MEAN_FUNCTIONS[self.link].slope(predictors) * self.exposure

    def by_row(self, values: Array) -> Array:
        """Rows × coefficients: each row's weighted sum of its cells' values times their terms."""
        weighted = values * self.weights[:, None]
        return np.hstack([self.terms * weighted.sum(axis=1, keepdims=True), weighted[:, 1:]])

    def total(self, values: Array) -> Array:
        """The sum of `by_row`."""
        weighted = values * self.weights[:, None]
        return np.append(weighted.sum(axis=1) @ self.terms, weighted[:, 1:].sum(axis=0))

    def products(self, values: Array) -> Array:
        """The weighted sum of the cells' values times the outer products of their terms."""
        weighted, count = values * self.weights[:, None], self.terms.shape[1]
        products = np.zeros((self.size, self.size))
        products[:count, :count] = self.terms.T * weighted.sum(axis=1) @ self.terms
        products[:count, count:] = self.terms.T @ weighted[:, 1:]
        products[count:, :count] = products[:count, count:].T
        products[count:, count:] = np.diag(weighted[:, 1:].sum(axis=0))
        return products

    def leverages(self, values: Array, inverse: Array) -> Array:
        """Each cell's, where `inverse` is that of `products(values)`."""
        count, weighted = self.terms.shape[1], values * self.weights[:, None]
        mapped = self.terms @ inverse[:count]
        forms = np.zeros_like(values) + np.vecdot(mapped[:, :count], self.terms)[:, None]
        forms[:, 1:] += 2 * mapped[:, count:] + inverse.diagonal()[count:]
        return np.asarray(weighted * forms)

    def loss(self, predictors: Array, moves: Array) -> Array:
        """What the quasi-likelihood loses by `moves`, beyond its slope at `predictors`."""
        mean, _, integral = MEAN_FUNCTIONS[self.link]
        if self.link == "identity":  # a large mean would cancel below
            each = integral(moves)
        else:
            each = integral(predictors + moves) - integral(predictors) - mean(predictors) * moves
        return np.asarray(np.sum(each * self.exposure, axis=-1) @ self.weights)


def events_and_time(hazards: Array, widths: Array) -> tuple[Array, Array]:
    """The chance of an event in each interval, and the expected time at risk there."""
    spent = hazards * widths
    events = np.exp(spent - np.cumsum(spent, axis=-1)) * -np.expm1(-spent)
    return events, events / np.maximum(hazards, 1e-300)
