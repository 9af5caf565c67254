"""Copula parameters as correlations or Kendall's tau, which a reader can judge."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.copulas.copula import Copula
from pycausl_fusion._distributions.copulas.elliptical import Elliptical
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._goodness_of_fit.residuals import Residuals
from pycausl_fusion._model.coding import Coding

_LINK_SCALE = " (link scale)"


def strength(copula: Copula, predictors: Array) -> Array:
    """A correlation, or Kendall's tau as 1 - 4∫∫ ∂C/∂u ∂C/∂v, at each linear predictor."""
    thetas = np.asarray(copula.parameter(np.asarray(predictors, dtype=float)))
    if isinstance(copula, Elliptical):
        return thetas
    z = np.linspace(-5, 5, 301)  # even in normal scores, since dependence gathers in the corners
    u, weights = special.ndtr(z), special.softmax(-z * z / 2)
    with np.errstate(all="ignore"):
        slopes = [np.asarray(copula.conditional(u[:, None], u, theta)) for theta in thetas]
    return np.array([1 - 4 * weights @ (each * each.T) @ weights for each in slopes])


def _measure(copula: Copula) -> str:
    return "correlation" if isinstance(copula, Elliptical) else "Kendall's tau"


def readable(coding: Coding, block: str, term: str) -> tuple[str, Callable[[Array], Array] | None]:
    """A parameter's label, and for a constant tie the function that gives its strength."""
    for pair, k in coding.layout.pairs.items():
        if coding.layout.predictors[k].block == block:
            if coding.terms[-1] != ("Intercept",) or coding.structure.copula.offsets:
                return term + _LINK_SCALE, None
            copula = coding.structure.pairs[pair]
            return _measure(copula), partial(strength, copula)
    return term, None


def at_average_row(
    fusion: PooledAnalysis, eta: float | None, level: float
) -> dict[tuple[str, str], Array]:
    """Each tie's estimate, sd, lower and upper, where its predictor is at the trial's mean.

    A tie that depends on the treatment is given for each arm.
    """
    trial, measures = fusion.first.trial, {}
    coding, rows = trial.coding, Residuals(trial, fusion.first.trial_fit).chunk
    if not coding.layout.pairs:
        return {}
    groups = {"": np.ones(len(rows))}
    if coding.model.treatment in coding.structure.copula.columns:
        groups = {
            f", {name}": 1.0 * (rows.treatment == arm) for arm, name in enumerate(coding.arms.names)
        }
    design, posteriors = rows.designs[-1], fusion.posteriors(eta)
    draws = np.vstack(
        [p.draws(a.standard) for a, p in zip(fusion.analyses, posteriors, strict=True)]
    )
    for (pair, k), (arm, among) in product(coding.layout.pairs.items(), groups.items()):
        copula, predictor = coding.structure.pairs[pair], coding.layout.predictors[k]
        x = draws[:, predictor.at] @ np.average(design.matrix, axis=1, weights=among)
        x += 0.0 if design.offset is None else np.average(design.offset, weights=among)
        limits = np.quantile(x, [(1 - level) / 2, (1 + level) / 2])
        centre, below, above, *ends = strength(
            copula, np.append(x.mean() + x.std() * np.array([0, -1, 1]), limits)
        )
        measures[predictor.block, _measure(copula) + arm] = np.array(
            [centre, abs(above - below) / 2, *sorted(ends)]
        )
    return measures
