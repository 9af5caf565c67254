"""Algorithm 1 of the paper on one complete trial and one external source."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends import choice
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._errors import FusionError, InputError, listed
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import Identification, identify
from pycausl_fusion._fusion import diagnostics
from pycausl_fusion._fusion.elpd import Scored, Scorer
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._likelihood.likelihood import Likelihood
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior import laplace, mcmc
from pycausl_fusion._posterior.normal import NormalPosteriors
from pycausl_fusion._posterior.posterior import Posterior, standard_draws
from pycausl_fusion._posterior.power_likelihood import PowerLikelihood
from pycausl_fusion._posterior.sharing import Sharing


@dataclass(frozen=True, eq=False)
class CompleteDataAnalysis:
    options: Options
    trial: Sample
    external: Sample | None  # None when only its fit was given
    trial_fit: Estimate
    external_fit: Estimate
    standard: Array  # the standard normal draws behind every normal posterior
    posteriors: Mapping[float, Posterior]  # at 0 and along the path, wherever one exists
    curve: Array  # the ELPD and its SE at each of options.etas; NaN where it is not finite
    eta: float
    elpd: Elpd | None  # at eta
    backend: str
    backend_reason: str
    doubts: tuple[str, ...]

    @cached_property
    def normal(self) -> NormalPosteriors:
        sharing = Sharing.of(self.options.share, self.trial, self.external_fit)
        return NormalPosteriors(self.trial_fit, self.external_fit, sharing, self.options.prior)

    @cached_property
    def arm_means(self) -> ArmMeans:
        return ArmMeans.of(self.trial)


def analyse(
    trial: Sample,
    external: Sample | Estimate,
    options: Options,
    progress: bool | None = False,
    trial_fit: Estimate | None = None,
) -> CompleteDataAnalysis:
    """A study that has already fitted this trial passes `trial_fit`."""
    size = trial.coding.layout.size
    options.check_size(size)
    identifications = [
        identify(source) for source in (trial, external) if isinstance(source, Sample)
    ]
    if isinstance(external, Estimate) and options.posterior != "normal":
        raise InputError(
            f"posterior={options.posterior!r} needs the external rows, and a fit has none. "
            'Give the data frame, or use posterior="normal".'
        )
    outside = external if isinstance(external, Estimate) else identifications[1]
    sharing = Sharing.of(options.share, trial, outside)
    backend, reason = choice.for_fitting(options.backend, identifications)
    trial_fit = trial_fit or backend.fit(identifications[0])
    external_fit = outside if isinstance(outside, Estimate) else backend.fit(outside)

    normal = NormalPosteriors(trial_fit, external_fit, sharing, options.prior)
    etas = sorted({0.0, *options.etas})
    posteriors = posteriors_at(etas, normal, lambda: identifications, options, progress)
    _require(posteriors, 0.0, normal, options)
    standard = standard_draws(options.draws, size, options.seed)
    scorer = Scorer(Likelihood(trial), trial_fit, options, backend, standard)
    eta, chosen, curve = _search(scorer, posteriors, options)
    _require(posteriors, eta, normal, options)
    found = [
        *diagnostics.about_fits(normal, identifications, options),
        *posteriors[eta].doubts,
        *posteriors[0.0].doubts,
        *diagnostics.about_search(options, curve, eta, chosen, posteriors),
    ]
    return CompleteDataAnalysis(
        options,
        trial,
        external if isinstance(external, Sample) else None,
        trial_fit,
        external_fit,
        standard,
        posteriors,
        curve,
        eta,
        chosen.elpd,
        backend.name,
        reason,
        tuple(dict.fromkeys(found)),
    )


def posteriors_at(
    etas: Sequence[float],
    normal: NormalPosteriors,
    rows: Callable[[], Sequence[Identification]],
    options: Options,
    progress: bool | None = False,
) -> dict[float, Posterior]:
    """Those that exist, at rising `etas`. Only an exact posterior asks for both sources' rows."""
    if options.posterior == "normal":
        return {eta: found for eta in etas if (found := normal.at(eta)) is not None}
    identifications = rows()
    target = PowerLikelihood.of(
        identifications[0], identifications[1], normal.sharing, options.prior
    )
    modes = laplace.modes(target, normal, identifications, etas)
    if options.posterior == "mcmc":
        return mcmc.sample(target, modes, options, progress)
    return {mode.eta: mode.posterior(target.size) for mode in modes}


def _require(
    posteriors: Mapping[float, Posterior], eta: float, normal: NormalPosteriors, options: Options
) -> None:
    if eta not in posteriors:
        cause = " ".join(diagnostics.about_prior(normal.trial, options.prior)) or (
            "The sources disagree too much: use a smaller eta, share less, or use another "
            "posterior."
        )
        raise FusionError(
            f"The {options.posterior} posterior at eta = {eta:g} lies outside the model. {cause}"
        )


def _search(
    scorer: Scorer, posteriors: Mapping[float, Posterior], options: Options
) -> tuple[float, Scored, Array]:
    """The fixed eta, or the smallest one with the highest finite ELPD."""
    curve = np.full((len(options.etas), 2), np.nan)
    best: tuple[float, Scored] | None = None
    highest = -np.inf
    for row, eta in zip(curve, options.etas, strict=True):
        scored = scorer(posteriors.get(eta))
        if scored.elpd is not None:
            row[:] = scored.elpd.elpd, scored.elpd.se
        if eta == options.eta or (options.eta is None and row[0] > highest):
            best, highest = (eta, scored), row[0]
    if best is None:
        cause = "".join(f"{doubt} " for doubt in scorer.fit.doubts)
        raise FusionError(
            f"The ELPD is not finite at any eta ({listed(options.etas, 4)}), so none can be "
            f'chosen. {cause}Simplify the model, or use posterior="mcmc" with a NormalPrior.'
        )
    return *best, curve
