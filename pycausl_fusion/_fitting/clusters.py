"""Cluster-robust variance, with Bell and McCaffrey's correction and degrees of freedom.

A cluster's residuals are too small, since the fit leans towards them. The correction, known as CR2,
undoes that exactly in a linear model with constant variance, and serves as well for any other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._mends import argument
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._model.sampling_units import SamplingUnits

FEWEST = 3  # clusters in each arm
_COLLAPSED = 1e-3


@dataclass(frozen=True, eq=False)
class Leverage:
    design: Array  # terms × rows, each row times the root of its information
    units: SamplingUnits

    @cached_property
    def _whitening(self) -> Array:
        return _linalg.whitening(self.design @ self.design.T, 1e-12)

    @cached_property
    def _each(self) -> tuple[Array, Array]:
        """Each cluster's share H of the information, and (I - H) to the power of -½."""
        white = self._whitening.T @ self.design
        shares = np.array([self.units.totals(white * term) for term in white]).transpose(2, 0, 1)
        values, vectors = np.linalg.eigh(shares)
        # What one cluster alone decides has no residual.
        factors = np.where(values < 1 - 1e-8, np.maximum(1 - values, 1e-8) ** -0.5, 0.0)
        return shares, vectors * factors[:, None] @ vectors.swapaxes(1, 2)

    def correction(self, scores: Array) -> Array:
        """Clusters × coefficients: what to add to the influences, from the clusters' scores."""
        white = scores @ self._whitening
        return np.asarray(
            (np.einsum("gij,gj->gi", self._each[1], white) - white) @ self._whitening.T
        )

    def corrected(self, influences: Array) -> Array:
        """Clusters × coefficients."""
        return influences + self.correction(influences @ (self.design @ self.design.T))

    def freedom(self, contrast: Array) -> float:
        """Satterthwaite's, for the variance of that contrast of the coefficients."""
        shares, roots = self._each
        own = roots @ (contrast @ self._whitening)
        pulled = np.einsum("gij,gj->gi", shares, own)
        squares = np.vecdot(pulled, pulled)
        diagonal = np.vecdot(own, pulled) - squares
        total = diagonal @ diagonal + np.sum((pulled.T @ pulled) ** 2) - squares @ squares
        return float(np.clip(diagonal.sum() ** 2 / max(total, 1e-300), 1, self.units.count - 1))


def check(sample: Sample) -> None:
    treatment, arms = sample.treatment, sample.coding.arms
    for arm in np.unique(treatment):
        count = np.count_nonzero(sample.units.totals((treatment == arm).astype(float)))
        if count < FEWEST:
            raise InputError(
                f"The {arms.names[int(arm)]} arm of the {sample.source} is in only {count} "
                f"cluster(s) of {sample.unit!r}, and its variance needs {FEWEST} or more. Use "
                "smaller clusters, or take that column out of this source so that "
                + argument("cluster")
                + " does not apply to it."
            )


def freedom(sample: Sample) -> float:
    """Of the effect, or of the mean of a source's one arm."""
    arms, present = sample.coding.arms, np.unique(sample.treatment).astype(int).tolist()
    means = np.eye(len(arms))
    contrasts = [c.difference(means) for c in arms.contrasts if set(c) <= set(present)]
    return min(freedom_of(sample, each) for each in contrasts or means[present])


def freedom_of(sample: Sample, loadings: Array) -> float:
    """Of the sum of the arms' means times their `loadings`, as in a linear model."""
    leverage, means = sample.once(_linear_model)
    return leverage.freedom(loadings @ means)


def _linear_model(sample: Sample) -> tuple[Leverage, Array]:
    """With each arm's mean, as arms × coefficients."""
    shown = slice(2 if sample.coding.adjustment else 1)
    design = np.hstack([np.vstack([d.matrix for d in c.designs[shown]]) for c in sample.chunks()])
    leverage = Leverage(design * np.sqrt(sample.row_weights), sample.units)
    return leverage, _arm_means(sample, len(design))


