"""Algorithm 1 of the paper on one complete trial and its external sources."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pycausl_fusion import _progress, _threads
from pycausl_fusion._autodiff import Array
from pycausl_fusion._backends import choice
from pycausl_fusion._backends.interface import Backend
from pycausl_fusion._backends.python import PythonBackend
from pycausl_fusion._effects.scales import asked_scale
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._elpd.estimate import Elpd
from pycausl_fusion._errors import FusionError, InputError, listed
from pycausl_fusion._fitting.by_arm.fit import carried
from pycausl_fusion._fitting.by_arm.likelihood import likelihood_of
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.event_warnings import about_sources, about_third_status
from pycausl_fusion._fitting.identifiability import Identification, identify
from pycausl_fusion._fitting.prior_mends import A_PRIOR
from pycausl_fusion._fusion import (
    against_by_arm,
    borrowing_by_arm,
    diagnostics,
    sparse_events,
    summary_sources,
)
from pycausl_fusion._fusion.conflict import Conflict, about_cancelling
from pycausl_fusion._fusion.eta.elpd_path import elpd_path
from pycausl_fusion._fusion.eta.posteriors import (
    normal_posteriors,
    posterior_at,
    posteriors_at,
    proportions,
)
from pycausl_fusion._fusion.eta.scorer import Scored, Scorer
from pycausl_fusion._fusion.eta.several_sources import Criterion, best_powers
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._goodness_of_fit.material_misfit import about_misfit
from pycausl_fusion._mends import argument, joined, phrase
from pycausl_fusion._model.memo import Memo
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.normal import NormalPosteriors, Powers
from pycausl_fusion._posterior.posterior import Posterior, StandardDraws
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source, about, naming
from pycausl_fusion._posterior.summary import Summary
from pycausl_fusion._risk.procedure import Procedure

External: TypeAlias = Sample | Estimate | Summary | Source  # a Source is fitted already
_KEPT_SCORES = 2**18


@dataclass(frozen=True, eq=False)
class CompleteDataAnalysis:
    """With several sources, `eta` is the largest power, and the path keeps their proportions."""

    options: Options
    trial: Sample
    trial_fit: Estimate
    sources: tuple[Source, ...]
    standard: StandardDraws  # behind every normal posterior
    posteriors: Mapping[float, Posterior]  # at 0 and along the path, wherever one exists
    curve: Array  # the ELPD and its SE at each of options.etas; NaN where it is not finite
    eta: float
    elpd: Elpd | None  # at eta
    backend: str
    backend_reason: str
    warnings: tuple[str, ...]

    @property
    def powers(self) -> Array:
        return np.array([source.eta for source in self.sources])

    @property
    def external(self) -> Sample | None:
        """The rows of the only source."""
        return self._only.rows

    @property
    def external_fit(self) -> Estimate:
        return self._only.fit

    @property
    def _only(self) -> Source:
        if len(self.sources) > 1:
            names = listed(source.name for source in self.sources)
            raise InputError(f"This needs one external source, not {names}. Fuse each alone.")
        return self.sources[0]

    @cached_property
    def normal(self) -> NormalPosteriors:
        return normal_posteriors(self.trial_fit, self.sources, self.options)

    @cached_property
    def arm_means(self) -> ArmMeans:
        return ArmMeans.of(self.trial)

    @cached_property
    def procedure(self) -> Procedure:
        procedure = self.options.procedure(self.normal, self.arm_means, self.powers)
        return (
            replace(procedure, early=True, drifting=False)
            if self.keeps_early_intervals
            else procedure
        )

    @property
    def keeps_early_intervals(self) -> bool:
        """Whether it was saved by a release whose intervals have since been corrected."""
        return self.standard.give_intervals

    def path_scores(self) -> Sequence[Scored]:
        """Each unit's along the path. A large trial's are not kept, and none is saved."""
        return self._memo("scores", self._scored_again) if self._is_small else self._scored_again()

    def _scored_again(self) -> Sequence[Scored]:
        scorer = _scorer(self.trial, self.normal, self.options, PythonBackend(), self.standard)
        return list(elpd_path(scorer, self.posteriors, self.options.etas).values())

    @property
    def _is_small(self) -> bool:
        return self.trial.units.count * len(self.options.etas) <= _KEPT_SCORES

    @cached_property
    def _memo(self) -> Memo:
        return Memo()

    def at(self, powers: Powers) -> Posterior | None:
        """Off the path. Laplace stands in for MCMC, and the normal posterior where rows lack."""
        if all(source.has_likelihood for source in self.sources):
            return posterior_at(powers, self.trial, self.normal, self.options)
        return posterior_at(
            powers, self.trial, self.normal, replace(self.options, posterior="normal")
        )


@_threads.one_blas_thread()
def analyse(
    trial: Sample,
    external: External | Mapping[str, External] | Mapping[str | None, External],
    options: Options,
    trial_fit: Estimate | None = None,
    fixed: Mapping[str, float] | None = None,
    diagnose: bool = True,
    earlier: Sequence[str] = (),
    against_arms: bool = True,
) -> CompleteDataAnalysis:
    """A study that has already fitted this trial passes `trial_fit`.

    `fixed` gives each source its own power, and `options.eta` is then the largest. Without
    `diagnose` no warnings are looked for. `earlier` holds those about the data, which come first.
    Of imputed sets, one is enough to compare with `by_arm`, which `against_arms` asks for.
    """
    size = trial.coding.layout.size
    options.check_size(size)
    options = options.for_model(trial.coding)
    inside, outside = trial.once(identify), {}
    for name, given in external.items() if isinstance(external, Mapping) else [(None, external)]:
        with naming(name):
            outside[name] = _prepared(given, trial, options)
    with_rows = [each for each in outside.values() if isinstance(each, Identification)]
    backend, reason = choice.for_fitting(options.backend, [inside, *with_rows])
    trial_fit = trial_fit or backend.fit(inside)

    summaries = {name: each for name, each in outside.items() if isinstance(each, Summary)}
    ready = outside | summary_sources.as_sources(summaries, trial, trial_fit, options.share)

    def fitted(name: str | None, each: Identification | Estimate | Source) -> Source:
        if isinstance(each, Source):
            return each
        rows, fit = (None, each) if isinstance(each, Estimate) else (each.sample, backend.fit(each))
        with naming(name):
            fit = carried(fit, trial)
            return Source(name, rows, fit, Sharing.of(options.share, trial, fit))

    sources = tuple(fitted(name, each) for name, each in ready.items())  # type: ignore[arg-type]
    normal = normal_posteriors(trial_fit, sources, options)
    standard = StandardDraws(options.draws, size, options.seed)
    scorer = _scorer(trial, normal, options, backend, standard)
    powers, settled, ceiling = None, options.eta, 1.0
    if settled is None and options.max_bias is not None:
        ceiling = options.procedure(normal, ArmMeans.of(trial)).ceiling
    searched = [eta for eta in options.etas if settled is None and eta <= ceiling]
    if fixed is not None:
        powers = np.array([fixed[str(source.name)] for source in sources])
    elif settled is None and len(sources) > 1:
        powers = _together(scorer, normal, searched)
        settled = float(powers.max())
    shares = proportions(np.ones(len(sources)) if powers is None else powers)
    posteriors = posteriors_at(sorted({0.0, *options.etas}), shares, trial, normal, options)
    _require(posteriors, 0.0, normal, options)
    candidates = searched if settled is None else [settled]
    scores = elpd_path(scorer, posteriors, candidates)
    del scorer  # with its copy of the trial's rows
    eta = _search(scores, candidates, trial_fit, options)
    curve = np.array(
        [(s.elpd.elpd, s.elpd.se) if s.elpd else (np.nan,) * 2 for s in scores.values()]
    )
    _require(posteriors, eta, normal, options)
    powers = eta * shares if powers is None else powers
    sources = tuple(replace(s, eta=float(p)) for s, p in zip(sources, powers, strict=True))
    analysis = CompleteDataAnalysis(
        options,
        trial,
        trial_fit,
        sources,
        standard,
        posteriors,
        curve,
        eta,
        scores[eta].elpd,
        backend.name,
        reason,
        (),
    )
    warnings: Iterable[str] = (
        _warnings(analysis, [inside, *with_rows], scores, searched) if diagnose else ()
    )
    if diagnose and against_arms:
        warnings = (*warnings, *_against_arms(analysis))
    analysis = replace(analysis, warnings=(*earlier, *dict.fromkeys(warnings)))
    if analysis._is_small:
        analysis._memo("scores", lambda: list(scores.values()))
    return analysis


def _warnings(
    analysis: CompleteDataAnalysis,
    identifications: Sequence[Identification],
    scores: Mapping[float, Scored],
    searched: Sequence[float],
) -> Iterator[str]:
    trial, normal, options = analysis.trial, analysis.normal, analysis.options
    posteriors, eta, powers = analysis.posteriors, analysis.eta, analysis.powers
    yield from sparse_events.about(posteriors, eta, analysis.trial_fit)
    yield from diagnostics.about_fits(normal, identifications, options)
    yield from trial.once(_about_own_misfit, analysis.trial_fit)
    for each in analysis.sources:
        yield from about(each.name, about_misfit(each.rows, each.fit, trial) if each.rows else ())
        yield from about(each.name, about_sources(trial, each.rows) if each.rows else ())
    yield from about_third_status(trial.coding, options.scale or "")
    yield from diagnostics.about_variance(trial, normal, powers)
    yield from (*posteriors[eta].warnings, *posteriors[0.0].warnings)
    yield from diagnostics.about_search(
        options, analysis.curve, eta, scores[eta], posteriors, trial
    )
    tried = {each: scores[each] for each in searched}
    yield from diagnostics.about_fragility(tried, eta, posteriors, analysis.procedure, trial)
    yield from about_cancelling(normal, powers, allowed_for=analysis.procedure.drifting)
    yield from diagnostics.about_bound(analysis.procedure, powers)


def _against_arms(analysis: CompleteDataAnalysis) -> Iterable[str]:
    trial, scale = analysis.trial, asked_scale(analysis.trial.coding, analysis.options.scale)
    own = against_by_arm.about_effect(trial, analysis.trial_fit, scale, None)
    return own or borrowing_by_arm.about_borrowing(analysis)


def _about_own_misfit(trial: Sample, fit: Estimate) -> list[str]:
    return list(about_misfit(trial, fit, trial))


def _prepared(
    given: External, trial: Sample, options: Options
) -> Identification | Estimate | Summary | Source:
    """Everything that can be checked before any fit."""
    if (
        isinstance(given, Estimate)
        and not given.has_quasi_likelihood
        and options.posterior != "normal"
    ):
        raise InputError(
            argument("posterior", shown=repr(options.posterior))
            + " needs the external rows, and a fit has none. "
            + phrase("Give the data frame,", shell="Give the rows,")
            + " or use "
            + argument("posterior", "normal")
            + "."
        )
    prepared = identify(given) if isinstance(given, Sample) else given
    if isinstance(prepared, Summary):
        summary_sources.check(prepared, trial, options.share)
    elif not isinstance(prepared, Source):
        Sharing.of(options.share, trial, prepared)
    return prepared


def _scorer(
    trial: Sample,
    normal: NormalPosteriors,
    options: Options,
    backend: Backend,
    standard: StandardDraws,
) -> Scorer:
    """Draws from an unbounded normal posterior are noise, so the analytic ELPD stands in."""
    if options.posterior != "mcmc" and sparse_events.is_sparse(normal.trial):
        alone = posterior_at(0.0, trial, normal, options)
        if alone is not None and alone.unbounded:
            options = replace(options, criterion="analytic")
    return Scorer(
        likelihood_of(trial, normal.trial, trial), normal.trial, options, backend, standard
    )


def _together(scorer: Scorer, normal: NormalPosteriors, grid: Sequence[float]) -> Array:
    """Several sources' powers. Those that agree best with the trial move first."""

    def criterion(by: Scorer) -> Criterion:
        def elpds(rows: Array) -> list[float]:
            if (by.options.posterior, by.options.criterion) == ("normal", "analytic"):
                scores = by.analytic(normal.along(rows))
            else:
                trial = by.likelihood.sample
                scores = [by(posterior_at(powers, trial, normal, by.options)) for powers in rows]
            step()
            return [-np.inf if each.elpd is None else each.elpd.elpd for each in scores]

        return elpds

    quick = replace(scorer.options, posterior="normal", criterion="analytic")
    order = sorted(
        range(len(normal.sources)),
        key=lambda k: (-Conflict.of([normal], k).p_value, normal.sources[k].name),
    )
    rough = criterion(replace(scorer, options=quick))
    with _progress.steps("powers") as step:
        return best_powers(grid, order, rough, criterion(scorer))


def _require(
    posteriors: Mapping[float, Posterior], eta: float, normal: NormalPosteriors, options: Options
) -> None:
    if eta not in posteriors:
        cause = joined(" ", diagnostics.about_prior(normal.trial, options.prior)) or (
            "The sources disagree too much: use a smaller eta, share less, or use another "
            "posterior."
        )
        raise FusionError(
            f"The {options.posterior} posterior at eta = {eta:g} lies outside the model. " + cause
        )


def _search(
    scores: Mapping[float, Scored], etas: Sequence[float], fit: Estimate, options: Options
) -> float:
    """The fixed eta, or the smallest of `etas` with the highest finite ELPD."""
    if options.eta is not None:
        return options.eta
    heights = {eta: elpd.elpd for eta in etas if (elpd := scores[eta].elpd) is not None}
    if not heights:
        cause = joined("", (warning + " " for warning in fit.warnings))
        raise FusionError(
            f"The ELPD is not finite at any eta ({listed(options.etas, 4)}), so none can be "
            "chosen. "
            + cause
            + "Simplify the model, or use "
            + argument("posterior", "mcmc")
            + " with "
            + A_PRIOR
            + "."
        )
    return max(heights, key=heights.__getitem__)
