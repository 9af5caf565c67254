"""Effects and parameters of posteriors, pooled over imputed sets, as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from pycausl_fusion import _checks
from pycausl_fusion._autodiff import Array
from pycausl_fusion._effects.standardisation import ArmMeans, GroupMeans
from pycausl_fusion._effects.subgroups import groups
from pycausl_fusion._errors import InputError
from pycausl_fusion._model.sample import Sample
from pycausl_fusion._posterior.posterior import Posterior

SCALES = ("difference", "ratio", "odds_ratio")
COLUMNS = ["estimate", "sd", "lower", "upper"]


class Population(Protocol):
    """The rows that effects are averaged over, and the normal draws behind its posteriors."""

    @property
    def trial(self) -> Sample: ...
    @property
    def arm_means(self) -> ArmMeans: ...
    @property
    def standard(self) -> Array: ...


class Effects:
    """One scale, grouping and level, ready for the posteriors at any eta."""

    def __init__(self, analyses: Sequence[Population], scale: str, by: Any, level: float) -> None:
        self._analyses = analyses
        self._scale = _checks.one_of("scale", scale, SCALES)
        self._level = _checks.proportion("level", level, ends=False)
        found = [groups(analysis.trial, by) for analysis in analyses]
        self.index, self.doubts = found[0].index, list(found[0].doubts)
        if not all(self.index.equals(each.index) for each in found):
            raise InputError("by gives other groups in each imputed set. Use fixed, wider bins.")
        if len(self.index) * len(analyses) * len(analyses[0].standard) > _checks.MAX_CELLS / 2:
            raise InputError(
                f"by gives {len(self.index):,} groups, too many for so many draws. Merge some."
            )
        self._means = [a.arm_means.within(g.codes) for a, g in zip(analyses, found, strict=True)]

    def table(self, posteriors: Sequence[Posterior]) -> pd.DataFrame:
        return pd.DataFrame(self.values(posteriors), index=self.index, columns=COLUMNS)

    def values(self, posteriors: Sequence[Posterior]) -> Array:
        """Groups × `COLUMNS`, from one posterior for each analysis."""
        centres = np.mean(
            [self._at_centre(m, p) for m, p in zip(self._means, posteriors, strict=True)], axis=0
        )
        first, sampled = posteriors[0], posteriors[0].chains is not None
        if len(posteriors) == 1 and not sampled and self._scale == "difference":
            sd = self._means[0].difference_sd(first.covariance)
            if sd is not None:
                return _normal(centres, sd, self._level)
        draws = np.hstack(self.draws(posteriors))
        if sampled:  # a ratio's mean may not exist
            centres = np.mean(draws, 1) if self._scale == "difference" else np.median(draws, 1)
        return _from_draws(centres, draws, self._level)

    def draws(self, posteriors: Sequence[Posterior]) -> list[Array]:
        """Groups × draws, for each analysis."""
        found = []
        for analysis, means, posterior in zip(self._analyses, self._means, posteriors, strict=True):
            arms = means(posterior.draws(analysis.standard))
            if self._scale == "ratio" and np.any(np.ptp(np.sign(arms[0]), axis=1)):
                self.doubts.append(
                    "The controls' mean may be zero, so the ratio and its interval are unstable. "
                    'Use scale="difference".'
                )
            found.append(contrast(arms[0], arms[1], self._scale))
        return found

    def _at_centre(self, means: GroupMeans, posterior: Posterior) -> Array:
        arms = means(posterior.centre[None])[..., 0]
        if self._scale == "odds_ratio":
            trial = self._analyses[0].trial
            values = [arms, *(chunk.responses[0] for chunk in trial.chunks())]
            if not all(np.all((each > -1e-12) & (each < 1 + 1e-12)) for each in values):
                raise InputError(
                    f'scale="odds_ratio" needs risks, but {trial.coding.structure.response!r} '
                    'is not between 0 and 1. Use scale="difference" or scale="ratio".'
                )
        return contrast(arms[0], arms[1], self._scale)


def contrast(control: Array, treated: Array, scale: str) -> Array:
    with np.errstate(all="ignore"):
        if scale == "difference":
            return treated - control
        if scale == "ratio":
            return treated / control
        return treated * (1 - control) / (control * (1 - treated))


def parameters(
    analyses: Sequence[Population], posteriors: Sequence[Posterior], level: float
) -> pd.DataFrame:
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
    return pd.DataFrame(values, index=layout.index(), columns=COLUMNS)


def _normal(centre: Array, sd: Array, level: float) -> Array:
    half = special.ndtri((1 + level) / 2) * sd
    return np.column_stack([centre, sd, centre - half, centre + half])


def _from_draws(centre: Array, draws: Array, level: float) -> Array:
    with np.errstate(all="ignore"):
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1)
        return np.column_stack([centre, draws.std(axis=1, ddof=1), *ends])
