"""The report's chapters on the effect: eta, the comparators, the borrowing and sensitivity."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._compare.table import table as comparison
from pycausl_fusion._effects import summaries
from pycausl_fusion._effects.summaries import COLUMNS, Effects
from pycausl_fusion._elpd.estimate import NAMES
from pycausl_fusion._fusion.elpd_differences import difference_se
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._plots import forest, path, sensitivity
from pycausl_fusion._posterior.source import Source
from pycausl_fusion._report import dependence
from pycausl_fusion._report.page import Chapter, Picture, Piece
from pycausl_fusion._report.sections import Bullets, Facts, Table, number
from pycausl_fusion._sensitivity.findings import Findings

_MOST_ROWS = 21


def header(level: float) -> list[str]:
    return ["estimate", "sd", f"{level * 100:g}% lower", f"{level * 100:g}% upper"]


def cells(values: Iterable[float], beside: float) -> list[str]:
    return [number(value, beside) for value in values]


def _some(table: pd.DataFrame, keep: Any) -> tuple[pd.DataFrame, list[str]]:
    """Evenly spaced rows of a long table, with those that `keep` marks."""
    wanted = np.array(keep, dtype=bool)
    wanted[np.linspace(0, len(table) - 1, _MOST_ROWS).round().astype(int)] = True
    note = [] if wanted.all() else [f"The table shows {wanted.sum()} of the {len(table)} values."]
    return table[wanted], note


def eta_curve(fusion: PooledAnalysis, scale: str, level: float) -> Chapter:
    effects, options = Effects(fusion.analyses, scale, None, level), fusion.options
    whole = fusion.along(effects).assign(se=difference_se(fusion))
    shown, note = _some(whole, whole["eta"].isin(fusion.etas))
    sd, best = effects.values(fusion.posteriors())[0, 1], whole["elpd"].max()
    rows = [
        [
            f"{eta:.4g}{' (used)' if eta in fusion.etas else ''}",
            *cells((elpd, elpd - best, se), 1),
            *cells(values, sd),
        ]
        for eta, elpd, se, *values in shown[["eta", "elpd", "se", *COLUMNS]].to_numpy()
    ]
    how = f"It was fixed at {fusion.eta:.4g}, and the ELPD had no part in that choice."
    if options.eta is None:
        how = f"The value with the highest ELPD was chosen: {fusion.eta:.4g}."
        if len(fusion.etas) > 1:
            how = (
                f"Each imputed set chose its own, with mean {fusion.eta:.4g}. The curve is the "
                "mean over the sets."
            )
    if len(fusion.first.sources) > 1:
        how = (
            f"The sources' values were {'chosen together' if options.eta is None else 'fixed'}. "
            "Here eta is the largest of them, and the others keep their proportions to it."
        )
    pieces: list[Piece] = [
        "The external likelihood is raised to the power eta: 0 ignores the external data, and 1 "
        "pools it. The expected log predictive density (ELPD), here by "
        f"{NAMES[options.criterion]}, measures how well each posterior predicts the trial's own "
        f"patients. {how}",
    ]
    if len(whole) == 1:
        pieces.append(
            "With one value there is no curve. Sensitivity, below, gives the effect at others."
        )
        return Chapter("The eta curve", pieces)
    close = whole.loc[best - whole["elpd"] <= 2 * whole["se"], "eta"]
    if len(close):
        note.insert(
            0,
            f"{len(close)} of {len(whole)} values, from {close.min():.3g} to {close.max():.3g}, "
            f"lie within two standard errors of the best.",
        )
    pieces += [
        Picture(partial(path.plot, fusion, scale, level), "The ELPD and the effect along eta."),
        Table(["eta", "ELPD", "minus the best", "its SE", *header(level)], rows),
    ]
    return Chapter("The eta curve", [*pieces, *note])


def comparators(fusion: PooledAnalysis, scale: str, level: float, by: Any) -> Chapter:
    table = comparison(fusion, scale=scale, level=level)
    sd = Effects(fusion.analyses, scale, None, level).values(fusion.posteriors())[0, 1]
    rows = [
        [str(method), *cells(values, sd), "NA" if np.isnan(width) else f"{width:.0%}"]
        for method, (*values, width) in zip(
            table.index, table[[*COLUMNS, "relative_width"]].to_numpy(dtype=float), strict=True
        )
    ]
    notes = [f"{method}: {note}" for method, note in table["note"].items() if note]
    pieces: list[Piece] = [
        "The average treatment effect in the trial's population, by each method. Width is that of "
        "the interval, relative to the trial's unadjusted one.",
        Picture(partial(forest.plot, table), "Each method's estimate and interval."),
        Table(["method", *header(level), "width"], rows),
        Bullets([*notes, *table.attrs["warnings"]]),
    ]
    if by is not None:
        pieces += _groups(fusion, Effects(fusion.analyses, scale, by, level), level)
    return Chapter("Effects beside the comparators", pieces)


def _groups(fusion: PooledAnalysis, effects: Effects, level: float) -> list[Piece]:
    fused, alone = (effects.values(fusion.posteriors(eta)) for eta in (None, 0.0))
    index, rows = effects.index, []
    for key, ours, theirs in zip(index, fused, alone, strict=True):
        label = ", ".join(map(str, key)) if isinstance(index, pd.MultiIndex) else str(key)
        if fusion.eta:
            rows.append([label, "fused", *cells(ours, ours[1])])
        rows.append(["" if fusion.eta else label, "trial only", *cells(theirs, ours[1])])
    name = ", ".join("group" if each is None else str(each) for each in index.names)
    return [
        "The conditional effect in each group of the trial's rows:",
        Table([name, "", *header(level)], rows, labels=2),
        *dict.fromkeys(effects.doubts),
    ]


def borrowed(fusion: PooledAnalysis, level: float) -> Chapter:
    if not fusion.eta:
        pieces: list[Piece] = ["None: eta is 0. These are the trial's own parameters."]
        return Chapter("Information borrowed", [*pieces, *_parameters(fusion, level)])
    before, after = (fusion.ate.values(fusion.posteriors(eta))[0, 1] for eta in (0.0, None))
    extra, first = fusion.extra_patients, fusion.first
    facts = [
        *(("weight", _weight(*each)) for each in zip(first.sources, fusion.powers, strict=True)),
        (
            "precision",
            f"the sd of the difference between the arms is {number(after, after)}, against "
            f"{number(before, after)} in the trial alone",
        ),
        (
            "worth",
            f"about {round(extra):,} more trial patients, beside the "
            f"{first.trial.size:,} who were analysed"
            if np.isfinite(extra)
            else "cannot be computed",
        ),
    ]
    return Chapter(
        "Information borrowed",
        [
            Facts(facts),
            "Each parameter's posterior. Borrowed is the share of its precision that the trial "
            "alone lacks: 1 minus the ratio of the two variances. It is negative where fusion "
            "leaves a parameter less certain.",
            *_parameters(fusion, level),
        ],
    )


def _weight(source: Source, eta: float) -> str:
    lead, size = "" if source.name is None else f"{source.name}: ", source.fit.effective_size
    if source.published is not None:
        return f"{lead}at eta = {eta:.4g}, the summary counts for {eta:.1%} of its information"
    rows = f"{size:,.0f} {'effective ' * bool(source.fit.weight)}external rows"
    return f"{lead}at eta = {eta:.4g}, the {rows} count as {eta * size:,.0f}"


def _parameters(fusion: PooledAnalysis, level: float) -> list[Piece]:
    """With each tie's strength in place of a constant copula coefficient."""
    coding, found = fusion.first.trial.coding, []
    for eta in (None, 0.0):
        table = summaries.parameters(fusion.analyses, fusion.posteriors(eta), level)
        values = {}
        for (block, term), row in table[~coding.layout.is_adjust].iterrows():  # type: ignore[misc]
            label, strength = dependence.readable(coding, block, term)
            if strength is None:
                values[block, label] = row.to_numpy()
        found.append(values | dependence.at_average_row(fusion, eta, level))
    rows = [
        [*label, *cells(ours, ours[1]), *cells(theirs[:2], ours[1]), _share(ours[1], theirs[1])]
        for (label, ours), theirs in zip(found[0].items(), found[1].values(), strict=True)
    ]
    columns = ["block", "term", *header(level), "trial only", "its sd", "borrowed"]
    shown = slice(None if fusion.eta else -3)
    notes = {
        "The adjusted terms' coefficients are never shared, and are left out.": coding.adjustment,
        "A correlation or tau is at the trial's average row.": coding.layout.pairs
        and coding.terms[-1] != ("Intercept",),
        "Each tie is given the covariates before it.": len(coding.layout.pairs) > 1
        and not coding.structure.multivariate,
    }
    return [
        Table(columns[shown], [row[shown] for row in rows], labels=2),
        *(note for note, applies in notes.items() if applies),
    ]


