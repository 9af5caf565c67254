"""Regressions with parameters drawn from their posterior, as proper imputation needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pycausl_fusion import _autodiff
from pycausl_fusion._autodiff import Array, Values
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.family import Family
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._distributions.families.numeric import Gaussian, LogNormal
from pycausl_fusion._distributions.interface import (
    from_normal_score,
    level_predictors,
    margin_density,
)
from pycausl_fusion._fitting.newton import maximise

# A weak normal prior keeps a coefficient finite under separation, and uncertain where the
# observed rows say nothing of it. These are its standard deviations on the scaled terms.
_SLOPE, _INTERCEPT = 2.5, 10.0


@dataclass(frozen=True)
class Scaling:
    """An intercept, centred 0/1 terms, and the other terms in standard deviations."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, terms: Array) -> Scaling:
        binary = np.all((terms == 0) | (terms == 1), axis=1)
        spread = np.where(binary | (np.ptp(terms, axis=1) == 0), 1.0, terms.std(axis=1))
        return cls(terms.mean(axis=1, keepdims=True), spread[:, None])

    def __call__(self, terms: Array) -> Array:
        return np.vstack([np.ones(terms.shape[1]), (terms - self.centre) / self.spread])


def rank(terms: Array) -> int:
    """The number of coefficients that these rows identify, with the intercept."""
    x = Scaling.of(terms)(terms)
    return int(np.sum(np.linalg.eigvalsh(x @ x.T) > 1e-9 * x.shape[1]))


@dataclass(frozen=True)
class Drawn:
    """One draw of a regression. `terms` bear on its location, and `spreads` on its phi."""

    family: Family
    scalings: tuple[Scaling, Scaling]
    locations: Sequence[Array]
    log_phi: Array | None

    def parameters(self, terms: Array, spreads: Array) -> tuple[list[Values], Values]:
        x = self.scalings[0](terms)
        phi = None if self.log_phi is None else np.exp(self.log_phi @ self.scalings[1](spreads))
        return [beta @ x for beta in self.locations], phi

    def log_density(self, y: Array, terms: Array, spreads: Array) -> Array:
        return np.asarray(margin_density(self.family, y, *self.parameters(terms, spreads)))

    def draw(self, terms: Array, spreads: Array, scores: Array) -> Array:
        """A value for each standard normal in `scores`, whose last axis is the rows."""
        values = from_normal_score(self.family, scores, *self.parameters(terms, spreads))
        return np.asarray(values, dtype=float)


def posterior_draw(
    family: Family,
    y: Array,
    terms: Array,
    spreads: Array,
    rng: np.random.Generator,
    levels: int = 0,
) -> Drawn:
    """`terms` and `spreads` are terms × rows. `levels` counts those of a levelled family."""
    family = _unbounded(family)
    if family in (Gaussian(), LogNormal()) and not np.ptp(spreads, axis=1).any():
        linear = Linear(terms)
        beta, sd = linear.draw(y if family == Gaussian() else np.log(y), rng)
        log_phi = np.append(2 * np.log(sd), np.zeros(len(spreads)))
        return Drawn(family, (linear.scaling, Scaling.of(spreads)), [beta], log_phi)
    return _bootstrap(family, y, terms, spreads, rng, levels)


def _unbounded(family: Family) -> Family:
    """With the default link where the family's own could leave the support in a new row."""
    safe = family.link == "probit" or (family.link == "log" and family.name != "binomial")
    return family if safe or family.links == Family.links else replace(family, link="")


