"""The report's chapters on who is in each source: its rows, and its patients by arm."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pycausl_fusion._autodiff import Array
from pycausl_fusion._data.columns import Factor
from pycausl_fusion._distributions.families.numeric import Binomial
from pycausl_fusion._fitting.estimate import Estimate
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._goodness_of_fit.misfit import effective_size
from pycausl_fusion._model.coding import Coding
from pycausl_fusion._plots.survival import each_source
from pycausl_fusion._prepare import frames
from pycausl_fusion._report.page import Chapter, Piece
from pycausl_fusion._report.sections import Table, number

_ACROSS = 6  # columns of numbers that fit a printed page


def arms_shown(coding: Coding) -> list[tuple[int, str]]:
    """Each arm's code and name, with the control last."""
    return list(enumerate(coding.arms.names))[::-1]


def first_set(fusion: PooledAnalysis) -> list[str]:
    sets = len(fusion.analyses)
    return [f"These figures are of the first of {sets} imputed sets."] if sets > 1 else []


def without_rows(fusion: PooledAnalysis) -> list[str]:
    absent = [name for name, rows, _ in each_source(fusion) if rows is None]
    return [f"Left out, since the result holds no rows of it: {', '.join(absent)}."] * bool(absent)


def _tables(labels: Sequence[str], columns: Sequence[tuple[str, Sequence[str]]]) -> list[Piece]:
    parts = (columns[i : i + _ACROSS] for i in range(0, len(columns), _ACROSS))
    return [
        Table(
            ["", *(name for name, _ in part)],
            list(zip(labels, *(cells for _, cells in part), strict=True)),
        )
        for part in parts
    ]


def counts(fusion: PooledAnalysis) -> Chapter:
    published = [None, *(source.published for source in fusion.first.sources)]
    pairs = list(zip(each_source(fusion), published, strict=True))
    fits = [(name, fit) for (name, _, fit), summary in pairs if summary is None]
    weighted = any(fit.weight for _, fit in fits)
    columns = [(name, _count(fit, weighted)) for name, fit in fits]
    pieces = _tables(list(columns[0][1]), [(name, [*cells.values()]) for name, cells in columns])
    pieces += [
        f"{name} is a published summary: {summary}." for (name, _, _), summary in pairs if summary
    ]
    notes = [
        "Events and means here are not weighted. Rows of weight 0 are counted nowhere."
    ] * weighted
    notes += [*fusion.notes, *first_set(fusion)]
    return Chapter("Row counts", [*pieces, " ".join(notes)] if notes else pieces)


def _count(fit: Estimate, weighted: bool) -> dict[str, str]:
    sizes = {
        "given": fit.rows + fit.dropped,
        "dropped for missing values": fit.dropped,
        "analysed": fit.rows,
        **({"effective size after weighting": fit.effective_size} if weighted else {}),
        **{name: fit.arms[arm] for arm, name in arms_shown(fit.coding)},
    }
    cells = {label: f"{size:,.0f}" for label, size in sizes.items()}
    outcome = fit.coding.layout.margins[0]
    events = isinstance(outcome.family, Binomial) or fit.coding.follow_up is not None
    for arm, name in arms_shown(fit.coding):
        total, label = (
            fit.events[arm],
            f"events, {name}" if events else f"mean {outcome.name}, {name}",
        )
        if not fit.arms[arm]:
            cells[label] = "no rows"
            continue
        mean = total / fit.arms[arm]
        cells[label] = f"{total:,.0f} ({mean:.1%})" if events else number(mean, abs(mean) / 10)
    return cells


def baseline_columns(coding: Coding) -> list[str]:
    parts = coding.structure
    return [
        n for n in parts.columns if n not in (parts.response, parts.status, coding.model.treatment)
    ]


def with_factors(frame: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    """Codes that the model reads as levels have no mean, so each level is shown."""
    names = {name for f in coding.structure.formulas for v in f.variables for name in v.factors}
    names |= {name for name, kind in coding.types.items() if kind.kind == "factor"}
    changed = frame.copy(deep=False)
    for name in names & set(frame.columns):
        changed[name] = frame[name].astype("category")
    return changed


def baseline(fusion: PooledAnalysis, on: Sequence[str]) -> Chapter:
    coding = fusion.first.trial.coding
    sources = [(name, rows) for name, rows, _ in each_source(fusion) if rows is not None]
    data = {f"source {i}": with_factors(rows.frame, coding) for i, (_, rows) in enumerate(sources)}
    lines = [line for name in on for line in _lines(name, frames.observe(name, data))]
    weighted, columns = any(rows.weights for _, rows in sources), []
    for i, (name, rows) in enumerate(sources):
        treatment = np.concatenate([chunk.treatment for chunk in rows.chunks()])
        for arm, chosen in ((label, treatment == code) for code, label in arms_shown(coding)):
            if not chosen.any():
                continue
            weights = rows.row_weights[chosen]
            sizes = [len(weights), effective_size(weights)]
            cells = [f"{size:,.0f}" for size in sizes[: 1 + weighted]]
            for _, share, values in lines:
                spread = None if share else float(np.nanstd(values[0]))
                cells.append(_cell(values[i][chosen], weights, spread, bool(rows.weights)))
            columns.append((f"{name}, {arm}" + " (weighted)" * bool(rows.weights), cells))
    notes = ["Mean (SD), or the number of rows (%)."]
    if len(fusion.analyses) > 1:
        notes.append("Imputed values count as observed.")
    labels = ["rows", "effective size"][: 1 + weighted] + [label for label, _, _ in lines]
    lead = " ".join([*notes, *first_set(fusion), *without_rows(fusion)])
    return Chapter("Baseline", [lead, *_tables(labels, columns)])


def _lines(name: str, parts: Sequence[frames.Observed]) -> Iterator[tuple[str, bool, list[Array]]]:
    """Each line's label, whether it is a share, and each source's values with NaN if missing."""
    values = [part.numbers() for part in parts]
    if isinstance(first := parts[0].values, Factor):
        for code, level in enumerate(first.levels):
            yield f"{name}: {level}", True, [np.where(np.isnan(x), x, x == code) for x in values]
    else:
        binary = all(np.isin(part.numbers()[part.present], (0, 1)).all() for part in parts)
        yield f"{name}: 1" if binary else name, binary, values
    if not all(part.present.all() for part in parts):
        yield f"{name}: missing", True, [np.isnan(x) * 1.0 for x in values]


def _cell(values: Array, weights: Array, spread: float | None, weighted: bool) -> str:
    """`spread` sets the digits, alike along a line. A share has none."""
    x, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    if not weights.any():
        return "NA"
    mean = float(np.average(x, weights=weights))
    if spread is None:
        return f"{mean:.1%}" if weighted else f"{x.sum():,.0f} ({mean:.1%})"
    sd = float(np.sqrt(np.cov(x, aweights=weights))) if np.count_nonzero(weights) > 1 else np.nan
    return f"{number(mean, spread)} ({number(sd, spread)})"