def _share(fused: float, alone: float) -> str:
    with np.errstate(all="ignore"):
        share = 1 - (fused / alone) ** 2
    return f"{share:z.0%}" if np.isfinite(share) else "NA"


def robustness(main: Findings, others: Sequence[Findings]) -> Chapter:
    """`others` shift the other arms."""
    lead = (
        f"A tipping point is where a limit of the interval crosses {main.null:g}, so that the "
        "conclusion changes."
    )
    if main.eta:
        lead += (
            " A shift moves the external outcomes, as if to undo a bias of the opposite sign that "
            "eta did not detect."
        )
    else:
        main = replace(main, obstacle="at eta = 0 nothing is borrowed, so no bias can enter")
    pieces: list[Piece] = [
        lead,
        Bullets([*main.verdicts(), *(other.verdicts()[2] for other in others)]),
        Picture(
            partial(sensitivity.plot, main),
            "The effect and its interval along eta"
            + ("." if main.obstacle else f", and along a shift added to {main.shifted}."),
        ),
    ]
    if main.obstacle is None:
        shifts = main.rows("shift")
        sd = shifts.loc[shifts["shift"] == 0, "sd"].iloc[0]
        shifts = shifts.iloc[:: 2 if len(shifts) > _MOST_ROWS // 2 else 1]
        rows = [
            [f"{shift:g}", *cells(values, sd), main.said(verdict)]
            for shift, *values, verdict in shifts[["shift", *COLUMNS, "conclusion"]].to_numpy()
        ]
        pieces.append(Table(["shift", *header(main.level), "the interval"], rows))
    doubts = dict.fromkeys(doubt for found in (main, *others) for doubt in found.doubts)
    return Chapter("Sensitivity", [*pieces, *doubts])
