"""The Python engine's maximum likelihood fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion import _progress, _threads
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
from pycausl_fusion._fitting.identifiability import Identification, identify
from pycausl_fusion._fitting.newton import Maximum, maximise
from pycausl_fusion._fitting.starting_values import correlated, is_linear, starting_point
from pycausl_fusion._likelihood.likelihood import Likelihood

_SMALL_SAMPLE = 20_000
_SUBSAMPLE = 2**14


@_threads.one_blas_thread()
def fit(identified: Identification) -> Estimate:
    sample, free = identified.sample, identified.free
    layout, likelihood = sample.coding.layout, Likelihood(sample)
    point, metric = _from_subsample(identified, likelihood) or _from_scratch(identified, likelihood)
    maximum = _climb(likelihood, point, free, metric)
    point[free] = maximum.point
    step = np.zeros(layout.size)
    step[free] = maximum.step
    warnings = diagnose(likelihood, step, maximum.converged, f"The fit to the {sample.source}")
    warnings += out_of_reach(likelihood, point)

    natural = layout.natural(point)
    warnings += as_poisson(likelihood, natural)
    stretch = np.outer(*[layout.stretch(natural)[free]] * 2)
    return Estimate.of(
        identified,
        natural[free],
        maximum.information / stretch,
        likelihood.meat(point)[np.ix_(free, free)] / stretch,
        loglik=maximum.value,
        converged=not warnings,
        backend="python",
        warnings=warnings or [*unlinked(likelihood, point), *skewed_t(likelihood, point)],
        jackknife=jackknife(likelihood, point, free),
    )


def jackknife(likelihood: Likelihood, point: Array, free: NDArray[np.intp]) -> Array | None:
    """The sandwich's meat with leverages, on the natural scale. A large sample needs none."""
    if likelihood.sample.effective_size > _SMALL_SAMPLE:
        return None
    stretch = likelihood.layout.stretch(likelihood.layout.natural(point))[free]
    meat = likelihood.meat(point, likelihood.leverages(point))
    return np.asarray(meat[np.ix_(free, free)] / np.outer(stretch, stretch))


def _from_scratch(identified: Identification, likelihood: Likelihood) -> tuple[Array, Array | None]:
    sample, free, layout = identified.sample, identified.free, likelihood.layout
    point = starting_point(identified)
    if not np.isfinite(level := likelihood.total(point)):
        raise InputError(
            f"The {sample.source} has zero likelihood at the starting values. Give each formula "
            "an intercept, or use the families' default links."
        )
    if (layout.pairs or layout.adjustment) and not all(map(is_linear, layout.margins)):
        # The copula is only informative once the margins are roughly right.
        first = min(layout.adjustment or layout.pairs.values())
        margins = free[free < layout.predictors[first].at.start]
        point[margins] = _climb(Likelihood(sample, independent=True), point, margins).point
        level = likelihood.total(point)
    moved = correlated(identified, likelihood, point)
    # The climb begins with this gradient, which the likelihood remembers.
    return (moved if moved is point or likelihood.gradient(moved)[0] > level else point), None


def _from_subsample(
    identified: Identification, likelihood: Likelihood
) -> tuple[Array, Array | None] | None:
    """The maximum and the information of a few of many rows, if they have one like the whole's."""
    sample = identified.sample
    if sample.size < 5 * _SUBSAMPLE:
        return None
    rows = np.sort(np.random.default_rng(0).integers(len(sample.given), size=_SUBSAMPLE))
    kept = None if sample.kept is None else sample.kept[rows]
    few = replace(sample, given=sample.given.iloc[rows], kept=kept)
    try:
        rough = fit(identify(few))
    except (InputError, np.linalg.LinAlgError):
        return None
    if not (rough.converged and np.array_equal(rough.free, identified.free)):
        return None
    layout, natural = sample.coding.layout, rough.filled(rough.values, 0.0)
    point, stretch = layout.working(natural), layout.stretch(natural)[rough.free]
    if not np.isfinite(likelihood.gradient(point)[0]):
        return None
    growth = sample.total_weight / few.total_weight
    return point, rough.information * np.outer(stretch, stretch) * growth


def _climb(
    likelihood: Likelihood, point: Array, free: NDArray[np.intp], metric: Array | None = None
) -> Maximum:
    block = np.ix_(free, free)

    def filled(values: Array) -> Array:
        result = point.copy()
        result[free] = values
        return result

    def objective(values: Array) -> tuple[float, Array]:
        value, score = likelihood.gradient(filled(values))
        step()
        return value, score[free]

    def information(values: Array) -> Array:
        return likelihood.information(filled(values))[block]

    with _progress.steps(f"fitting the {likelihood.sample.source}") as step:
        return maximise(
            objective,
            None if likelihood.independent else information,
            point[free],
            likelihood.metric(point)[block] if metric is None else metric,
            reach=np.sqrt(likelihood.sample.total_weight),
        )
