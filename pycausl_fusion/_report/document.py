"""The report, chapter by chapter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._effects.summaries import Effects
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.structure import structure
from pycausl_fusion._report import assumptions, findings, sources, summary
from pycausl_fusion._report.page import Chapter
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
    unmatched: pd.DataFrame | None,
    progress: bool | None,
) -> list[Chapter]:
    # These two check the arguments, so they come before the long work.
    balance = sources.covariates(fusion, on, unmatched)
    effects = findings.comparators(fusion, scale, level, by)
    main = sweep(fusion, scale, level, null, None, progress=progress)
    others = []
    cheap = fusion.options.posterior != "mcmc"
    if cheap and fusion.eta and all(fusion.first.external_fit.arms) and main.obstacle is None:
        others = [sweep(fusion, scale, level, null, arm, etas=[0]) for arm in ("control", "both")]
    return [
        _summary(fusion, main),
        Chapter("Model", summary.setting(fusion).parts),
        sources.counts(fusion),
        balance,
        findings.eta_curve(fusion, scale, level),
        effects,
        sources.conflict(fusion),
        findings.borrowed(fusion, level),
        findings.robustness(main, others),
        assumptions.diagnostics(fusion),
        assumptions.assumptions(fusion),
        assumptions.reproducibility(fusion),
    ]


def _summary(fusion: PooledAnalysis, found: Findings) -> Chapter:
    effects = Effects(fusion.analyses, found.scale, None, found.level)
    fused, alone = (effects.values(fusion.posteriors(eta))[0] for eta in (None, 0.0))
    rows = [
        [f"fused, eta = {fusion.eta:.3g}", *findings.cells(fused, fused[1])],
        ["trial only", *findings.cells(alone, fused[1])],
    ]
    model, coding = fusion.model, fusion.first.trial.coding
    control, treated = coding.types[model.treatment].levels
    measure = (
        f"{found.scale.replace('_', ' ')} {'in' if found.scale == 'difference' else 'of'} means"
    )
    outcome = structure(model).response
    if isinstance(coding.families[outcome], Binomial):
        measure = "odds ratio" if found.scale == "odds_ratio" else f"risk {found.scale}"
        outcome += f" = {(coding.types[outcome].levels or ('1',))[-1]}"
    count = len(fusion.doubts)
    checks = (
        f"The analysis raised {count} warning{'s' * (count > 1)}: read Diagnostics before relying "
        "on these numbers."
        if count
        else "The diagnostics found no problems."
    )
    return Chapter(
        "Summary",
        [
            f"The average effect of {model.treatment} ({treated} against {control}) on {outcome} "
            f"in the trial's population, as {'an' if measure[0] == 'o' else 'a'} {measure}, with "
            "its credible interval:",
            Table(["", *findings.header(found.level)], rows),
            Bullets([*found.verdicts(), sources.agreement(fusion), *effects.doubts[:1], checks]),
        ],
    )