def _arm_means(sample: Sample, size: int) -> Array:
    """Arms × so many coefficients, of which the outcome's come first."""
    means = np.array(
        [sample.outcome_design(a).matrix.mean(axis=1) for a in sample.coding.arms.codes]
    )
    return np.pad(means, ((0, 0), (0, size - means.shape[1])))


def steadied(
    influences: Array, independent: Array, kept: Array, *, steps: bool
) -> tuple[Array, Array]:
    """A root of the clusters' covariance, as errors × coefficients, and the part that it omits.

    Few clusters cannot show the covariance of many coefficients. That of the contrasts `kept` stays
    as it is, and the rest leans towards a multiple of what `independent` rows would have. It leans
    further with a hazard's `steps`, whose chance correlations would be borrowed through.
    """
    root = _linalg.root(independent)
    white, (count, size) = np.linalg.solve(root, influences.T).T, influences.shape
    axes = (kept @ root).T @ _linalg.whitening(kept @ independent @ kept.T, 1e-9)
    inside, others = white @ axes @ axes.T, size - axes.shape[1]
    share = 1 - count / (others ** (1 + steps) + count)
    level = max(float(np.sum((white - inside) ** 2)) / max(others, 1), 1.0)
    errors = np.vstack([np.sqrt(1 - share) * white, np.sqrt(share) * inside])
    rest = share * level * (np.eye(size) - axes @ axes.T)
    sizes, vectors = _linalg.eigh(errors.T @ errors + rest)
    unseen = vectors[:, sizes < _COLLAPSED]  # as when each cluster has a term of its own
    return errors @ root.T, root @ (rest + unseen @ unseen.T) @ root.T


def influences(sample: Sample, fit: Estimate) -> tuple[Array, Array]:
    """Of the common model, on the working scale: each cluster's, and the model's covariance."""
    likelihood, free, point = Likelihood(sample), fit.free, fit.point
    covariance = _linalg.inverse(
        _linalg.definite(likelihood.information(point)[np.ix_(free, free)])
    )
    scores = np.hstack([*likelihood.scores(point)])[free] * sample.row_weights
    plain = sample.units.totals(scores).T @ covariance
    sizes = sample.units.totals(sample.row_weights)
    each = plain / np.sqrt(1 - sizes / sizes.sum())[:, None]
    terms, slopes, bends = likelihood.regression(point)
    own = free[free < len(sample.coding.terms[0])]
    terms = np.vstack([terms[own], terms[len(sample.coding.terms[0]) :]])
    leverage = Leverage(terms * np.sqrt(bends), sample.units)
    added = leverage.correction(sample.units.totals(terms * slopes).T)
    each[:, : len(own)] = plain[:, : len(own)] + added[:, : len(own)]
    return each, covariance


def by_cluster(fit: Estimate, sample: Sample) -> Estimate:
    """A fit of the common model, whose information is now what the clusters are worth."""
    if not fit.converged:
        raise InputError(
            f"The fit to the {sample.source} has no finite maximum, as when an arm has no events, "
            "so its clusters cannot be allowed for. Use " + argument("by_arm", True) + "."
        )
    layout, (each, independent) = sample.coding.layout, influences(sample, fit)
    kept = _arm_means(sample, layout.size)[np.ix_(np.flatnonzero(fit.arms), fit.free)]
    if steps := layout.margins[0].steps:  # the level of a hazard is that of all its steps together
        kept = np.vstack([kept[1:] - kept[:1], _linalg.inverse(independent)[:1]])
    errors, rest = steadied(each, independent, kept, steps=bool(steps))
    stretch = layout.stretch(fit.filled(fit.values, 0.0))[fit.free]
    information = _linalg.inverse((errors.T @ errors + rest) * np.outer(stretch, stretch))
    return replace(
        fit,
        information=information,
        meat=information,
        jackknife=information,
        freedom=freedom(sample),
    )
