"""A whole fusion: one analysis, or one for each imputed set, and what is read from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._effects.summaries import COLUMNS, Effects
from pycausl_fusion._errors import InputError, listed
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.analysis import CompleteDataAnalysis, analyse
from pycausl_fusion._fusion.conflict import Conflict
from pycausl_fusion._fusion.options import Options
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.frugal_model import FrugalModel
from pycausl_fusion._model.sample import EXTERNAL, TRIAL, Sample
from pycausl_fusion._posterior.posterior import Posterior


@dataclass(frozen=True, eq=False)
class PooledAnalysis:
    analyses: tuple[CompleteDataAnalysis, ...]
    notes: tuple[str, ...] = ()  # what was done to the data before it was analysed

    @property
    def first(self) -> CompleteDataAnalysis:
        return self.analyses[0]

    @property
    def options(self) -> Options:
        return self.first.options

    @property
    def model(self) -> FrugalModel:
        return self.first.trial.coding.model

    @property
    def etas(self) -> tuple[float, ...]:
        return tuple(analysis.eta for analysis in self.analyses)

    @property
    def eta(self) -> float:
        return self.first.eta if len(set(self.etas)) == 1 else float(np.mean(self.etas))

    @property
    def converged(self) -> bool:
        return all(a.trial_fit.converged and a.external_fit.converged for a in self.analyses)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Each once, naming the imputed set unless it arose in all."""
        found: dict[str, list[int]] = {}
        for number, analysis in enumerate(self.analyses, start=1):
            for doubt in analysis.doubts:
                found.setdefault(doubt, []).append(number)
        return tuple(
            doubt if len(sets) == len(self.analyses) else f"Imputed set {listed(sets)}: {doubt}"
            for doubt, sets in found.items()
        )

    def posteriors(self, eta: float | None = None) -> list[Posterior]:
        """One for each analysis: at its own eta, or at 0 or another value on the path."""
        if eta is None:
            return [analysis.posteriors[analysis.eta] for analysis in self.analyses]
        wanted = _checks.proportion("eta", eta, ends=True)
        known = self._known
        nearest = min(known, key=lambda each: abs(each - wanted))
        if abs(nearest - wanted) > 1e-12:
            raise InputError(
                f"This result has no posterior at eta={wanted:g}. Use one of {listed(known, 21)}, "
                "or fuse again with it in the grid."
            )
        return [analysis.posteriors[nearest] for analysis in self.analyses]

    @cached_property
    def _known(self) -> list[float]:
        return sorted(set.intersection(*(set(analysis.posteriors) for analysis in self.analyses)))

    @cached_property
    def ate(self) -> Effects:
        return Effects(self.analyses, "difference", None, 0.95)

    def along(self, effects: Effects) -> pd.DataFrame:
        """The ELPD and the first group's effect at each eta of the path."""
        etas, blank = self.options.etas, np.full(len(COLUMNS), np.nan)
        rows = [effects.values(self.posteriors(e))[0] if e in self._known else blank for e in etas]
        curve = np.mean([analysis.curve for analysis in self.analyses], axis=0)
        return pd.DataFrame(
            np.column_stack([etas, curve, rows]), columns=["eta", "elpd", "elpd_se", *COLUMNS]
        )

    @cached_property
    def path(self) -> pd.DataFrame:
        return self.along(self.ate)

    @cached_property
    def conflict(self) -> Conflict:
        return Conflict.of([analysis.normal for analysis in self.analyses])

    @cached_property
    def extra_patients(self) -> float:
        """How many more trial patients would shrink the ATE's variance as much."""
        alone, fused = (self.ate.values(self.posteriors(eta))[0, 1] for eta in (0.0, None))
        with np.errstate(all="ignore"):
            return float(self.first.trial.size * ((alone / fused) ** 2 - 1))


def run(
    model: FrugalModel,
    trials: Sequence[pd.DataFrame],
    externals: Sequence[pd.DataFrame | Estimate],
    options: Options,
    progress: bool | None = False,
    notes: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> PooledAnalysis:
    """Each sequence holds one source's imputed sets, or that source alone.

    `notes` and `doubts` are about what was done to the data before.
    """
    sets = max(len(trials), len(externals))
    if {len(trials), len(externals)} - {1, sets}:
        raise InputError(
            f"The trial has {len(trials)} imputed sets and the external data {len(externals)}. "
            "Give the same number of each, or a single data frame for a complete source."
        )
    drop = options.missing == "drop"
    # One coding serves every set, so that their parameters mean the same and can be pooled.
    first = Sample.of(model, trials[0], TRIAL, drop=drop)
    coding = first.coding
    inside = [first, *(Sample.of(model, f, TRIAL, drop=drop, coding=coding) for f in trials[1:])]
    outside = [
        _matching(source, coding)
        if isinstance(source, Estimate)
        else Sample.of(model, source, EXTERNAL, drop=drop, coding=coding)
        for source in externals
    ]
    analyses = [
        analyse(
            inside[i % len(inside)],
            outside[i % len(outside)],
            replace(options, seed=options.seed + i),
            progress,
        )
        for i in range(sets)
    ]
    return PooledAnalysis(
        tuple(replace(a, doubts=(*doubts, *a.doubts)) for a in analyses), tuple(notes)
    )


def _matching(fit: Estimate, coding: Coding) -> Estimate:
    difference = coding.difference(fit.coding)
    if difference is not None:
        raise InputError(
            f"The external fit is of another model or coding than the trial's: {difference}. "
            "Fit the external data again with fit(model, external, coding=fit(model, trial))."
        )
    return fit
