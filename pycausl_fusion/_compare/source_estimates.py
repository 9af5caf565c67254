"""What the methods read from a fusion, each computed once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycausl_fusion._compare.priors.hyperparameters import Hyperparameters
from pycausl_fusion._compare.trial import TrialRows
from pycausl_fusion._compare.wald import CannotApply, Wald, contrast
from pycausl_fusion._effects.standardisation import GroupMeans
from pycausl_fusion._effects.subgroups import groups
from pycausl_fusion._effects.summaries import Effects
from pycausl_fusion._errors import FusionError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._formula.formula import Formula
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis, analyse
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._posterior.normal import Sandwich
from pycausl_fusion._posterior.posterior import Posterior

_STEP = 1e-3  # of a standard error, for the delta method's slopes


@dataclass(frozen=True, eq=False)
class Target:
    """The effects that are wanted: one for each group of the trial's rows."""

    analyses: Sequence[CompleteDataAnalysis]
    scale: str
    by: Any
    level: float
    at: float | None = None

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.analyses, self.scale, self.by, self.level)

    @cached_property
    def codes(self) -> list[NDArray[np.intp]]:
        return [groups(analysis.trial, self.by).codes for analysis in self.analyses]

    @property
    def size(self) -> int:
        return len(self.effects.index)

    @cached_property
    def trial_fit(self) -> Wald:
        return self._fitted([analysis.trial_fit for analysis in self.analyses], "trial")

    @cached_property
    def external_fit(self) -> Wald:
        """The external data's own estimate of the effects in the trial's rows."""
        fits = [analysis.external_fit for analysis in self.analyses]
        if not all(all(fit.arms) for fit in fits):
            raise CannotApply("the external data has one arm, so it has no effect of its own.")
        return self._fitted(fits, "external")

    def _fitted(self, fits: Sequence[Estimate], source: str) -> Wald:
        if not all(fit.converged for fit in fits):
            raise CannotApply(f"the {source} fit did not converge.")
        sets = zip(self.analyses, self.codes, fits, strict=True)
        return Wald.pooled([_delta(a.arm_means.within(c), fit, self.scale) for a, c, fit in sets])


def _delta(means: GroupMeans, fit: Estimate, scale: str) -> Wald:
    """One fit's effects with their sandwich variances; NaN where it cannot identify them."""
    layout, terms = means.layout, means.designs.shape[2] - 1
    own = np.flatnonzero(fit.free < terms + (layout.margins[0].phi is not None))
    covariance = Sandwich.of(fit).covariance[np.ix_(own, own)]
    steps = _STEP * np.sqrt(np.diag(covariance))
    moves = np.zeros((len(own), layout.size))
    moves[np.arange(len(own)), fit.free[own]] = steps
    centre = fit.filled(fit.values, 0.0)
    points = layout.working(np.vstack([centre, centre + moves, centre - moves]))
    effects = contrast(means(points), scale)
    up, down = np.hsplit(effects[:, 1:], 2)
    slopes = (up - down) / (2 * steps)

    rows = means.designs[..., :terms]
    if means.weights is None and scale == "difference":
        rows = rows[1:] - rows[:1]
    free = fit.free[fit.free < terms]
    rebuilt = rows[..., free] @ fit.lift[: len(free), :terms]
    unknown = ~np.isclose(rebuilt, rows, rtol=1e-6, atol=1e-9).all(axis=(0, 2))
    if means.weights is not None:
        unknown = np.asarray(means.weights @ np.asarray(unknown, dtype=float)) > 0
    variance = np.sum(slopes @ covariance * slopes, axis=1)
    return Wald(np.where(unknown, np.nan, effects[:, 0]), variance)


@dataclass(frozen=True, eq=False)
class SourceEstimates:
    fusion: PooledAnalysis
    adjust: Formula | None = None
    alpha: float = 0.05  # of test-then-pool's test
    strata: Target | None = None
    hyperparameters: Hyperparameters = Hyperparameters()

    @cached_property
    def trials(self) -> list[TrialRows]:
        """One for each imputed set of the trial, or one alone if the trial was complete."""
        analyses = self.fusion.analyses
        first = analyses[0].trial
        same = all(a.trial is first or a.trial.given.equals(first.given) for a in analyses)
        return [TrialRows(analysis, self.adjust) for analysis in analyses[: 1 if same else None]]

    def unadjusted(self, target: Target) -> Wald:
        sets = zip(self.trials, target.codes, strict=False)
        return Wald.pooled([trial.unadjusted(codes, target.scale) for trial, codes in sets])

    def aipw(self, target: Target) -> Wald:
        sets = zip(self.trials, target.codes, strict=False)
        return Wald.pooled([trial.aipw(codes, target.scale) for trial, codes in sets])

    @cached_property
    def pooled(self) -> tuple[list[Posterior], str]:
        """Each set's posterior at eta = 1, and its kind."""
        analyses, kind = self.fusion.analyses, self.fusion.options.posterior
        found: list[Posterior | None]
        if 1.0 in self.fusion.options.etas:
            found = [analysis.posteriors.get(1.0) for analysis in analyses]
        elif kind == "normal" or any(analysis.external is None for analysis in analyses):
            found, kind = [analysis.normal.at(1.0) for analysis in analyses], "normal"
        else:
            found, kind = list(map(_pooled_mode, analyses)), "laplace"
        if None in found:
            raise CannotApply("the sources disagree so much that pooling leaves the model.")
        return [posterior for posterior in found if posterior is not None], kind


def _pooled_mode(analysis: CompleteDataAnalysis) -> Posterior | None:
    assert analysis.external is not None
    options = replace(
        analysis.options,
        eta=1.0,
        grid=None,
        posterior="laplace",
        criterion="analytic",
        backend="python",
    )
    try:
        return analyse(analysis.trial, analysis.external, options).posteriors[1.0]
    except FusionError:
        return None
