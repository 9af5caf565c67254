"""The report's chapters on the effect: eta, the comparators, the borrowing and sensitivity."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pycausl_fusion._compare.table import table as comparison
from pycausl_fusion._effects import summaries
from pycausl_fusion._effects.summaries import COLUMNS, Effects
from pycausl_fusion._elpd.estimate import NAMES
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._plots import forest, path, sensitivity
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
    whole = fusion.along(effects)
    shown, note = _some(whole, whole["eta"].isin(fusion.etas))
    sd, best = effects.values(fusion.posteriors())[0, 1], whole["elpd"].max()
    rows = [
        [
            f"{eta:.4g}{' (used)' if eta in fusion.etas else ''}",
            *cells((elpd, elpd - best), 1),
            *cells(values, sd),
        ]
        for eta, elpd, *values in shown[["eta", "elpd", *COLUMNS]].to_numpy()
    ]
    how = f"It was fixed at {fusion.eta:.4g}, and the ELPD had no part in that choice."
    if options.eta is None:
        how = f"The value with the highest ELPD was chosen: {fusion.eta:.4g}."
        if len(fusion.etas) > 1:
            how = (
                f"Each imputed set chose its own, with mean {fusion.eta:.4g}. The curve is the "
                "mean over the sets."
            )
    pieces: list[Piece] = [
        "The external likelihood is raised to the power eta: 0 ignores the external data, and 1 "
        "pools it. The expected log predictive density (ELPD), here by "
        f"{NAMES[options.criterion]}, measures how well each posterior predicts the trial's own "
        f"patients. {how}",
        Picture(partial(path.plot, fusion, scale, level), "The ELPD and the effect along eta.")
        if len(whole) > 1
        else "With one value there is no curve. Sensitivity, below, gives the effect at others.",
        Table(["eta", "ELPD", "minus the best", *header(level)], rows),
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
        rows += [
            [label, "fused", *cells(ours, ours[1])],
            ["", "trial only", *cells(theirs, ours[1])],
        ]
    name = ", ".join("group" if each is None else str(each) for each in index.names)
    return [
        "The conditional effect in each group of the trial's rows:",
        Table([name, "", *header(level)], rows, labels=2),
        *dict.fromkeys(effects.doubts),
    ]


def borrowed(fusion: PooledAnalysis, level: float) -> Chapter:
    first = fusion.first
    alone, fused = (
        summaries.parameters(fusion.analyses, fusion.posteriors(eta), level) for eta in (0.0, None)
    )
    before, after = (fusion.ate.values(fusion.posteriors(eta))[0, 1] for eta in (0.0, None))
    extra, outside = fusion.extra_patients, first.external_fit.rows
    facts = [
        ("eta", f"{fusion.eta:.4g}"),
        ("weight", f"the {outside:,} external rows count as {fusion.eta * outside:,.0f}"),
        (
            "precision",
            f"the sd of the difference between the arms is {number(after, after)}, against "
            f"{number(before, after)} in the trial alone",
        ),
        (
            "worth",
            f"about {max(round(extra), 0):,} more trial patients, beside the "
            f"{first.trial.size:,} who were analysed"
            if np.isfinite(extra)
            else "cannot be computed",
        ),
    ]
    rows = [
        [*label, *cells(ours, ours[1]), *cells(theirs[:2], ours[1]), _share(ours[1], theirs[1])]
        for label, ours, theirs in zip(fused.index, fused.to_numpy(), alone.to_numpy(), strict=True)
    ]
    columns = ["block", "term", *header(level), "trial only", "its sd", "borrowed"]
    return Chapter(
        "Information borrowed",
        [
            Facts(facts),
            "Each parameter's posterior. Borrowed is the share of its precision that the trial "
            "alone lacks: 1 minus the ratio of the two variances. It is negative where fusion "
            "leaves a parameter less certain.",
            Table(columns, rows, labels=2),
        ],
    )


def _share(fused: float, alone: float) -> str:
    with np.errstate(all="ignore"):
        share = 1 - (fused / alone) ** 2
    return f"{share:z.0%}" if np.isfinite(share) else "NA"


def robustness(main: Findings, others: Sequence[Findings]) -> Chapter:
    """`others` shift the other arms."""
    pieces: list[Piece] = [
        "A tipping point is where a limit of the interval crosses "
        f"{main.null:g}, so that the conclusion changes. A shift moves the external outcomes, as "
        "if to undo a bias of the opposite sign that eta did not detect.",
        Bullets([*main.verdicts(), *(other.verdicts()[-1] for other in others)]),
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
