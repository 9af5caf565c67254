"""The posterior that the options ask for, at any powers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._fitting import clusters
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion import sparse_events
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._model.arms import Contrast
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior import laplace, mcmc
from pycausl_fusion._posterior.normal import NormalPosteriors, Powers
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.power_likelihood import PowerLikelihood
from pycausl_fusion._posterior.robust import stretched
from pycausl_fusion._posterior.source import Source

_NORMAL = 1e6  # degrees of freedom


def normal_posteriors(
    trial_fit: Estimate, sources: tuple[Source, ...], options: Options
) -> NormalPosteriors:
    weighted = options.variance is None and any(source.fit.weight for source in sources)
    robust = options.is_robust(trial_fit.coding.model) or weighted
    return NormalPosteriors(trial_fit, sources, options.prior, robust)


def proportions(powers: Array) -> Array:
    """Each source's power along the path, as a share of the largest."""
    return powers / powers.max() if powers.any() else np.ones(len(powers))


def posteriors_at(
    etas: Sequence[float],
    shares: Array,
    trial: Sample,
    normal: NormalPosteriors,
    options: Options,
) -> dict[float, Posterior]:
    """Those that exist, at rising `etas`. Each source's power is its share of eta."""
    if options.posterior == "normal":
        pairs = zip(etas, normal.along(np.outer(etas, shares)), strict=True)
        existing = {eta: each for eta, each in pairs if each is not None}
        return _marked(existing, shares, trial, normal)

    def of(target: PowerLikelihood) -> dict[float, Posterior]:
        modes = laplace.modes(target, normal, shares, etas)
        if options.posterior == "mcmc":
            return mcmc.sample(target, modes, options)
        return {mode.eta: mode.posterior(target.size) for mode in modes}

    scored = exact = of(PowerLikelihood.of(trial, normal, shares))
    if any(etas) and normal.exact_needs_own_dispersions:
        exact = of(PowerLikelihood.of(trial, normal, shares, own_dispersions=True))
    if normal.robust:
        exact = {
            eta: stretched(each, normal, eta * shares, scored[eta])
            for eta, each in exact.items()
            if eta in scored
        }
    return _marked(exact, shares, trial, normal)


def _marked(
    posteriors: dict[float, Posterior], shares: Array, trial: Sample, normal: NormalPosteriors
) -> dict[float, Posterior]:
    """With what their intervals must know of: sparse events, and few clusters."""
    posteriors = sparse_events.marked(posteriors, trial, normal)
    freedoms = np.array([fit.freedom for fit in normal.fits])
    if np.isinf(freedoms).all():
        return posteriors
    everyone = ArmMeans.of(trial).within(np.zeros(trial.size, dtype=np.intp))
    layout, values = trial.coding.layout, normal.trial.values
    slopes = everyone.gradient(layout.working(values))[1][:, 0] / layout.stretch(values)

    def satterthwaite(eta: float, contrast: Contrast) -> float:
        gradient, each = contrast.difference(slopes), freedoms.copy()
        if np.isfinite(each[0]):  # with one arm borrowed, the other's clusters alone give the rest
            each[0] = clusters.freedom_of(trial, normal.loadings(gradient, eta * shares, slopes))
        parts = normal.variance_by_fit(gradient, eta * shares)
        with np.errstate(all="ignore"):
            freedom = float(parts.sum() ** 2 / np.sum(parts**2 / each))
        return freedom if freedom < _NORMAL else np.inf

    return {
        eta: replace(each, freedom=min(satterthwaite(eta, c) for c in trial.coding.arms.contrasts))
        for eta, each in posteriors.items()
    }


def posterior_at(
    powers: Powers, trial: Sample, normal: NormalPosteriors, options: Options
) -> Posterior | None:
    if options.posterior == "mcmc":
        options = replace(options, posterior="laplace")
    each = np.broadcast_to(powers, len(normal.sources))
    eta = float(each.max())
    return posteriors_at([eta], proportions(each), trial, normal, options).get(eta)
