"""Starting values for the margins and the copula."""

from __future__ import annotations

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array, clip
from pycausl_fusion._distributions.copulas.elliptical import Elliptical
from pycausl_fusion._distributions.families.categorical import Levelled
from pycausl_fusion._distributions.families.links import LINKS
from pycausl_fusion._distributions.families.numeric import Gaussian, StudentT
from pycausl_fusion._distributions.interface import level_predictors
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.identifiability import Identification
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._mends import argument
from pycausl_fusion._model.parameters import Margin


def is_linear(margin: Margin) -> bool:
    """Does least squares fit the margin alone?"""
    return margin.family == Gaussian()


def starting_point(identified: Identification) -> Array:
    """Least squares for a symmetric margin, and otherwise a constant location."""
    sample = identified.sample
    layout = sample.coding.layout
    point = np.zeros(layout.size)
    thinned = list(sample.thinned(50_000))
    for i, margin in enumerate(layout.margins):
        y = np.concatenate([chunk.responses[i] for chunk in thinned])
        family, triangle = margin.family, identified.triangles[i]
        if isinstance(family, Levelled):
            counts = np.bincount(y.astype(np.intp), minlength=len(margin.locations) + 1) + 0.5
            for k, x in zip(
                margin.locations, level_predictors(family, counts / counts.sum()), strict=True
            ):
                point[layout.predictors[k].at] = _regress(identified, i, x * triangle[:, -2])[0]
            continue
        mu, phi = family.start(y)
        at = layout.predictors[margin.locations[0]].at
        if isinstance(family, Gaussian | StudentT) and family.link == "identity":
            point[at], squares = _regress(identified, i, triangle[:, -1])
            if squares <= max(1e-14 * phi * sample.size, 1e-28 * (triangle[:, -1] ** 2).sum()):
                raise InputError(
                    f"In the {sample.source}, column {margin.name!r} is an exact function of "
                    "its formula's terms. Remove the term that repeats it."
                )
            phi = squares / sample.total_weight
            if layout.adjustment and is_linear(margin):
                return _ancova(identified, phi)
        else:
            offsets = [offset for c in thinned if (offset := c.designs[i].offset) is not None]
            with np.errstate(all="ignore"):
                level = LINKS[family.link].forward(np.float64(mu))
            level -= np.mean(np.hstack(offsets)) if offsets else 0.0
            if not np.isfinite(level):
                raise InputError(
                    f"Column {margin.name!r} of the {sample.source} has mean {mu:g}, which the "
                    f"{family.link} link cannot give. Choose another link."
                )
            point[at] = _regress(identified, i, level * triangle[:, -2])[0]
        if margin.phi is not None:
            point[layout.predictors[margin.phi].at] = np.log(phi)
    for pair, k in layout.pairs.items():
        if level := sample.coding.structure.pairs[pair].start:
            target = level * identified.triangles[-1][:, -2]
            point[layout.predictors[k].at] = _regress(identified, len(layout.margins), target)[0]
    return point


def _ancova(identified: Identification, unadjusted: float) -> Array:
    """The maximum for a normal outcome with adjusted terms, which is least squares."""
    sample, triangle = identified.sample, identified.triangles[1]
    layout = sample.coding.layout
    point, places = np.zeros(layout.size), np.flatnonzero(~layout.is_phi)
    free = np.isin(places, identified.free)
    beta = _linalg.least_squares(design := triangle[:, :-2][:, free], triangle[:, -1])
    variance = np.sum((triangle[:, -1] - design @ beta) ** 2) / sample.total_weight
    if variance <= 1e-12 * unadjusted:
        raise InputError(
            f"In the {sample.source}, column {layout.margins[0].name!r} is an exact function of "
            "the adjusted terms. Remove the one that repeats it from " + argument("adjust") + "."
        )
    point[places[free]] = beta
    point[layout.is_adjust] /= np.sqrt(variance)
    explained = layout.predictors[-1].constant(point[layout.is_adjust])
    point[layout.is_phi] = np.log(variance * (1 + explained))
    return point


def correlated(identified: Identification, likelihood: Likelihood, point: Array) -> Array:
    """`point`, with each elliptical copula at the correlation of its margins' normal scores."""
    layout, copulas = likelihood.layout, identified.sample.coding.structure.pairs
    pairs = [pair for pair in layout.pairs if isinstance(copulas[pair], Elliptical)]
    if not pairs:
        return point
    scores, design = likelihood.centres(point)
    if not np.isfinite(scores).all():
        return point
    free = identified.free_terms(len(layout.margins))
    basis = _linalg.whitening(design[free] @ design[free].T, 1e-15)
    terms = basis.T @ design[free]  # orthonormal

    def smoothed(values: Array) -> Array:
        return terms.dot(values).dot(terms)

    # A discrete variable's expected score shrinks its correlations twice over.
    shrinkage = [
        np.mean(z * z) if margin.family.discrete else np.sqrt(np.maximum(smoothed(z * z), 0.1))
        for margin, z in zip(layout.margins, scores, strict=True)
    ]
    moved = point.copy()
    for i, j in pairs:
        with np.errstate(all="ignore"):
            rho = clip(smoothed(scores[i] * scores[j]) / (shrinkage[i] * shrinkage[j]), -0.95, 0.95)
            beta = basis.dot(terms.dot(np.log((1 + rho) / (1 - rho))))
        moved[layout.predictors[layout.pairs[i, j]].at.start + free] = beta
    return moved


def _regress(identified: Identification, formula: int, target: Array) -> tuple[Array, float]:
    """Coefficients and residual sum of squares, from the design's QR decomposition."""
    design = identified.triangles[formula][:, :-2]
    free = identified.free_terms(formula)
    beta = np.zeros(design.shape[1])
    beta[free] = _linalg.least_squares(design[:, free], target)
    rest = target - design.dot(beta)
    return beta, float(rest.dot(rest))