class Linear:
    """The normal linear model's posterior, which needs no approximation."""

    def __init__(self, terms: Array) -> None:
        self.scaling = Scaling.of(terms)
        self.x = self.scaling(terms)
        values, self._vectors = np.linalg.eigh(self.x @ self.x.T)
        self._values = np.where(values > 1e-9 * terms.shape[1], values, 0.0)

    def draw(self, y: Array, rng: np.random.Generator) -> tuple[Array, float]:
        centred, seen = y - y.mean(), self._values > 0
        products = self._vectors.T @ (self.x @ centred) * seen
        least = self._vectors @ (products / np.where(seen, self._values, 1.0))
        squares = max(np.sum((centred - least @ self.x) ** 2), 1e-20 * centred @ centred)
        variance = squares / rng.chisquare(max(len(y) - seen.sum(), 1))
        precision = self._values / variance + 1 / (_SLOPE**2 * y.var())
        # Rotating the noise makes the draw the same whichever signs the eigenvectors have.
        noise = np.sqrt(precision) * (rng.standard_normal(len(precision)) @ self._vectors)
        beta = self._vectors @ ((products / variance + noise) / precision)
        beta[0] += y.mean()
        return beta, float(np.sqrt(variance))


def _bootstrap(
    family: Family, y: Array, terms: Array, spreads: Array, rng: np.random.Generator, levels: int
) -> Drawn:
    """The mode under random weights on the rows and a random centre for the prior.

    This is the weighted likelihood bootstrap of Newton and Raftery (1994). A normal draw around
    the MLE would overstate the risk of a rare event, and fail under separation.
    """
    scalings = Scaling.of(terms), Scaling.of(spreads)
    intercepts, unit, phi = _start(family, y, levels)
    designs = [scalings[0](terms)] * len(intercepts)
    units = [unit] * len(intercepts)
    if family.has_phi:
        designs, units = [*designs, scalings[1](spreads)], [*units, 1.0]
    sizes = [len(x) for x in designs]
    splits = np.cumsum(sizes)[:-1]
    start, sd = np.zeros(sum(sizes)), np.repeat(units, sizes) * _SLOPE
    start[[0, *splits]] = [*intercepts, *([np.log(phi)] if family.has_phi else [])]
    sd[[0, *splits]] *= _INTERCEPT / _SLOPE
    centre = start + sd * rng.standard_normal(len(sd))
    weights = rng.exponential(size=len(y))

    def density(x: Sequence[Values]) -> Values:
        phi = np.exp(x[-1]) if family.has_phi else None
        return margin_density(family, y, x[: len(intercepts)], phi)

    def predictors(point: Array) -> list[Array]:
        return [beta @ x for beta, x in zip(np.split(point, splits), designs, strict=True)]

    def objective(point: Array) -> tuple[float, Array]:
        values, slopes = _autodiff.gradient(density, predictors(point))
        score = np.concatenate([x @ (weights * s) for x, s in zip(designs, slopes, strict=True)])
        away = (point - centre) / sd
        return float(weights @ values - away @ away / 2), score - away / sd

    def metric(point: Array) -> Array:
        slopes = _autodiff.gradient(density, predictors(point))[1]
        blocks = [(x * s**2) @ x.T for x, s in zip(designs, slopes, strict=True)]
        return np.asarray(block_diag(*blocks) + np.diag(sd**-2.0))

    point = start
    for _ in range(10):  # each climb stops within a tenth of a standard error by its own metric
        maximum = maximise(objective, None, point, metric(point), reach=np.sqrt(len(y))).point
        point, settled = maximum, np.array_equal(maximum, point)
        if settled:
            break
    parts = np.split(point, splits)
    return Drawn(family, scalings, parts[: len(intercepts)], parts[-1] if family.has_phi else None)


def _start(family: Family, y: Array, levels: int) -> tuple[Array, float, float]:
    """The intercepts, the size of a typical change in a predictor, and phi."""
    if isinstance(family, Levelled):
        counts = np.bincount(y.astype(np.intp), minlength=levels) + 0.5
        return level_predictors(family, counts / counts.sum()), 1.0, 1.0
    link = LINKS[family.link]
    # An arm may have had no event.
    mu, phi = family.start(np.append(y, [0, 1]) if family.discrete else y)
    unit = float(np.std(np.log(y) if isinstance(family, LogNormal) else y))
    return np.array([link.forward(mu)]), unit if link.has_units else 1.0, phi
