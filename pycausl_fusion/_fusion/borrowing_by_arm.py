"""Warnings that the common model borrows otherwise than `by_arm` would."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special

from pycausl_fusion import _linalg
from pycausl_fusion._autodiff import Array
from pycausl_fusion._distributions.families.numeric import Poisson
from pycausl_fusion._effects.standardisation import ArmMeans
from pycausl_fusion._errors import FusionError
from pycausl_fusion._fitting import estimation
from pycausl_fusion._fitting.by_arm.fit import carried
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fitting.identifiability import identify
from pycausl_fusion._fusion import summary_sources
from pycausl_fusion._fusion.against_by_arm import (
    BY_ARM,
    CHANCE,
    FURTHER_CHANCE,
    MATERIAL,
    assumed,
    effect_at,
    fitted_by_arm,
    in_any_arm,
    of_arm,
    own_gap,
)
from pycausl_fusion._fusion.conflict import Conflict
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._goodness_of_fit.residuals import thinned
from pycausl_fusion._model.arms import Contrast
from pycausl_fusion._model.frugal_model import use_by_arm
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.normal import Borrowed, NormalPosteriors
from pycausl_fusion._posterior.posterior import Posterior
from pycausl_fusion._posterior.sharing import Sharing
from pycausl_fusion._posterior.source import Source

_STRAY = 0.3  # standard errors of an arm's mean that nothing should have moved
_NARROWER = 0.96  # the effect's SD at the other eta, over that at this one
_CONFLICT, _BIASED = 0.02, 0.01  # p-values
_SHIFTED = 0.1  # the trial's SDs, of a source's mean of an adjusted term
_BORROWED = 0.5  # an eta that needs no explaining
_MOST_ROWS = 20_000


class Analysis(Protocol):
    """What is read here of a `CompleteDataAnalysis`."""

    @property
    def trial(self) -> Sample: ...
    @property
    def options(self) -> Options: ...
    @property
    def normal(self) -> NormalPosteriors: ...
    @property
    def posteriors(self) -> Mapping[float, Posterior]: ...
    @property
    def eta(self) -> float: ...
    @property
    def powers(self) -> Array: ...


def about_borrowing(analysis: Analysis) -> Iterator[str]:
    trial, normal = analysis.trial, analysis.normal
    if not all(fit.converged for fit in normal.fits):
        return
    unfitted = trial.coding.model.covariates or trial.once(fitted_by_arm) is None
    if unfitted or not all(s.rows or s.published for s in normal.sources):
        yield from _about_spread(analysis)
    if unfitted:
        return

    def in_any(about: Callable[[Contrast], str | None]) -> str | None:
        return next(filter(None, map(about, trial.coding.arms.contrasts)), None)

    with np.errstate(all="ignore"):
        comparison = _Comparison(analysis)
        warning = comparison.about_stray_arm()
        if warning is None and comparison.is_worthwhile and comparison.is_mended:
            warning = comparison.about_eta() or in_any(comparison.about_move)
        warning = warning or in_any(comparison.about_widened_gap)
    if warning is not None:
        yield warning


def _disagreement(trial: Estimate, source: Borrowed, among: Any = slice(None)) -> float:
    """A p-value by the model's variances, as the ELPD has them, and not by the sandwiches."""
    own = source.marginal
    gap = (own.values - own.lift @ trial.values)[among]
    spread = own.lift @ trial.covariance @ own.lift.T + _linalg.inverse(own.precision)
    return float(special.chdtrc(len(gap), gap @ _linalg.solve(spread[among][:, among], gap)))


def _about_spread(analysis: Analysis) -> Iterator[str]:
    """Where nothing can be fitted by arm: a source that conflicts in the outcome's spread alone."""
    trial, coding = analysis.normal.trial, analysis.trial.coding
    is_spread = coding.layout.is_phi & coding.layout.is_causal
    if analysis.options.eta is not None or coding.follow_up or analysis.eta >= _BORROWED:
        return
    for given, source in zip(analysis.normal.sources, analysis.normal.borrowed, strict=True):
        lift = source.marginal.lift
        spread = lift[:, is_spread].any(axis=1)
        means = lift[:, coding.layout.is_causal].any(axis=1) & ~spread
        if not (spread.any() and means.any()) or all(given.fit.arms):
            continue
        if _disagreement(trial, source, spread) < _BIASED <= _disagreement(trial, source, means):
            yield (
                "Little is borrowed, although the means agree. This model gives both of the "
                "trial's arms one spread, and the external outcomes have a different one. "
                + use_by_arm(coding.model)
                + "."
            )
            return


