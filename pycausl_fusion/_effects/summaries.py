"""Effects and parameters of posteriors, pooled over imputed sets, as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._effects import scales
from pycausl_fusion._effects.scales import contrast
from pycausl_fusion._effects.standardisation import ArmMeans, Means
from pycausl_fusion._effects.subgroups import groups
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._mends import argument
from pycausl_fusion._model.parameters import labelled
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.posterior import Posterior, StandardDraws

_UNSTABLE_RATIO = (
    "The controls' mean may be zero, so the ratio and its interval are unstable. Use "
    + argument("scale", "difference")
    + "."
)
COLUMNS = ["estimate", "sd", "lower", "upper"]


class Standardised(Protocol):
    """The rows that effects are averaged over, and the normal draws behind its posteriors."""

    @property
    def trial(self) -> Sample: ...
    @property
    def arm_means(self) -> ArmMeans: ...
    @property
    def standard(self) -> StandardDraws: ...


class Effects:
    """One scale, grouping and level, ready for the posteriors at any eta."""

    def __init__(
        self,
        analyses: Sequence[Standardised],
        scale: str,
        by: Any,
        level: float,
        at: float | None = None,
    ) -> None:
        self._analyses = analyses
        coding = analyses[0].trial.coding
        self.time = scales.effect_time(coding, scale, at)
        self.base_scale = scales.base_scale(scale)
        self.level = _checks.proportion("level", level, ends=False)
        groupings = [groups(analysis.trial, by) for analysis in analyses]
        self.index, self.warnings = groupings[0].index, list(groupings[0].warnings)
        if at is not None and coding.follow_up:  # the model's own horizon is checked by the fit
            self.warnings += coding.follow_up.exceeded(self.time)
        if not all(self.index.equals(each.index) for each in groupings):
            raise InputError("by gives other groups in each imputed set. Use fixed, wider bins.")
        if len(self.index) * len(analyses) * analyses[0].standard.count > _checks.MAX_CELLS / 2:
            raise InputError(
                f"by gives {len(self.index):,} groups, too many for so many draws. Merge some."
            )
        self._means = [
            a.arm_means.within(g.codes, scale, at) for a, g in zip(analyses, groupings, strict=True)
        ]

    def table(self, posteriors: Sequence[Posterior]) -> pd.DataFrame:
        return pd.DataFrame(self.values(posteriors), index=self.index, columns=COLUMNS)

    def values(self, posteriors: Sequence[Posterior]) -> Array:
        """Groups × `COLUMNS`, from one posterior for each analysis."""
        values = self._values(posteriors)
        if any(posterior.unbounded for posterior in posteriors):
            values[:, 1:] = np.nan
        return values

    def _values(self, posteriors: Sequence[Posterior]) -> Array:
        each = [self._at_centre(m, p) for m, p in zip(self._means, posteriors, strict=True)]
        centres = each[0] if len(each) == 1 else np.mean(each, axis=0)
        first, sampled = posteriors[0], posteriors[0].chains is not None
        if len(posteriors) == 1 and not sampled and self.base_scale == "difference":
            sd = self._means[0].difference_sd(first.covariance)
            if sd is not None:
                return _normal(centres, sd, self.level)
        if len(posteriors) == 1 and not sampled and self._means[0].costly:
            slopes = self._slopes(self._means[0], first)
            sd = np.sqrt(np.sum(slopes @ first.covariance * slopes, axis=1))
            moves = _normal(np.zeros(len(sd)), sd, self.level)[:, 2:]
            ends = np.sort(self._moved(centres, moves), axis=1)
            size = 1.0 if self.base_scale == "difference" else np.abs(centres)
            return np.column_stack([centres, sd * size, ends])
        draws = np.hstack(self.draws(posteriors))
        if sampled:  # a ratio's mean may not exist
            centres = np.mean(draws, 1) if self.base_scale == "difference" else np.median(draws, 1)
        return _from_draws(centres, draws, self.level)

    def draws(self, posteriors: Sequence[Posterior]) -> list[Array]:
        """Groups × draws, for each analysis."""
        effects = []
        for analysis, means, posterior in zip(self._analyses, self._means, posteriors, strict=True):
            draws = posterior.draws(analysis.standard)
            if means.costly and posterior.chains is None:
                moves = self._slopes(means, posterior) @ (draws - posterior.centre).T
                effects.append(self._moved(self._at_centre(means, posterior), moves))
                continue
            control, treated = means.contrast.pick(means(draws))
            if self.base_scale == "ratio" and np.any(np.ptp(np.sign(control), axis=1)):
                self.warnings.append(_UNSTABLE_RATIO)
            effects.append(contrast(control, treated, self.base_scale))
        return effects

    def gradients(self, posteriors: Sequence[Posterior]) -> list[Array]:
        """Groups × natural parameters, for each analysis: of a difference, or a ratio's log."""
        return [
            self._slopes(means, each) / means.layout.stretch(means.layout.natural(each.centre))
            for means, each in zip(self._means, posteriors, strict=True)
        ]

    def share_below(self, posteriors: Sequence[Posterior], value: float) -> float:
        """The first group's posterior probability: exact wherever `values` is."""
        if any(posterior.unbounded for posterior in posteriors):
            return np.nan
        means, first = self._means[0], posteriors[0]
        linear = self.base_scale == "difference" and means.weights is None
        if len(posteriors) > 1 or first.chains is not None or not (linear or means.costly):
            return float(np.mean(np.hstack(self.draws(posteriors))[0] < value))
        centre, sd = self.values(posteriors)[0, :2]
        if self.base_scale == "difference":
            return float(special.ndtr((value - centre) / sd))
        if value * centre <= 0:
            return float(centre < 0)
        return float(special.ndtr(np.log(value / centre) * centre / sd))

    def _slopes(self, means: Means, posterior: Posterior) -> Array:
        """Groups × parameters for the delta method: of a difference, or of a ratio's logarithm."""
        arms, slopes = means.gradient(posterior.centre)
        if self.base_scale != "difference":
            with np.errstate(all="ignore"):
                slopes = (
                    slopes / (arms if self.base_scale == "ratio" else arms * (1 - arms))[..., None]
                )
            signed = means.layout.margins[0].family.in_support(np.array([-1.0]))
            if signed and np.any(np.sum(slopes @ posterior.covariance * slopes, axis=2) > 0.1):
                self.warnings.append(_UNSTABLE_RATIO)
        return np.asarray(means.contrast.difference(slopes))

    def _moved(self, centres: Array, moves: Array) -> Array:
        with np.errstate(all="ignore"):
            centres = centres[:, None]
            return centres + moves if self.base_scale == "difference" else centres * np.exp(moves)

    def _at_centre(self, means: Means, posterior: Posterior) -> Array:
        point = posterior.centre
        arms = means.gradient(point)[0] if means.costly else means(point[None])[..., 0]
        if self.base_scale == "odds_ratio" and self.time is None:
            trial = self._analyses[0].trial
            values = [arms, *(chunk.responses[0] for chunk in trial.chunks())]
            if not all(np.all((each > -1e-12) & (each < 1 + 1e-12)) for each in values):
                raise InputError(
                    argument("scale", "odds_ratio")
                    + f" needs risks, but {trial.coding.structure.response!r} is not between 0 and "
                    "1. Use "
                    + argument("scale", "difference")
                    + " or "
                    + argument("scale", "ratio")
                    + "."
                )
        control, treated = means.contrast.pick(arms)
        return contrast(control, treated, self.base_scale)


