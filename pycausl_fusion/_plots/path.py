"""The ELPD and the effect along eta."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from pycausl_fusion._effects.scales import base_scale, effect_label
from pycausl_fusion._effects.summaries import Effects
from pycausl_fusion._elpd.estimate import NAMES
from pycausl_fusion._fusion.elpd_differences import difference_se
from pycausl_fusion._fusion.pooling import PooledAnalysis
from pycausl_fusion._model.structure import structure
from pycausl_fusion._plots.style import ACCENT, FUSED, TRIAL, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    fusion: PooledAnalysis, scale: str = "difference", level: float = 0.95, at: float | None = None
) -> Figure:
    effects = Effects(fusion.analyses, scale, None, level, at)
    path = fusion.along(effects)
    several = len(fusion.names) > 1
    height = max(3.8, 1.2 + 0.25 * len(fusion.names))
    figure, (left, right, *rest) = panels(2 + several, 13 if several else 9.5, height)
    left.sharex(right)
    if several:
        _each_source(rest[0], fusion)
    left.plot(path["eta"], path["elpd"], "o-", color=FUSED, markersize=3.5)
    if len(path) > 1:
        low, high = path["elpd"].to_numpy() + np.outer([-1, 1], difference_se(fusion))
        band = "ELPD ± the SE of its difference from the best"
        left.fill_between(path["eta"], low, high, color=TRIAL, alpha=0.15, lw=0, label=band)
    left.set(title=f"Fit to the trial ({NAMES[fusion.options.criterion]})", ylabel="ELPD")
    left.ticklabel_format(axis="y", useOffset=False)

    right.fill_between(path["eta"], path["lower"], path["upper"], color=FUSED, alpha=0.15, lw=0)
    right.plot(path["eta"], path["estimate"], color=FUSED)
    chosen = "chosen" if fusion.options.eta is None else "fixed"
    mean = "mean " if len(set(fusion.etas)) > 1 else ""
    used = f"{mean}{chosen} η = {fusion.eta:.3g}"
    marks = [
        (0.0, 0.0, TRIAL, "s", "trial only"),
        (None, fusion.eta, ACCENT, "o", f"fused, {used}"),
    ]
    if not fusion.eta:  # one mark would hide the other
        marks = [(None, 0.0, ACCENT, "o", f"trial only, {used}")]
    for eta, place, colour, marker, label in marks:
        estimate, _, lower, upper = effects.values(fusion.posteriors(eta))[0]
        right.vlines(place, lower, upper, color=colour, linewidth=2)
        right.plot(place, estimate, marker, color=colour, label=label)
    right.axhline(float(base_scale(scale) != "difference"), color="black", linewidth=0.7)
    coding = fusion.first.trial.coding
    plain = f"{scale.replace('_', ' ')} in {literal(structure(fusion.model).response)}"
    right.set(
        title=f"Average treatment effect, {level * 100:g}% interval",
        ylabel=fill(effect_label(coding, scale, at), 36) if coding.follow_up else plain,
    )
    left.axvline(fusion.eta, color=ACCENT, linestyle="--", linewidth=1)
    for axes in (left, right):
        axes.set_xlabel(
            "the largest η, with the others in proportion"
            if several
            else "η, the power on the external likelihood"
        )
    figure.legend(loc="outside lower right", ncols=3, frameon=False)
    return figure


def _each_source(axes: Axes, fusion: PooledAnalysis) -> None:
    table = fusion.contributions
    bars = axes.barh(range(len(table)), table["eta"], color=FUSED, height=0.6)
    labels = [f"+{n:,.0f}" if n >= 0 else "" for n in table["extra_patients"]]
    axes.bar_label(bars, labels, padding=3)
    names = [literal(name if len(name) <= 30 else name[:29] + "…") for name in fusion.names]
    axes.set_yticks(range(len(table)), names)
    axes.set(xlim=(0, 1.25), xticks=[0, 0.25, 0.5, 0.75, 1], xlabel="η")
    axes.set_title("Each source, and the patients it adds")
    axes.invert_yaxis()