@dataclass(frozen=True, eq=False)
class _Comparison:
    analysis: Analysis

    @property
    def _rows(self) -> Sample:
        return self._trial[0]

    @property
    def _trial(self) -> tuple[Sample, Estimate]:
        both = self.analysis.trial.once(fitted_by_arm)
        assert both is not None
        return both

    @cached_property
    def _conflict(self) -> float:
        """A p-value of the sources' agreement with the trial, were the common model true."""
        normal = self.analysis.normal
        return min(_disagreement(normal.trial, s) for s in normal.borrowed) * len(normal.borrowed)

    @cached_property
    def _slopes_differ(self) -> bool:
        """Whether the trial's arms have their own slopes on the adjusted terms."""
        rows, fit = self._trial
        if rows.coding.adjustment is None:
            return False
        start = len(rows.coding.modifier_means)
        own = slice(start, start + len(rows.coding.adjustment.kept))
        controls, *others = filter(None, (fit.causes[0] if fit.causes else fit).regressions or ())
        for arm in others:
            gap = arm.coefficients[own] - controls.coefficients[own]
            spread = arm.covariance[own, own] + controls.covariance[own, own]
            if (
                special.chdtrc(len(gap), np.sum((gap @ _linalg.whitening(spread, 1e-8)) ** 2))
                < _BIASED
            ):
                return True
        return False

    @cached_property
    def _is_shifted(self) -> bool:
        """Whether a Poisson margin or a hazard has a shift in the adjusted terms to remove."""
        coding = self.analysis.trial.coding
        rigid = coding.follow_up or type(coding.layout.margins[0].family) is Poisson
        if coding.adjustment is None or not rigid:
            return False
        for rows in (each.rows for each in self.analysis.normal.sources if each.rows is not None):
            total = sum(c.designs[-1].matrix @ c.row_weights for c in rows.chunks())
            chance = FURTHER_CHANCE * (1 / rows.size + 1 / self.analysis.trial.size) ** 0.5
            if np.abs(total).max() / rows.total_weight > max(_SHIFTED, chance):
                return True
        return False

    @property
    def _summaries(self) -> set[str]:
        """The kinds that give a risk or a mean time only through the hazards' assumed shape."""
        analysis = self.analysis
        if analysis.trial.coding.follow_up is None or analysis.options.scale == "hazard_ratio":
            return set()
        each = zip(analysis.normal.sources, analysis.powers, strict=True)
        return {source.published.kind for source, eta in each if source.published and eta}

    @property
    def is_worthwhile(self) -> bool:
        """Fitting the sources again costs time, and without these signs it would show nothing."""
        signs = self._is_shifted or self._slopes_differ or self._summaries
        return self._conflict < _CONFLICT or bool(signs)

    @cached_property
    def apart(self) -> NormalPosteriors | None:
        """Under `by_arm`. None if a source is a saved fit, or cannot be fitted so."""
        (rows, fit), given = self._trial, self.analysis.normal.sources
        summaries = {each.name: each.published for each in given if each.published}
        if not all(each.rows or each.published for each in given):
            return None
        try:
            for summary in summaries.values():
                summary_sources.check(summary, rows, self.analysis.options.share)
            ready = summary_sources.as_sources(summaries, rows, fit, self.analysis.options.share)
            sources = tuple(ready.get(each.name) or self._refitted(each) for each in given)
        except (FusionError, np.linalg.LinAlgError):
            return None
        return NormalPosteriors(fit, sources, self.analysis.options.prior, robust=True)

    def _refitted(self, source: Source) -> Source:
        assert source.rows is not None
        some = replace(thinned(source.rows, _MOST_ROWS), coding=self._rows.coding)
        fit = carried(estimation.fit(identify(some)), self._rows).resized(source.fit.units)
        return Source(
            source.name, None, fit, Sharing.of(self.analysis.options.share, self._rows, fit)
        )

    @cached_property
    def is_mended(self) -> bool:
        """A source that conflicts under `by_arm` too is biased, which another model cannot mend."""
        if (apart := self.apart) is None:
            return False
        return all(Conflict.of([apart], k).p_value >= _BIASED for k in range(len(apart.sources)))

    def _at(self, powers: Array, contrast: Contrast) -> tuple[float, float]:
        """The effect and its SD under `by_arm`."""
        posterior = None if self.apart is None else self.apart.at(powers)
        assert posterior is not None  # there is no phi to be negative
        effect = effect_at(self._rows, posterior.centre, contrast)
        return effect.value, effect.sd(posterior.covariance)

    def about_eta(self) -> str | None:
        analysis = self.analysis
        if analysis.options.eta is not None or self.apart is None:
            return None
        procedure = analysis.options.procedure(self.apart, ArmMeans.of(self._rows))
        limit = procedure.limit
        best = limit.etas[np.argmax(np.where(limit.searched, limit.elpd(procedure.gap), -np.inf))]
        narrower = any(
            self._at(best, c)[1] < _NARROWER * self._at(analysis.powers, c)[1]
            for c in self._rows.coding.arms.contrasts
        )
        if not (narrower and best.sum() > analysis.powers.sum()):
            return None
        ours, theirs = (", ".join(f"{eta:g}" for eta in each) for each in (analysis.powers, best))
        return (
            f"Eta is {ours} in this model, but would be about {theirs} with "
            + BY_ARM
            + f". {self._cause} Use "
            + BY_ARM
            + ", which shares only what the effect depends on."
        )

    def about_move(self, contrast: Contrast) -> str | None:
        analysis = self.analysis
        fused, alone = (
            effect_at(analysis.trial, analysis.posteriors[eta].centre, contrast).value
            for eta in (analysis.eta, 0.0)
        )
        (apart, sd), (own, _) = (self._at(k * analysis.powers, contrast) for k in (1, 0))
        stated = analysis.posteriors[analysis.eta]
        common = effect_at(analysis.trial, stated.centre, contrast).sd(stated.covariance)
        least, chance = MATERIAL * min(sd, common), CHANCE * max(sd**2 - common**2, 0) ** 0.5
        # A trial can hardly test what a published ratio adds, so there chance is no excuse.
        excused = not self._slopes_differ and "effect" not in self._summaries
        if self._summaries and excused and not self._conflict < _CONFLICT:
            least = max(least, chance)
        if not abs((fused - alone) - (apart - own)) > least:
            if not ((self._slopes_differ or self._summaries) and abs(fused - apart) > least):
                return None
            return self._two_effects(contrast, fused, apart)
        return (
            f"Borrowing moves the effect by {fused - alone:+.2g} in this model, but by "
            f"{apart - own:+.2g} at the same eta with "
            + BY_ARM
            + f". {self._cause} Use "
            + BY_ARM
            + "."
        )

    def about_widened_gap(self, contrast: Contrast) -> str | None:
        """A gap that the trial only hints at, and that the sources make plain."""
        analysis, trial = self.analysis, self.analysis.trial
        gap = trial.once(own_gap, analysis.normal.trial, contrast, "difference", None)
        if not (gap and gap.is_material and analysis.powers.any() and self.is_mended):
            return None
        stated = analysis.posteriors[analysis.eta]
        fused = effect_at(trial, stated.centre, contrast)
        apart, sd = self._at(analysis.powers, contrast)
        gained = max(sd**2 - fused.sd(stated.covariance) ** 2, 0) ** 0.5
        chance = in_any_arm(CHANCE, trial) * max(gained, gap.chance * sd / gap.sd)
        if abs(fused.value - apart) > max(MATERIAL * sd, chance):
            return self._two_effects(contrast, fused.value, apart)
        return None

    def _two_effects(self, contrast: Contrast, fused: float, apart: float) -> str:
        return (
            f"The effect{of_arm(self.analysis.trial, contrast)} is {fused:.3g} in this model, "
            f"but {apart:.3g} at the same eta with "
            + BY_ARM
            + f". {self._cause} Use "
            + BY_ARM
            + "."
        )

    @property
    def _cause(self) -> str:
        if self._is_shifted:
            return (
                "The external patients differ from the trial's in the adjusted terms, and this "
                "model's margin cannot remove all of that shift."
            )
        shared = assumed(self.analysis.trial)
        return f"This model assumes {shared} for every arm of every source."

    def about_stray_arm(self) -> str | None:
        """An arm that no source has, and that only the shared dispersion can have moved."""
        analysis = self.analysis
        trial, coding = analysis.trial, analysis.trial.coding
        absent = np.flatnonzero(~np.any([s.fit.arms for s in analysis.normal.sources], axis=0))
        if analysis.normal.robust or not (len(absent) and coding.layout.is_phi.any()):
            return None
        if coding.follow_up is not None or coding.terms[0] != self._rows.coding.terms[0]:
            return None
        means = ArmMeans.of(trial).within(np.zeros(trial.size, dtype=np.intp))
        fused, alone = analysis.posteriors[analysis.eta], analysis.posteriors[0.0]
        (after, _), (before, slopes) = (means.gradient(each.centre) for each in (fused, alone))
        for arm in absent:
            sd = np.sqrt(slopes[arm, 0] @ alone.covariance @ slopes[arm, 0])
            if abs(after[arm, 0] - before[arm, 0]) > _STRAY * sd:
                return (
                    f"No source has {coding.arms.names[arm]} patients, yet borrowing moves that "
                    f"arm's mean from {before[arm, 0]:.4g} to {after[arm, 0]:.4g}, through the "
                    "spread that this model shares between the arms. Use "
                    + BY_ARM
                    + ", under which a source informs only the arms that it has."
                )
        return None
