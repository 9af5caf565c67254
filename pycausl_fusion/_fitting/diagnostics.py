"""Reasons to doubt a maximum likelihood fit, in words."""

from __future__ import annotations

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.copulas import elliptical
from pycausl_fusion._distributions.families.numeric import (
    Gaussian,
    LogNormal,
    NegativeBinomial,
    StudentT,
)
from pycausl_fusion._distributions.families.survival import Survival
from pycausl_fusion._distributions.interface import largest_score, location_of
from pycausl_fusion._errors import listed
from pycausl_fusion._fitting.prior_mends import A_PRIOR
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._mends import argument
from pycausl_fusion._model.sample import EXTERNAL
from pycausl_fusion._model.structure import structure

# At a finite maximum the last step moves a predictor by a millionth of its standard error.
_RUNNING_AWAY = 0.01
_CORRELATED = 0.3


def unlinked(likelihood: Likelihood, point: Array) -> list[str]:
    """Under "pairs", a warning about covariates that depend on each other beyond their formulas."""
    model = likelihood.sample.coding.model
    if structure(model).multivariate or len(model.covariates) < 2:
        return []
    scores = likelihood.centres(point)[0][1:]
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(np.triu(np.corrcoef(scores), 1))
    i, j = np.unravel_index(np.argmax(np.abs(correlations)), correlations.shape)
    if abs(correlations[i, j]) < max(_CORRELATED, 4 / np.sqrt(scores.shape[1])):
        return []
    first, second = (list(structure(model).margins)[k + 1] for k in (i, j))
    return [
        f"In the {likelihood.sample.source}, {first!r} and {second!r} have a correlation of "
        f"{correlations[i, j]:.2f} that their formulas leave out. "
        + argument("dependence", "pairs")
        + " takes them as independent, which biases the effect. List the covariates in "
        + argument("adjust")
        + " instead, which allows any dependence between them."
    ]


def out_of_reach(likelihood: Likelihood, point: Array) -> list[str]:
    """Warnings about values so far out in their margins that the copula cannot place them."""
    coding = likelihood.sample.coding
    copulas, families = coding.structure.pairs.values(), coding.families.values()
    exact = all(isinstance(family, Gaussian | LogNormal) for family in families)
    if not copulas or (exact and set(copulas) == {elliptical.Gaussian()}):
        return []
    counts = likelihood.beyond(point, min(largest_score(copula) for copula in copulas))
    return [
        f"In the {likelihood.sample.source}, {count:,} value(s) of {name!r} are all but impossible "
        f"under the fitted {family.name} margin, so the fit cannot be trusted. Check those "
        "values, or choose a family with heavier tails."
        for (name, family), count in zip(coding.families.items(), counts, strict=True)
        if count
    ]


def skewed_t(likelihood: Likelihood, point: Array) -> list[str]:
    """A warning where a t outcome's centre is plainly not its mean."""
    sample, outcome = likelihood.sample, likelihood.layout.margins[0]
    if type(outcome.family) is not StudentT or sample.source == EXTERNAL:
        return []
    beta, parts = point[likelihood.layout.predictors[0].at], []
    for chunk in sample.chunks():
        offset = 0.0 if chunk.designs[0].offset is None else chunk.designs[0].offset
        mu = location_of(outcome.family, [beta @ chunk.designs[0].matrix + offset])
        parts.append(chunk.responses[0] - mu)
    residuals = np.concatenate(parts)
    # In symmetric data the mean and the t centre differ by about half the mean's standard error.
    if abs(residuals.mean()) < residuals.std() * max(0.05, 2 / np.sqrt(sample.size)):
        return []
    return [
        f"In the {sample.source}, {outcome.name!r} is skewed: its mean lies "
        f"{residuals.mean():.3g} from the t family's centre, so the effect compares robust "
        "centres and is not a difference in means. For means, use the gaussian family with "
        + argument("variance", "robust")
        + "."
    ]


def as_poisson(likelihood: Likelihood, natural: Array) -> list[str]:
    layout = likelihood.layout
    return [
        f"In the {likelihood.sample.source}, {margin.name!r} varies no more than a Poisson "
        "count, so phi runs to zero. Use the poisson family."
        for i, margin in enumerate(layout.margins)
        if isinstance(margin.family, NegativeBinomial)
        and margin.phi is not None
        # The variance exceeds a Poisson's by a share of phi × the mean.
        and natural[layout.predictors[margin.phi].at.start]
        * max(chunk.responses[i].mean() for chunk in likelihood.sample.chunks())
        < 1e-3
    ]


def not_converged(subject: str) -> str:
    return (
        f"{subject} did not converge, so its numbers cannot be trusted. Simplify the model, "
        "and check the families, the copula and any extreme values."
    )


def diagnose(likelihood: Likelihood, step: Array, converged: bool, subject: str) -> list[str]:
    """Warnings about a maximum, from the Newton step that remains there."""
    layout = likelihood.layout
    if not converged:
        return [not_converged(subject)]
    moves = likelihood.largest_moves(step)
    away = [
        k for k, p in enumerate(layout.predictors) if not p.has_units and moves[k] > _RUNNING_AWAY
    ]
    locations = {
        k
        for m in layout.margins
        if m.family.discrete or isinstance(m.family, Survival)
        for k in m.locations
    }
    locations |= {*(layout.adjustment or ())}
    separated = [layout.predictors[k].block for k in away if k in locations]
    bounded = [
        layout.predictors[k].block
        + (
            ""
            if layout.predictors[k].formula is not None
            else f" {layout.labels[layout.predictors[k].at.start][1]}"
        )
        for k in away
        if k not in locations
    ]
    warnings: list[str] = []
    if separated:
        warnings.append(
            f"{subject} shows separation in {listed(separated)}: some terms predict the response "
            "perfectly, so an estimate is infinite and its standard error means nothing. Merge "
            "sparse levels, drop terms, or fuse with "
            + A_PRIOR
            + " and "
            + argument("posterior", "mcmc")
            + "."
        )
    if bounded:
        warnings.append(
            f"{subject} did not converge to a finite estimate of {listed(bounded)}, which runs to "
            "the edge of its range. Use a family or copula that suits the data better: clayton, "
            "gumbel and joe allow only positive dependence, and fgm only weak."
        )
    return warnings
