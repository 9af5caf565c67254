"""The Python engine's maximum likelihood fit."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.diagnostics import (
    as_poisson,
    diagnose,
    out_of_reach,
    skewed_t,
    unlinked,
)
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._fitting.newton import Maximum, maximise
from pycausl_fusion._fitting.starting_values import correlated, is_linear, starting_point
from pycausl_fusion._likelihood.likelihood import Likelihood

_SMALL_SAMPLE = 20_000


def fit(identified: Identification) -> Estimate:
    sample, free = identified.sample, identified.free
    layout, likelihood = sample.coding.layout, Likelihood(sample)
    point = starting_point(identified)
    if not np.isfinite(likelihood.totals(point[None])).all():
        raise InputError(
            f"The {sample.source} has zero likelihood at the starting values. Give each formula "
            "an intercept, or use the families' default links."
        )
    if (layout.pairs or layout.adjustment) and not all(map(is_linear, layout.margins)):
        # The copula is only informative once the margins are roughly right.
        margins = free[
            free < layout.predictors[min(layout.adjustment or layout.pairs.values())].at.start
        ]
        point[margins] = _climb(Likelihood(sample, independent=True), point, margins).point
    found = _climb(likelihood, correlated(identified, likelihood, point), free)
    point[free] = found.point
    step = np.zeros(layout.size)
    step[free] = found.step
    doubts = diagnose(likelihood, step, found.converged, f"The fit to the {sample.source}")
    doubts += out_of_reach(likelihood, point)

    natural = layout.natural(point)
    doubts += as_poisson(likelihood, natural)
    stretch = np.outer(*[layout.stretch(natural)[free]] * 2)
    block = np.ix_(free, free)
    meat, jackknife = likelihood.meat(point)[block], None
    if sample.size <= _SMALL_SAMPLE:
        jackknife = likelihood.meat(point, likelihood.leverages(point))[block] / stretch
    return Estimate.of(
        identified,
        natural[free],
        found.information / stretch,
        meat / stretch,
        loglik=found.value,
        converged=not doubts,
        backend="python",
        doubts=doubts or [*unlinked(likelihood, point), *skewed_t(likelihood, point)],
        jackknife=jackknife,
    )


def _climb(likelihood: Likelihood, point: Array, free: NDArray[np.intp]) -> Maximum:
    block = np.ix_(free, free)

    def filled(values: Array) -> Array:
        result = point.copy()
        result[free] = values
        return result

    def objective(values: Array) -> tuple[float, Array]:
        value, score = likelihood.gradient(filled(values))
        return value, score[free]

    def information(values: Array) -> Array:
        return likelihood.information(filled(values))[block]

    return maximise(
        objective,
        None if likelihood.independent else information,
        point[free],
        likelihood.metric(point)[block],
        reach=np.sqrt(likelihood.sample.effective_size),
    )
