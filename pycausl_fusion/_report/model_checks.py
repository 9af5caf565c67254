"""The report's chapters on how well the model describes each source."""

from __future__ import annotations

from functools import partial

import numpy as np

from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._goodness_of_fit.check import Check
from pycausl_fusion._goodness_of_fit.table import table
from pycausl_fusion._plots import check as check_plot
from pycausl_fusion._plots import survival
from pycausl_fusion._report.baseline import first_set
from pycausl_fusion._report.page import Chapter, Picture, Piece
from pycausl_fusion._report.sections import Bullets, Table
from pycausl_fusion._report.sources import p_value

_MOST_PANELS, _MOST_ROWS = 6, 12


def curves(fusion: PooledAnalysis) -> list[Chapter]:
    if fusion.first.trial.coding.follow_up is None:
        return []
    pieces: list[Piece] = [
        "A source's own fit is averaged over each arm's rows, so it should follow that arm's "
        "Kaplan-Meier curve. The fused curves are for the trial's population: an external source "
        "lies apart from them if its patients differ, or if it is biased.",
        *first_set(fusion),
        Picture(
            partial(survival.plot, fusion), "Survival by source and arm, with numbers at risk."
        ),
    ]
    return [Chapter("Survival curves", pieces)]


def checks(fusion: PooledAnalysis) -> tuple[Chapter, str]:
    """The chapter, and a sentence for the summary."""
    pieces: list[Piece] = [
        "Each source's own fit is checked on its rows. A part is not ok when its misfit is both "
        "significant, allowing for the number of tests, and larger than the limit. Quantile "
        "residuals should lie in the grey band, and mean residuals near 0.",
        *first_set(fusion),
    ]
    failed = []
    for name, rows, fit in survival.each_source(fusion):
        if rows is None or not fit.converged:
            why = "the result holds no rows of it" if rows is None else "its fit did not converge"
            pieces.append(f"Not checked: {name}, since {why}.")
            continue
        check = Check.of(rows, fit)
        found = table(check)
        bad = found[~found["ok"]]
        shown = found if len(found) <= _MOST_ROWS else bad
        cells = [
            [
                str(part),
                test,
                "ok" if ok else "NOT ok",
                "NA" if np.isnan(size) else f"{size:.2f}",
                f"{limit:g}",
                p_value(p),
            ]
            for part, _, test, size, limit, p, ok, _ in shown.itertuples()
        ]
        caption = f"{name}: {len(found) - len(bad)} of {len(found)} parts are ok."
        pieces.append(Picture(partial(check_plot.plot, check, check.parts, _MOST_PANELS), caption))
        if cells:
            pieces.append(Table([name, "test", "verdict", "size", "limit", "p"], cells, labels=3))
        if len(bad):
            pieces.append(Bullets([f"{part}: {advice}" for part, advice in bad["advice"].items()]))
            failed.append(f"{', '.join(bad.index[:4])}{' and others' * (len(bad) > 4)} ({name})")
    verdict = f"The model checks found misfit in {'; '.join(failed)}." if failed else ""
    return Chapter("Model checks", pieces), verdict
