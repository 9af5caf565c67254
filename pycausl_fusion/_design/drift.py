"""The levels at which the sources of a design stand apart, where that is more than chance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import NUMBER
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._fitting import estimation
from pycausl_fusion._fitting.by_arm.likelihood import likelihood_of
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._risk.procedure import arm_moves

_RARE, _LEVEL = 0.01, "(level)"


def aligned(
    whole: Sample, fit: Estimate, owners: NDArray[np.intp]
) -> tuple[Sample, Estimate, Array]:
    """The rows and their fit with the sources at one level, and how far from it each one lies.

    Otherwise a difference between sources would count as spread between patients.
    """
    gaps, variances = _gaps(whole, fit, owners)
    statistic, freedom = float(np.sum(gaps**2 / variances)), len(gaps) - 1
    if not (freedom and special.chdtrc(freedom, statistic) < _RARE):
        return whole, fit, 0 * gaps
    coding, shrunk = whole.coding, 1 - freedom / statistic  # the rest of a gap is chance
    if coding.levels:  # which have no spread of their own
        return whole, fit, shrunk * gaps
    if (long := coding.structure.long_format) is not None:
        names = list(map(long.column, whole.visit_labels))
        whole = replace(
            whole, given=whole.given.assign(**whole.given[names].sub(gaps[owners], axis=0))
        )
        return whole, estimation.fit(identify(whole)), shrunk * gaps
    model = replace(coding.model, outcome=f"{coding.model.outcome} + offset(`{_LEVEL}`)")
    offset = replace(coding, model=model, types={**coding.types, _LEVEL: NUMBER})
    for _ in range(3):
        apart = replace(whole, coding=offset, given=whole.given.assign(**{_LEVEL: gaps[owners]}))
        gaps = gaps + _gaps(apart, fit := estimation.fit(identify(apart)), owners)[0]
    return whole, replace(fit, coding=coding), shrunk * gaps


def _gaps(rows: Sample, fit: Estimate, owners: NDArray[np.intp]) -> tuple[Array, Array]:
    """Each source's level less the fit's, on the link's scale, by one step; and its variance."""
    point = fit.point
    move, weights = (
        arm_moves(ArmMeans.of(rows), list(map(bool, fit.arms))).sum(axis=0),
        rows.row_weights,
    )
    likelihood = likelihood_of(rows, fit, rows)
    steps = (
        move
        @ likelihood.unit_scores(point)
        * weights.sum()
        / (move @ likelihood.information(point) @ move)
    )
    steps = steps / weights if fit.has_quasi_likelihood else steps
    sizes = np.bincount(owners, weights)
    gaps = np.bincount(owners, weights * steps) / sizes
    return gaps, np.average((steps - gaps[owners]) ** 2, weights=weights) / sizes