def parameters(
    analyses: Sequence[Standardised],
    posteriors: Sequence[Posterior],
    level: float,
    fits: Sequence[Estimate],
) -> pd.DataFrame:
    """`fits` are the trial's, for what is never borrowed."""
    level = _checks.proportion("level", level, ends=False)
    layout, first = analyses[0].trial.coding.layout, posteriors[0]
    centres = np.mean([layout.natural(posterior.centre) for posterior in posteriors], axis=0)
    if len(posteriors) == 1 and first.chains is None:
        sd = np.sqrt(np.diag(first.covariance))
        ends = layout.natural(_normal(first.centre, sd, level)[:, 2:].T).T
        values = np.column_stack([centres, sd * layout.stretch(centres), ends])
    else:
        each = [p.draws(a.standard) for a, p in zip(analyses, posteriors, strict=True)]
        draws = layout.natural(np.vstack(each)).T
        values = _from_draws(centres if first.chains is None else draws.mean(1), draws, level)
    table, own = layout.table(values, COLUMNS), [fit.of_each_arm() for fit in fits]
    if not any(own):
        return table
    estimates, errors = np.transpose([list(each.values()) for each in own], (2, 0, 1))
    sd = np.sqrt(np.mean(errors**2, axis=0) + estimates.var(axis=0))
    rows = _normal(estimates.mean(axis=0), sd, level)
    return pd.concat([table, pd.DataFrame(rows, labelled(own[0]), COLUMNS)])


def _normal(centre: Array, sd: Array, level: float) -> Array:
    half = special.ndtri((1 + level) / 2) * sd
    return np.array([centre, sd, centre - half, centre + half]).T


def _from_draws(centre: Array, draws: Array, level: float) -> Array:
    with np.errstate(all="ignore"):
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1)
        return np.column_stack([centre, draws.std(axis=1, ddof=1), *ends])
