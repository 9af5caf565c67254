"""A result as plain data for JSON and R, and its further tables as text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pycausl_fusion._api.result import Result, analysis_of
from pycausl_fusion._cli.output import rows
from pycausl_fusion._effects.scales import effect_label
from pycausl_fusion._report import sections, summary

_OPTIONS = ("share", "criterion", "posterior", "draws", "seed")
_BOUNDS = ("weights", "max_bias", "max_type_1_error")


def reading(result: Result, scale: str, at: float | None) -> dict[str, Any]:
    """What the effect is, and how far to trust it."""
    fusion = analysis_of(result)
    coding = fusion.first.trial.coding
    return {
        "effect_label": effect_label(coding, scale, at),
        "horizon": coding.horizon,
        "variance": "robust" if fusion.options.is_robust(result.model) else "model",
        "worst_case": summary.worst_case(fusion),
        "worst_coverage": result.worst_coverage,
    }


def of_result(result: Result, level: float) -> dict[str, Any]:
    named = isinstance(result.eta, pd.Series)
    externals = result.external_fit.values() if named else [result.external_fit]
    fits = {"trial": [result.trial_fit], "external": externals}
    return {
        "etas": result.etas,
        "sources": rows(result.sources()) if named else [],
        "extra_patients": result.extra_patients,
        "rows": {name: sum(fit.rows for fit in each) for name, each in fits.items()},
        "dropped": {name: sum(fit.dropped for fit in each) for name, each in fits.items()},
        "adjust": result.model.adjust,
        **{k: getattr(analysis_of(result).options, k) for k in (*_OPTIONS, *_BOUNDS)},
        "backend": result.backend,
        "path": rows(result.path),
        "parameters": rows(result.table(level)),
        "conflict": rows(result.conflict()),
    }


def of_groups(table: pd.DataFrame | None) -> list[dict[Any, Any]]:
    if table is None:
        return []
    keys = table.index.to_frame().to_dict("records")
    return [{"group": key, **row} for key, row in zip(keys, table.to_dict("records"), strict=True)]


def effects(
    title: str, overall: pd.DataFrame, groups: pd.DataFrame | None, level: float
) -> sections.Section:
    def line(row: Mapping[Any, Any]) -> list[str]:
        name = ", ".join(f"{k} = {v}" for k, v in row.get("group", {}).items()) or "all"
        return [name, *(sections.number(row[column], row["sd"]) for column in overall.columns)]

    header = ["", "estimate", "sd", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    lines = [line(row) for row in [overall.iloc[0].to_dict(), *of_groups(groups)]]
    return sections.Section(title, [sections.Table(header, lines)])


def sample_sizes(sizes: pd.DataFrame, power: float) -> sections.Section:
    lines = [
        [f"{row.bias:g}", *("NA" if pd.isna(n) else f"{n:,.0f}" for n in (row.n, row.n_alone))]
        for row in sizes.itertuples()
    ]
    table = sections.Table(["bias", "with borrowing", "trial alone"], lines, labels=0)
    return sections.Section(f"Trial size for {100 * power:g}% power", [table])
