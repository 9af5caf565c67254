"""The report, chapter by chapter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._effects.scales import effect_label
from pycausl_fusion._effects.summaries import Effects
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._report import assumptions, baseline, findings, model_checks, sources, summary
from pycausl_fusion._report.page import Alert, Chapter, Piece
from pycausl_fusion._report.sections import Bullets, Table
from pycausl_fusion._sensitivity.findings import Findings
from pycausl_fusion._sensitivity.sweep import sweep


def chapters(
    fusion: PooledAnalysis,
    scale: str,
    level: float,
    by: Any,
    null: float | None,
    on: str | Sequence[str] | None,
    unmatched: pd.DataFrame | Mapping[str, pd.DataFrame] | None,
    progress: bool | None,
) -> list[Chapter]:
    # These two check the arguments, so they come before the long work.
    balance = sources.covariates(fusion, on, unmatched)
    effects = findings.comparators(fusion, scale, level, by)
    main = sweep(fusion, scale, level, null, None, progress=progress)
    others, outside = [], fusion.first.sources
    cheap = fusion.options.posterior != "mcmc" and fusion.eta and main.obstacle is None
    if cheap and all(all(source.fit.arms) and not source.published for source in outside):
        others = [sweep(fusion, scale, level, null, arm, etas=[0]) for arm in ("control", "both")]
    checks, misfit = model_checks.checks(fusion)
    return [
        _summary(fusion, scale, main, misfit),
        Chapter("Model", summary.setting(fusion).parts),
        baseline.counts(fusion),
        *balance,
        *model_checks.curves(fusion),
        findings.eta_curve(fusion, scale, level),
        effects,
        sources.conflict(fusion),
        findings.borrowed(fusion, level),
        findings.robustness(main, others),
        checks,
        assumptions.diagnostics(fusion),
        assumptions.assumptions(fusion),
        assumptions.reproducibility(fusion),
    ]


def _summary(fusion: PooledAnalysis, scale: str, found: Findings, misfit: str) -> Chapter:
    effects = Effects(fusion.analyses, scale, None, found.level)
    fused, alone = (effects.values(fusion.posteriors(eta))[0] for eta in (None, 0.0))
    several = len(fusion.first.sources) > 1
    name = "fused" if several else f"fused, eta = {fusion.eta:.3g}"
    rows = [
        [name, *findings.cells(fused, fused[1])],
        ["trial only", *findings.cells(alone, fused[1])],
    ]
    verdicts = found.verdicts()
    if not fusion.eta and np.array_equal(fused, alone, equal_nan=True):
        rows, verdicts = rows[1:], ["Nothing is borrowed, since eta is 0.", *verdicts[:2]]
    pieces: list[Piece] = [
        _estimand(fusion.first.trial.coding, scale),
        Table(["", *findings.header(found.level)], rows),
        Bullets([*verdicts, sources.agreement(fusion), *([misfit] if misfit else [])]),
    ]
    if fusion.names:
        each = summary.each_source(fusion)
        pieces += [f"{each.title}:", *each.parts]
    doubts = list(dict.fromkeys([*fusion.doubts, *effects.doubts]))
    if doubts:
        pieces.append(Alert(f"{len(doubts)} warning{'s' * (len(doubts) > 1)}", doubts))
    else:
        pieces.append("The analysis raised no warnings.")
    return Chapter("Summary", pieces)


def _estimand(coding: Coding, scale: str) -> str:
    treatment, outcome = coding.model.treatment, coding.structure.response
    control, treated = coding.types[treatment].levels
    if coding.follow_up or isinstance(coding.families[outcome], Binomial):
        column = coding.structure.event_column
        event = f"{column} = {(coding.types[column].levels or ('1',))[-1]}"
        outcome = f"{outcome} until {event}" if coding.follow_up else event
    return (
        f"The average effect of {treatment} ({treated} against {control}) on {outcome} in the "
        f"trial's population, as the {effect_label(coding, scale)}, with its credible interval:"
    )
