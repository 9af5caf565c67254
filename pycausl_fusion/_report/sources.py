"""The report's chapters on the two sources: their rows, their balance and their conflict."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from pycausl_fusion import _checks
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._errors import InputError
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._model.structure import structure
from pycausl_fusion._plots.balance import plot_balance
from pycausl_fusion._plots.style import brief
from pycausl_fusion._prepare.matching.balance import THRESHOLD, balance, differences
from pycausl_fusion._report.page import Chapter, Picture, Piece
from pycausl_fusion._report.sections import Table, number
from pycausl_fusion._report.summary import conflict_rows

_MOST_PLOTTED = 40


def _first_set(fusion: PooledAnalysis) -> list[str]:
    sets = len(fusion.analyses)
    return [f"These figures are of the first of {sets} imputed sets."] if sets > 1 else []


def counts(fusion: PooledAnalysis) -> Chapter:
    first, name = fusion.first, structure(fusion.model).response
    binary = isinstance(first.trial.coding.families[name], Binomial)
    what = "events" if binary else f"mean {name}"
    labels = ["given", "dropped for missing values", "analysed", "treated", "control"]
    labels += [f"{what}, treated", f"{what}, control"]
    columns = [_count(fit, binary) for fit in (first.trial_fit, first.external_fit)]
    table = Table(["", "trial", "external"], list(zip(labels, *columns, strict=True)))
    return Chapter("Row counts", [table, *fusion.notes, *_first_set(fusion)])


def _count(fit: Estimate, binary: bool) -> list[str]:
    cells = [f"{n:,}" for n in (fit.rows + fit.dropped, fit.dropped, fit.rows, *fit.arms[::-1])]
    for rows, total in zip(fit.arms[::-1], fit.events[::-1], strict=True):
        if not rows:
            cells.append("no rows")
        elif binary:
            cells.append(f"{total:,.0f} ({total / rows:.1%})")
        else:
            cells.append(number(total / rows, abs(total / rows) / 10))
    return cells


def covariates(
    fusion: PooledAnalysis, on: str | Sequence[str] | None, unmatched: pd.DataFrame | None
) -> Chapter:
    try:
        table = _balance(fusion, on, unmatched)
    except InputError as reason:
        if on is not None or unmatched is not None:
            raise
        return Chapter("Balance", [f"Balance cannot be shown. {reason}"])
    sizes = differences(table)
    names = {"before": "standardised difference"}
    if unmatched is not None:
        names = {"before": "difference before", "after": "difference after"}
    scales = table[["trial", "external"]].abs().max(axis=1)
    rows = [
        [
            str(label),
            *(
                f"{value:z.2f}" if column in names else number(value, largest)
                for column, value in row.items()
            ),
        ]
        for (label, row), largest in zip(table.iterrows(), scales, strict=True)
    ]
    over = int((sizes > THRESHOLD).sum())
    shown = table.loc[table.index.isin(sizes.index[:_MOST_PLOTTED])].rename(index=brief)
    some = "" if len(shown) == len(table) else f" The {len(shown)} largest are drawn."
    pieces: list[Piece] = [
        f"{over} of {len(table)} standardised differences between the analysed rows "
        f"{'exceeds' if over == 1 else 'exceed'} {THRESHOLD}, the usual limit for balance. Each is "
        "the trial's mean minus the external mean, over the trial's standard deviation.",
        *_first_set(fusion),
        Table(["covariate", *(names.get(c, f"{c} mean") for c in table.columns)], rows),
        Picture(partial(plot_balance, shown), f"Standardised differences by covariate.{some}"),
    ]
    return Chapter("Balance", pieces)


def _balance(
    fusion: PooledAnalysis, on: str | Sequence[str] | None, unmatched: pd.DataFrame | None
) -> pd.DataFrame:
    first, model = fusion.first, fusion.model
    if first.external is None:
        raise InputError("This result holds the external data's fit, but not its rows.")
    if on is None:
        on = [
            name
            for name in structure(model).columns
            if name not in (structure(model).response, model.treatment)
        ]
        if not on:
            raise InputError("The model has no covariates. Name columns to compare with on=.")
    coding = first.trial.coding
    trial, external = (_with_factors(s.frame, coding) for s in (first.trial, first.external))
    if unmatched is None:
        return balance(trial, external, on)
    before = _with_factors(_checks.data_frame("unmatched data", unmatched), coding)
    return balance(trial, before, on, external)


def _with_factors(frame: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    """Codes that the model reads as levels have no mean, so each level is compared."""
    names = {name for f in coding.structure.formulas for v in f.variables for name in v.factors}
    names |= {name for name, kind in coding.types.items() if kind.kind == "factor"}
    changed = frame.copy(deep=False)
    for name in names & set(frame.columns):
        changed[name] = frame[name].astype("category")
    return changed


def p_value(p: float) -> str:
    return "NA" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.2g}"


def agreement(fusion: PooledAnalysis) -> str:
    p, rows = fusion.conflict.p_value, len(fusion.conflict.table)
    if np.isnan(p):
        return "The test that the sources agree could not be computed."
    verdict = "The sources disagree" if p < 0.05 else "No disagreement between the sources is shown"
    doubt = "" if fusion.converged else " A fit did not converge, so this test is unreliable."
    return (
        f"{verdict} on what they share: p {'' if p < 0.001 else '= '}{p_value(p)} by a Wald test "
        f"of {rows} parameter{'s' * (rows > 1)}.{doubt}"
    )


def conflict(fusion: PooledAnalysis) -> Chapter:
    table = fusion.conflict.table
    rows = [
        [*row, p_value(p)] for row, p in zip(conflict_rows(table), table["p_value"], strict=True)
    ]
    return Chapter(
        "Conflict between the sources",
        [
            f"{agreement(fusion)} A small trial gives this test little power, so agreement does "
            "not show that the external data is unbiased.",
            "Each source is fitted alone below, and z is the external estimate minus the trial's, "
            "over its sandwich standard error. The p-values are not adjusted for their number.",
            Table(["block", "term", "trial", "external", "z", "p"], rows, labels=2),
        ],
    )
