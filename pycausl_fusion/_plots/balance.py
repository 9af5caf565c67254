"""Standardised differences before and after matching or weighting: a Love plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pycausl_fusion import _checks, _threads
from pycausl_fusion._errors import InputError
from pycausl_fusion._mends import preparation
from pycausl_fusion._plots.style import FUSED, TRIAL, literal, panels
from pycausl_fusion._prepare.matching.balance import THRESHOLD

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@_threads.in_turn()
def plot_balance(table: pd.DataFrame, threshold: float = THRESHOLD) -> Figure:
    """Draw a balance table, with the largest difference beforehand at the top.

    Args:
        table: What `balance` returned.
        threshold: The half-width of the band that is shaded as balanced.
    """
    if "before" not in _checks.data_frame("balance table", table) or not len(table):
        raise InputError(
            "table has no differences. Give what " + preparation("balance") + " returns."
        )
    threshold = _checks.proportion("threshold", threshold, ends=True)
    both, step = "after" in table, "weighting" if "weighted" in table else "matching"
    size = table.attrs.get("effective_size")
    values = table[["before", "after"] if both else ["before"]].to_numpy(dtype=float)
    order = np.argsort(np.abs(values[:, 0]), kind="stable")
    labels = [
        literal(label) + ("" if np.isfinite(row).all() else " (no overlap)")
        for label, row in zip(table.index[order], values[order], strict=True)
    ]
    values, places = values[order], np.arange(len(table))

    figure, (axes,) = panels(1, 7.0, min(1.5 + 0.28 * len(table), 60))
    axes.axvspan(-threshold, threshold, color=FUSED, alpha=0.1, lw=0, label=f"within {threshold:g}")
    axes.axvline(0, color="black", linewidth=0.7)
    if both:
        axes.hlines(places, *values.T, color=TRIAL, linewidth=0.7, alpha=0.5)
        axes.plot(values[:, 0], places, "o", color=TRIAL, mfc="white", label=f"before {step}")
    axes.plot(values[:, -1], places, "o", color=FUSED, label=f"after {step}" if both else None)
    axes.set_yticks(places, labels)
    axes.set(
        title="Covariate balance" + (f", effective sample size {size:,.0f}" if size else ""),
        xlabel="standardised difference, trial minus external",
        ylim=(-0.6, len(table) - 0.4),
    )
    figure.legend(loc="outside lower right", ncols=3, frameon=False)
    return figure
