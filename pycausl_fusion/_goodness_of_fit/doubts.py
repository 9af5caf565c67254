"""The misfit that `fuse` warns of: only what could move the effect.

A curve that the model misses does no harm while the rows are balanced on it, as randomised arms
are, and a wrong shape does none to a family whose means hold regardless.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._goodness_of_fit.advice import advice, family_name
from pycausl_fusion._goodness_of_fit.check import (
    HAZARDS,
    LINEARITY,
    MARGIN,
    TERM,
    Check,
    Part,
    adjusted_terms,
    baseline_terms,
)
from pycausl_fusion._goodness_of_fit.misfit import bends, effective_size, ranks
from pycausl_fusion._goodness_of_fit.residuals import Residuals, thinned
from pycausl_fusion._model.sample import Sample

_MOST_ROWS = 4000
_LEVEL = 1e-4
_GROSS = 2.0  # times the size at which a check is not ok
_LEAST_BIAS = 0.05  # in residual standard deviations
_CHANCE = 3.5  # standard errors of an imbalance that randomisation could leave


def about_misfit(sample: Sample, fit: Estimate, trial: Sample) -> list[str]:
    """Reasons to doubt one source's fit, for an effect in the trial's population."""
    if not fit.converged:
        return []
    check = Check.of(sample, fit, most=_MOST_ROWS)
    with np.errstate(all="ignore"):
        return [*_about_outcome(check), *_about_confounding(check, trial)]


def _about_outcome(check: Check) -> Iterator[str]:
    coding = check.residuals.fit.coding
    margin, alone = coding.layout.margins[0], len(coding.terms) == 1
    # These score equations are linear in the outcome, so they estimate its mean regardless.
    linear = ("gaussian", "binomial", *("gamma", "poisson", "negative_binomial") * alone)
    if margin.family.name in linear:
        return
    for part in check.margin(0):
        misfit = part.misfits[0]
        if misfit.fails(_LEVEL, _GROSS):
            problem = (
                f"The {check.residuals.sample.source} does not show the {misfit.what} that the "
                f"{family_name(margin.family)} family assumes for {margin.name!r}"
                if part.kind == HAZARDS
                else f"The {family_name(margin.family)} family fits {margin.name!r} badly in the "
                f"{check.residuals.sample.source}"
            )
            yield f"{problem}, which can bias the effect. {advice(check, part)}"
            return


def _about_confounding(check: Check, trial: Sample) -> Iterator[str]:
    residuals, coding = check.residuals, check.residuals.fit.coding
    if coding.structure.adjust is None and not all(residuals.fit.arms):
        return  # covariates= compares a source's arms only with each other
    variables: dict[tuple[Any, ...], Array | None] = {
        (0, j): scores.moments[0] for j, scores in enumerate(residuals.marginal) if j
    }
    variables.update(adjusted_terms(residuals.sample).items())
    biases = {at: _bias(check, trial, at, x) for at, x in variables.items() if x is not None}
    if not biases or not max(biases.values()):
        return
    at = max(biases, key=biases.__getitem__)
    part = next(part for part in check.parts if (part.term or part.at) == at)
    yield (
        f"The outcome does not follow {_subject(check, part)!r} as the model assumes in the "
        f"{residuals.sample.source}, whose rows are not balanced on it. That leaves confounding of "
        f"about {biases[at]:.2f} residual standard deviations in the effect. "
        f"{advice(check, _cause(check, part))}"
    )


def _subject(check: Check, part: Part) -> str:
    return (
        part.name
        if part.kind == TERM
        else check.residuals.fit.coding.layout.margins[part.at[1]].name
    )


def _cause(check: Check, part: Part) -> Part:
    """A tie's covariate, if its own margin is wrong."""
    margins = (p for p in check.parts if p.kind == MARGIN and p.at == part.at[1:])
    return next((margin for margin in margins if not check.ok(margin)), part)


def _bias(check: Check, trial: Sample, at: tuple[Any, ...], x: Array) -> float:
    """The omitted variable bias from a curve in `x`, or 0 if it is small or could be chance."""
    residuals = check.residuals
    terms = bends(ranks(x, x))
    misfit, coefficients = check.regression.adding(LINEARITY, terms, 0.0)
    if not misfit.fails(_LEVEL):
        return 0.0

    def missed(terms: Array, rows: Residuals) -> Array:
        design = np.vstack([terms, baseline_terms(rows)])
        return coefficients[: len(design)] @ design

    here, treated = missed(terms, residuals), residuals.chunk.treatment
    arms = [
        (here, w)
        for w in (residuals.weights * (1 - treated), residuals.weights * treated)
        if w.any()
    ]
    if len(arms) == 1:  # then it stands against the trial's rows
        target = Residuals(thinned(trial, _MOST_ROWS), residuals.fit)
        theirs = adjusted_terms(target.sample).get(at)
        if theirs is None:
            return 0.0
        arms.append((missed(bends(ranks(theirs, x)), target), target.weights))
    means = [np.average(values, weights=w) for values, w in arms]
    variance = sum(
        np.average((values - mean) ** 2, weights=w) / effective_size(w)
        for (values, w), mean in zip(arms, means, strict=True)
    )
    half_se = 1 / np.sqrt(trial.size * residuals.outcome.information.mean())
    bias = float(abs(means[1] - means[0]))
    return bias if bias > max(_LEAST_BIAS, half_se, _CHANCE * np.sqrt(variance)) else 0.0
